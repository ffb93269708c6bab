"""Dependent inputs, joined by a Gaussian copula."""

from functools import cached_property
from typing import Any

import numpy as np

from lowerprev import labels
from lowerprev.arrays import Array
from lowerprev.errors import InputError
from lowerprev.families.base import Family, Given, Leaf
from lowerprev.families.independent import Independent, by_input
from lowerprev.sets import Coordinate, ParameterSet
from lowerprev.validation import finite_array


class GaussianCopula(Independent):
    """Continuous scalar families whose normal scores Φ⁻¹(F_j(x_j)) are jointly normal.

    The margins are given as for `Independent`. `correlation` is that of the scores: a matrix, or
    one number or set (such as an `Interval`) that holds for every pair. A matrix with labels, such
    as a data frame, is matched to the names of the inputs.
    """

    def __init__(self, *families: Any, correlation: Given, **named: Any) -> None:
        super().__init__(*families, **named)
        for name, family in self.inputs.items():
            if family.dim or family.discrete or not (family.invertible and family.normalised):
                raise InputError(
                    f"The copula's input {name} must be a continuous scalar family with a "
                    "normalised density and a cdf. Join other inputs to it with Independent."
                )
        if not isinstance(correlation, ParameterSet | Coordinate):
            correlation = finite_array("correlation", self._in_order(correlation))
        # Appended last, so that the margins keep their coordinates.
        Family.__init__(self, **self.space.parameters, correlation=correlation)
        self._check_correlation()

    @cached_property
    def leaves(self) -> list[Leaf]:
        return [Leaf(self, slice(0, self.width), np.arange(self.space.size))]

    def draw(self, z: Array, t: Array) -> Array:
        return super().draw(self._root(t) @ z, t)

    def scores(self, state: Array, t: Array) -> tuple[Array, Array]:
        z = np.linalg.inv(self._root(t)) @ super().scores(state, t)[1]
        return z, z

    def log_density(self, state: Array, t: Array) -> Array:
        root, margins = self._root(t), super().log_density(state, t)
        scores = np.nan_to_num(super().scores(state, t)[1])
        z = np.linalg.inv(root) @ scores
        log_root = np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1, keepdims=True)
        return np.asarray(margins + (scores**2 - z**2).sum(axis=-2) / 2 - log_root)

    def _in_order(self, matrix: Any) -> Any:
        """A labelled matrix with its rows and columns in the order of the inputs."""
        if (named := labels.columns(matrix)) is None:
            rows = labels.entries(matrix) if np.ndim(matrix) == 2 else None
            if rows is None:
                return matrix
            named = rows  # it is symmetric, so the labels of one side serve for both
        own = [label for label, _ in named]
        # Inputs without names take the order of the columns, and the rows follow that.
        order = by_input("correlation", [(label, label) for label in own], self) or own

        def ordered(column: Any) -> list[Any]:
            cells = labels.entries(column) or list(zip(own, np.ravel(column), strict=False))
            return labels.picked("correlation", cells, order)

        return [ordered(column) for column in labels.picked("correlation", named, order)]

    def _matrix(self, t: Array) -> Array:
        given = self.space.values(t)["correlation"]
        if "correlation" not in self.space.index and given.ndim:
            return given
        return np.where(np.eye(self.width, dtype=bool), 1.0, given[..., None, None])

    def _root(self, t: Array) -> Array:
        return np.asarray(np.linalg.cholesky(self._matrix(t)), dtype=float)

    def _check_correlation(self) -> None:
        d = self.width
        shape = self.space.values(self.space.centre)["correlation"].shape
        matrix = self._matrix(self.checked_members()) if shape in ((), (d, d)) else None
        if (
            matrix is None
            or not np.allclose(matrix, np.swapaxes(matrix, -1, -2))
            or not np.allclose(np.diagonal(matrix, axis1=-2, axis2=-1), 1)
        ):
            raise InputError(
                f"correlation must be a number, a set of numbers, or a symmetric {d} × {d} "
                "matrix with ones on its diagonal."
            )
        if (least := np.linalg.eigvalsh(matrix).min()) < 1e-10:
            raise InputError(
                f"correlation must be positive definite over its whole set, but an eigenvalue "
                f"is {least:.3g}. Move the correlations towards 0."
            )

    def _listed(self) -> str:
        return f"{super()._listed()}, correlation={self.space.parameters['correlation']!r}"
