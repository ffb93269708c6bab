"""The surrogate: one Gaussian process for each limit state, or two `regimes` where that jumps.

Positive inputs may enter by their logarithms, if the posterior says so. If runs fail, one more
process, the *feasibility model*, learns where.
"""

import copy
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lowerprev.arrays import Array, Index
from lowerprev.methods.surrogate import kriging, regimes
from lowerprev.methods.surrogate.censoring import Plateaus
from lowerprev.methods.surrogate.failures import failures
from lowerprev.methods.surrogate.forecast import Forecast
from lowerprev.methods.surrogate.kriging import Fit, Kriging
from lowerprev.methods.surrogate.regimes import Regimes, Split
from lowerprev.methods.surrogate.settings import KRIGING
from lowerprev.methods.surrogate.warping import Warping

# The polynomial trend would overflow at points that a wide proposal draws from a heavy tail.
_FURTHEST = 1e6


class Hyperparameters(NamedTuple):
    """Whether a process takes `log_inputs`, its `fit`, and any `split` that replaces that."""

    log_inputs: bool
    fit: Fit
    split: Split | None = None

    @property
    def loss(self) -> float:
        transformations = self.log_inputs + bool(self.fit.warping.scale)
        return self.fit.loss + KRIGING.transformation_penalty * transformations


class Emulator:
    """Learnt from the runs at the points `x`, (n, d), with the outputs `y`, (J, n).

    `positive`, (d,), marks the inputs that can only be positive. The first so many runs were
    `given` by the user. On its `plateaus`, `y` holds latent values. A failed run has NaN, and if
    there is any, the feasibility model is process J: 1 at a good run and −1 at a failed one.

    Where only the order of the outputs matters it `is_ordinal`, and predicts on the warped scale,
    on which its errors are normal. Else it predicts in the model's units.
    """

    def __init__(
        self,
        x: Array,
        y: Array,
        positive: list[bool],
        hyperparameters: list[Hyperparameters],
        given: int,
        plateaus: Plateaus,
        is_ordinal: bool,
    ) -> None:
        self.x, self.y, self.positive, self.hyperparameters = x, y, positive, hyperparameters
        self.given, self.plateaus, self.is_ordinal = given, plateaus, is_ordinal
        self.lone_failure_rate = 0.0
        self._processes: list[Kriging | Regimes] = []
        for j, (rows, values) in enumerate(_training_sets(y)):
            _, fit, split = hyperparameters[j]
            known = self._features(x[rows], j), values
            self._processes.append(Regimes(*known, split) if split else Kriging(*known, fit, given))
        self.has_failures = len(self._processes) > len(y)

    @classmethod
    def fitted(
        cls,
        x: Array,
        y: Array,
        positive: list[bool],
        earlier: list[Hyperparameters],
        *,
        afresh: bool,
        given: int,
        censors: bool,
        is_ordinal: bool,
    ) -> "Emulator":
        """Fit each process from its `earlier` fit, or `afresh` with the best transformations.

        If it `censors`, a floor or a ceiling of the output is learnt as such.
        """
        plateaus = Plateaus()
        if censors and not np.isnan(y).any():
            plateaus = Plateaus.of(x[given:], y[0, given:])
            y = plateaus.imputed(_standardised(x, x, False), y[0], given)[None]
        chosen = []
        for j, (rows, values) in enumerate(_training_sets(y)):
            last, is_output = earlier[j] if j < len(earlier) else None, j < len(y)
            start = None if afresh or not last else last.fit
            # Logarithms are tried if any input is positive, and a warping for any real output.
            choices = [*product({False, any(positive)}, {False, is_output})]
            if last and start:
                choices = [(last.log_inputs, bool(start.warping.scale))]
            options = []
            for logs, warps in sorted(choices):
                features = _standardised(x, x, logs and positive)[rows]
                fit = kriging.fit(features, values, start, given, warps=warps)
                options.append((Hyperparameters(logs, fit), features))
            best, features = min(options, key=lambda option: option[0].loss)
            # Given runs may differ from fresh ones by what looks like a jump.
            if is_output and not given:
                before = last.split if last else None
                split = regimes.split(features, values, best.fit, before, afresh=afresh)
                best = best._replace(split=split)
            chosen.append(best)
        return cls(x, y, positive, chosen, given, plateaus, is_ordinal)

    def without_lone_failures(self) -> "Emulator":
        """The same for the correction, in which those count by their rate and not by their places.

        Training runs around every failure, and so has shown which ones are lone.
        """
        if not self.has_failures:
            return self
        has_failed = np.asarray(np.isnan(self.y).any(axis=0))
        in_a_region, rate = failures(_standardised(self.x, self.x, self.positive), has_failed)
        other, J = copy.copy(self), len(self.y)
        other.lone_failure_rate, other.has_failures = rate, bool(in_a_region.any())
        if other.has_failures and (has_failed != in_a_region).any():
            known = self._features(self.x, J), np.where(in_a_region, -1.0, 1.0)
            feasibility = Kriging(*known, self.hyperparameters[J].fit, self.given)
            other._processes = [*self._processes[:J], feasibility]
        return other

    @property
    def fresh_outputs(self) -> Array:
        """What the model gave in the runs that were made for training, (J, m)."""
        return np.clip(self.y[:, self.given :], *self.plateaus.limits)

    def has_ties(self, within: tuple[float, float] = (-np.inf, np.inf)) -> bool:
        """Whether fresh runs at different points gave one value, strictly `within` these limits."""
        x, y = self.x[self.given :], self.fresh_outputs[0]
        inside = (within[0] < y) & (y < within[1])
        return len(np.unique(y[inside])) < len(np.unique(x[inside], axis=0))

    def off_plateaus(self, value: float) -> float:
        """The nearest threshold for predictions that tells a plateau from what lies beside it."""
        floor, ceiling = self._warping(0).applied(np.array(self.plateaus.limits))
        return float(np.clip(value, np.nextafter(floor, np.inf), ceiling))

    def in_units(self, predictions: Array) -> Array:
        """Predictions of the first output as the model would give them."""
        return np.asarray(np.clip(self.unwarped(predictions)[0], *self.plateaus.limits))

    def warped(self, y: Array) -> Array:
        """A model's outputs, (J, m), on the scale of the predictions."""
        return np.array([self._warping(j).applied(finite(y[j], self.y[j])) for j in range(len(y))])

    def unwarped(self, value: Any) -> tuple[Any, Any]:
        """Predictions of the first output in the model's units, and the conversion's slope."""
        return self._warping(0).undone(value)

    def forecast(self, x: Array, j: int) -> Forecast:
        """That of process j at the points (m, d)."""
        forecast = self._processes[j].forecast(self._features(x, j))
        return forecast.mapped(partial(self._converted, j)) if self._converts(j) else forecast

    def shifted(self, x: Array, j: int, shift: float = 0.0) -> Array:
        """The prediction of process j, plus `shift` of its standard errors."""
        features, process = self._features(x.reshape(len(x), -1), j), self._processes[j]
        values = process.forecast(features).shifted(shift) if shift else process.mean(features)
        return self._converted(j, values) if self._converts(j) else values

    def feasibility(self, x: Array, shift: float) -> Array:
        """The limit state of the event that a run fails, plus `shift` standard errors."""
        return self.shifted(x, len(self.y), shift)

    def correlation(self, x: Array, processes: Index) -> Array:
        """The posterior correlations, (m, m), of the process that matters at each point."""
        each = [partial(self._correlation, j) for j in range(len(self._processes))]
        return regimes.in_blocks(x, processes, each)

    def _correlation(self, j: int, x: Array) -> Array:
        return self._processes[j].correlation(self._features(x, j))

    def _converts(self, j: int) -> bool:
        return not self.is_ordinal and j < len(self.y)

    def _converted(self, j: int, predictions: Array) -> Array:
        return np.clip(self._processes[j].in_units(predictions), *self.plateaus.limits)

    def _warping(self, j: int) -> Warping:
        """From the model's units to those of the predictions."""
        if not self.is_ordinal or self.hyperparameters[j].split:
            return Warping()
        return self.hyperparameters[j].fit.warping

    def _features(self, x: Array, j: int) -> Array:
        return _standardised(x, self.x, self.hyperparameters[j].log_inputs and self.positive)


def finite(values: Array, known: Array) -> Array:
    """Infinite limit states as the largest finite ones among the `known`, with their signs."""
    most = np.abs(known[np.isfinite(known)]).max(initial=0) or 1.0
    return np.where(np.isinf(values), np.sign(values) * most, values)


def _training_sets(y: Array) -> list[tuple[Index, Array]]:
    """For each process, the runs that it learns from and their values."""
    sets = []
    for output in y:
        rows = np.flatnonzero(~np.isnan(output))
        if len(rows):
            sets.append((rows, finite(output[rows], output)))
        else:
            # With no good run a process knows nothing, and the feasibility model rules everywhere.
            sets.append((np.arange(len(output)), np.zeros(len(output))))
    has_failed = np.isnan(y).any(axis=0)
    if has_failed.any():
        sets.append((np.arange(y.shape[1]), np.where(has_failed, -1.0, 1.0)))
    return sets


def _standardised(x: Array, known: Array, by_logarithm: list[bool] | bool) -> Array:
    """The points in standard deviations of the `known` ones, from their mean."""
    if by_logarithm:
        tiny = np.finfo(float).tiny
        x, known = (np.where(by_logarithm, np.log(np.maximum(a, tiny)), a) for a in (x, known))
    low, high = known.min(axis=0), known.max(axis=0)
    # Squares of very large or small inputs would leave the range of a double.
    unit = np.where(high > low, high - low, np.inf)
    spread = np.where(high > low, ((known - low) / unit).std(axis=0), 1) * unit
    return np.asarray(np.clip((x - known.mean(axis=0)) / spread, -_FURTHEST, _FURTHEST))
