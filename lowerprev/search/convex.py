"""What a few values of a convex function on a line say about its least one."""

import numpy as np

from lowerprev.arrays import Array


def convex_floor(at: Array, values: Array, low: Array | float, high: Array | float) -> Array:
    """The least that it can reach from `low` to `high`, given `values` (P, ...) `at` P ≥ 3 places.

    Outside two neighbouring points a convex function lies above the line through them.
    """
    order = np.argsort(at, axis=0)
    x, y = (
        np.take_along_axis(a, np.broadcast_to(order, values.shape), axis=0)
        for a in (np.broadcast_to(at, values.shape), values)
    )
    with np.errstate(all="ignore"):
        gaps = np.diff(x, axis=0)
        slopes = np.diff(y, axis=0) / gaps
        outer = [y[0] + slopes[0] * (low - x[0]), y[-1] + slopes[-1] * (high - x[-1])]
        outer += [y[1] - slopes[1] * gaps[0], y[-2] + slopes[-2] * gaps[-1]]
        # An inner gap has such a line on either side, and is lowest where they cross.
        share = np.clip((slopes[2:] - slopes[1:-1]) / (slopes[2:] - slopes[:-2]), 0, 1)
        inner = y[1:-2] + np.fmin(slopes[:-2], 0) * (slopes[2:] > 0) * share * gaps[1:-1]
        return np.asarray(np.fmin.reduce([*y, *outer, *inner]))
