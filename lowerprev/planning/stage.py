"""What the pilot's points say so far: the optimum, and whether rare values decide the bound there.

The best proposal for one member is proportional to p |f − c| (Kahn and Marshall 1953). It differs
much from p when a few points make up E|f − c|, and such a gamble is called *rare*. A quantile is
judged by its influence values, which turn it into a mean.
"""

from typing import NamedTuple

import numpy as np

from lowerprev import weights
from lowerprev.arrays import Array
from lowerprev.estimators.lockstep import Query, Stepwise
from lowerprev.estimators.reweighted import Reweighted
from lowerprev.estimators.trend import Trend
from lowerprev.planning.pooled import PooledSample
from lowerprev.planning.settings import PILOT
from lowerprev.problem import Problem
from lowerprev.search import Search
from lowerprev.statistics import TailStatistic


class Stage(NamedTuple):
    """One stage's findings. Distances are those of the `values` from their median, under `tau`."""

    tau: Array  # the optimum
    value: float  # the estimate there
    ess: float
    candidates: Array  # (M, k): other members that noise could make the optimum
    values: Array  # (P,): the gamble's influence values
    margins: Array | None  # (P,): a limit state that is at most 0 on the rare side, if one is known
    modes: Array | None  # (J, P): the same for each failure mode of a system
    centre: float
    is_rare: bool
    is_constant: bool
    hits: float
    jump: float  # E d² / E d for the distance d: that of the points that matter, and 1 for an event
    mean_distance: float  # for a rare event, its probability
    trend: Trend | None
    residual_mean: float  # of what the trend leaves

    @property
    def is_unseen(self) -> bool:
        """Whether too few points have shown the rare values for a proposal to rely on them."""
        needed = PILOT.enough_hits if self.margins is None else PILOT.fewest_hits
        return self.is_rare and self.hits < needed


def assess(
    problem: Problem,
    pooled: PooledSample,
    search: Search,
    previous: Stage | None,
    trend: Trend | None,
) -> Stepwise[Stage]:
    """Search the pooled sample, about the `trend` or the centre that the `previous` stage found."""
    centre = previous.centre if previous else float(np.mean(pooled.seen.values[0, pooled.untilted]))
    stage = yield from _assess(problem, pooled, search, centre, trend)
    # Only about its bulk value does a small probability keep its digits, so it is searched again.
    was_about_bulk = previous and previous.is_rare and not trend
    if problem.functional.is_linear and stage.is_rare and not was_about_bulk:
        again = yield from _assess(problem, pooled, search, stage.centre, None)
        if again.is_rare:
            return again
    return stage


def estimator(
    problem: Problem, pooled: PooledSample, centre: float, trend: Trend | None
) -> Reweighted:
    """θ̂ from the pooled points."""
    seen = pooled.seen
    if trend:
        seen = trend.removed(seen, pooled.state)
        centre = float(np.mean(seen.values[0, pooled.untilted]))
    return Reweighted.of(problem, pooled.log_weights, seen, centre, trend)


def _searched(sample: Reweighted, search: Search) -> tuple[Array, ...]:
    """τ, the estimate and the effective sample size there, and the local optima with values."""
    if sample.problem.functional.is_linear:
        optima, found = search.candidates(sample)
        tau = optima[np.arange(len(found)), found.argmin(axis=1)]
    else:
        tau = sample.optimise(search)
        optima, found = search.candidates(sample.linearised(tau))
    best = sample.estimate(tau)
    return tau, best.envelope, best.ess, optima, found


def _assess(
    problem: Problem, pooled: PooledSample, search: Search, centre: float, trend: Trend | None
) -> Stepwise[Stage]:
    sample, statistic = estimator(problem, pooled, centre, trend), problem.functional
    tau, (value,), (ess,), optima, found = yield Query(_searched, sample, search)
    estimate = float(value - problem.offset(tau)[0])
    w = weights.normalised(pooled.log_weights.at_each(tau))[0]

    values, margins, modes = pooled.seen.values[0], pooled.seen.margins, pooled.seen.modes
    if isinstance(statistic, TailStatistic):
        # The sample's points are sorted, and the pooled ones are not.
        sorted_w, ranks = sample.weights(tau), np.argsort(np.argsort(values, kind="stable"))
        margins, modes = statistic.threshold(sorted_w, sample.values) - values, None
        values = statistic.influence(sorted_w, sample.values, problem.sign)[0][ranks]
    # Where the event is the usual outcome, it is safety that is rare.
    if margins is not None and w @ (margins[0] <= 0) > 0.5:
        margins, modes = -margins, None

    order = np.argsort(values)
    median = float(weights.quantile(values[order], w[order], 0.5))
    distances = np.abs(values - median)
    terms, furthest = w * distances, distances.max()
    mean_distance, hits = terms.sum(), float(weights.effective_size(terms))
    if terms.any():
        jump = float(terms / mean_distance @ distances)
        is_rare = bool(mean_distance <= PILOT.rare * jump)
    else:
        # A constant's own size is the only scale that there is.
        jump, is_rare = float(furthest) or max(abs(median), 1.0), True

    if is_rare:
        centre = median
    elif statistic.is_linear:
        centre = estimate
    else:
        centre = float(w @ values)
    local_optima = optima[0, np.isfinite(found[0])]
    return Stage(
        tau=tau[0],
        value=float(value),
        ess=float(ess),
        candidates=np.vstack([local_optima, search.space.design(search.screen)]),
        values=values,
        margins=None if margins is None else margins[0],
        modes=None if modes is None else modes[0],
        centre=centre,
        is_rare=is_rare,
        is_constant=not furthest,
        hits=hits,
        jump=jump,
        mean_distance=float(mean_distance),
        trend=trend,
        residual_mean=estimate - float(trend.mean(tau)[0]) if trend else 0.0,
    )
