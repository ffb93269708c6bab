"""An output that is clipped at a floor or a ceiling, as a smooth one that is censored there.

A smooth process cannot be flat on a plateau and rise beside it. So each run on the plateau is
imputed a latent value beyond it, and the predictions are clipped again, as in a Tobit model (Tobin
1958).
"""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from lowerprev.arrays import Array, Mask
from lowerprev.methods.surrogate import kriging
from lowerprev.methods.surrogate.kriging import Kriging

# Beyond the runs that settle a plane, this many make a fit worth extrapolating.
_SPARE_RUNS = 2
# The smoother of two imputations is told from so many of the latest runs, to keep the fits quick.
_MOST_RUNS = 100


class Plateaus(NamedTuple):
    """The `floor` and the `ceiling` of an output; None where there is none."""

    floor: float | None = None
    ceiling: float | None = None

    @classmethod
    def of(cls, x: Array, y: Array) -> Self:
        """The extreme outputs that several points (n, d) share, if others lie between them."""
        if not len(y):
            return cls()

        def if_shared(end: float) -> float | None:
            return float(end) if len(np.unique(x[y == end], axis=0)) > 1 else None

        found = cls(if_shared(y.min()), if_shared(y.max()))
        return found if found.between(y).any() else cls()

    @property
    def limits(self) -> tuple[float, float]:
        floor = -np.inf if self.floor is None else self.floor
        return floor, np.inf if self.ceiling is None else self.ceiling

    def between(self, y: Array) -> Mask:
        """Which outputs lie on neither plateau."""
        floor, ceiling = self.limits
        return np.asarray((floor < y) & (y < ceiling))

    def imputed(self, features: Array, y: Array, given: int) -> Array:
        """The outputs (n,), with a latent value for each that lies on a plateau."""
        free = self.between(y)
        if free.all():
            return y
        linear = self._extrapolated(features, y)
        if free.sum() <= features.shape[1] + _SPARE_RUNS:
            return linear
        known, count = (features[free], y[free]), int(free[:given].sum())
        fit = partial(kriging.fit, warps=False)
        expected = Kriging(*known, fit(*known, None, count), count).mean(features)
        is_beyond = ~free & (np.clip(expected, *self.limits) == y)
        candidates = [linear, np.where(is_beyond, expected, linear)]
        some = slice(-_MOST_RUNS, None)
        return min(candidates, key=lambda latent: fit(features[some], latent[some]).loss)

    def _extrapolated(self, features: Array, y: Array) -> Array:
        """The outputs, with the slope beside each plateau carried on beyond it."""
        latent, free = y.copy(), self.between(y)
        for side, edge in zip((-1, 1), self.limits, strict=True):
            flat = y == edge
            if flat.any():
                distances = np.maximum(cdist(features[flat], features[free]), np.finfo(float).eps)
                slope = np.median(np.abs(y[free] - edge) / distances.min(axis=0))
                latent[flat] = edge + side * slope * distances.min(axis=1)
        return latent
