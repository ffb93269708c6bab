"""An output with a jump or a kink, as two smooth *regimes* and a *gate* between them.

One smooth process follows a jump only by short lengths, and is then in doubt everywhere. A mixture
of experts (Jacobs, Jordan, Nowlan and Hinton 1991) has a process for each side. At a jump the gate
is a `classifier`. At a kink it is the greater or the lesser of the two experts. The runs are shared
out by `growth`, and the split stands only if it explains them far better than one process does.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from lowerprev.arrays import Array, Index, Mask
from lowerprev.methods.surrogate import kriging
from lowerprev.methods.surrogate.classifier import Classifier
from lowerprev.methods.surrogate.forecast import SMALLEST_ERROR, Forecast
from lowerprev.methods.surrogate.growth import are_large_enough, grown_regimes
from lowerprev.methods.surrogate.kriging import Fit, Kriging
from lowerprev.methods.surrogate.process import squared_distances
from lowerprev.methods.surrogate.settings import CORRECTION, PLANNING, REGIMES


class Split(NamedTuple):
    """Each run's regime, 0 or 1, and their `fits`.

    At a kink the output is the greater expert if `kink` is 1, and the lesser if it is −1. At a jump
    it is 0, and `plane` is the classifier's.
    """

    regimes: list[int]
    fits: list[Fit]
    kink: int = 0
    plane: float = 0.0


def split(x: Array, y: Array, whole: Fit, earlier: Split | None, *, afresh: bool) -> Split | None:
    """The best split of the runs, if it beats the fit to the `whole`."""
    regimes = grown_regimes(x, y, earlier.regimes if earlier else [])
    if regimes is None:
        return None
    for _ in range(REGIMES.rounds):
        starts: Sequence[Fit | None] = None, None
        if earlier and not afresh and regimes[: len(earlier.regimes)].tolist() == earlier.regimes:
            starts = earlier.fits
        fits = [kriging.fit(x[regimes == k], y[regimes == k], starts[k]) for k in (0, 1)]
        found, inside = Split(regimes.tolist(), fits), regimes == 1
        loss, both = sum(fit.loss for fit in fits) + REGIMES.least_gain, _left_out(x, y, found)
        if loss >= whole.loss:
            return None
        # One run in the wrong regime spoils it, and is then better predicted by the other.
        means, errors = both[:, 0], np.maximum(both[:, 1], SMALLEST_ERROR)
        # Cauchy's density, since an expert's errors are not to be trusted far from its runs.
        losses = 2 * np.log(np.hypot(errors, y - means)) - np.log(errors)
        losses[regimes, np.arange(len(y))] -= REGIMES.reluctance
        regimes = losses.argmin(axis=0)
        if (regimes == inside).all() or not are_large_enough(x, y, regimes):
            break

    gaps = _gaps(both)
    if _is_a_jump(x, inside, gaps):
        classifiers = (Classifier(x, inside, plane) for plane in REGIMES.boundary_planes)
        classifier = min(classifiers, key=lambda each: each.loss)
        found = found._replace(plane=classifier.plane)
        loss += classifier.loss
    else:
        leads = np.where(inside, gaps, -gaps)
        kink = 1 if np.median(leads) > 0 else -1
        found = found._replace(kink=kink)
        loss -= log_ndtr(kink * leads).sum()
        if np.median(kink * leads) < REGIMES.clear:
            return None
    return found if loss < whole.loss else None


def _is_a_jump(x: Array, inside: Mask, gaps: Array) -> bool:
    """Whether the experts clearly differ all the way between most runs that face each other."""
    distances = squared_distances(x[~inside], x[inside])
    partners = distances.argmin(axis=1)
    is_mutual = distances.argmin(axis=0)[partners] == np.arange(len(partners))
    here, there = gaps[~inside][is_mutual], gaps[inside][partners[is_mutual]]
    is_clear = (np.sign(here) == np.sign(there)) & (np.fmin(abs(here), abs(there)) > REGIMES.clear)
    return bool(is_clear.mean() > 0.5)


class Regimes:
    """The emulator of a `split`. It predicts in the model's units."""

    def __init__(self, x: Array, y: Array, split: Split) -> None:
        self._experts, self._kink = _experts(x, y, split), split.kink
        self._classifier = None
        if not split.kink:
            self._classifier = Classifier(x, np.array(split.regimes) == 1, split.plane)

    def mean(self, x: Array) -> Array:
        first, second = (each.in_units(each.mean(x)) for each in self._experts)
        gate = self._classifier.mean(x) if self._classifier else self._kink * (second - first)
        return np.where(gate > 0, second, first)

    def forecast(self, x: Array) -> Forecast:
        both = _forecasts(self._experts, x)
        u = self._classifier.u(x) if self._classifier else self._kink * _gaps(both)
        (mean, error), (rival, its_error) = np.where(u > 0, both[::-1], both)
        error = np.where(np.abs(u) < PLANNING.plausible, np.maximum(error, its_error), error)
        if self._kink:
            # The rival takes over only by passing the other, which the error allows for.
            return Forecast.smooth(mean, error)
        return Forecast(mean, error, rival, np.abs(u))

    def correlation(self, x: Array) -> Array:
        """That of a point's own regime, or near a jump that of the classifier."""
        parts = [each.correlation for each in self._experts]
        if not self._classifier:
            is_second = self._kink * _gaps(_forecasts(self._experts, x)) > 0
            return in_blocks(x, is_second.astype(np.intp), parts)
        u = self._classifier.u(x)
        groups = np.where(np.abs(u) < CORRECTION.certain, len(parts), u > 0)
        return in_blocks(x, groups, [*parts, self._classifier.correlation])

    def in_units(self, values: Array) -> Array:
        return values


def _experts(x: Array, y: Array, split: Split) -> list[Kriging]:
    regimes = np.array(split.regimes)
    return [Kriging(x[regimes == k], y[regimes == k], fit) for k, fit in enumerate(split.fits)]


def _forecasts(experts: list[Kriging], x: Array) -> Array:
    """For each expert its means and its errors, (2, 2, m), in the model's units."""
    return np.array([each.forecast(x).mapped(each.in_units)[:2] for each in experts])


def _left_out(x: Array, y: Array, split: Split) -> Array:
    """The same at the runs, each of which is left out of its own expert."""
    experts = _experts(x, y, split)
    both = _forecasts(experts, x)
    for k, expert in enumerate(experts):
        both[k][:, np.equal(split.regimes, k)] = expert.left_out.mapped(expert.in_units)[:2]
    return both


def _gaps(both: Array) -> Array:
    """By how many standard errors the second expert lies above the first."""
    return np.asarray((both[1, 0] - both[0, 0]) / np.maximum(np.hypot(*both[:, 1]), SMALLEST_ERROR))


def in_blocks(x: Array, groups: Index, correlations: Sequence[Callable[[Array], Array]]) -> Array:
    """The correlations (m, m) of points in independent `groups`, each of which has its own."""
    matrix = np.zeros((len(x), len(x)))
    for group in np.unique(groups):
        rows = groups == group
        matrix[np.ix_(rows, rows)] = correlations[group](x[rows])
    return matrix
