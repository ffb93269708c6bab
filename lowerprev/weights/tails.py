"""Quantiles and superquantiles of weighted samples, for many members at once.

`ordered` holds ascending values (..., n), and `weights` broadcast against it and sum to 1. Neither
estimate is unbiased, so each comes in a version that leans to one `side`, −1 or +1, by about its
bias. An interval takes its ends from those.
"""

from functools import partial

import numpy as np

from lowerprev.arrays import Array
from lowerprev.problem import Problem
from lowerprev.weights.order import slack, weighted_quantile


def tail_statistic(problem: Problem, weights: Array, ordered: Array, side: int = 0) -> Array:
    """The problem's quantile or superquantile, (...). Infinite where the sample cannot reach it."""
    assert problem.level is not None
    level = problem.level
    below = np.cumsum(weights, axis=-1)
    quantile = partial(weighted_quantile, ordered, below)

    def dual(y: Array) -> Array:
        with np.errstate(invalid="ignore"):
            excess = (weights * np.maximum(ordered - y, 0)).sum(axis=-1, keepdims=True)
            return np.where(np.isfinite(y), y + excess / (1 - level), np.inf)

    if side == 0 or (problem.statistic == "superquantile" and side < 0):
        y = quantile(level)
        return (y if problem.statistic == "quantile" else dual(y))[..., 0]
    # The typical weight of a point in the smaller tail: 1 / n if all are equal.
    tail = weights * (below >= level - slack(level) if level > 0.5 else below - weights < level)
    step = (tail * tail).sum(axis=-1, keepdims=True) / tail.sum(axis=-1, keepdims=True)
    if problem.statistic == "quantile":
        return quantile(level + side * step)[..., 0]
    # The plug-in value minimises the dual. One standard error away, the dual is higher by its bias.
    error = np.sqrt(step * level * (1 - level))
    higher = dual(quantile(np.maximum(level - error, np.finfo(float).tiny))) + dual(
        quantile(level + error)
    )
    return higher[..., 0] / 2


def influence(problem: Problem, weights: Array, ordered: Array) -> tuple[Array, Array]:
    """Values (..., n) whose mean rises and falls with the statistic near this member, and y.

    For a quantile y they indicate f > y if its upper bound is sought, and f ≥ y if its lower: a
    member has a better quantile exactly when their mean passes 1 − level.
    """
    assert problem.level is not None
    y = weighted_quantile(ordered, np.cumsum(weights, axis=-1), problem.level)
    if problem.statistic == "quantile":
        return (ordered >= y if problem.sign > 0 else ordered > y).astype(float), y
    return y + np.maximum(ordered - y, 0) / (1 - problem.level), y
