"""Draw a replication's points, choose which of them to run, and have the runs correct them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lowerprev.arrays import Array, Index
from lowerprev.estimators.lockstep import Split
from lowerprev.methods.surrogate.band import Band, mixed, systematic
from lowerprev.methods.surrogate.correction import Correction, TwoPhaseSample
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.inversion import SignedSample, inverted
from lowerprev.methods.surrogate.predictions import plain_weights, predict
from lowerprev.methods.surrogate.reuse import salted
from lowerprev.methods.surrogate.settings import CORRECTION
from lowerprev.methods.surrogate.target import Target, as_rows, run_each
from lowerprev.planning.sampler import Sampler
from lowerprev.problem import Observation, Problem
from lowerprev.results.records import Replications
from lowerprev.running.campaign import Logbook
from lowerprev.sampling.noise import Streams
from lowerprev.weights.likelihood import Likelihood

# The runs of so many replications go to the model together. Each holds its whole sample meanwhile.
AT_ONCE = 10
# So many of a sample's points tell it from any other.
_PROBES = 8


class View(NamedTuple):
    """One bound's `target`, what is `seen` of it in a sample, and its `members`, the best first."""

    target: Target
    seen: Observation
    members: Array


class RunChooser(NamedTuple):
    """Chooses so many `runs` among points of the `emulated` problem, and notes them in a `book`."""

    emulator: Emulator
    emulated: Problem
    runs: int
    book: Logbook

    def samples(
        self,
        points: Array,
        log_weights: Likelihood,
        views: Sequence[View],
        rng: np.random.Generator,
    ) -> list[TwoPhaseSample]:
        """The sample of these points for each view. They all have the same runs."""
        candidates = rng.permutation(points.shape[-1])[: max(CORRECTION.candidates, 8 * self.runs)]
        x = as_rows(self.emulated, points[..., candidates])
        their_weights, like, judged = log_weights.reordered(candidates[None]), None, []
        runs_for_one = max(len(self.emulator.x) - self.emulator.given, 1) / self.runs
        for target, _, members in views:
            like = predict(target, self.emulator, x, their_weights, members, like)
            judged.append((like, Band(like, target, runs_for_one)))
        chances, order, steps = mixed([band for _, band in judged], self.runs)
        chosen = systematic(chances, order, self.runs, rng)
        if self.book.campaign:
            # Each replication's decision follows on the plan, and not on another replication's.
            book = Logbook(self.book.campaign, self.book.key)
            choice = chosen.tolist(), chances[chosen].tolist(), x[chosen].tolist()
            rows, kept_chances, kept_x = book.kept(x[:_PROBES], choice)
            chosen = np.array(rows)
            chances[chosen], x[chosen] = kept_chances, kept_x
        return [
            TwoPhaseSample(points, view.seen, log_weights, candidates, *pair, chances, chosen, step)
            for view, pair, step in zip(views, judged, steps, strict=True)
        ]


@dataclass(frozen=True)
class CorrectedSampler:
    """Replications of one `target`, from the points of a `sampler`. `salt` is as in `reuse`."""

    target: Target
    sampler: Sampler
    chooser: RunChooser
    salt: int

    def __call__(self, streams: Streams) -> Replications:
        def propose(group: Streams) -> list[TwoPhaseSample]:
            return [*map(self.sample, group)]

        def run(samples: list[TwoPhaseSample]) -> Array:
            return run_each(self.target.problem, np.array([sample.x for sample in samples]))

        def reduce(samples: list[TwoPhaseSample], y: Array, indices: Index) -> Replications:
            return Replications.joined([*map(self._replication, samples, y, indices)])

        return Replications.joined([*map(Split(propose, run, reduce), streams.in_groups(AT_ONCE))])

    def sample(self, rng: np.random.Generator) -> TwoPhaseSample:
        """One replication's points, before any is run."""
        sampler, rng = self.sampler, salted(rng, self.salt)
        points = sampler.draw(rng)
        view = View(self.target, self.chooser.emulated.observe(points), sampler.members)
        return self.chooser.samples(points, sampler.mixture.log_weights(points), [view], rng)[0]

    def _replication(self, sample: TwoPhaseSample, y: Array, index: int) -> Replications:
        emulator, emulated, runs, _ = self.chooser

        def reduce(log_weights: Likelihood, seen: Observation, indices: Index) -> Replications:
            query = self.sampler.reduce(emulated, sample.points, log_weights, seen, indices)
            found: Replications = query.answer()
            return found

        result = Correction(self.target, emulator, reduce, runs).replication(sample, y, index)
        if not self.target.inverts_cdf:
            return result
        # A quantile takes no `on_failure`, so any failed run was excused.
        is_good = ~np.isnan(y[0])
        chosen, members = sample.chosen[is_good], np.vstack([self.sampler.members, result.tau])
        latent = emulator.shifted(as_rows(emulated, sample.points), 0)
        counts = self.sampler.n / len(sample.candidates) / sample.chances[chosen]
        signed = SignedSample(emulator.in_units(latent), plain_weights(sample.log_weights, members))
        signed = signed.corrected(sample.candidates[chosen], y[0, is_good], counts)
        return inverted(result, self.target, emulator, signed, members)
