"""Exponential families: log p_t(x) = η(t)·T(x) − A(t) + log h(x).

T and h are computed once for a sample. The log-weights of any number of members are then one
matrix product, and their gradients are analytic.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from lowerprev.arrays import Array
from lowerprev.families.base import LOG_ZERO, Family

Terms = Sequence[Array | float]


class ExponentialFamily(Family, ABC):
    """A family given by its sufficient statistics and natural parameters."""

    @abstractmethod
    def statistics(self, state: Array) -> tuple[Array, Array | float]:
        """T, (..., s, n), and log h, (..., n), of the states (..., d, n)."""

    @abstractmethod
    def natural(self, t: Array) -> Array:
        """η with −A appended, (..., s + 1), of the members (..., k)."""

    @abstractmethod
    def pull_back(self, t: Array, moments: Array) -> dict[str, Array]:
        """The derivative of `natural(t) · moments` by each parameter; `moments` is (..., s + 1)."""

    @property
    def invertible(self) -> bool:
        return True

    @property
    def smooth(self) -> bool:
        return True

    def finite_statistics(self, state: Array) -> tuple[Array, Array | float]:
        """`statistics`, with the points outside the support marked by log h alone."""
        with np.errstate(all="ignore"):
            statistics, base = self.statistics(state)
            if np.isfinite(statistics.sum() + np.sum(base)):
                return statistics, base
        inside = np.isfinite(statistics).all(axis=-2) & np.isfinite(base)
        return np.where(inside[..., None, :], statistics, 0), np.where(inside, base, LOG_ZERO)

    def log_density(self, state: Array, t: Array) -> Array:
        statistics, base = self.finite_statistics(state)
        eta = self.natural(t)[..., None]
        return np.asarray((eta[..., :-1, :] * statistics).sum(axis=-2) + eta[..., -1, :] + base)


class ScalarExponentialFamily(ExponentialFamily):
    """An exponential family on the line, stated term by term."""

    @abstractmethod
    def terms(self, p: dict[str, Array]) -> Terms:
        """The entries of η, then −A, from the parameters by name."""

    @abstractmethod
    def slopes(self, p: dict[str, Array]) -> dict[str, Terms]:
        """The derivatives of `terms` by each parameter that may be a set."""

    def natural(self, t: Array) -> Array:
        terms = self.terms(self.space.values(t))
        eta = np.empty((*t.shape[:-1], len(terms)))
        for j, term in enumerate(terms):
            eta[..., j] = term
        return eta

    def pull_back(self, t: Array, moments: Array) -> dict[str, Array]:
        slopes = self.slopes(self.space.values(t))
        # A set that holds one value may stand for a parameter that has no slope.
        return {
            name: np.asarray(sum(s * moments[..., j] for j, s in enumerate(slopes.get(name, ()))))
            for name in self.space.index
        }

    def per_member(self, t: Array) -> dict[str, Array]:
        """The parameters of the members (..., k), shaped to broadcast against a state."""
        return self.space.values(t[..., None, None, :])

    def fixed(self, name: str) -> float:
        """The value of a parameter at the centre of the set."""
        return float(self.space.values(self.space.centre)[name])
