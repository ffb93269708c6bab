"""Choose the runs that the surrogate learns from, in batches.

Most of a batch goes where the surrogate's doubt weighs most on the bound. The rest goes as far as
possible from all earlier runs, whatever the surrogate expects there, to catch it where it is wrong.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from lowerprev.arrays import Array, Index
from lowerprev.families.independent import constants
from lowerprev.methods.auto import diagnostics
from lowerprev.methods.auto.weighting import Sampler
from lowerprev.methods.surrogate import plans
from lowerprev.methods.surrogate.attention import SAFE, Attention, attention
from lowerprev.methods.surrogate.emulator import Emulator, Form
from lowerprev.methods.surrogate.given import repeated
from lowerprev.methods.surrogate.plans import Planning
from lowerprev.methods.surrogate.target import as_rows, run
from lowerprev.problem import Event, Problem
from lowerprev.sampling.noise import draw_noise

# The first batch is this share of the runs, or enough for a plane and some more, up to half.
_FIRST_SHARE, _SPARE = 0.2, 8
# Each later batch costs a fit and a pilot, and has at least a few runs for a parallel solver.
_BATCHES, _SMALLEST_BATCH = 9, 4
# The share of a batch that explores. It rises once the doubt is less than this share of the event,
# as more runs at a boundary that is known would narrow nothing.
_EXPLORING, _EXPLORING_ONCE_LEARNT, _LEARNT = 0.25, 0.8, 0.2
# Exploring fills a ball of normal scores. Once an event's own distance is known, the ball reaches
# this far beyond that, within these limits.
_BEYOND, _LEAST_REACH, _FIRST_REACH, _MOST_REACH = 0.7, 3.3, 4.0, 8.0
_CANDIDATES = 256
# So many of the runs that are handed over are made again, to see that they are this model's.
_REPEATED = 4
# The correlations of errors have few digits, so no run is taken to settle a point wholly.
_SLACK = 1e-2
# A point's doubt falls as exp(−u² / the first) with its safety u, and steeply once that is safe.
_FALL, _STEEP = 3, 4
# No point counts for more than this many average ones, so that a batch spreads out.
_MOST_DOUBT = 8
# Ranks are padded by this share at each end, so that a known point beyond them all has a score.
_PADDING = 1 / 16
# The scales of the surrogate are chosen anew after these batches, and else only fitted again.
_CHOICES = (0, 3, 6)


def trained(
    problems: list[Problem], planning: Planning, size: int, given: tuple[Array, Array]
) -> Emulator:
    """Spend `size` runs on a surrogate for the bounds in `problems`, beside the `given` runs."""
    problem, rng, tilt = problems[0], planning.rng, planning.weighting.options.tilt
    family, is_event = problem.family, isinstance(problem.gamble, Event)
    low, fixed = family.ends(family.checked_members())[0].min(axis=0), [*constants(family)]
    above = np.insert(low >= 0, np.array(fixed, dtype=int) - np.arange(len(fixed)), False)
    positive = (above & (given[0] >= 0).all(axis=0)).tolist()
    known = len(given[0])
    # The given runs may be wrong, so only these fresh ones show which places have been tried.
    x, y = repeated(problem, *given, min(known, _REPEATED, size // 4))
    size -= len(x)
    first = min(max(round(_FIRST_SHARE * size), 2 * family.width + _SPARE), size // 2)
    first = max(first - known // 2, min(first, _SMALLEST_BATCH))
    count = min(_BATCHES, max((size - first) // _SMALLEST_BATCH, 1))
    reach = _FIRST_REACH

    # Only the order of the outputs matters to an event or a quantile, so their scale is free.
    is_quantile = problem.statistic == "quantile"
    knees = (0.5,) if is_event else (0.5, 0.0) if is_quantile else ()

    def ran(points: Array) -> Array:
        with diagnostics.tails_explained(lambda: tilt, "surrogate"):
            return run(problem, points)

    def learnt(earlier: list[Form] | None) -> Emulator:
        # Without `on_failure`, a run that gave no value was excused as too remote to matter.
        kept = bool(problem.stakes) | ~np.isnan(y).any(axis=0)
        runs = np.vstack([given[0], x[kept]]), np.hstack([given[1], y[:, kept]])
        return Emulator.learnt(
            *runs, positive, earlier, knees=knees, given=known, censors=is_quantile
        )

    new = _ball(problem, first, reach if tilt else 0, rng)
    # A gamble that gives booleans is refused, and should cost one run only.
    outputs = [ran(new)] if is_event else [ran(new[:1]), ran(new[1:])]
    x, y = np.vstack([x, new]), np.hstack([y, *outputs])
    emulator = learnt(None)
    for batch, part in enumerate(np.array_split(np.arange(size - first), count), 1):
        judged, settled = _judged(problems[batch % len(problems)], emulator, planning)
        share = _EXPLORING_ONCE_LEARNT if settled else _EXPLORING
        # While every run has been on one plateau, only runs further out can tell more.
        is_blind = bool(problem.level) and not np.ptp(emulator.fresh_outputs)
        if is_blind:
            share = 1.0
        exploring = round(share * (part[-1] + 1)) - round(share * part[0])
        new = judged.x[_most_telling(judged, emulator, len(part) - exploring, rng)]
        if is_event or problem.level:
            chance = max(judged.rare, judged.doubt.sum(), ndtr(-_MOST_REACH))
            if problem.level and emulator.has_ties():
                # The surrogate may take a whole plateau for the tail.
                chance = min(chance, problem.level, 1 - problem.level)
            reach = max(_BEYOND - float(ndtri(min(chance, 0.5))), _LEAST_REACH)
        if is_blind:
            reach += _BEYOND
        around = _ball(problem, _CANDIDATES, reach if tilt else 0, rng)
        new = np.vstack([new, _furthest(around, np.vstack([x, new]), len(part) - len(new))])
        x, y = np.vstack([x, new]), np.hstack([y, ran(new)])
        emulator = learnt(None if batch in _CHOICES or batch == count else emulator.forms)
    return emulator


def _judged(problem: Problem, emulator: Emulator, planning: Planning) -> tuple[Attention, bool]:
    """A sample of all that may matter for the bound, and whether its boundary is learnt."""
    target, _ = planning.aimed(problem, emulator)
    setting = planning.best_setting(plans.hoped(target, emulator))
    cheap = plans.held_at(plans.widened(target, emulator), setting)
    pilot = planning.pilot(cheap)
    if plans.sided(target, pilot).flipped != target.flipped:
        # So large an event may be the usual case, or only be made so by doubt.
        target = plans.sided(target, planning.pilot(plans.held_at(target.cheap(emulator), setting)))
        if target.flipped:
            pilot = planning.pilot(cheap := plans.held_at(plans.widened(target, emulator), setting))
    sampler = Sampler(planning.weighting, cheap.family, pilot.state, planning.n)
    points = sampler.draw(planning.rng)
    judged = attention(
        target,
        emulator,
        as_rows(cheap, points),
        sampler.mixture.log_weights(points),
        sampler.members,
    )
    return judged, target.is_event and bool(judged.doubt.sum() < _LEARNT * judged.rare)


def _most_telling(
    judged: Attention, emulator: Emulator, count: int, rng: np.random.Generator
) -> Index:
    """Up to `count` points whose runs would, one after another, remove the most doubt."""
    with np.errstate(divide="ignore"):
        logs = (
            np.log(judged.mass * judged.sizes)
            - judged.safety**2 / _FALL
            - (np.clip(judged.safety, SAFE, 99) - SAFE) ** 2 * _STEEP
        )
    # Sampling without replacement, in proportion to the doubt.
    some = np.argsort(-(logs + rng.gumbel(size=len(logs))))[:_CANDIDATES]
    if not np.isfinite(logs[some[0]]):
        return some[:0]
    doubt = np.exp(logs[some] - logs[some].max())
    doubt = np.minimum(doubt / doubt.sum(), _MOST_DOUBT / len(some)) + 1e-12
    left, chosen = emulator.correlation(judged.x[some], judged.outputs[some]), list[int]()
    for _ in range(min(count, len(some))):
        gains = doubt @ left**2 / (np.abs(np.diag(left)) + _SLACK)
        gains[chosen] = -np.inf
        chosen.append(best := int(gains.argmax()))
        left = np.clip(
            left - np.outer(left[best], left[best]) / (abs(left[best, best]) + _SLACK), -1, 1
        )
    return np.asarray(some[chosen])


def _ball(problem: Problem, count: int, reach: float, rng: np.random.Generator) -> Array:
    """Points (m, d) of members all over the set, with their scores spread evenly within `reach`.

    A reach of 0 gives the members' own points.
    """
    family = problem.family
    z = draw_noise(rng, "sobol", family.width + 1, count)[0]
    z, radius = z[:-1], ndtr(z[-1]) ** (1 / min(family.width, 2))
    if reach:
        z = z / np.linalg.norm(z, axis=0) * radius * np.sqrt(reach**2 + family.width - 1)
    members = rng.permutation(family.space.design(count))
    members = members[np.arange(count) % len(members)]
    return as_rows(problem, np.swapaxes(family.draw(z.T[..., None], members), 0, 2))


def _furthest(candidates: Array, known: Array, count: int) -> Array:
    """The candidates that lie, one after another, furthest from all known points."""
    # By ranks, so that the far end of one heavy tail does not take every run.
    levels = np.sort(candidates, axis=0)

    def scores(points: Array) -> Array:
        ranks = [
            np.searchsorted(own, column) for own, column in zip(levels.T, points.T, strict=True)
        ]
        return np.asarray(
            ndtri((np.transpose(ranks) / _CANDIDATES + _PADDING) / (1 + 2 * _PADDING))
        )

    own, chosen = scores(candidates), []
    distances = ((own[:, None] - scores(known)) ** 2).sum(axis=-1).min(axis=1)
    for _ in range(count):
        chosen.append(best := int(distances.argmax()))
        distances = np.minimum(distances, ((own - own[best]) ** 2).sum(axis=-1))
    return np.asarray(candidates[chosen])
