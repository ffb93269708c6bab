"""The least value of many costly functions on the unit cube, in a fixed number of runs each.

The runs go in turn to the centre, the two ends of each coordinate, other vertices, a line search
along each coordinate, and random points. That is exact for a function that is monotone, or a sum of
parabolas. For any other, further runs might gain what the last ones did, or what convexity allows.
Where a function is flat, the runs that would tell nothing go to the vertices of `plateaus`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lowerprev.arrays import Array, Mask
from lowerprev.search.convex import convex_floor
from lowerprev.search.plateaus import Slopes, TiedVertices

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
# Values that differ by less than this share are a tie.
_ROUNDING = 1e-13


class Least(NamedTuple):
    """The least value `found`, and that `hoped` for after allowing for what the search left.

    `settled` is what was hoped for before the last random points. A box is `undecided` if the
    function was too flat to lead to its best vertex. Shapes are (B, n), and (B, k) in `slopes`.
    """

    found: Array
    hoped: Array
    settled: Array
    undecided: Mask
    slopes: Slopes


def runs_for(k: int, effort: int) -> int:
    """The runs that `least` takes for k coordinates."""
    return effort * (3 * k + 2 + 3 * k * _sweeps(k) + _PROBES) if effort else 2 * k + 2


def least(
    function: Callable[[Array], Array],
    shape: tuple[int, int],
    k: int,
    effort: int,
    earlier: Slopes | None = None,
    ignored: Mask | bool = False,
) -> Least:
    """Minimise `function`, which maps positions (B, n, k) to values (B, n).

    An `effort` of 0 gives a sketch, from the ends and their parabolas alone. The n functions of a
    sample pool their slopes with `earlier` ones, (k,). They cannot depend on `ignored` coordinates.
    """
    best = _Best(function, np.full((*shape, k), 0.5))
    vertex, tied, slopes = _compare_ends(best, earlier or Slopes(*np.zeros((2, k))))
    corner, known = np.round(best.u), slopes.known[:, None]
    vertices = TiedVertices(corner, tied & np.logical_not(ignored), known)

    def visit(u: Array, spare: Mask | bool) -> None:
        """A run that is `spare` in a box goes to one of its tied vertices, while any is left."""
        best.visit(vertices.instead_of(u, best.u, spare & vertices.pending))

    straight = (vertex == best.u).all(axis=-1)
    visit(np.where(straight[..., None], 0.25 + vertex / 2, vertex), straight)
    if not effort:
        return Least(best.value, best.value, best.value, vertices.undecided, slopes)
    # Where coordinates interact, the first ones may now be better at their other ends.
    for j in range(k - 1):
        visit(np.where(np.arange(k) == j, 1 - corner, corner), vertices.tied[..., j])
    # Noise on a plateau may have led a box away from the vertex that the others point to.
    likely = np.where(known, slopes.decreasing[:, None], corner)
    astray = (likely != corner).any(axis=-1, keepdims=True)
    visit(np.where(astray, likely, 1 - corner) if k > 1 else 0.75 - corner / 2, True)
    # The same for every sample, so that no result depends on the batch.
    rng = np.random.default_rng(0)

    def scattered() -> Array:
        return np.broadcast_to(rng.random((shape[1], k)), best.u.shape)

    for _ in range((effort - 1) * (3 * k + 2 + _PROBES)):
        visit(scattered(), True)
    for sweep in range(effort * _sweeps(k)):
        before = best.value
        step = _FIRST_STEP / effort ** (1 / k) * _SHRINK ** (sweep / effort**0.5)
        hidden = sum(_line_search(best, j, step, vertices) for j in range(k))
    hidden = _hidden_on_a_line(best) if k == 1 else hidden
    settled = best.value - np.maximum(_ALLOWANCE * (before - best.value), hidden)
    for _ in range(_PROBES):
        best.visit(scattered())
    hoped = np.minimum(settled, best.value - _ALLOWANCE * (before - best.value))
    return Least(best.value, hoped, settled, vertices.undecided, slopes)


def _compare_ends(best: "_Best", earlier: Slopes) -> tuple[Array, Mask, Slopes]:
    """Move each coordinate in turn to its better end.

    Returns the vertices of the parabolas and the coordinates that tied, (B, n, k), and the slopes.
    """
    B, n, k = best.u.shape
    vertex, tied = np.empty(best.u.shape), np.empty(best.u.shape, dtype=bool)
    slopes = Slopes(*(np.tile(seen, (B, 1)) for seen in earlier))
    coins = np.random.default_rng(1).random((n, k)) < 0.5
    for j in range(k):
        centre = best.value
        low, high = best.along(j, 0.0), best.along(j, 1.0)
        steps = np.array([centre - low, high - centre])
        steps[np.abs(steps) <= _ROUNDING * np.abs(centre)] = 0
        tied[..., j] = ~steps.any(axis=0)
        slopes.rise[:, j] = np.maximum(slopes.rise[:, j], steps.max(axis=(0, 2)))
        slopes.fall[:, j] = np.maximum(slopes.fall[:, j], -steps.min(axis=(0, 2)))
        # An end that is as good as the centre may lead on to lower values, so go there.
        likely = np.where(slopes.known[:, j, None], slopes.decreasing[:, j, None], coins[:, j])
        level = [tied[..., j], (steps[0] == 0) & (steps[1] > 0), (steps[0] < 0) & (steps[1] == 0)]
        best.u[..., j] = np.select(level, [likely, 0.0, 1.0], best.u[..., j])
        vertex[..., j] = _parabola((0.0, 0.5, 1.0), (low, centre, high), best.u[..., j])
    return vertex, tied, slopes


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

    def moved(self, j: int, position: Array | float) -> Array:
        u = self.u.copy()
        u[..., j] = position
        return u

    def along(self, j: int, position: Array | float) -> Array:
        return self.visit(self.moved(j, position))


def _line_search(best: _Best, j: int, step: float, vertices: TiedVertices) -> Array:
    """Three runs: one step to each side, or two away from a near end, and the parabola's vertex.

    Returns the most that a convex function could still gain on this line.
    """
    spare = vertices.tied[..., j] & vertices.pending

    def along(position: Array) -> Array:
        return best.visit(vertices.instead_of(best.moved(j, position), best.u, spare))

    here, value = best.u[..., j], best.value
    first = np.where(here - step < 0, here + 2 * step, here - step)
    second = np.where(here + step > 1, here - 2 * step, here + step)
    values = along(first), value, along(second)
    now = best.u[..., j]
    vertex = _parabola((first, here, second), values, now)
    inwards = np.where(now < 0.5, _NEAR, -_NEAR) * step
    repeats = (np.abs(vertex - np.array([first, here, second])) < _SAME * step).any(axis=0)
    last = np.where(repeats, now + inwards, vertex)
    found = np.array([*values, along(last)])
    floor = convex_floor(np.array([first, here, second, last]), found, 0, 1)
    return np.where(spare, 0, best.value - floor)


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
