"""A trend from the pilot's points: broken lines by backfitting, which are then cut into steps."""

import numpy as np

from lowerprev.arrays import Array
from lowerprev.estimators.trend import Steps, Trend
from lowerprev.families.marginals import marginals
from lowerprev.problem import Problem

# With fewer parameters the joint weights are even enough, and Sobol points do better without steps.
_FEWEST_PARAMETERS = 3
# More points hardly improve a fit, and every fourth is kept back to judge it.
MOST_POINTS, _KEPT_BACK = 2**13, 4
_POINTS_PER_KNOT, _MOST_KNOTS = 6, 24
# Independent inputs need about three sweeps.
_SWEEPS = 6
# A knot with no points of its own follows its neighbours.
_STIFFNESS = 1e-3
# The steps' own error, like 1 / steps, must fall as fast as the noise of n points does. All steps
# are visited for every member that a search tries, so many inputs get fewer each.
_STEPS_PER_ROOT, _FEWEST_STEPS, _MOST_STEPS_IN_ALL = 1.5, 24, 2048
# A trend that leaves more of the variance is not worth its time.
_MOST_LEFT = 0.5


def suits(problem: Problem) -> bool:
    """Whether a trend could help."""
    family = problem.family
    many = family.width > 1 and family.space.freedom >= _FEWEST_PARAMETERS
    return many and problem.statistic == "mean" and not (problem.free or problem.controls)


def fit_trend(problem: Problem, state: Array, values: Array, n: int) -> Trend | None:
    """A trend for samples of n, from the states (1, d, P); None if it would explain too little."""
    family, rows = problem.family, list(marginals(problem.family))
    order = np.random.default_rng(0).permutation(len(values))[:MOST_POINTS]
    back, used = np.split(order, [len(order) // _KEPT_BACK])
    knots = min(len(used) // (_POINTS_PER_KNOT * max(len(rows), 1)) + 1, _MOST_KNOTS)
    unit = np.ptp(values)
    if not rows or knots < 2 or not 0 < unit < np.inf:
        return None
    x = family.decode(state[..., used])[0]
    lines = {row: _Line(x[row], knots) for row in rows if 0 < np.ptp(x[row]) < np.inf}
    left = (values[used] - values[used].mean()) / unit
    for line in [*lines.values()] * _SWEEPS:
        left = line.refit(left)
    count = max(
        int(min(_STEPS_PER_ROOT * np.sqrt(n), _MOST_STEPS_IN_ALL / len(rows))), _FEWEST_STEPS
    )
    trend = Trend(
        family, [_steps(row, x[row], unit * own.values, count) for row, own in lines.items()]
    )
    left = values[back] - trend.at(state[..., back]) if lines else values[back]
    return trend if np.var(left / unit) < _MOST_LEFT * np.var(values[back] / unit) else None


class _Line:
    """A broken line in one input, and its `values` at the points x."""

    def __init__(self, x: Array, count: int) -> None:
        # Knots go half by rank and half by distance, to serve both a cluster and a long tail.
        ordered = np.sort(x)
        along = np.linspace(0, 1, len(x)) + (ordered - ordered[0]) / np.ptp(x)
        picked = np.searchsorted(along, np.linspace(0, along[-1], count))
        knots = np.unique(ordered[picked])
        self._cell = np.clip(np.searchsorted(knots, x) - 1, 0, len(knots) - 2)
        self._part = (x - knots[self._cell]) / np.diff(knots)[self._cell]
        self._count, self.values = len(knots), np.zeros(len(x))
        beside = np.bincount(self._cell, self._part * (1 - self._part), len(knots) - 1)
        squares = self._summed((1 - self._part) ** 2, self._part**2)
        bends = np.diff(np.eye(len(knots)), axis=0)
        normal = np.diag(squares) + np.diag(beside, 1) + np.diag(beside, -1)
        self._inverse = np.linalg.inv(normal + _STIFFNESS * bends.T @ bends)

    def refit(self, left: Array) -> Array:
        """Take up what it can of the residuals, and return the rest."""
        change = self._inverse @ self._summed((1 - self._part) * left, self._part * left)
        moved = change[self._cell] + self._part * np.diff(change)[self._cell]
        self.values += moved
        return np.asarray(left - moved)

    def _summed(self, below: Array, above: Array) -> Array:
        cell, count = self._cell, self._count
        return np.asarray(np.bincount(cell, below, count) + np.bincount(cell + 1, above, count))


def _steps(row: int, x: Array, values: Array, count: int) -> Steps:
    """At most `count` steps, with edges at points, so that a discrete input has whole ones."""
    order = np.argsort(x, kind="stable")
    # This power gives the least mean square error (Panter and Dite).
    along = np.cumsum(np.abs(np.diff(values[order])) ** (2 / 3))
    edges = np.unique(x[order][np.searchsorted(along, along[-1] * np.arange(1, count) / count)])
    edges = edges[edges < x.max()]
    cells = np.searchsorted(edges, x)
    return Steps(row, edges, np.bincount(cells, values) / np.bincount(cells))
