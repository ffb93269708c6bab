"""Which of two classes a point is in: the sign of a Gaussian process of which only signs are seen.

Expectation propagation replaces each sign by a value with noise, its *site*, such that the process
keeps its mean and variance there (Minka 2001; Rasmussen and Williams 2006, §3.6). Unlike a
regression on ±1 it stays smooth however close two points of different classes lie.
"""

import math

import numpy as np
from scipy.special import log_ndtr

from lowerprev.arrays import Array, Index, Mask
from lowerprev.methods.surrogate.process import (
    Covariance,
    Posterior,
    inverse_root,
    on_one_thread,
    squared_distances,
)
from lowerprev.methods.surrogate.settings import KRIGING

# All sites are updated at once, which needs damping. They have then settled in so many sweeps.
_DAMPING, _SWEEPS = 0.6, 20
# A site of less precision, beside the prior's, tells nothing.
_LEAST_PRECISION = 1e-6


class Classifier:
    """Learnt from the points `x` and which of them are `inside`, with a `plane` of that variance.

    `loss` is the negative logarithm of the chance that the runs
    which it takes are each classed rightly by the others.
    """

    @on_one_thread
    def __init__(self, x: Array, inside: Mask, plane: float) -> None:
        some = _telling(x, inside)
        x, signs = x[some], np.where(inside[some], 1.0, -1.0)
        covariance = Covariance.usual(x.shape[1])._replace(plane=plane, noise=KRIGING.class_noise)
        matrix = covariance.between(x, x)[0]
        least = _LEAST_PRECISION / np.diag(matrix)
        precisions, precision_means = least, np.zeros(len(x))
        for _ in range(_SWEEPS):
            site_noise = 1 / precisions
            root = inverse_root(matrix, site_noise)
            self._posterior = Posterior(covariance, x, precision_means / precisions, root)
            # The cavity: the process at each point, given all other sites (Dubrule 1983).
            diagonal = (root**2).sum(axis=0)
            means = precision_means / precisions - self._posterior.alpha / diagonal
            variances = np.maximum(1 / diagonal - site_noise, 0)
            errors = np.sqrt(variances + covariance.noise)
            z = signs * means / errors
            # The first two derivatives of log Φ(z) give the moments once the sign is known.
            hazard = np.exp(-(z**2) / 2 - np.log(2 * np.pi) / 2 - log_ndtr(z))
            slopes, curvatures = signs * hazard / errors, hazard * (z + hazard) / errors**2
            kept = np.maximum(1 - variances * curvatures, np.finfo(float).eps)
            precisions = precisions + _DAMPING * (np.maximum(curvatures / kept, least) - precisions)
            precision_means = precision_means + _DAMPING * (
                (slopes + means * curvatures) / kept - precision_means
            )
        # Signs say little of the process's amplitude αᵀf along its own mean, but doubt about that
        # changes no sign. Unless it is taken as known, no point is more than about 4 errors from
        # the boundary. With Σ for the sites' noise, its covariances have the weights (K + Σ)⁻¹ Σ α.
        alpha = self._posterior.alpha
        weights = root.T @ (root @ (site_noise * alpha))
        self._posterior.take_as_known(weights / np.sqrt(alpha @ matrix @ weights))
        self.plane, self.loss = plane, -float(log_ndtr(z).sum())
        self.mean, self.correlation = self._posterior.mean, self._posterior.correlation

    @on_one_thread
    def u(self, x: Array) -> Array:
        """By how many standard errors each point is inside. It is negative outside."""
        moments = map(self._posterior.moments, self._posterior.blocks(x))
        return np.concatenate([mean / np.sqrt(variance) for mean, variance, _ in moments])


def _telling(x: Array, inside: Mask) -> Index:
    """So many runs as a fit can afford: half nearest to the other class, and half from all over."""
    distances = np.where(inside[:, None] != inside, squared_distances(x, x), np.inf).min(axis=1)
    near, far = np.split(np.argsort(distances, kind="stable"), [KRIGING.most_runs // 2])
    stride = max(math.ceil(2 * len(far) / KRIGING.most_runs), 1)
    return np.append(near, far[::stride])
