"""Gaussian process regression: a Matérn 5/2 process around a quadratic trend.

scikit-learn builds an n × n array for each length in every step of a fit, and has no residuals of
leaving one out. docs/benchmarks.md compares the two.

Runs that the user hands over may be those of another model. So they count as runs of this model
plus a discrepancy, an independent copy of the process whose size is fitted too (co-kriging). Where
fresh runs contradict them, they lose their say.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from lowerprev.arrays import Array

# Limits on the lengths, in standard deviations of the inputs; on the variances of the linear and
# the quadratic trend; and on that of the noise. Variances are relative to the Matérn process's.
_LENGTHS, _TREND, _NOISE = (0.03, 100.0), (1e-4, 1e5), (1e-9, 10.0)
# Limits on the discrepancy's variance, relative to the process's, and where each fit starts.
_DISCREPANCY, _USUAL_DISCREPANCY = (1e-10, 1e4), 1e-2
# This share of the trend's variance keeps the matrix positive definite.
_JITTER = 1e-12
# A weak prior on the log lengths keeps a fit to few points from declaring an input idle.
_PRIOR_SPREAD = 1.5
# A run that is off by over two errors may lie on the flank of something larger, such as a small
# failure region. Beyond that, the error around it rises with the cube of the miss.
_USUAL_SURPRISE = 4.0
_STEPS_FROM_COLD, _STEPS_FROM_WARM = 40, 12
# Points are predicted in blocks whose arrays fit the processor's cache.
_VALUES_AT_ONCE = 2**15
_ROOT_5 = np.sqrt(5)


_P = ParamSpec("_P")
_R = TypeVar("_R")
_pools = functools.cache(ThreadpoolController)


def _on_one_thread(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """More threads are slower on matrices this small, and would change the last bits."""

    @functools.wraps(function)
    def limited(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        with _pools().limit(limits=1, user_api="blas"):
            return function(*arguments, **keywords)

    return limited


class Fit(NamedTuple):
    """The logarithms of the d lengths and the three variances, and −log of their posterior.

    If runs were given, the variance of their discrepancy follows.
    """

    logs: Array
    misfit: float


@_on_one_thread
def fit(x: Array, y: Array, start: Array | None = None, given: int = 0) -> Fit:
    """The most probable process for standardised points (n, d) and values (n,).

    The first so many runs were `given` by the user.
    """
    from scipy.optimize import minimize

    d = x.shape[1]
    usual = np.log([np.sqrt(d) * 2] * d + [1, 0.1, 1e-4])
    limits = np.log([_LENGTHS] * d + [_TREND, _TREND, _NOISE])
    first = usual if start is None else start[: d + 3]
    if given:
        # From near 0 a discrepancy could not grow again, when new runs show one.
        first = np.append(first, np.log(_USUAL_DISCREPANCY))
        limits = np.vstack([limits, np.log(_DISCREPANCY)])
    products, spread = x @ x.T / d, _spread(y)
    centred = (y - np.median(y)) / spread

    def misfit(logs: Array) -> tuple[float, Array]:
        scaled, (linear, square, noise) = x / np.exp(logs[:d]), np.exp(logs[d : d + 3])
        r = _ROOT_5 * np.sqrt(_squared_distances(scaled, scaled))
        fall = np.exp(-r)
        matrix = (1 + r + r * r / 3) * fall + linear * (1 + products) + square * products**2
        factors = _with_discrepancy(len(y), given, logs)
        root, inverse_root = _factors(matrix * factors, logs[d : d + 3])
        inverse = inverse_root.T @ inverse_root
        alpha = inverse @ centred
        variance = max(float(centred @ alpha) / len(y), np.finfo(float).tiny)
        w = inverse - np.outer(alpha, alpha / variance)
        trace = np.trace(w)
        discrepancy = (w * matrix * (factors - 1))[:given, :given].sum() / 2 if given else 0.0
        w *= factors
        slopes = w * (1 + r) * fall * (5 / 3)
        lengths = slopes.sum(axis=1) @ scaled**2 - ((slopes @ scaled) * scaled).sum(axis=0)
        parts = np.array([(w * (1 + products)).sum(), (w * products**2).sum(), 0])
        parts += trace * np.array([_JITTER, _JITTER, 1])
        off = (logs[:d] - usual[:d]) / _PRIOR_SPREAD
        value = len(y) / 2 * np.log(variance) + np.log(np.diag(root)).sum() + off @ off / 2
        gradient = [lengths + off / _PRIOR_SPREAD, parts * [linear, square, noise] / 2, discrepancy]
        return value, np.hstack(gradient)[: len(logs)]

    if not np.ptp(y):
        return Fit(np.append(usual, first[d + 3 :]), -np.inf)
    steps = _STEPS_FROM_COLD if start is None else _STEPS_FROM_WARM
    options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-5}
    found = minimize(misfit, first, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return Fit(found.x, float(found.fun) + len(y) * float(np.log(spread)))


class Kriging:
    """The process with the parameters `logs`, given the values `y` at the points `x`."""

    @_on_one_thread
    def __init__(self, x: Array, y: Array, logs: Array, given: int = 0) -> None:
        d = x.shape[1]
        self._x, self._lengths = x, np.exp(logs[:d])
        self._linear, self._square, self._noise = np.exp(logs[d : d + 3])
        self._mean, self._spread = np.median(y), _spread(y)
        matrix = self._prior(x, x)[0] * _with_discrepancy(len(y), given, logs)
        _, self._inverse_root = _factors(matrix, logs[d : d + 3])
        white = self._inverse_root @ ((y - self._mean) / self._spread)
        self._alpha = self._inverse_root.T @ white
        self._variance = white @ white / len(y)
        # The squared error of predicting each run from the others, over what the process expects.
        expected = (self._inverse_root**2).sum(axis=0) * max(self._variance, np.finfo(float).tiny)
        surprise = self._alpha**2 / expected
        self._surprise = surprise * np.maximum(surprise / _USUAL_SURPRISE, 1) ** 2

    @_on_one_thread
    def mean(self, x: Array) -> Array:
        """The prediction at the points (m, d)."""
        parts = [self._prior(part, self._x)[0] @ self._alpha for part in self._blocks(x)]
        return np.asarray(self._mean + self._spread * np.concatenate(parts))

    @_on_one_thread
    def predict(self, x: Array) -> tuple[Array, Array]:
        """The prediction and its error: the process's own, or more where nearby runs belie it."""
        means, variances = [], []
        for part in self._blocks(x):
            prior, squares = self._prior(part, self._x)
            white, own = prior @ self._inverse_root.T, (part**2).mean(axis=1)
            left = 1 + self._linear * (1 + own) + self._square * own**2 - (white**2).sum(axis=1)
            near = 1 / (squares + np.finfo(float).eps) ** 2
            surprise = np.maximum(near @ self._surprise / near.sum(axis=1), 1)
            means.append(prior @ self._alpha)
            variances.append((np.maximum(left, 0) + self._noise) * surprise)
        errors = self._spread * np.sqrt(self._variance * np.concatenate(variances))
        return self._mean + self._spread * np.concatenate(means), errors

    @_on_one_thread
    def correlation(self, x: Array) -> Array:
        """How the errors at the points (m, d) go together, (m, m)."""
        white = self._prior(x, self._x)[0] @ self._inverse_root.T
        left = self._prior(x, x)[0] - white @ white.T
        np.fill_diagonal(left, np.maximum(np.diag(left), 0) + self._noise)
        scale = np.sqrt(np.diag(left))
        return np.asarray(np.clip(left / np.outer(scale, scale), -1, 1))

    def _prior(self, a: Array, b: Array) -> tuple[Array, Array]:
        """The prior covariances of two sets of points, and their squared distances in lengths."""
        squares = _squared_distances(a / self._lengths, b / self._lengths)
        r, products = _ROOT_5 * np.sqrt(squares), a @ (b.T / a.shape[1])
        prior = (1 + r + squares * (5 / 3)) * np.exp(-r)
        prior += self._linear + (self._linear + self._square * products) * products
        return prior, squares

    def _blocks(self, x: Array) -> list[Array]:
        size = max(_VALUES_AT_ONCE // len(self._x), 64)
        return [x[start : start + size] for start in range(0, len(x), size)]


def _spread(y: Array) -> float:
    # Squares of very small or large values would leave the range of a double.
    unit = float(np.ptp(y))
    return unit * float(np.std(y / unit)) if unit else 1.0


def _squared_distances(a: Array, b: Array) -> Array:
    squares = a @ (-2 * b.T)
    squares += (a * a).sum(axis=1)[:, None]
    squares += (b * b).sum(axis=1)
    return np.asarray(np.maximum(squares, 0, out=squares))


def _with_discrepancy(n: int, given: int, logs: Array) -> Array | float:
    """The factors, (n, n), on the covariances of n runs of which the first were `given`."""
    if not given:
        return 1.0
    factors = np.ones((n, n))
    factors[:given, :given] += np.exp(logs[-1])
    return factors


def _factors(matrix: Array, log_variances: Array) -> tuple[Array, Array]:
    """The Cholesky factor of the matrix with its noise, and the inverse of that factor."""
    linear, square, noise = np.exp(log_variances)
    noise += _JITTER * (linear + square)
    while True:
        root, failed = lapack.dpotrf(matrix + noise * np.eye(len(matrix)), lower=True)
        if not failed:
            return root, lapack.dtrtri(root, lower=True)[0]
        # Runs far outside the others can outweigh the jitter.
        noise *= 100
