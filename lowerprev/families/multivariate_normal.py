"""A frozen `scipy.stats.multivariate_normal`, as a precise family."""

import numpy as np

from lowerprev.arrays import Array
from lowerprev.errors import InputError
from lowerprev.families.base import Family
from lowerprev.families.correlation import LEAST_EIGENVALUE
from lowerprev.families.normal import LOG_ROOT_TWO_PI


class MultivariateNormal(Family):
    """The normal distribution with the vector `mean` and the covariance matrix `cov`."""

    def __init__(self, mean: Array, cov: Array) -> None:
        super().__init__(mean=mean, cov=cov)
        self.dim, spreads = len(mean), np.sqrt(np.diag(cov))
        with np.errstate(all="ignore"):
            correlation = np.nan_to_num(cov / np.outer(spreads, spreads))
        if not np.allclose(correlation, correlation.T):
            raise InputError("The cov of a multivariate_normal must be symmetric. Mend it.")
        if np.linalg.eigvalsh(correlation).min() < LEAST_EIGENVALUE:
            raise InputError(
                "This multivariate_normal is singular, so it has no density. Leave out the "
                "coordinates that the others determine, and compute them in the model."
            )
        root = np.linalg.cholesky(correlation)
        self._mean, self._root = mean[:, None], spreads[:, None] * root
        self._inverse = np.linalg.inv(root) / spreads

    @property
    def invertible(self) -> bool:
        return True

    def draw(self, z: Array, t: Array) -> Array:
        return np.asarray(self._mean + self._root @ z)

    def scores(self, state: Array, t: Array) -> tuple[Array, Array]:
        z = self._inverse @ (state - self._mean)
        return z, z

    def log_density(self, state: Array, t: Array) -> Array:
        constant = np.log(np.diag(self._root)).sum() + self.width * LOG_ROOT_TWO_PI
        return np.asarray(-(self.scores(state, t)[0] ** 2).sum(axis=-2) / 2 - constant)
