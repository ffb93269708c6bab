"""`auto`'s own preparation, run on the surrogate, where points cost next to nothing."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lowerprev import weights
from lowerprev.arrays import Array
from lowerprev.families.conditional import Conditional, held
from lowerprev.methods.auto.survey import surveyed
from lowerprev.methods.auto.weighting import Sampler, Weighting
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.inversion import has_smooth_density
from lowerprev.methods.surrogate.target import Target, as_rows, soundness
from lowerprev.problem import Event, Problem
from lowerprev.results.records import Preparation

# What lies within this many of the surrogate's errors is plausible.
PLAUSIBLE = 2.0
# A quantile's slope is taken between the levels that leave these shares of its tail.
_TAILS = np.array([0.8, 1.25])
# The surrogate's error at a quantile is taken from so many points around it.
_NEAREST = 64


class Planning(NamedTuple):
    """Pilots of `size` points for samples of `n`, and searches of `survey_size` points."""

    weighting: Weighting
    n: int
    size: int
    survey_size: int
    rng: np.random.Generator

    def pilot(self, problem: Problem) -> Preparation:
        """A proposal for a problem without interval inputs, or with those held."""
        return self.weighting.prepare(problem, self.n, self.size, self.rng)

    def survey(self, problem: Problem) -> Preparation:
        """The search over a problem's interval inputs."""
        return surveyed(self.weighting, problem, self.n, self.survey_size, self.rng)

    def best_setting(self, problem: Problem) -> Array | None:
        """The best values of the interval inputs, if there are any."""
        if not held(problem.family).any():
            return None
        return np.array(self.survey(problem).state["contenders"][0][0])

    def aimed(self, problem: Problem, emulator: Emulator) -> tuple[Target, float]:
        """The mean that stands for the problem, and the slope of its statistic by that mean."""
        level = problem.level
        if level is None:
            return Target(problem), 1.0
        own = Target(problem).itself(emulator)
        own = held_at(own, self.best_setting(own))
        sampler = Sampler(self.weighting, own.family, self.pilot(own).state, self.n)
        points = sampler.draw(self.rng)
        values = own.observe(points).values[0]
        order = np.argsort(values)
        w = weights.normalised(sampler.mixture.log_weights(points).at(sampler.members[:1])[0, 0])
        levels = 1 - (1 - level) * _TAILS if level > 0.5 else level * _TAILS
        threshold, *ends = (
            float(weights.quantile(values[order], w[order], p)) for p in (level, *levels)
        )
        near = order[np.abs(values[order] - threshold).argsort(kind="stable")[:_NEAREST]]
        error = float(np.median(emulator.one(as_rows(own, points[..., near]), 0)[1]))
        inverted = not has_smooth_density(emulator, threshold, ends, PLAUSIBLE * error)
        if problem.statistic == "superquantile":
            return Target(problem, threshold, inverted=inverted), 1 / (1 - level)
        slope = (ends[0] - ends[1]) / (levels[0] - levels[1])
        return Target(problem, emulator.off_plateaus(threshold), level < 0.5, inverted), slope


def held_at(problem: Problem, setting: Array | None) -> Problem:
    """The problem with its interval inputs at a setting, if it has any."""
    if setting is None:
        return problem
    return replace(problem, family=Conditional(problem.family).at(setting))


def widened(target: Target, emulator: Emulator) -> Problem:
    """The mean on the surrogate with its rare side as large as is plausible."""
    plain_mean = target.problem.level is None and not target.is_event
    return target.cheap(
        emulator, 0.0 if plain_mean else -PLAUSIBLE if target.flipped else PLAUSIBLE
    )


def surroundings(target: Target, emulator: Emulator) -> list[Problem]:
    """The problems whose rare sides a sample must reach, beside the surrogate's own."""
    failing = Event(partial(soundness, emulator, -PLAUSIBLE))
    problem = Problem(failing, target.problem.family, target.problem.bound)
    return [widened(target, emulator), *[problem] * emulator.fails]


def hoped(target: Target, emulator: Emulator) -> Problem:
    """The mean on the surrogate, as far beyond its prediction of the bound as is plausible."""
    return target.cheap(emulator, -target.problem.sign * PLAUSIBLE)


def sided(target: Target, preparation: Preparation) -> Target:
    """The target, with the side of its event that a pilot on the surrogate found to be rare."""
    if target.problem.level is not None or not target.is_event:
        return target
    return replace(target, flipped=bool(preparation.path_value[-1] > 0.5))
