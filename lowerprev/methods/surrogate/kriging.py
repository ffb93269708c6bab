"""Kriging, or Gaussian process regression (Rasmussen and Williams 2006, chapters 2 and 5).

The covariance of the `process` and the `warping` of its output maximise the posterior together,
with the overall variance profiled out. Where leave-one-out residuals (Dubrule 1983) are larger than
the process expects, its error is raised. scikit-learn has no such residuals, and no warping.

Runs that the user hands over may be those of another model. So they count as runs of this model
plus a discrepancy, an independent copy of the process whose size is fitted too (co-kriging as in
Kennedy and O'Hagan 2000, but with ρ = 1 and the discrepancy on the given runs). Where fresh runs
contradict them, they lose their say. Such runs come first, and `given` is their number.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lowerprev.arrays import Array, Index
from lowerprev.methods.surrogate.forecast import Forecast
from lowerprev.methods.surrogate.process import (
    Covariance,
    Posterior,
    inverse_root,
    on_one_thread,
)
from lowerprev.methods.surrogate.settings import KRIGING
from lowerprev.methods.surrogate.warping import Warping, first_warpings, shaped

# An imaginary step gives a derivative without cancellation (Squire and Trapp 1998).
_STEP = 1e-20


class Fit(NamedTuple):
    """The most probable `covariance` and `warping`, and their negative log posterior."""

    covariance: Covariance
    warping: Warping
    loss: float = np.nan


@on_one_thread
def fit(x: Array, y: Array, start: Fit | None = None, given: int = 0, *, warps: bool = True) -> Fit:
    """Fit standardised points (n, d) and their values (n,)."""
    runs, d = x.shape
    if not np.ptp(y):
        return Fit(Covariance.usual(d), Warping(), -np.inf)
    some = np.union1d(_subset(runs, given), [y.argmin(), y.argmax()])
    x, y, given = x[some], y[some], int((some < given).sum())
    middle, spread = _middle_and_spread(y)
    u = (y - middle) / spread
    # A warping could gain without end by being steep at a value that many runs share.
    warps = warps and np.unique(y, return_counts=True)[1].max() <= 2

    trend, noise = KRIGING.trend_limits, KRIGING.noise_limits
    limits = [KRIGING.length_limits] * d + [trend, trend, noise, KRIGING.discrepancy_limits, trend]
    bounds = np.log(limits)
    starts = [covariance.logs for covariance in _first_covariances(d, start, given)]
    if warps:
        warpings = [start.warping] if start and start.warping.scale else first_warpings(y, spread)
        starts = [np.append(logs, w.shape(middle, spread)) for logs in starts for w in warpings]
        bounds = np.vstack([bounds, KRIGING.shape_limits])
    loss = partial(_loss, x=x, u=u, given=given)
    first = min(np.clip(starts, *bounds.T), key=lambda parameters: loss(parameters)[0])
    units = np.ones(len(first))
    if warps:
        # Where a warping is steep at some run, the optimiser must move its b by far less than 1.
        units[-2] = 1 / max((np.exp(shaped(u, first[-2:])[1]) * np.abs(u)).max(), 1)
    best, least = _minimised(loss, first, bounds, units, KRIGING.steps[start is not None])

    logs, shape = np.split(best, [len(limits)])
    warping = Warping.of_shape(shape, middle, spread) if warps else Warping()
    # The loss is that of all runs, in their own units, so that any two fits can be compared.
    return Fit(
        Covariance.of_logs(logs, d), warping, runs * (least / len(y) + float(np.log(spread)))
    )


def _first_covariances(d: int, start: Fit | None, given: int) -> list[Covariance]:
    """Where a fit may start. It takes the best of them."""
    usual = Covariance.usual(d)
    # The posterior often has a second mode, in which the trend explains nearly all.
    mostly_trend = usual._replace(plane=1e3, splines=1e2, noise=1e-2)
    covariances = [start.covariance] if start else [usual, mostly_trend]
    if not given:
        return covariances
    # From near 0 a discrepancy could not grow again, when new runs show one.
    return [each._replace(discrepancy=size) for each in covariances for size in (1e-2, 1e3)]


def _minimised(
    loss: Callable[[Array], tuple[float, Array]],
    first: Array,
    bounds: Array,
    units: Array,
    steps: int,
) -> tuple[Array, float]:
    """The parameters and the loss after so many `steps` of L-BFGS, which are taken in `units`."""
    from scipy.optimize import minimize

    def scaled(parameters: Array) -> tuple[float, Array]:
        value, gradient = loss(parameters * units)
        return value, gradient * units

    found = minimize(
        scaled,
        first / units,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds / units[:, None],
        options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-5},
    )
    return found.x * units, float(found.fun)


def _loss(parameters: Array, x: Array, u: Array, given: int) -> tuple[float, Array]:
    """The negative log posterior and its gradient, by the covariance's logs and any shape."""
    n, d = x.shape
    logs, shape = np.split(parameters, [d + 5])
    covariance = Covariance.of_logs(logs, d)
    y = shaped(u, shape)[0] if len(shape) else u
    features = covariance.features(x)
    matrix, squares = covariance.between(x, x, features)
    factors = _discrepancy_factors(n, given, covariance)
    root = inverse_root(matrix * factors, covariance.noise)
    inverse = root.T @ root
    alpha = inverse @ y
    variance = max(float(y @ alpha) / n, np.finfo(float).tiny)
    from_prior = np.log(covariance.lengths / Covariance.usual(d).lengths) / KRIGING.prior_spread
    loss = n / 2 * np.log(variance) - np.log(np.diag(root)).sum() + from_prior @ from_prior / 2

    # The derivative by any parameter is ½ Σ w ∘ ∂K (Rasmussen and Williams, eq. 5.9).
    w = inverse - np.outer(alpha, alpha / variance)
    by_noise = np.trace(w) * covariance.noise
    by_discrepancy = (w * matrix)[:given, :given].sum() * covariance.discrepancy
    w *= factors
    r, scaled = np.sqrt(5 * squares), x / covariance.lengths
    slopes = w * (1 + r) * np.exp(-r) * (5 / 3)
    by_terms = (np.tensordot(w, features, 1) * features).sum(axis=0)
    by_lengths = slopes.sum(axis=1) @ scaled**2 - ((slopes @ scaled) * scaled).sum(axis=0)
    by_lengths += from_prior / KRIGING.prior_spread - by_terms.sum(axis=0)
    by_plane = by_terms[0].sum() + covariance.plane * w.sum()
    by_products = (w * (x @ x.T / d) ** 2).sum() * covariance.products
    by_variances = np.array([by_plane, by_products, by_noise, by_discrepancy, by_terms[1:].sum()])

    by_shape = []
    if len(shape):
        loss -= shaped(u, shape)[1].sum()
        for step in _STEP * 1j * np.eye(2):
            moved, log_slopes = (part.imag / _STEP for part in shaped(u, shape + step))
            by_shape.append(alpha @ moved / variance - log_slopes.sum())
    return loss, np.hstack([by_lengths, by_variances / 2, by_shape])


class Kriging:
    """The process of a `fit`, given the values `y` at the points `x`. It predicts warped values."""

    @on_one_thread
    def __init__(self, x: Array, y: Array, fit: Fit, given: int = 0) -> None:
        covariance, self._warping, _ = fit
        ends, y = self._warping.applied(_widened(y)), self._warping.applied(y)
        self._middle, self._spread = _middle_and_spread(y)
        # The narrower of the two ranges: that widened before the warping, and that widened after.
        self._trusted = np.clip(ends, *_widened(y))
        matrix = covariance.between(x, x)[0] * _discrepancy_factors(len(x), given, covariance)
        root = inverse_root(matrix, covariance.noise)
        self._posterior = posterior = Posterior(
            covariance, x, (y - self._middle) / self._spread, root
        )
        self.correlation = posterior.correlation
        self._variance = posterior.whitened @ posterior.whitened / len(x)
        # Each run as the others predict it. With its residual as z of those errors, the variance
        # near the run is scaled by z² · max(z² / 4, 1)².
        precisions = (root**2).sum(axis=0)
        errors = np.sqrt(max(self._variance, np.finfo(float).tiny) / precisions)
        misses = posterior.alpha / precisions
        self.left_out = Forecast.smooth(y - self._spread * misses, self._spread * errors)
        residuals = (misses / errors) ** 2
        self._inflations = residuals * np.maximum(residuals / KRIGING.usual_residual, 1) ** 2

    def mean(self, x: Array) -> Array:
        """The prediction at the points (m, d)."""
        return np.asarray(self._middle + self._spread * self._posterior.mean(x))

    @on_one_thread
    def forecast(self, x: Array) -> Forecast:
        """The prediction and its error: the process's own, or more where nearby runs belie it."""
        means, variances = [], []
        for block in self._posterior.blocks(x):
            mean, variance, squared_distances = self._posterior.moments(block)
            # The runs' inflations, interpolated by inverse distance (Shepard 1968).
            nearness = 1 / (squared_distances + np.finfo(float).eps) ** 2
            inflation = np.maximum(nearness @ self._inflations / nearness.sum(axis=1), 1)
            means.append(mean)
            variances.append(variance * inflation)
        errors = self._spread * np.sqrt(self._variance * np.concatenate(variances))
        return Forecast.smooth(self._middle + self._spread * np.concatenate(means), errors)

    def in_units(self, warped: Array) -> Array:
        """Predictions in the model's units. Far beyond the runs they no longer grow by factors."""
        trusted = np.clip(warped, *self._trusted)
        value, slope = self._warping.undone(trusted)
        return np.asarray(value + slope * (warped - trusted))


def _widened(y: Array) -> Array:
    """The ends of the range that is three times as wide as that of the values."""
    return np.array([y.min() - np.ptp(y), y.max() + np.ptp(y)])


def _middle_and_spread(y: Array) -> tuple[float, float]:
    """The median of the distinct values, and their median distance from it."""
    distinct = np.unique(y)
    middle = float(np.median(distinct))
    # The squares of values that lie more spreads out would leave the range of a double.
    least = np.ptp(y) * np.finfo(float).eps
    return middle, float(max(np.median(np.abs(distinct - middle)), least)) or 1.0


def _subset(runs: int, given: int) -> Index:
    """Evenly spaced runs. Fresh ones have half of the places, however many were `given`."""
    most = KRIGING.most_runs
    fresh = min(runs - given, max(most - given, most // 2))
    old = np.linspace(0, given - 1, most - fresh if given else 0)
    new = np.linspace(given, runs - 1, fresh)
    return np.append(old, new).astype(int)


def _discrepancy_factors(n: int, given: int, covariance: Covariance) -> Array | float:
    """The factors, (n, n), on the covariances of n runs."""
    if not given:
        return 1.0
    factors = np.ones((n, n))
    factors[:given, :given] += covariance.discrepancy
    return factors
