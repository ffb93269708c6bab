"""Replications over interval inputs: the settings that the survey could not rule out.

All settings of a replication get the same random numbers. Around a local optimum, three settings
along each coordinate give a limit on the bound between them, if it is convex there.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lowerprev.arrays import Array
from lowerprev.families.conditional import Conditional
from lowerprev.methods.auto.basins import Basin
from lowerprev.methods.auto.weighting import Sampler, State, Weighting
from lowerprev.methods.base import Replicator
from lowerprev.problem import Problem
from lowerprev.results.limits import flagged
from lowerprev.results.records import Flag, Replications
from lowerprev.sampling.noise import Streams
from lowerprev.search.convex import convex_floor
from lowerprev.sets.space import Space

Finer = Callable[[Sampler, Problem, Streams], Replications]


class Line(NamedTuple):
    """Two more `settings` along `coordinate`, within the `bracket` that holds the optimum."""

    coordinate: int
    settings: list[list[float]]
    bracket: tuple[float, float]


class Contender(NamedTuple):
    """A setting with the number of its `proposal`, in JSON's types."""

    setting: list[float]
    proposal: int
    lines: list[Line]

    @classmethod
    def of(cls, space: Space, basin: Basin) -> "Contender":
        """Half way to a bracket's ends, the limit gives away a quarter of the rise to them."""
        here, lines = basin.best.setting, []
        for j, (low, high) in basin.brackets.items():
            ends = [end for end in (low, high) if end != here[j]]
            count = 2 if len(ends) == 2 else 3
            places = [
                here[j] + (end - here[j]) * i / count for end in ends for i in range(1, count)
            ]
            settings = np.tile(here, (len(places), 1))
            settings[:, j] = places
            settings = space.project(settings)
            if len({here[j], *settings[:, j]}) == 3:
                lines.append(Line(j, settings.tolist(), (low, high)))
        return cls(here.tolist(), basin.best.anchor, lines)

    @property
    def size(self) -> int:
        """The settings that it has."""
        return 1 + sum(len(line.settings) for line in self.lines)

    def spans(self, setting: Array, to_the_brackets: bool) -> bool:
        """Whether a setting lies between its own, or within its brackets."""
        low, high = np.array([self.setting] * 2)
        for j, others, bracket in self.lines:
            ends = bracket if to_the_brackets else [low[j], *(other[j] for other in others)]
            low[j], high[j] = min(ends), max(ends)
        return bool(((low <= setting) & (setting <= high)).all())


def replicator(
    weighting: Weighting, problem: Problem, state: State, finer: Sequence[Finer] = ()
) -> Replicator:
    """The envelope is the best over the contenders, and the holdout is that of the first.

    The first contenders are estimated by the `finer` functions, where there are any.
    """
    family, sign = Conditional(problem.family), problem.sign
    samplers = [Sampler(weighting, family, own, state["points"]) for own in state["proposals"]]
    contenders = [
        Contender(s, p, [Line(*line) for line in own]) for s, p, own in state["contenders"]
    ]

    def replicate(streams: Streams) -> Replications:
        results, limits = [], []

        def read(
            setting: list[float], proposal: int, how: Finer = Sampler.replicate
        ) -> Replications:
            held = family.at(np.array(setting))
            result = how(samplers[proposal], replace(problem, family=held), streams)
            return replace(result, tau=held.member(result.tau))

        for number, (setting, proposal, lines) in enumerate(contenders):
            fine = number < len(finer)
            results.append(read(setting, proposal, *finer[number : number + 1]))
            limit = centre = sign * results[-1].envelope
            if fine and lines:
                centre = sign * read(setting, proposal).envelope
            for j, others, bracket in lines:
                at = [setting[j], *(other[j] for other in others)]
                around = [read(other, proposal) for other in others]
                results += [] if fine else around
                values = [centre, *(sign * result.envelope for result in around)]
                limit = limit - gain_between(problem, results[0], at, values, bracket)
            limits.append(limit)
        allows = len(contenders) > 1 or bool(contenders[0].lines)
        return best_of(sign, results, np.min(limits, axis=0), allows)

    return replicate


def typical(weighting: Weighting, problem: Problem, state: State, z: Array) -> Array:
    """States of the whole family at the first contender, from the noise (1, d, m)."""
    setting, proposal, _ = state["contenders"][0]
    family = Conditional(problem.family).at(np.array(setting))
    sampler = Sampler(weighting, family, state["proposals"][proposal], z.shape[-1])
    return family.completed(sampler.mixture.draw(z[:, : family.width]))


def gain_between(
    problem: Problem,
    first: Replications,
    at: list[float],
    values: list[Array],
    bracket: tuple[float, float],
) -> Array:
    """How far the signed bound can fall in `bracket` below the first of the `values`."""
    gain = _possible_gain(at, values, bracket)
    if problem.sign > 0 and problem.level is None and flagged(first, Flag.BOOLEAN).all():
        return _gain_by_factors(at, values, bracket, gain)
    return gain


def _possible_gain(at: list[float], values: list[Array], bracket: tuple[float, float]) -> Array:
    """How far below the first value a convex function through these can fall in `bracket`."""
    floor = convex_floor(np.array(at)[:, None], np.array(values), *bracket)
    with np.errstate(invalid="ignore"):  # a quantile beyond the sample's reach is infinite
        return np.asarray(np.where(np.isfinite(values[0]), values[0] - floor, 0))


def _gain_by_factors(
    at: list[float], values: list[Array], bracket: tuple[float, float], linear: Array
) -> Array:
    """The same for the least probability, which falls by factors: its logarithm is convex."""
    with np.errstate(all="ignore"):
        logs = [np.log(value) for value in values]
        gain = -values[0] * np.expm1(-_possible_gain(at, logs, bracket))
    return np.where(np.isfinite(logs).all(axis=0), gain, linear)


def best_of(sign: int, results: list[Replications], limit: Array, allows: bool) -> Replications:
    """Several settings as one: the signed `limit` is the envelope, and the first is held out."""

    def stacked(name: str) -> Any:
        return np.array([getattr(result, name) for result in results])

    first, rows = results[0], np.arange(len(limit))
    best = (sign * stacked("envelope")).argmin(axis=0)
    rough = np.bitwise_or.reduce(stacked("flags") & (Flag.ROUGH | Flag.SURPRISED))
    return replace(
        first,
        envelope=sign * limit,
        resolution=np.maximum(first.resolution, stacked("resolution")[best, rows]),
        evaluations=stacked("evaluations").sum(axis=0),
        flags=(first.flags | rough | Flag.ALLOWANCE * allows).astype(np.int8),
        tau=stacked("tau")[best, rows],
    )
