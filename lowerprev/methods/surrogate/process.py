"""A Gaussian process: its covariance, and what it is after some observations.

The covariance is a Matérn 5/2 kernel of variance 1 plus a trend (Rasmussen and Williams 2006,
chapters 2 and 4). The trend has a plane, all products of two inputs, and a spline in each single
input, which lets a few runs learn many inputs that act nearly by themselves. An input's length
scales its part in the kernel, the plane and the splines alike, so one number can make it idle.
Points are standardised, (m, d).
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, ParamSpec, Self, TypeVar

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from lowerprev.arrays import Array

# The knots of the splines, in standard deviations.
_KNOTS = np.array([-1.5, -0.5, 0.5, 1.5])
# This share of the diagonal keeps the matrix positive definite.
_JITTER = 1e-12
# Points are predicted in blocks whose arrays fit the processor's cache.
_VALUES_AT_ONCE = 2**15

_P = ParamSpec("_P")
_R = TypeVar("_R")
_pools = functools.cache(ThreadpoolController)


def on_one_thread(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """More threads are slower on matrices this small, and would change the last bits."""

    @functools.wraps(function)
    def limited(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        with _pools().limit(limits=1, user_api="blas"):
            return function(*arguments, **keywords)

    return limited


class Covariance(NamedTuple):
    """The inputs' `lengths`, and the variances of the other parts; see also `kriging`."""

    lengths: Array
    plane: float = 1.0
    products: float = 0.1
    noise: float = 1e-4
    discrepancy: float = 1e-2
    splines: float = 1.0

    @classmethod
    def usual(cls, d: int) -> Self:
        """That of a smooth function of d inputs, where a fit starts."""
        return cls(np.full(d, 2 * np.sqrt(d)))

    @classmethod
    def of_logs(cls, logs: Array, d: int) -> Self:
        """The inverse of `logs`. A stored plan may lack the last parts, which are then absent."""
        values = np.exp(logs)
        return cls(values[:d], *values[d:], *[np.finfo(float).tiny] * (d + 5 - len(logs)))

    @property
    def logs(self) -> Array:
        """All parameters as one vector of logarithms."""
        return np.asarray(np.log(np.hstack(self)))

    def features(self, x: Array) -> Array:
        """The terms (m, 1 + knots, d) whose products make the plane and the splines."""
        knots = _KNOTS[:, None]
        # Multiquadrics (Hardy 1971), less about their mean slopes, which are left to the plane.
        splines = np.sqrt(1 + (x[:, None] - knots) ** 2)
        splines += x[:, None] * (knots / np.sqrt(2 + knots**2)) - np.sqrt(1 + knots**2)
        terms = np.hstack([np.sqrt(self.plane) * x[:, None], np.sqrt(self.splines) * splines])
        return np.asarray(terms * (2 / self.lengths))

    def between(self, a: Array, b: Array, of_b: Array | None = None) -> tuple[Array, Array]:
        """The covariances of two sets of points, and their squared distances in lengths."""
        squares = squared_distances(a / self.lengths, b / self.lengths)
        r = np.sqrt(5 * squares)
        matrix = (1 + r + squares * (5 / 3)) * np.exp(-r)
        of_b = self.features(b) if of_b is None else of_b
        matrix += self.features(a).reshape(len(a), -1) @ of_b.reshape(len(b), -1).T
        matrix += self.plane + (a @ (b.T * (np.sqrt(self.products) / a.shape[1]))) ** 2
        return matrix, squares

    def at(self, x: Array) -> Array:
        """The variances at the points, without the noise."""
        trend = self.plane + (self.features(x) ** 2).sum(axis=(1, 2))
        return np.asarray(1 + trend + self.products * (x**2).mean(axis=1) ** 2)


class Posterior:
    """The process given values `y` at points `x`, whose covariances have that `inverse_root`."""

    def __init__(self, covariance: Covariance, x: Array, y: Array, inverse_root: Array) -> None:
        self._covariance, self._x, self._inverse_root = covariance, x, inverse_root
        self._features = covariance.features(x)
        self.whitened = inverse_root @ y
        self.alpha = inverse_root.T @ self.whitened

    def take_as_known(self, weights: Array) -> None:
        """Remove the variance that goes with one more quantity: the known points, so weighted."""
        self._inverse_root = np.vstack([self._inverse_root, weights])

    @on_one_thread
    def mean(self, x: Array) -> Array:
        """The prediction at the points."""
        return np.concatenate([self._with(block)[0] @ self.alpha for block in self.blocks(x)])

    def moments(self, x: Array) -> tuple[Array, Array, Array]:
        """The means and variances at a block of points, and its squared distances to the known."""
        covariances, squares = self._with(x)
        explained = ((covariances @ self._inverse_root.T) ** 2).sum(axis=1)
        variances = np.maximum(self._covariance.at(x) - explained, 0) + self._covariance.noise
        return covariances @ self.alpha, variances, squares

    @on_one_thread
    def correlation(self, x: Array) -> Array:
        """The correlations of the points, (m, m)."""
        whitened = self._with(x)[0] @ self._inverse_root.T
        posterior = self._covariance.between(x, x)[0] - whitened @ whitened.T
        np.fill_diagonal(posterior, np.maximum(np.diag(posterior), 0) + self._covariance.noise)
        scale = np.sqrt(np.diag(posterior))
        return np.asarray(np.clip(posterior / np.outer(scale, scale), -1, 1))

    def blocks(self, x: Array) -> Iterator[Array]:
        size = max(_VALUES_AT_ONCE // len(self._x), 64)
        return (x[start : start + size] for start in range(0, len(x), size))

    def _with(self, x: Array) -> tuple[Array, Array]:
        return self._covariance.between(x, self._x, self._features)


def squared_distances(a: Array, b: Array) -> Array:
    """Between each row of `a` and each of `b`."""
    squares = a @ (-2 * b.T)
    squares += (a * a).sum(axis=1)[:, None]
    squares += (b * b).sum(axis=1)
    return np.asarray(np.maximum(squares, 0, out=squares))


def inverse_root(matrix: Array, noise: Array | float) -> Array:
    """The inverse of the Cholesky factor of a matrix with `noise` on its diagonal."""
    jitter = _JITTER * np.diag(matrix)
    while True:
        root, failed = lapack.dpotrf(matrix + np.diag(noise + jitter), lower=True)
        if not failed:
            return np.asarray(lapack.dtrtri(root, lower=True)[0])
        jitter *= 100
