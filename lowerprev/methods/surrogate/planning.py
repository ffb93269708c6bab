"""Plan the sampling on the emulator, just as `auto` would on the model, at no cost in runs.

The emulator may be wrong, and the correction can only mend it at points that are drawn. So the
proposal is also planned for the emulator shifted by two standard errors, which brackets the
boundary as in Dubourg, Sudret and Bourinet (2011).
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lowerprev import weights
from lowerprev.arrays import Array
from lowerprev.families.conditional import Conditional
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.inversion import has_smooth_density
from lowerprev.methods.surrogate.settings import PLANNING
from lowerprev.methods.surrogate.target import ExcessTarget, Target, as_rows, target_type
from lowerprev.planning.outer.search import plan_outer
from lowerprev.planning.planner import Planner, merged
from lowerprev.planning.plans import OuterPlan, Planned, SamplingPlan
from lowerprev.planning.sampler import Sampler
from lowerprev.problem import Event, Problem

# The emulator's error at a quantile is the median over so many points around it.
_NEAREST = 64


class EmulatorPlanner(NamedTuple):
    """Plans for samples of `n` points, with pilots of `size` and outer searches of `outer_size`."""

    planner: Planner
    n: int
    size: int
    outer_size: int
    rng: np.random.Generator

    def pilot(self, problem: Problem, setting: Array | None = None) -> Planned[SamplingPlan]:
        """A plan for a problem, with any interval inputs held at a `setting`."""
        planner = self.planner.for_same_gamble() if setting is None else self.planner
        return planner.plan(held_at(problem, setting), self.n, self.size, self.rng)

    def outer(self, problem: Problem) -> Planned[OuterPlan]:
        """The search over a problem's interval inputs."""
        return plan_outer(self.planner, problem, self.n, self.outer_size, self.rng)

    def best_setting(self, problem: Problem) -> Array | None:
        """The best values of the interval inputs, if there are any."""
        if not problem.has_interval_inputs:
            return None
        return np.array(self.outer(problem).plan.candidates[0].setting)

    def with_doubtful_regions(
        self,
        first: Planned[SamplingPlan],
        target: Target,
        emulator: Emulator,
        setting: Array | None = None,
    ) -> Planned[SamplingPlan]:
        """The `first` plan, with a proposal that also reaches where the emulator may be wrong."""
        problem = target.problem
        others = [enlarged(target, emulator)] if target.has_boundary else []
        if emulator.has_failures:
            may_fail = Event(partial(emulator.feasibility, shift=-PLANNING.plausible))
            others.append(Problem(may_fail, problem.family, problem.bound))
        plans = [first, *(self.pilot(other, setting) for other in others)]
        return merged(held_at(problem, setting).family, plans)[0]

    def target(self, problem: Problem, emulator: Emulator) -> tuple[Target, float]:
        """The mean that stands for the problem, and the slope of its statistic by that mean."""
        target = target_type(problem)(problem)
        if problem.functional.is_linear:
            return target, 1.0
        level, shares = target.level, np.array(PLANNING.tail_shares)
        levels = 1 - (1 - level) * shares if level > 0.5 else level * shares
        (quantile, *beside), error = self._quantiles(target, emulator, [level, *levels])
        is_smooth = has_smooth_density(emulator, quantile, beside, PLANNING.plausible * error)
        target = replace(target, threshold=quantile, inverts_cdf=not is_smooth)
        if isinstance(target, ExcessTarget):
            return target, problem.functional.leverage
        target = replace(
            target, threshold=emulator.off_plateaus(quantile), complement_is_rare=level < 0.5
        )
        return target, (beside[0] - beside[1]) / (levels[0] - levels[1])

    def _quantiles(
        self, target: Target, emulator: Emulator, levels: list[float]
    ) -> tuple[list[float], float]:
        """The emulator's quantiles under the best member, and its error at the first of them."""
        problem = target.statistic_on(emulator)
        problem = held_at(problem, self.best_setting(problem))
        sampler = Sampler(self.planner, problem.family, self.pilot(problem).plan, self.n)
        points = sampler.draw(self.rng)
        values = problem.observe(points).values[0]
        logs = sampler.mixture.log_weights(points).at(sampler.plan.optimum[None])[0, 0]
        order = np.argsort(values)
        values, w = values[order], weights.normalised(logs)[order]
        quantiles = [float(weights.quantile(values, w, level)) for level in levels]
        nearest = order[np.abs(values - quantiles[0]).argsort(kind="stable")[:_NEAREST]]
        errors = emulator.forecast(as_rows(problem, points[..., nearest]), 0).error
        return quantiles, float(np.median(errors))


def points_of_a_sample(problem: Problem) -> int:
    """The points on the emulator that a replication draws."""
    return PLANNING.points * (1 + (problem.family.width > PLANNING.few_inputs))


def held_at(problem: Problem, setting: Array | None) -> Problem:
    """The problem with its interval inputs at a setting, if it has any."""
    if setting is None:
        return problem
    return replace(problem, family=Conditional(problem.family).at(setting))


def enlarged(target: Target, emulator: Emulator) -> Problem:
    """The target on the emulator, with its rare side as large as is plausible."""
    if not target.has_boundary:
        return target.on(emulator)
    side = -1 if target.complement_is_rare else 1
    return target.on(emulator, side * PLANNING.plausible)


def optimistic(target: Target, emulator: Emulator) -> Problem:
    """The target on the emulator, with its bound as far out as is plausible."""
    return target.on(emulator, -target.problem.sign * PLANNING.plausible)
