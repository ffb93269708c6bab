"""Plan the sampling for inputs that all have densities: find a region, and run a pilot in it.

This is iterative importance sampling (Troffaes 2018, §3.4) with a defensive mixture (Hesterberg
1995): most points go where the pilot found the optimum, and the rest still reach every member.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lowerprev import sampling
from lowerprev.estimators.lockstep import Stepwise, alone
from lowerprev.families import Family
from lowerprev.planning import diagnostics, region
from lowerprev.planning.descent import descend
from lowerprev.planning.pilot import Pilot
from lowerprev.planning.plans import Planned, SamplingPlan
from lowerprev.planning.proposal import Options
from lowerprev.planning.settings import ALLOWANCE, PROPOSAL, REGION
from lowerprev.problem import Problem
from lowerprev.results.records import Preparation, Rule, rule_for
from lowerprev.sampling import Component, Hull, Mixture
from lowerprev.sampling.components import is_tilted
from lowerprev.search import Search
from lowerprev.sets.space import Space

# Every replication searches the set, with the pilot's optimum as a hint, so a light search serves.
_SCREEN_OF_A_LINE, _SCREEN, STARTS, _ROUNDS = 32, 48, 3, 10


class Planner(NamedTuple):
    """Plans with these `options`. `screen`, `starts` and `bias` are the method's."""

    options: Options
    screen: int | None = None
    starts: int | None = None
    bias: float = 0.0

    def for_same_gamble(self) -> "Planner":
        """The same for replications that see the very gamble that the pilot sees."""
        return self._replace(options=self.options._replace(same_gamble=True))

    def plan(
        self,
        problem: Problem,
        n: int,
        size: int,
        rng: np.random.Generator,
        start: SamplingPlan | None = None,
    ) -> Planned[SamplingPlan]:
        """Spend `size` points on a plan for samples of n, beginning with `start`'s proposal."""
        return alone(self.planning(problem, n, size, rng, start))

    def planning(
        self,
        problem: Problem,
        n: int,
        size: int,
        rng: np.random.Generator,
        start: SamplingPlan | None = None,
    ) -> Stepwise[Planned[SamplingPlan]]:
        """`plan`, in steps that many repeats can take together."""
        family = problem.family
        if problem.imputation:
            # The proposal must reach the runs that fail, whichever bound it is for.
            problem = replace(problem, gloomy=True)

        tilt = self.options.tilt and family.invertible
        shares: sampling.Shares | None = start.counts if start else None
        spent = 0
        counted = min(n, REGION.most_on_a_surrogate) if self.options.on_surrogate else n
        search = self.search(family.space)
        searched = whole = region.whole(family, counted, search)
        if _seeks_a_tail(problem) and region.is_doubtful_for_a_tail(family, counted, search):
            searched = None
        if searched is None:
            member, spent, to_the_tail = descend(problem, size // 2, rng)
            searched = region.around(family, member)
            if tilt and to_the_tail and not shares:
                shares = sampling.combined((1, searched.defensive), (3, {to_the_tail: 1}))

        # No value beyond a quantile can move it, however large.
        probe = tilt and self.options.probe and not problem.functional.is_ordinal
        options = self.options._replace(tilt=tilt, probe=probe)
        pilot = Pilot(problem, self.search, searched, whole, n, options)
        with diagnostics.tails_explained(lambda: pilot.has_tilted):
            found = yield from pilot.run(size - spent, rng, shares)

        last, local = pilot.stages[-1], pilot.region.local
        counts = rounded(family, found.shares, n).counts
        trend = found.trend.terms if found.trend else None
        plan = SamplingPlan(counts, found.centre, last.tau, local, trend, found.allowance)

        on_surrogate = self.options.on_surrogate
        warnings = [diagnostics.local_search(problem, n, local, on_surrogate)] if local else []
        if self.options.tilt and found.is_unseen:
            warnings += diagnostics.without_cdf(family)
        warnings += diagnostics.beyond_rounding(family, counts)
        warnings += pilot.probe.warnings
        # A constant gamble gets its warning from the replications.
        if found.is_unseen and not last.is_constant:
            warnings.append(diagnostics.rare_values(last.hits, on_surrogate))
        report = Preparation(
            rule=self.rule(problem, n, found.resolution, counts),
            evaluations=size,
            path=np.array([stage.tau for stage in pilot.stages]),
            path_ess=np.array([stage.ess for stage in pilot.stages]),
            path_value=np.array([stage.value for stage in pilot.stages]),
            warnings=tuple(warnings),
            assumptions=pilot.probe.assumptions,
        )
        return Planned(plan, report)

    def rule(
        self, problem: Problem, n: int, resolution: float, counts: Mapping[Component, int]
    ) -> Rule:
        """How replications from the mixture with these `counts` become an interval."""
        # Tilted points have small weights by design, so only the others make up the effective size.
        untilted = sum(count for part, count in counts.items() if not is_tilted(part)) / n
        discount = min(max(untilted / (2 * PROPOSAL.untilted_share), 0.5), 1)
        return rule_for(
            problem,
            n,
            bias=self.bias,
            guarded=1,
            holdout_share=ALLOWANCE.holdout_share,
            resolution=resolution,
            ess_floor=min(n / 4, ALLOWANCE.least_ess) * discount,
            judges_width=1,
            surrogate=self.options.on_surrogate,
        )

    def search(self, space: Space) -> Search:
        """The search for the best member."""
        screen = self.screen
        if screen is None:
            screen = _SCREEN_OF_A_LINE if space.freedom < 2 else _SCREEN
        return Search(space, screen, self.starts or STARTS, _ROUNDS + space.freedom)


def _seeks_a_tail(problem: Problem) -> bool:
    """Whether the bound goes the way of its rare values. An event is taken to be the rare side."""
    if not problem.is_event and problem.functional.is_linear:
        return False
    return (problem.sign > 0) == problem.functional.is_in_lower_tail


def merged(family: Family, plans: list[Planned[SamplingPlan]]) -> list[Planned[SamplingPlan]]:
    """The plans with one proposal, of which each has an equal share."""
    shares = sampling.combined(*((1, planned.plan.counts) for planned in plans))
    counts = rounded(family, shares, int(plans[0].report.rule.n)).counts

    def shared(planned: Planned[SamplingPlan]) -> Planned[SamplingPlan]:
        # With a smaller share of the points, each of them weighs more.
        rule = planned.report.rule
        rule = replace(rule, resolution=rule.resolution * len(plans))
        return Planned(replace(planned.plan, counts=counts), replace(planned.report, rule=rule))

    return [*map(shared, plans)]


def rounded(family: Family, shares: sampling.Shares, n: int) -> Mixture:
    """The mixture for n points. Rounding must not drop the part that covers every support."""
    mixture = Mixture.of(family, shares, n)
    if Hull() in shares and Hull() not in mixture.counts:
        return Mixture.of(family, sampling.combined((n - 1, shares), (1, {Hull(): 1})), n)
    return mixture
