"""An output that is clipped at a floor or a ceiling, as a smooth one that is censored there.

A smooth process cannot be flat on a plateau and rise beside it. So each run on the plateau is
imputed a latent value beyond it, and the predictions are clipped again. Only the order of the
outputs is kept, which is all that a quantile needs.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from lowerprev.arrays import Array, Mask
from lowerprev.methods.surrogate import kriging
from lowerprev.methods.surrogate.kriging import Kriging

# Beyond the runs that settle a plane, this many make a fit worth extrapolating.
_SPARE_RUNS = 2


class Plateaus(NamedTuple):
    """The `floor` and the `ceiling` of an output; None where there is none."""

    floor: float | None = None
    ceiling: float | None = None

    @classmethod
    def of(cls, x: Array, y: Array) -> Self:
        """The extreme outputs that several points (n, d) share, if others lie between them."""
        if not len(y):
            return cls()
        shared = (len(np.unique(x[y == end], axis=0)) > 1 for end in (y.min(), y.max()))
        ends = zip((y.min(), y.max()), shared, strict=True)
        found = cls(*(float(end) if is_shared else None for end, is_shared in ends))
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
        latent, free = y.copy(), self.between(y)
        if free.all():
            return latent
        expected = np.full(len(y), np.nan)
        if free.sum() > features.shape[1] + _SPARE_RUNS:
            known = features[free], y[free]
            count = int(free[:given].sum())
            logs = kriging.fit(*known, None, count).logs
            expected = Kriging(*known, logs, count).mean(features)
        for side, edge in zip((-1, 1), self.limits, strict=True):
            flat = y == edge
            if not flat.any():
                continue
            # Where the other runs do not put it beyond the edge, their slope is carried on.
            distances = np.maximum(cdist(features[flat], features[free]), np.finfo(float).eps)
            slope = np.median(np.abs(y[free] - edge) / distances.min(axis=0))
            carried = edge + side * slope * distances.min(axis=1) / 2
            latent[flat] = np.where(side * (expected[flat] - edge) > 0, expected[flat], carried)
        return latent
