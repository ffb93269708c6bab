"""SciPy's `binom(n, p, loc)` and `bernoulli(p, loc)` with `n` and `loc` fixed."""

from typing import Any

import numpy as np
from scipy.special import gammaln

from lowerprev.arrays import Array
from lowerprev.families.exponential import ScalarExponentialFamily, Terms
from lowerprev.families.poisson import TINY
from lowerprev.families.scipy_family import ScipyFamily


class Binomial(ScalarExponentialFamily, ScipyFamily):
    """The mass of x − loc = y is C(n, y) p^y (1 − p)^(n − y)."""

    def support(self, /, **parameters: Any) -> tuple[Array, Array]:
        parameters = self.with_fixed(parameters)
        n, p, loc = parameters.get("n", 1), parameters["p"], parameters["loc"]
        return loc + n * (p == 1), loc + n * (p > 0)

    def statistics(self, state: Array) -> tuple[Array, Array | float]:
        n = self.fixed("n") if "n" in self.space.parameters else 1.0
        y = state - self.fixed("loc")
        ways = gammaln(n + 1) - gammaln(y + 1) - gammaln(n - y + 1)
        base = np.where(y == np.floor(y), ways, -np.inf)[..., 0, :]
        return np.concatenate([y, n - y], axis=-2), base

    def terms(self, p: dict[str, Array]) -> Terms:
        return np.log(np.maximum(p["p"], TINY)), np.log(np.maximum(1 - p["p"], TINY)), 0.0

    def slopes(self, p: dict[str, Array]) -> dict[str, Terms]:
        return {"p": (1 / np.maximum(p["p"], TINY), -1 / np.maximum(1 - p["p"], TINY), 0.0)}
