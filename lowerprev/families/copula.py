"""Dependent inputs, joined by a Gaussian copula."""

from functools import cached_property
from typing import Any

import numpy as np

from lowerprev import labels
from lowerprev.arrays import Array
from lowerprev.errors import InputError
from lowerprev.families.base import Family, Leaf
from lowerprev.families.by_name import by_input
from lowerprev.families.correlation import Correlation
from lowerprev.families.dependence import Dependence
from lowerprev.families.independent import Independent


class GaussianCopula(Independent):
    """Dependent inputs: continuous scalar families whose normal scores Φ⁻¹(F_j(x_j)) are normal.

    Parameters
    ----------
    *families, **named
        The inputs, by position or by name, as for `Independent`.
    correlation
        That of the scores: one number or set (such as an `Interval`) that holds for every pair, or
        a matrix whose entries are numbers or sets. A matrix with labels, such as a data frame, is
        matched to the names of the inputs.

    Examples
    --------
    >>> import lowerprev as lp
    >>> pair = lp.GaussianCopula(a=lp.Normal(), b=lp.Normal(), correlation=lp.Interval(0.2, 0.6))
    >>> round(lp.upper_prevision(lambda x: x[:, 0] * x[:, 1], pair, rng=1).value, 1)
    0.6
    """

    def __init__(self, *families: Any, correlation: Any, **named: Any) -> None:
        super().__init__(*families, **named)
        for name, f in self.stated.items():
            if isinstance(f, float) or f.dim or f.discrete or not (f.invertible and f.normalised):
                raise InputError(
                    f"The copula's input {name} must be a continuous scalar family with a "
                    "normalised density and a cdf. Join other inputs to it with Independent."
                )
        self._correlation = Correlation(self._in_order(correlation), list(self.inputs))
        # Appended last, so that the margins keep their coordinates.
        Family.__init__(self, **self.space.parameters, **self._correlation.parameters)

    @cached_property
    def leaves(self) -> list[Leaf]:
        return [Leaf(self, slice(0, self.width), np.arange(self.space.size))]

    @cached_property
    def dependence(self) -> "Dependence":
        """The factor by which the density differs from that of independent inputs."""
        return Dependence(self, self._correlation)

    def draw(self, z: Array, t: Array) -> Array:
        return super().draw(self.dependence.root(t) @ z, t)

    def scores(self, state: Array, t: Array) -> tuple[Array, Array]:
        z = np.linalg.inv(self.dependence.root(t)) @ super().scores(state, t)[1]
        return z, z

    def log_density(self, state: Array, t: Array) -> Array:
        return super().log_density(state, t) + self.dependence.log_density(state, t)

    def _in_order(self, matrix: Any) -> Any:
        """A labelled matrix with its rows and columns in the order of the inputs."""
        if (named := labels.columns(matrix)) is None:
            rows = labels.entries(matrix) if getattr(matrix, "ndim", 0) == 2 else None
            if rows is None:
                return matrix
            named = rows  # it is symmetric, so the labels of one side serve for both
        own = [label for label, _ in named]
        # Inputs without names take the order of the columns, and the rows follow that.
        arranged = by_input("correlation", [(label, label) for label in own], self)
        order = arranged.inputs if arranged else own

        def ordered(column: Any) -> list[Any]:
            cells = labels.entries(column) or list(zip(own, column, strict=False))
            return labels.picked("correlation", cells, order)

        return [ordered(column) for column in labels.picked("correlation", named, order)]

    def _listed(self) -> str:
        own = self._correlation.parameters.items()
        given = [(name, v.tolist() if isinstance(v, np.ndarray) else v) for name, v in own]
        return ", ".join([super()._listed(), *(f"{name}={value!r}" for name, value in given)])


def factors(family: Family) -> list[Leaf]:
    """The parts whose log densities add up to the family's, with each copula taken apart."""
    found = []
    for leaf in family.leaves:
        joint = leaf.family
        if (
            isinstance(joint, GaussianCopula)
            and type(joint).log_density is GaussianCopula.log_density
        ):
            found += [margin.within(leaf) for margin in joint.parts]
            leaf = leaf._replace(family=joint.dependence)
        found.append(leaf)
    return found
