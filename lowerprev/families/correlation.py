"""A correlation matrix whose entries are numbers or sets, as parameters of a copula."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from lowerprev.arrays import Array
from lowerprev.errors import InputError
from lowerprev.sets import Coordinate, ParameterSet
from lowerprev.sets.space import Parameter, Space
from lowerprev.validation import finite_array

# A correlation matrix nearer to singular than this has no density worth the name.
LEAST_EIGENVALUE = 1e-10
# Every vertex is checked up to this many, which six inputs with a set for each pair have.
_MOST_VERTICES, _AT_ONCE = 2**15, 2**12


class Correlation:
    """The matrices that `given` allows for the inputs with these `names`.

    `parameters` has "correlation" for a plain matrix, or for one number or set that holds for every
    pair. A set that stands as an entry is called "correlation[a,b]".
    """

    def __init__(self, given: Any, names: Sequence[str]) -> None:
        self._size = len(names)
        self._places: dict[str, tuple[int, int]] = {}
        self.parameters: dict[str, Parameter] = {}
        if _is_set(given):
            self.parameters["correlation"] = given
        else:
            self._read(given, names)
        space = Space(self.parameters)
        centre = space.values(space.centre)
        shape = centre["correlation"].shape
        whole = shape == (self._size,) * 2
        if not (whole or shape == ()) or any(centre[name].ndim for name in self._places):
            raise self._misshapen()
        matrix = self.matrices(centre)
        if not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
            raise self._misshapen()
        self._require_definite(space)

    def matrices(self, values: dict[str, Array]) -> Array:
        """The matrices, (..., d, d), for the parameters by name."""
        given = values["correlation"]
        if _is_set(self.parameters["correlation"]) or not given.ndim:
            return np.where(np.eye(self._size, dtype=bool), 1.0, given[..., None, None])
        batch = np.broadcast_shapes(*(values[name].shape for name in self._places))
        matrices = np.array(np.broadcast_to(given, (*batch, *given.shape)))
        for name, (i, j) in self._places.items():
            matrices[..., i, j] = matrices[..., j, i] = values[name]
        return matrices

    def _read(self, given: Any, names: Sequence[str]) -> None:
        rows = given.tolist() if isinstance(given, np.ndarray) else given
        sets: dict[tuple[int, int], Any] = {}
        if isinstance(rows, list | tuple) and all(_is_row(row) for row in rows):
            rows = [list(row) for row in rows]
            sets = {(i, j): x for i, r in enumerate(rows) for j, x in enumerate(r) if _is_set(x)}
            if any(len(row) != self._size for row in [rows, *rows]):
                raise self._misshapen()
        for (i, j), entry in sets.items():
            if i == j:
                raise self._misshapen()
            if not _same(entry, sets.get((j, i))):
                raise InputError(
                    f"correlation must be symmetric, but it has {entry!r} for {names[i]} and "
                    f"{names[j]} on one side of its diagonal only. Write it on both."
                )
            if i < j:
                self._places[name := f"correlation[{names[i]},{names[j]}]"] = i, j
                self.parameters[name] = entry
        for i, j in sets:
            rows[i][j] = 0.0
        self.parameters["correlation"] = finite_array("correlation", rows)

    def _misshapen(self) -> InputError:
        return InputError(
            f"correlation must be a number, a set of numbers, or a symmetric {self._size} × "
            f"{self._size} matrix with ones on its diagonal and numbers or sets of numbers off it."
        )

    def _require_definite(self, space: Space) -> None:
        """The least eigenvalue is concave in the entries, so the vertices speak for the set."""
        corners = itertools.product(*(block.vertices for block, _ in space.blocks))
        corners_left = itertools.islice(corners, _MOST_VERTICES)
        while some := list(itertools.islice(corners_left, _AT_ONCE)):
            members = np.array([np.concatenate([[], *corner]) for corner in some])
            least = np.linalg.eigvalsh(self.matrices(space.values(members))).min(axis=-1)
            if least.min() < LEAST_EIGENVALUE:
                place = space.describe(members[least.argmin()])
                raise InputError(
                    "correlation must be positive definite over its whole set, but an eigenvalue "
                    f"is {least.min():.3g}{f' at {place}' if place else ''}. Move the correlations "
                    "towards 0, or tie them with a Polytope."
                )
        if next(corners, None) is not None:
            low, high = (self.matrices(space.values(end)) for end in (space.low, space.high))
            # No matrix within these radii moves an eigenvalue further than the radii's largest.
            reach = np.linalg.eigvalsh((high - low) / 2).max()
            if np.linalg.eigvalsh((low + high) / 2).min() - reach < LEAST_EIGENVALUE:
                raise InputError(
                    "correlation has too many sets to show that every member is positive definite. "
                    "Narrow them, or give numbers for the pairs that matter least."
                )


def _is_set(value: Any) -> bool:
    return isinstance(value, ParameterSet | Coordinate)


def _is_row(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, ParameterSet) and type(first) is type(second):
        return np.array_equal(first.vertices, second.vertices)
    return isinstance(second, Coordinate) and bool(first == second)
