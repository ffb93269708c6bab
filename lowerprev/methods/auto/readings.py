"""The bound at each setting of the interval inputs, compared on common random numbers.

A pilot at one setting, an *anchor*, gives a proposal that also serves the settings near it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lowerprev import weights
from lowerprev.arrays import Array
from lowerprev.estimators.reweighted import Reweighted
from lowerprev.families.conditional import Conditional
from lowerprev.methods.auto.weighting import Sampler, State, Weighting
from lowerprev.problem import Observation, Problem
from lowerprev.sampling.noise import draw_noise
from lowerprev.search.boxes import LARGEST
from lowerprev.weights.likelihood import Likelihood
from lowerprev.weights.tails import tail_statistic

# The jackknife leaves out one of this many groups. It is slightly biased upwards, which is safe.
_GROUPS = 16
# Stands in for a probability that no point has shown.
_NOTHING = 1e-300
# A proposal serves a setting that keeps this share of the effective points at its anchor.
_SERVED = 0.4
# The best member at a setting only has to rank the settings.
_TOLERANCE = 1e-3
_ROUNDING = 1e-12
# Half the ramp's length, in depths of a rare point. In a normal tail it adds 4% to the chance, much
# the same at every setting. A ramp that changes the chance by more than this share is faded out.
_RAMP, _MOST_CHANGE = 0.4, 0.3


class Reading(NamedTuple):
    """One setting. All is signed so that less is better.

    `score` is the bound there, for a probability as log odds, and `others` the same without each
    group of points. `outputs` is what the model gave at the points of the `anchor`, and `hits` the
    effective number of those behind the score. `odds` is the sign of log odds, or else 0.
    """

    setting: Array
    score: float
    others: Array
    outputs: Array
    hits: float
    odds: int
    anchor: int

    def exceeds(self, other: "Reading", errors: float, slack: float = 0.0) -> bool:
        """Whether it is worse than `other` everywhere, or by `slack` and so many errors."""
        if not slack and self.anchor == other.anchor and (other.outputs < self.outputs).all():
            return True
        own, theirs = (np.append(r.score, r.others) for r in (self, other))
        own -= min(slack, LARGEST)
        # Log odds tell a probability from a far greater one, and odds from a far smaller one.
        rises = [own - theirs]
        if self.odds:
            logs = self.odds * np.array([own, theirs])
            rises.append(self.odds * np.subtract(*np.exp(logs - logs.max())))
        floors = _ROUNDING * abs(other.score), _ROUNDING
        return any(
            rise[0] > errors * np.std(rise[1:]) * np.sqrt(len(rise) - 2) + floor
            for rise, floor in zip(rises, floors, strict=False)
        )

    def dominated_by(self, other: "Reading") -> bool:
        """Whether `other` is at least as good at every point, and so under every member."""
        return self.anchor == other.anchor and bool((other.outputs <= self.outputs).all())


class _Anchor(NamedTuple):
    setting: Array
    state: State
    sampler: Sampler
    points: Array
    log_weights: Likelihood


class Readings:
    """Reads settings on `m` points each, for at most `left` points.

    The proposals are planned for the `n` points of a replication, which they may come to serve.
    """

    def __init__(
        self,
        weighting: Weighting,
        problem: Problem,
        family: Conditional,
        m: int,
        n: int,
        rng: np.random.Generator,
    ) -> None:
        self._weighting, self._problem, self._family = weighting, problem, family
        self.m, self.left, self.space = m, 0, family.settings
        self._n = n
        self.anchors: list[_Anchor] = []
        self.known: dict[tuple[int, bytes], Reading] = {}
        self._z = draw_noise(rng, "sobol", family.width, m)
        groups = min(_GROUPS, m)
        self._kept = np.vstack(
            [np.ones(m), rng.permutation(m) % groups != np.arange(groups)[:, None]]
        )

    def problem(self, setting: Array) -> Problem:
        """The problem with its interval inputs held at a setting. Controls would not rank them."""
        return replace(self._problem, family=self._family.at(setting), controls=())

    def anchor(self, setting: Array, size: int, rng: np.random.Generator) -> None:
        """Run a pilot of `size` points, and read again what it serves better than others did."""
        self.left -= size
        state = self._weighting.prepare(self.problem(setting), self._n, size, rng).state
        sampler = Sampler(self._weighting, self._family, state, self.m)
        points = sampler.mixture.draw(self._z)
        self.anchors.append(
            _Anchor(setting, state, sampler, points, sampler.mixture.log_weights(points))
        )
        index = len(self.anchors) - 1
        stale = [
            r
            for r in self.known.values()
            if self._nearest(r.setting) == index and not self.served(r)
        ]
        stale.sort(key=lambda reading: float(self.space.distance(reading.setting, setting)))
        self.at([setting, *(reading.setting for reading in stale)], index)
        for reading in stale:
            if (index, _key(reading.setting)) in self.known:
                del self.known[reading.anchor, _key(reading.setting)]

    def at(self, settings: list[Array], anchor: int) -> list[Reading]:
        """The settings on one anchor's points, as far as they are known or can be paid for."""
        keys = {(anchor, _key(setting)): setting for setting in settings}
        new = [key for key in keys if key not in self.known][: max(self.left, 0) // self.m]
        self.left -= self.m * len(new)
        if new:
            self.known |= zip(new, self._served_by(anchor, [keys[key] for key in new]), strict=True)
        return [self.known[key] for key in keys if key in self.known]

    def served(self, reading: Reading) -> bool:
        """Whether the reading's proposal reaches its rare values. If not, it may be far off."""
        own = self.known.get((reading.anchor, _key(self.anchors[reading.anchor].setting)), reading)
        return reading.hits > _SERVED * own.hits

    def best(self) -> Reading:
        """The best reading so far."""
        return min(self.known.values(), key=lambda reading: reading.score)

    def _nearest(self, setting: Array) -> int:
        return int(np.argmin([self.space.distance(setting, own.setting) for own in self.anchors]))

    def _served_by(self, index: int, settings: list[Array]) -> list[Reading]:
        _, state, sampler, points, log_weights = self.anchors[index]
        problem, centre = self.problem(settings[0]), sampler.centre
        seen = [sampler.observe(self.problem(setting), points) for setting in settings]
        exact = values = np.vstack([own.values for own in seen])
        outputs = np.vstack([own.values if own.margins is None else -own.margins for own in seen])
        if seen[0].margins is not None and centre is not None:
            w = weights.relative(log_weights.at(np.array([state["optimum"]]))[0, 0])
            values = np.array([_smoothed(-own, w, centre) for own in outputs])
        # The settings share their weights, so one search serves all.
        log_weights = log_weights.take(np.zeros(len(seen), dtype=np.intp))
        sample = Reweighted.of(problem, log_weights, Observation(values, False, None), centre)
        logs = log_weights.at_each(sample.optimise(replace(sampler.search, tolerance=_TOLERANCE)))
        w = weights.normalised(logs) if centre is None else weights.plain(logs)
        hits = weights.effective_size(w if centre is None else w * np.abs(exact - centre))
        sign, odds = problem.sign, seen[0].boolean and centre is not None
        scores = (sign * self._scores(*own, centre, odds) for own in zip(values, w, strict=True))
        return [
            Reading(
                setting, float(own[0]), own[1:], sign * output, float(count), sign * odds, index
            )
            for setting, own, output, count in zip(settings, scores, outputs, hits, strict=True)
        ]

    def _scores(self, values: Array, w: Array, centre: float | None, odds: bool) -> Array:
        """The statistic from all points, and then without each group."""
        kept = self._kept * w
        if centre is None:
            order = np.argsort(values, kind="stable")
            shares = kept / np.maximum(kept.sum(axis=-1, keepdims=True), np.finfo(float).tiny)
            scores = tail_statistic(self._problem, shares[:, order], values[order])
        else:
            excess = kept @ (values - centre) / self._kept.mean(axis=-1)
            scores = centre + excess
            if odds:
                scores = np.log(
                    np.maximum(scores, _NOTHING) / np.maximum(1 - centre - excess, _NOTHING)
                )
        return np.asarray(np.clip(scores, -LARGEST, LARGEST))


def _smoothed(margins: Array, w: Array, chance: float) -> Array:
    """An event's indicator with a ramp in place of its step.

    A small move of a setting flips few points, but it moves all those on the ramp.
    """
    indicator, sizes = (margins <= 0).astype(float), np.minimum(np.abs(margins), LARGEST)
    rare = w * (indicator == (chance < 0.5))
    if not rare @ sizes > 0:
        return indicator
    # The typical depth of a rare point, in a form that does not jump as one crosses over.
    depth = (rare @ sizes / (rare @ np.sqrt(sizes))) ** 2
    ramp = 0.5 + (indicator - 0.5) * np.minimum(sizes / (_RAMP * depth), 1)
    # A limit state that jumps at 0 has depths that say nothing of its other side.
    change = abs(w @ (ramp - indicator)) / rare.sum()
    return np.asarray(indicator + (ramp - indicator) * np.clip(2 - change / _MOST_CHANGE, 0, 1))


def _key(setting: Array) -> bytes:
    # Steps there and back may differ by rounding.
    return np.array([float(f"{value:.13g}") + 0.0 for value in setting]).tobytes()
