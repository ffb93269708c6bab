"""Fit a `Trend`, the control variate for gambles of many inputs, to the pilot's points.

It is an additive model: one broken line in each input, fitted by backfitting (Hastie and Tibshirani
1990). The lines are then cut into steps, whose means follow from the inputs' CDFs.
"""

import numpy as np

from lowerprev.arrays import Array
from lowerprev.estimators.trend import Steps, Trend
from lowerprev.families.marginals import marginals
from lowerprev.planning.settings import TREND
from lowerprev.problem import Problem


def suits_a_trend(problem: Problem) -> bool:
    """Whether a trend could help."""
    family = problem.family
    if problem.free or problem.controls or not marginals(family):
        return False
    return family.width > 1 and family.space.freedom >= TREND.fewest_parameters


def fit_trend(
    problem: Problem,
    state: Array,
    values: Array,
    n: int,
    most_residual: float = TREND.most_residual,
) -> Trend | None:
    """A trend for samples of n, from the states (1, d, P); None if it leaves too much."""
    family, rows = problem.family, list(marginals(problem.family))
    order = np.random.default_rng(0).permutation(len(values))[: TREND.most_points]
    test, train = np.split(order, [len(order) // 4])
    unit = np.ptp(values)
    if not 0 < unit < np.inf:
        return None
    knots = min(max(len(train) // (TREND.points_per_knot * len(rows)), 1) + 1, TREND.most_knots)
    if len(train) < 2 * len(rows):
        return None
    x = family.decode(state[..., train])[0]
    lines = {row: _BrokenLine(x[row], knots) for row in rows if 0 < np.ptp(x[row]) < np.inf}
    if not lines:
        return None

    residuals = (values[train] - values[train].mean()) / unit
    for _ in range(TREND.sweeps):
        for line in lines.values():
            residuals = line.refit(residuals)

    count = int(min(TREND.steps_per_root * np.sqrt(n), TREND.most_steps / len(rows)))
    count = max(count, TREND.fewest_steps)
    terms = [_steps(row, x[row], unit * line.values, count) for row, line in lines.items()]
    trend = Trend(family, terms)
    residuals = values[test] - trend.at(state[..., test])
    if np.var(residuals / unit) < most_residual * np.var(values[test] / unit):
        return trend
    return None


class _BrokenLine:
    """A linear spline in one input, and its `values` at the points x."""

    def __init__(self, x: Array, count: int) -> None:
        # Knots go half by rank and half by distance, to serve both a cluster and a long tail.
        ordered = np.sort(x)
        along = np.linspace(0, 1, len(x)) + (ordered - ordered[0]) / np.ptp(x)
        picked = np.searchsorted(along, np.linspace(0, along[-1], count))
        knots = np.unique(ordered[picked])
        self._knots = len(knots)
        self.values = np.zeros(len(x))
        # Each point lies in a cell between two knots, and that fraction of the way across it.
        self._cell = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
        self._fraction = (x - knots[self._cell]) / np.diff(knots)[self._cell]
        # The normal equations for the heights at the knots are tridiagonal.
        diagonal = self._at_knots((1 - self._fraction) ** 2, self._fraction**2)
        beside = np.bincount(self._cell, self._fraction * (1 - self._fraction), len(knots) - 1)
        normal = np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)
        differences = np.diff(np.eye(len(knots)), axis=0)
        self._inverse = np.linalg.inv(normal + TREND.stiffness * differences.T @ differences)

    def refit(self, residuals: Array) -> Array:
        """Take up what it can of the residuals, and return the rest."""
        sums = self._at_knots((1 - self._fraction) * residuals, self._fraction * residuals)
        heights = self._inverse @ sums
        change = heights[self._cell] + self._fraction * np.diff(heights)[self._cell]
        self.values += change
        return np.asarray(residuals - change)

    def _at_knots(self, below: Array, above: Array) -> Array:
        """The sums of what the points give to the knot `below` them, and to that `above`."""
        cell, count = self._cell, self._knots
        return np.asarray(np.bincount(cell, below, count) + np.bincount(cell + 1, above, count))


def _steps(row: int, x: Array, values: Array, count: int) -> Steps:
    """At most `count` steps, with edges at points, so that a discrete input has whole ones."""
    order = np.argsort(x, kind="stable")
    # This power gives a quantiser the least mean square error (Panter and Dite 1951).
    along = np.cumsum(np.abs(np.diff(values[order])) ** (2 / 3))
    edges = np.unique(x[order][np.searchsorted(along, along[-1] * np.arange(1, count) / count)])
    edges = edges[edges < x.max()]
    cells = np.searchsorted(edges, x)
    return Steps(row, edges, np.bincount(cells, values) / np.bincount(cells))
