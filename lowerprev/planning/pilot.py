"""The pilot: sample in stages, each from the proposal that all points so far suggest.

Stages double in size, but stay small while a rare event is being sought, as the levels of the
cross-entropy method do. At its end the pilot judges how much of such an event it may have missed.
That becomes the `resolution`: a jump that the interval allows for though no replication shows it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lowerprev.arrays import Array
from lowerprev.estimators.lockstep import Stepwise
from lowerprev.estimators.trend import Trend
from lowerprev.planning import tail_probe
from lowerprev.planning.control_variate import fit_trend, suits_a_trend
from lowerprev.planning.overfitting import overfits_pilot
from lowerprev.planning.pooled import PooledSample
from lowerprev.planning.proposal import Options, Proposal, Proposer
from lowerprev.planning.region import Region, around, line_search
from lowerprev.planning.settings import ALLOWANCE, PILOT, PROPOSAL, TAIL
from lowerprev.planning.stage import Stage, assess, estimator
from lowerprev.problem import Problem
from lowerprev.sampling import Shares
from lowerprev.sampling.components import is_tilted
from lowerprev.search import Search
from lowerprev.sets.space import Space


class Findings(NamedTuple):
    """What the pilot leaves for a `SamplingPlan` and its rule.

    `is_unseen` if rare values decide the bound, and the pilot has not found them.
    """

    shares: Shares
    centre: float | None
    resolution: float = 0.0
    is_unseen: bool = False
    trend: Trend | None = None
    allowance: float = 0.0


def unseen_share(hits: float) -> float:
    """The jump to allow for, as a share of a rare event of which each hit is 1 / hits.

    It is a few more hits, and fades to none where they are ample.
    """
    return ALLOWANCE.unseen_hits * max(1 / hits - 1 / ALLOWANCE.ample_hits, 0)


class Pilot:
    """Plans replications of `n` points in the `region`, which it moves if that is local.

    It goes over to the `whole` set in the end, if that is given and its points can speak for it.
    """

    def __init__(
        self,
        problem: Problem,
        search: Callable[[Space], Search],
        region: Region,
        whole: Region | None,
        n: int,
        options: Options,
    ) -> None:
        self._problem, self._search, self._n, self._options = problem, search, n, options
        self._pooled = PooledSample(problem)
        self.region, self._whole = region, whole
        self.stages: list[Stage] = []
        self.probe = tail_probe.Probe(self._pooled, 0)
        self.has_tilted = False

    def run(self, size: int, rng: np.random.Generator, start: Shares | None) -> Stepwise[Findings]:
        """Spend exactly `size` evaluations, the first on the proposal `start` if there is one."""
        usual, small = size // PILOT.parts, size // PILOT.small_parts
        count = small if self._options.tilt and self._problem.is_event else usual
        shares, left = start or self.region.defensive, size
        while count:
            self.has_tilted |= any(map(is_tilted, shares))
            self._pooled.add(shares, count, rng)
            left -= count
            if not self.stages:
                left -= self._probe_tails(size, rng)
            stage = yield from self._assess(is_last=not left)
            self.stages.append(stage)
            if not left and self.region.local and self._whole:
                search = self._search(self._whole.space)
                if not overfits_pilot(self._problem, self._pooled, stage.tau, stage.centre, search):
                    self.region = self._whole
            proposer = Proposer(
                self._problem, self._pooled, self.region.defensive, self._n, self._options, stage
            )
            proposal = proposer.propose(len(self.stages), is_last=not left)
            shares = proposal.shares

            if proposal.is_seeking:
                count = small
            elif self.region.local:
                count = usual
            else:
                count = size - left
            if left < count + small:
                count = left
        return self._findings(proposal)

    def _probe_tails(self, size: int, rng: np.random.Generator) -> int:
        """Probe a gamble that may be unbounded, and return the evaluations spent."""
        if not self._options.probe or self._pooled.seen.boolean:
            return 0
        count = max(size // TAIL.parts, min(TAIL.fewest_points, size // PILOT.small_parts))
        self.probe = tail_probe.probe(
            self._problem, self._pooled, self.region.defensive, count, self._n, rng
        )
        self._pooled = self.probe.pooled
        self._options = self._options._replace(probe=self.probe.is_defined)
        return self.probe.spent

    def _assess(self, *, is_last: bool) -> Stepwise[Stage]:
        """Search the region. A local one moves on past its optimum, and is searched again."""
        problem, pooled, local = self._problem, self._pooled, self.region.local
        previous = self.stages[-1] if self.stages else None
        trend = self._trend() if is_last or local else None

        def searched(hints: list[Array]) -> Stepwise[Stage]:
            search = replace(
                self._search(self.region.space),
                hints=np.array(hints) if hints else None,
                tolerance=PILOT.tolerance,
            )
            return assess(problem, pooled, search, previous, trend)

        if local is None:
            hints = [stage.tau for stage in self.stages]
            if trend:
                hints.append(trend.optimum(problem.sign))
            return (yield from searched(hints))
        stage = yield from searched([local.member])
        if stage.hits < PILOT.enough_hits:
            return stage
        sample = estimator(problem, pooled, stage.centre, stage.trend)
        member = line_search(sample, local, stage.tau)
        self.region = around(problem.family, member)
        return (yield from searched([member]))

    def _trend(self) -> Trend | None:
        problem, pooled = self._problem, self._pooled
        is_a_mean = problem.functional.is_linear and not pooled.seen.boolean
        if not (is_a_mean and self._options.same_gamble and suits_a_trend(problem)):
            return None
        state, values = pooled.state[..., pooled.untilted], pooled.seen.values[0, pooled.untilted]
        return fit_trend(problem, state, values, self._n)

    def _findings(self, proposal: Proposal) -> Findings:
        last = self.stages[-1]
        centre = last.centre if self._problem.functional.is_linear else None
        if not last.is_rare:
            if last.trend:
                return self._with_trend(proposal.shares, last.trend)
            return Findings(proposal.shares, centre)
        if last.is_unseen:
            return Findings(proposal.shares, centre, self._unseen_jump(), is_unseen=True)
        # What a proposal that has found the event leaves out is on the scale of that event.
        share = unseen_share(last.hits) + ALLOWANCE.unseen_regions * proposal.unexplored
        # A sample that is larger than a quarter of the pilot sees more of that for itself.
        share *= min(len(last.values) / PILOT.parts / self._n, 1)
        return Findings(proposal.shares, centre, share * last.mean_distance)

    def _with_trend(self, shares: Shares, trend: Trend) -> Findings:
        last, pooled = self.stages[-1], self._pooled
        # However well the trend fits, an unseen point may differ by the whole range.
        jump = float(np.ptp(last.values[pooled.untilted])) / self._n
        allowance = 0.0
        if self.region.local:
            residuals = trend.removed(pooled.seen, pooled.state).values[0, pooled.untilted]
            points = pooled.size / ALLOWANCE.points_per_place
            allowance = float(ALLOWANCE.place_errors * np.std(residuals) / np.sqrt(points))
        return Findings(shares, last.residual_mean, jump, trend=trend, allowance=allowance)

    def _unseen_jump(self) -> float:
        """The most that one point could add: the jump × a typical weight / the untilted points.

        The replications may miss what the pilot missed, so only plain sampling's limit is safe. It
        takes the least share of untilted points that any proposal has.
        """
        last = self.stages[-1]
        # Rare values lie above the centre if this is positive. An indicator that is always 0 can
        # only rise, and one that is always 1 only fall. For another constant that is unknown.
        direction = (0.5 if last.is_constant else np.mean(last.values)) - last.centre
        is_known = self._pooled.seen.boolean or not last.is_constant
        # The limit must hold for every member, unless the bound is where such values are rarest.
        is_rarest = is_known and self._problem.sign * direction > 0
        moment = 1 if is_rarest else self.region.moment
        # Twice the jump, since the pilot knows it only roughly.
        return 2 * last.jump * moment / (PROPOSAL.untilted_share * self._n)
