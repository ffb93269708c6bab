"""The pilot: sample in stages, each from the proposal that all points so far suggest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lowerprev.arrays import Array
from lowerprev.methods.auto.proposal import PLAIN_SHARE, Planner
from lowerprev.methods.auto.sample import PilotSample
from lowerprev.methods.auto.stage import Stage, assess
from lowerprev.problem import Problem
from lowerprev.results.signs import SLOW_MODEL
from lowerprev.sampling import Shares
from lowerprev.search import Search

# A rare event counts as found when this many points effectively make up its estimate.
_ENOUGH_HITS = 20
# With a limit state it is enough that no single point makes up the estimate.
_FEWEST_HITS = 2
# From this many on, the replications' own largest terms say all that the pilot could.
_AMPLE_HITS = 100
# In the allowance for an unseen jump, of which about 0.3 goes to each end of the interval.
_FURTHER_HITS, _FURTHER_REGIONS = 10, 4
# The first stage takes this part of the pilot, so that two doublings spend all of it.
_FIRST_STAGE = 4
# While a rare event is being sought, many small stages get further than a few large.
_SMALL_STAGE = 8
# The pilot's optimum only places the proposal and the holdout, so it needs few digits.
_TOLERANCE = 1e-4
# A margin on what one plain point can weigh, since the pilot knows its jump only roughly.
_MARGIN = 2


class SamplingPlan(NamedTuple):
    """What the replications need: the proposal, the centre c and the holdout's member."""

    shares: Shares
    centre: float | None
    optimum: Array
    resolution: float
    warnings: tuple[str, ...]


class Pilot:
    """Plans replications of `n` points. `defensive` reaches the whole set with that `moment`."""

    def __init__(
        self, problem: Problem, search: Search, defensive: Shares, moment: float, n: int, tilt: bool
    ) -> None:
        self.stages: list[Stage] = []
        self.tilted = False
        self._problem, self._search = problem, search
        self._defensive, self._moment, self._n, self._tilt = defensive, moment, n, tilt

    def run(self, size: int, rng: np.random.Generator, start: Shares | None) -> SamplingPlan:
        """Spend exactly `size` evaluations, the first on the proposal `start` if there is one."""
        pooled, count = PilotSample(self._problem), size // _FIRST_STAGE
        shares = start or self._defensive
        planner = Planner(self._problem, pooled, self._defensive, self._n, self._tilt)
        while count:
            pooled.add(shares, count, rng)
            hints = np.array([stage.tau for stage in self.stages]) if self.stages else None
            last = self.stages[-1] if self.stages else None
            stage = assess(
                self._problem,
                pooled,
                replace(self._search, hints=hints, tolerance=_TOLERANCE),
                last,
            )
            self.stages.append(stage)
            exploring = stage.rare and self._tilt and stage.hits < _ENOUGH_HITS
            shares = planner.shares(stage, len(self.stages), exploring)
            seeking = stage.rare and self._tilt and (planner.unsure or planner.seeks_a_mode(stage))
            count = size // _SMALL_STAGE if exploring or seeking else pooled.size
            left = size - pooled.size
            count = count if left >= count + size // _SMALL_STAGE else left
            self.tilted |= stage.rare and self._tilt
        return self._plan(shares, pooled.seen.boolean, planner.unsure)

    def _plan(self, shares: Shares, boolean: bool, unsure: float) -> SamplingPlan:
        last = self.stages[-1]
        centre = last.centre if self._problem.statistic == "mean" else None
        led = last.closeness is not None and last.hits >= _FEWEST_HITS
        if not last.rare:
            return SamplingPlan(shares, centre, last.tau, 0.0, ())
        if led or last.hits >= _ENOUGH_HITS:
            # What a proposal that has found the event leaves out is on the scale of that event: a
            # few more of the pilot's points, and regions like those that it has only just met.
            unseen = _FURTHER_HITS * max(1 / last.hits - 1 / _AMPLE_HITS, 0)
            # Samples that are large beside the pilot's stages see the more for themselves.
            unseen = (unseen + _FURTHER_REGIONS * unsure) * min(
                len(last.values) / _FIRST_STAGE / self._n, 1
            )
            return SamplingPlan(shares, centre, last.tau, unseen * last.mass, ())
        # The replications may miss what the pilot missed, so only plain sampling's limit is safe.
        # It must hold for every member, unless the bound is where such values are rarest.
        lean = np.mean(last.values) - last.centre if not last.constant else 0.5 - last.centre
        known = self._problem.sign * lean > 0 and (boolean or not last.constant)
        resolution = _MARGIN * last.jump * (1 if known else self._moment) / (PLAIN_SHARE * self._n)
        warning = (
            f"The result hangs on rare values, and only {last.hits:.2g} points of the pilot "
            f"effectively showed them (below {_ENOUGH_HITS}). The interval is widened to allow for "
            "an event too rare to be seen, but may miss a large loss on one. Raise the budget, or "
            "state an event by its limit state with Event." + SLOW_MODEL
        )
        # A constant gamble gets a warning of its own.
        return SamplingPlan(
            shares, centre, last.tau, resolution, () if last.constant else (warning,)
        )
