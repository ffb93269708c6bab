"""Replicate as a plan says: draw from its mixture, run the model, and optimise θ̂.

Each component draws a fixed number of Sobol points, which are weighted by the power heuristic of
multiple importance sampling (Veach and Guibas 1995). The envelope is θ̂ at the sample's own
optimum, and the holdout is θ̂ at the pilot's (Troffaes 2018, Theorem 12).
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lowerprev.arrays import Array, Index
from lowerprev.estimators.lockstep import Query, Split
from lowerprev.estimators.pairing import replications
from lowerprev.estimators.reweighted import Reweighted
from lowerprev.estimators.trend import Trend
from lowerprev.families import Family
from lowerprev.planning import diagnostics
from lowerprev.planning.planner import Planner, rounded
from lowerprev.planning.plans import SamplingPlan
from lowerprev.problem import Observation, Problem
from lowerprev.results.records import Replications
from lowerprev.sampling import Mixture
from lowerprev.sampling.components import is_tilted
from lowerprev.sampling.noise import Streams, draw_noise
from lowerprev.search import Search
from lowerprev.weights.likelihood import Likelihood

# Veach's choice. It keeps a part's points from counting where another part is denser.
POWER = 2.0


class _Extrapolation(NamedTuple):
    """A local region's `ratio` to the set, the search of its `inner` half, and an `allowance`."""

    ratio: float
    inner: Search
    allowance: float


class Sampler:
    """Samples of `n` points of `family`, from the proposal of a `plan`."""

    def __init__(self, planner: Planner, family: Family, plan: SamplingPlan, n: int) -> None:
        counts = plan.counts
        if sum(counts.values()) != n:
            counts = rounded(family, counts, n).counts
        self.n, self.plan = n, plan
        self.mixture = Mixture(family, counts, POWER)
        self._trend = Trend(family, plan.trend) if plan.trend else None
        self._extrapolation = None
        space = family.space
        if plan.local:
            member, ratio = plan.local
            space = family.space.shrunk(member, ratio)
            if ratio < 1:
                inner = planner.search(family.space.shrunk(member, ratio / 2))
                self._extrapolation = _Extrapolation(ratio, inner, plan.allowance)
        self.search = replace(planner.search(space), hints=plan.optimum[None])

    @property
    def members(self) -> Array:
        """The pilot's optimum, and then the members that the search screens."""
        return np.vstack([self.plan.optimum, self.search.space.design(self.search.screen)])

    def draw(self, rng: np.random.Generator) -> Array:
        """One sample's states, (1, d, n)."""
        return self.mixture.draw(draw_noise(rng, "sobol", self.mixture.family.width, self.n))

    def observe(self, problem: Problem, points: Array) -> Observation:
        """Run the model on points from the mixture."""
        with diagnostics.tails_explained(lambda: any(map(is_tilted, self.mixture.counts))):
            return problem.observe(points)

    def replicate(self, problem: Problem, streams: Streams) -> Replications:
        """One replication for each stream."""
        return self.split(problem)(streams)

    def split(self, problem: Problem) -> Split[Array, Observation]:
        """The three parts of a replication."""

        def propose(streams: Streams) -> Array:
            noise = streams.noise("sobol", 1, problem.family.width, self.n)
            return self.mixture.draw(noise[:, 0])

        def reduce(points: Array, seen: Observation, indices: Index) -> Query:
            return self.reduce(problem, points, self.mixture.log_weights(points), seen, indices)

        return Split(propose, partial(self.observe, problem), reduce)

    def reduce(
        self,
        problem: Problem,
        points: Array,
        log_weights: Likelihood,
        seen: Observation,
        indices: Index,
    ) -> Query:
        """The query for the replications `indices`, from what was seen at their points."""
        if self._trend:
            seen = self._trend.removed(seen, points)
        sample = Reweighted.of(problem, log_weights, seen, self.plan.centre, self._trend)
        is_chance = seen.boolean and problem.functional.is_linear
        return Query(_replications, sample, self.search, indices, self._extrapolation, is_chance)


def _replications(
    sample: Reweighted,
    search: Search,
    indices: Index,
    extrapolation: _Extrapolation | None,
    is_chance: bool,
) -> Replications:
    tau = sample.optimise(search)
    # The pilot's optimum is the search's only hint, and so the last member that it screens.
    pilot_optimum = np.broadcast_to(search.screened[..., -1, :], tau.shape).copy()
    best, held_out = sample.estimate(tau), sample.estimate(pilot_optimum)
    if extrapolation:
        sign = sample.problem.sign
        inner = sample.estimate(sample.optimise(extrapolation.inner))
        far = _extrapolated(sign, best.envelope, inner.envelope, extrapolation.ratio, is_chance)
        best = best._replace(envelope=far - sign * extrapolation.allowance)
    return sample.annotate(replications(tau, best, held_out, sample.evaluations()), indices)


def _extrapolated(sign: int, outer: Array, inner: Array, ratio: float, is_chance: bool) -> Array:
    """Extrapolate the optimum linearly in the region's size, from ratio / 2 and `ratio` to 1.

    For a convex objective the least value over a region is convex in the region's size, so the
    straight line errs outwards.
    """
    steps = (1 - ratio) / (ratio / 2)
    with np.errstate(all="ignore"):
        linear = outer - sign * steps * np.fmax(sign * (inner - outer), 0)
        if not is_chance or sign > 0:
            return np.asarray(linear)
        # A small probability grows by factors, so it is carried on in its logarithm.
        geometric = outer * np.fmax(outer / inner, 1) ** steps
        return np.fmax(linear, np.minimum(geometric, 1))
