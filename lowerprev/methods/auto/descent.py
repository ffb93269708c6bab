"""For a set too large to reweight over: walk downhill to one member.

Each step reweights within the region that the sample can speak for (Troffaes, §4), which gives a
direction. Points along that direction are then compared on common random numbers. A gamble with a
trend needs no walk: the trend tells the best of several basins in each input, which no walk would.
"""

from dataclasses import dataclass, replace

import numpy as np

from lowerprev import weights
from lowerprev.arrays import Array
from lowerprev.estimators.reweighted import Reweighted
from lowerprev.estimators.simulated import simulate
from lowerprev.families import Family
from lowerprev.methods.auto.regression import MOST_POINTS, fit_trend, suits
from lowerprev.problem import Event, Observation, Problem
from lowerprev.sampling import Member, Mixture
from lowerprev.sampling.noise import draw_noise
from lowerprev.search import Search
from lowerprev.search.boxes import LARGEST

# Half the budget screens members. The rest pays for these steps, so more would each be noisier.
_STEPS = 3
# The lengths tried along a direction: none, and from the region's edge out to the set's.
_LENGTHS = 5
# With fewer points, comparing two members tells nothing.
_FEWEST_POINTS = 16
# This part of the budget only tells whether an event is rare.
_FIRST_LOOK = 16
# And this part, whether the gamble has a trend.
_TRIAL = 4
# With few parameters a design between the vertices is affordable; with more it is too sparse.
_FEW_PARAMETERS, _DESIGN = 4, 64
# A step needs a direction only, so its search starts once and stops early.
_ROUNDS = 8
# The mean of |w − 1| that a region may reach; an effective sample size of about two thirds.
_DISTANCE = 0.5
# The distance is judged on these many points, which cost no model run.
_PROBES = 256
# A region shrinks by this factor until it fits, or is a point for all purposes.
_SHRINK, _SMALLEST_RATIO = 2**-0.5, 1e-9
# Few points resolve only a level, or the chance of an event, between these ends.
_LEVELS, _CHANCES = (0.1, 0.9), (0.2, 0.8)


def descend(problem: Problem, size: int, rng: np.random.Generator) -> tuple[Array, int]:
    """A good member, and the evaluations spent."""
    family, space = problem.family, problem.family.space
    m = max(size // _FIRST_LOOK, 2)
    guide = _guide(problem, draw_noise(rng, "sobol", family.width, m))
    members = np.vstack(
        [space.centre, space.design(_DESIGN if space.freedom < _FEW_PARAMETERS else 0)]
    )
    screening, spent = size // 2, m
    if suits(guide) and (count := min(size, MOST_POINTS) // _TRIAL) >= _FEWEST_POINTS:
        first = _scattered(guide, count, rng)
        screening, spent = screening - count, spent + count
        if trend := fit_trend(guide, *first, count):
            more = min(size - spent, MOST_POINTS - count)
            both = zip(first, _scattered(guide, more, rng), strict=True)
            state, values = (np.concatenate(own, axis=-1) for own in both)
            return (fit_trend(guide, state, values, size) or trend).optimum(
                guide.sign
            ), spent + more
    members = members[:: -(-len(members) // max(screening // _FEWEST_POINTS, 1))]
    each = screening // len(members)
    t = _best(guide, members, draw_noise(rng, "sobol", family.width, each))
    spent += each * len(members)
    count = (size - spent) // (2 * _STEPS)
    for _ in range(_STEPS if count >= _FEWEST_POINTS else 0):
        ratio = region_ratio(family, t)
        mixture = Mixture(family, {Member.at(t): count})
        state = mixture.draw(draw_noise(rng, "sobol", family.width, count))
        sample = Reweighted.of(guide, mixture.log_weights(state), guide.observe(state), None)
        search = Search(space.shrunk(t, ratio), screen=0, starts=1, rounds=_ROUNDS, hints=t[None])
        target = sample.optimise(search)[0]
        lengths = np.append(0, np.geomspace(1, 1 / ratio, _LENGTHS - 1))
        line = space.project(t + lengths[:, None] * (target - t))
        t = _best(guide, line, draw_noise(rng, "sobol", family.width, count // _LENGTHS))
        spent += count + count // _LENGTHS * _LENGTHS
    return t, spent


def _scattered(problem: Problem, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """States (1, d, count), each from a member of its own, and the gamble's values there."""
    family = problem.family
    members = rng.permutation(family.space.fill(count))
    z = draw_noise(rng, "sobol", family.width, count)
    state = np.swapaxes(family.draw(np.swapaxes(z, 0, 2), members), 0, 2)
    return state, problem.observe(state).values[0]


def region_ratio(family: Family, anchor: Array) -> float:
    """How far the set must shrink towards `anchor` for the anchor's points to serve all of it."""
    mixture = Mixture(family, {Member.at(anchor): _PROBES})
    state = mixture.draw(draw_noise(np.random.default_rng(0), "iid", family.width, _PROBES))
    log_weights = mixture.log_weights(state)
    ratio = 1.0
    while ratio > _SMALLEST_RATIO:
        w = _PROBES * weights.plain(log_weights.at(family.space.shrunk(anchor, ratio).vertices()))
        if np.abs(w - 1).mean(axis=-1).max() <= _DISTANCE:
            break
        ratio *= _SHRINK
    return ratio


def extended(sign: int, outer: Array, inner: Array, ratio: float, *, chance: bool) -> Array:
    """Carry the gain from half the region to all of it on to the whole set.

    For a convex objective the least value over a region is convex in the region's size.
    """
    steps = (1 - ratio) / (ratio / 2)
    with np.errstate(all="ignore"):
        linear = outer - sign * steps * np.fmax(sign * (inner - outer), 0)
        if not chance or sign > 0:
            return np.asarray(linear)
        # A small probability grows by factors, so it is carried on in its logarithm.
        return np.fmax(linear, np.minimum(outer * np.fmax(outer / inner, 1) ** steps, 1))


def _best(problem: Problem, members: Array, z: Array) -> Array:
    # The holdout's side would be infinite for a quantile beyond so few points.
    found = simulate(problem, z, members)
    values = np.where(np.isfinite(found.envelope), found.envelope, found.holdout)
    return np.asarray(members[(problem.sign * values).argmin()])


def _guide(problem: Problem, z: Array) -> Problem:
    """The problem itself, or one with the same slopes that few points can resolve."""
    seen = problem.observe(problem.family.draw(z, problem.family.space.centre))
    if problem.level is not None:
        return replace(problem, level=float(np.clip(problem.level, *_LEVELS)))
    if not isinstance(problem.gamble, Event) or _CHANCES[0] < seen.values.mean() < _CHANCES[1]:
        return problem
    side = 1 if seen.values.mean() < 0.5 else -1
    bound = "lower" if problem.sign * side > 0 else "upper"
    fields = problem.gamble, problem.family, bound, "superquantile", _LEVELS[1]
    return _Nearness(*fields, event=problem, side=side)


@dataclass(frozen=True, kw_only=True)
class _Nearness(Problem):
    """How near the points come to the rare `side` of the limit state of an `event`."""

    event: Problem
    side: int

    def observe(self, state: Array) -> Observation:
        margins = self.event.observe(state).margins
        assert margins is not None
        return Observation(-self.side * np.clip(margins, -LARGEST, LARGEST), False, None)
