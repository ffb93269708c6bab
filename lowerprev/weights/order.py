"""The quantile of a weighted sample, inf{y : F̂(y) ≥ level}."""

import numpy as np

from lowerprev.arrays import Array

# A sum of many equal weights may fall just short of the level that it should meet.
ROUNDING = 1e-12
# That allowance must stay this small a share of the tail beyond the level.
_OF_THE_TAIL = 1e-5


def slack(level: Array | float) -> Array:
    """By how much a running sum of weights may fall short of `level` for rounding."""
    tail = 1 - np.asarray(level)
    return np.where(tail > 0, np.minimum(ROUNDING, _OF_THE_TAIL * tail), ROUNDING)


def weighted_quantile(ordered: Array, below: Array, level: Array | float) -> Array:
    """The quantile, (..., 1), of ascending values whose weights have the running sums `below`.

    It is −∞ for a level of 0 or less, and +∞ for one above 1.
    """
    needed = level * (1 - slack(level)) * below[..., -1:]
    index = (below[..., :-1] < needed).sum(axis=-1, keepdims=True)
    found = np.take_along_axis(np.broadcast_to(ordered, below.shape), index, axis=-1)
    return np.where(np.greater(level, 1 + ROUNDING), np.inf, np.where(level > 0, found, -np.inf))


def quantile(ordered: Array, weights: Array, level: float) -> Array:
    """The same, (...), from the weights (..., n) in any scale."""
    return weighted_quantile(ordered, np.cumsum(weights, axis=-1), level)[..., 0]
