"""A replication: many points on the emulator, and a few real runs that correct their estimate.

Point i is run with a known chance π_i. It then counts as f̂ + (f − f̂) / π_i, and otherwise as f̂.
This is the difference estimator of survey sampling (Särndal, Swensson and Wretman 1992, §6.3).
Every π_i is above 0, so the estimate is unbiased at every member, however wrong f̂ is.

A run that fails where none was expected to is the exception. It is taken to strike at random, and
moves each end by the rate of such failures.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lowerprev.arrays import Array, Index, Mask
from lowerprev.methods.surrogate.band import Band
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.predictions import Predictions
from lowerprev.methods.surrogate.settings import CORRECTION
from lowerprev.methods.surrogate.target import Target
from lowerprev.problem import Observation
from lowerprev.results.records import Flag, Replications
from lowerprev.weights.likelihood import Likelihood


class TwoPhaseSample(NamedTuple):
    """A random part of the `points` are `candidates`, and some of those are `chosen` to be run.

    `step` is what one wrong value within the band adds, which the interval allows for unseen.
    """

    points: Array
    seen: Observation  # the target on the emulator, at all points
    log_weights: Likelihood
    candidates: Index  # among the points
    predictions: Predictions  # at the candidates, as are the fields below
    band: Band
    chances: Array
    chosen: Index
    step: float

    @property
    def x(self) -> Array:
        """The points to be run, (runs, d)."""
        return np.asarray(self.predictions.x[self.chosen])


@dataclass(frozen=True)
class Correction:
    """Corrects a `target` by so many `runs`. `reduce` finds the bound of the corrected values."""

    target: Target
    emulator: Emulator
    reduce: Callable[[Likelihood, Observation, Index], Replications]
    runs: int

    def replication(self, sample: TwoPhaseSample, y: Array, index: int) -> Replications:
        """The replication `index`, from the real outputs (J, runs) at its chosen points."""
        has_failed = np.asarray(np.isnan(y).any(axis=0))
        is_unexpected = has_failed & sample.predictions.is_feasible[sample.chosen]
        if not self.target.problem.imputation:
            is_unexpected = has_failed
        # Such a run leaves the prediction as it is. It is excused, or counts by its rate.
        is_kept = ~is_unexpected
        sample, y = sample._replace(chosen=sample.chosen[is_kept]), y[:, is_kept]
        has_failed = has_failed[is_kept]
        for_envelope, for_holdout = self.target.imputed(y, self.emulator)
        if self.target.problem.sign < 0:
            for_envelope, for_holdout = for_holdout, for_envelope

        # Failed runs count in the bound's favour for the envelope, and against it for the holdout.
        predicted = sample.seen
        seen = predicted._replace(values=self._with_runs(sample, predicted.values, for_envelope))
        if predicted.attained is not None or has_failed.any():
            attained = predicted.values if predicted.attained is None else predicted.attained
            seen = seen._replace(attained=self._with_runs(sample, attained, for_holdout))
        result = self.reduce(sample.log_weights, seen, np.array([index]))
        result = self._with_random_failures(result, is_unexpected.sum() / self.runs)

        was_wrong = for_envelope != predicted.values[0, sample.candidates[sample.chosen]]
        is_contradicted = self._is_contradicted(sample, was_wrong & ~has_failed)
        return replace(
            result,
            ess=np.array([float(self.runs)]),
            resolution=np.maximum(result.resolution, sample.step),
            evaluations=np.array([self.runs]),
            flags=(result.flags | Flag.SURPRISED * is_contradicted).astype(np.int8),
        )

    def _with_runs(self, sample: TwoPhaseSample, predicted: Array, real: Array) -> Array:
        """The values (1, n) of the difference estimator. A run's chance is that of both phases."""
        values, rows = predicted.copy(), sample.candidates[sample.chosen]
        errors = (real - values[0, rows]) / sample.chances[sample.chosen]
        values[0, rows] += errors * sample.points.shape[-1] / len(sample.candidates)
        return values

    def _with_random_failures(self, result: Replications, rate: float) -> Replications:
        """Runs that fail for no visible reason, at this `rate`, could have done so anywhere."""
        if self.emulator.lone_failure_rate:
            # Half of the runs were training's. Its error is in its limit, and this half's shows in
            # the spread of the replications.
            rate = (rate + self.emulator.lone_failure_rate) / 2
        if not (rate and self.target.problem.imputation):
            return result
        for_envelope, for_holdout = self.target.imputation(self.emulator)
        if self.target.problem.sign < 0:
            for_envelope, for_holdout = for_holdout, for_envelope
        return replace(
            result,
            envelope=result.envelope + rate * (for_envelope - result.envelope),
            holdout=result.holdout + rate * (for_holdout - result.holdout),
        )

    def _is_contradicted(self, sample: TwoPhaseSample, was_wrong: Mask) -> bool:
        """Whether a run that weighs much showed the emulator wrong where that was certain."""
        predictions, band, chosen = sample.predictions, sample.band, sample.chosen
        is_far = band.cumulative[chosen] > CORRECTION.far_bands * band.mass
        was_certain = predictions.u[chosen] > CORRECTION.certain
        matters = predictions.mass[chosen] / sample.chances[chosen] > sample.step
        return bool((was_wrong & is_far & was_certain & matters).any())
