"""SciPy's `poisson(mu, loc)` with a fixed `loc`."""

from typing import Any

import numpy as np
from scipy.special import gammaln

from lowerprev.arrays import Array
from lowerprev.families.exponential import ScalarExponentialFamily, Terms
from lowerprev.families.scipy_family import ScipyFamily

# A rate or chance of exactly 0 is read as this, which keeps the natural parameter finite.
TINY = 1e-100


class Poisson(ScalarExponentialFamily, ScipyFamily):
    """The mass of x − loc = y is mu^y exp(−mu) / y!."""

    def support(self, /, **parameters: Any) -> tuple[Array, Array]:
        p = self.with_fixed(parameters)
        return p["loc"], np.where(p["mu"] > 0, np.inf, p["loc"])

    def statistics(self, state: Array) -> tuple[Array, Array | float]:
        y = state - self.fixed("loc")
        return y, np.where(y == np.floor(y), -gammaln(y + 1), -np.inf)[..., 0, :]

    def terms(self, p: dict[str, Array]) -> Terms:
        return np.log(np.maximum(p["mu"], TINY)), -p["mu"]

    def slopes(self, p: dict[str, Array]) -> dict[str, Terms]:
        return {"mu": (1 / np.maximum(p["mu"], TINY), -1.0)}
