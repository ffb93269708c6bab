"""The least value of many costly functions on the unit cube, in a fixed number of runs each.

The runs go in turn to the centre, the two ends of each coordinate, other vertices, a line search
along each coordinate, and random points. That is exact for a function that is monotone, or a sum of
parabolas. For any other, further runs might gain what the last ones did, or what convexity allows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lowerprev.arrays import Array
from lowerprev.search.convex import convex_floor

# Random points at the end, which test that the line searches found the only basin.
_PROBES = 2
# The first line search looks between the centre and the ends, and each later one this much closer.
_FIRST_STEP, _SHRINK = 1 / 6, 1 / 4
# Where a parabola gives no new point, the search looks this share of a step to the better side.
_NEAR, _SAME = 1 / 8, 1e-3
# The gains of further sweeps add up to less than this many times the last, if each is at most two
# thirds of the one before.
_ALLOWANCE = 2.0
# Stands in for an infinite value, and leaves room for differences.
LARGEST = 1e100


class Least(NamedTuple):
    """The least value `found`, and that `hoped` for after allowing for what the search left.

    `settled` is what was hoped for before the last random points. Shapes are (B, n).
    """

    found: Array
    hoped: Array
    settled: Array


def runs_for(k: int, effort: int) -> int:
    """The runs that `least` takes for k coordinates."""
    return effort * (3 * k + 2 + 3 * k * _sweeps(k) + _PROBES) if effort else 2 * k + 2


def least(function: Callable[[Array], Array], shape: tuple[int, int], k: int, effort: int) -> Least:
    """Minimise `function`, which maps positions (B, n, k) to values (B, n).

    An `effort` of 0 gives a sketch, from the ends and their parabolas alone.
    """
    best = _Best(function, np.full((*shape, k), 0.5))
    vertex = np.empty(best.u.shape)
    for j in range(k):
        centre = best.value
        ends = best.along(j, 0.0), best.along(j, 1.0)
        vertex[..., j] = _parabola((0.0, 0.5, 1.0), (ends[0], centre, ends[1]), best.u[..., j])
    corner = np.round(best.u)
    best.visit(np.where((vertex == best.u).all(-1, keepdims=True), 0.25 + vertex / 2, vertex))
    if not effort:
        return Least(best.value, best.value, best.value)
    # Where coordinates interact, the first ones may now be better at their other ends.
    for j in range(k - 1):
        best.visit(np.where(np.arange(k) == j, 1 - corner, corner))
    best.visit(1 - corner if k > 1 else 0.75 - corner / 2)
    # The same for every sample, so that no result depends on the batch.
    rng = np.random.default_rng(0)

    def scatter(count: int) -> None:
        for _ in range(count):
            best.visit(np.broadcast_to(rng.random((shape[1], k)), best.u.shape))

    scatter((effort - 1) * (3 * k + 2 + _PROBES))
    for sweep in range(effort * _sweeps(k)):
        before, step = (
            best.value,
            _FIRST_STEP / effort ** (1 / k) * _SHRINK ** (sweep / effort**0.5),
        )
        hidden = sum(_line_search(best, j, step) for j in range(k))
    hidden = _hidden_on_a_line(best) if k == 1 else hidden
    settled = best.value - np.maximum(_ALLOWANCE * (before - best.value), hidden)
    scatter(_PROBES)
    return Least(
        best.value, np.minimum(settled, best.value - _ALLOWANCE * (before - best.value)), settled
    )


def _sweeps(k: int) -> int:
    # On a line a second sweep costs little, and cuts the allowance several times.
    return 2 if k == 1 else 1


class _Best:
    """The best position `u` so far for each function, its `value`, and all that were `visited`."""

    def __init__(self, function: Callable[[Array], Array], u: Array) -> None:
        self._function, self.u, self.value = function, u, np.full(u.shape[:-1], np.inf)
        self.visited: list[tuple[Array, Array]] = []
        self.visit(u)

    def visit(self, u: Array) -> Array:
        value = np.clip(self._function(u), -LARGEST, LARGEST)
        self.visited.append((u[..., 0], value))
        better = value < self.value
        self.u, self.value = np.where(better[..., None], u, self.u), np.minimum(value, self.value)
        return value

    def along(self, j: int, position: Array | float) -> Array:
        u = self.u.copy()
        u[..., j] = position
        return self.visit(u)


def _line_search(best: _Best, j: int, step: float) -> Array:
    """Three runs: one step to each side, or two away from a near end, and the parabola's vertex.

    Returns the most that a convex function could still gain on this line.
    """
    here, value = best.u[..., j], best.value
    first = np.where(here - step < 0, here + 2 * step, here - step)
    second = np.where(here + step > 1, here - 2 * step, here + step)
    values = best.along(j, first), value, best.along(j, second)
    now = best.u[..., j]
    vertex = _parabola((first, here, second), values, now)
    inwards = np.where(now < 0.5, _NEAR, -_NEAR) * step
    repeats = (np.abs(vertex - np.array([first, here, second])) < _SAME * step).any(axis=0)
    last = np.where(repeats, now + inwards, vertex)
    found = np.array([*values, best.along(j, last)])
    return np.asarray(best.value - convex_floor(np.array([first, here, second, last]), found, 0, 1))


def _hidden_on_a_line(best: _Best) -> Array:
    """With one coordinate every run lies on the line, so the best one's neighbours give a limit."""
    at, values = (np.array(own) for own in zip(*best.visited, strict=True))
    earlier = np.tri(len(at), k=-1, dtype=bool)[..., None, None]
    repeated = ((np.abs(at[:, None] - at) < _SAME**2) & earlier).any(axis=1)
    order = np.argsort(np.where(repeated, np.inf, at), axis=0)
    place = np.take_along_axis(np.where(repeated, np.inf, values), order, axis=0).argmin(axis=0)
    first = np.clip(place - 2, 0, (~repeated).sum(axis=0) - 5)
    near = np.take_along_axis(order, first + np.arange(5)[:, None, None], axis=0)
    at, values = (np.take_along_axis(own, near, axis=0) for own in (at, values))
    return np.asarray(best.value - convex_floor(at, values, at[0], at[-1]))


def _parabola(at: tuple[Array | float, ...], values: tuple[Array, ...], otherwise: Array) -> Array:
    """Where in [0, 1] the parabola through three points is least, if it opens upwards."""
    slope = (values[1] - values[0]) / (at[1] - at[0])
    bend = ((values[2] - values[1]) / (at[2] - at[1]) - slope) / (at[2] - at[0])
    with np.errstate(all="ignore"):
        vertex = (at[0] + at[1] - slope / bend) / 2
    return np.where(bend > 0, np.clip(vertex, 0, 1), otherwise)
