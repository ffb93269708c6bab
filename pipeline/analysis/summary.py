"""From a cube of replications to cubes of intervals and of performance figures."""

import itertools
import os
from collections.abc import Iterable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr

from lowerprev import InputError
from lowerprev.validation import number_in
from pipeline.analysis import measures
from pipeline.analysis.blocks import Repeats
from pipeline.analysis.cells import AXES, CELL, SummaryCell, cells, dtype_of, swept, with_dimensions
from pipeline.analysis.graph import Graph, Key
from pipeline.analysis.joins import mended
from pipeline.arrays import AnyArray
from pipeline.store import open_cube
from pipeline.store.datasets import for_xarray

Source = xr.Dataset | str | os.PathLike[str]
Sources = Source | Sequence[Source]

_OF_REPEATS = {
    **dict.fromkeys(("value", "low", "high", "evaluations"), np.nan),
    **dict.fromkeys(("warned", "complete"), False),
}


def summarise(
    cube: Sources,
    *more: Source,
    confidence: float | None = None,
    N: int | Iterable[int] | None = None,
) -> xr.Dataset:
    """The performance figures of every cell, each with its Monte Carlo standard error.

    Only repeats with all their N replications count. A cell with a failed replication has no
    figures at all, since the replications that survive are no fair sample.

    Parameters
    ----------
    cube, *more
        A store's path or URL, or a dataset from `pipeline.store.open_cube` or a selection of one.
        Several, or a list of them, count as one store: different seeds pool as repeats, and a
        repeat that two of them hold counts once.
    confidence
        The level of the intervals; by default that of the (first) store's latest run.
    N
        The numbers of replications for an interval; by default those that were asked for.

    Returns
    -------
    xarray.Dataset
        Lazy, on (family, method, n, N); call `.compute()` once before reading several variables.
        docs/analysis.md lists them. The error of `bias` is `bias_se`, and so on.

    Examples
    --------
    >>> import pipeline
    >>> cube = pipeline.run("family=cosine", "method=importance", "n=16,64", "cluster=serial")
    >>> summary = pipeline.analysis.summarise(cube).compute()
    >>> summary.evaluations.values.ravel().tolist()
    [512.0, 2048.0]
    """
    study = _Study(opened(cube, *more), confidence, N)
    graph, shape = study.graph, study.shape
    references = study.cube["reference"].values
    blanks: dict[str, Any] = dict.fromkeys(measures.COUNTS, 0)
    for name in (*measures.OF_INTERVALS, *measures.OF_REPLICATIONS, *measures.OF_PARAMETERS):
        blanks[name] = blanks[f"{name}_se"] = np.nan
    blanks |= {"coverage_p": np.nan, "warnings": "", "note": ""}
    shapes = {
        name: (1, *shape[1:], *([study.cube.sizes["parameter"]] if name.startswith("tau") else []))
        for name in blanks
    }
    families = []
    for family, reference in enumerate(references):
        own = [cell for cell in study.cells if cell.position[0] == family]
        reduce = partial(measures.measured, reference=reference, confidence=graph.confidence)
        results = [graph.add(partial(reduce, N=cell.N), graph.repeats(cell)) for cell in own]
        places = [(0, *cell.position[1:], study.sizes.index(cell.N)) for cell in own]
        place = partial(_placed, places, graph.columns[family], blanks, shapes)
        families.append(graph.add(place, results))
    variables = {}
    for name, (_, *rest) in shapes.items():
        tasks = {(i, *[0] * len(rest)): (itemgetter(name), key) for i, key in enumerate(families)}
        chunks = ((1,) * len(families), *((size,) for size in rest))
        variables[name] = tasks, chunks, dtype_of(blanks[name])
    return study.dataset(variables, "parameter")


def intervals(
    cube: Sources,
    *more: Source,
    confidence: float | None = None,
    N: int | Iterable[int] | None = None,
) -> xr.Dataset:
    """The interval of every repeat.

    Parameters
    ----------
    cube, *more, confidence, N
        As for `summarise`.

    Returns
    -------
    xarray.Dataset
        Lazy, on (family, method, n, N, repeat): `value`, `low`, `high`, `warned`, `evaluations`,
        and `complete`. A repeat that lacks any of its N replications has NaN for its interval.

    Examples
    --------
    >>> import pipeline
    >>> cube = pipeline.run("family=cosine", "method=importance", "n=16,64", "cluster=serial")
    >>> pipeline.analysis.intervals(cube).low.dims
    ('family', 'method', 'n', 'N', 'repeat')
    """
    study = _Study(opened(cube, *more), confidence, N)
    graph, shape = study.graph, study.shape
    tail = (len(study.sizes), study.cube.sizes["repeat"])
    found: dict[Key, Key] = {}
    for position, group in itertools.groupby(study.cells, lambda cell: cell.position):
        own = list(group)
        stack = partial(_stacked, [(study.sizes.index(c.N), c.rows) for c in own], tail)
        found[position] = graph.add(stack, [graph.repeats(cell) for cell in own])
    nothing = graph.add(partial(_stacked, [], tail, []))
    chunks = (*((1,) * size for size in shape[:3]), *((size,) for size in tail))
    variables = {
        name: (
            {
                (*at, 0, 0): (itemgetter(name), found.get(at, nothing))
                for at in np.ndindex(shape[:3])
            },
            chunks,
            dtype_of(blank),
        )
        for name, blank in _OF_REPEATS.items()
    }
    return study.dataset(variables, "repeat")


def opened(cube: Sources, *more: Source) -> xr.Dataset:
    """The cube itself, the one at a path, or several as one."""
    given = [*([cube] if isinstance(cube, xr.Dataset | str | os.PathLike) else cube), *more]
    if not given:
        raise InputError("The list of stores is empty. Check the pattern that was to find them.")
    if len(given) == 1:
        return _opened(given[0])
    from pipeline.analysis.pooling import pooled  # it needs the definitions, which are slow to load

    return pooled([*map(_opened, given)])


def _opened(cube: Source) -> xr.Dataset:
    cube = cube if isinstance(cube, xr.Dataset) else open_cube(cube)
    if "preparation" not in cube or "cells" not in cube.attrs:
        raise InputError(
            "This is no whole cube of replications. Pass a store's path, or the dataset of "
            "pipeline.store.open_cube with all its variables and attributes."
        )
    return mended(for_xarray(cube))


class _Study:
    """What both reductions start from."""

    def __init__(self, given: xr.Dataset, confidence: float | None, N: int | Iterable[int] | None):
        self.dropped = [dim for dim in AXES if dim not in given.dims]
        self.cube = with_dimensions(given, *AXES, "repeat", "replication", "parameter")
        self.cube = _rising(self.cube, "repeat")
        level = given.attrs["confidence"] if confidence is None else confidence
        self.graph = Graph(self.cube, number_in("confidence", level, 0, 1))
        self.cells: list[SummaryCell] = cells(self.cube, N)
        self.sizes = sorted({cell.N for cell in self.cells})
        self.shape = (*(self.cube.sizes[dim] for dim in AXES), len(self.sizes))

    def dataset(self, variables: dict[str, Any], last: str) -> xr.Dataset:
        names = [*AXES, last, "bound", "reference", *swept(self.cube)]
        coordinates = {name: _plain(self.cube[name]) for name in names} | {"N": self.sizes}
        arrays = self.graph.lazy(variables)
        kept = {key: self.cube.attrs[key] for key in ("families", "methods", "swept", "seed")}
        result = xr.Dataset(
            {name: ((*CELL, last)[: array.ndim], array) for name, array in arrays.items()},
            coordinates,
            kept | {"confidence": self.graph.confidence},
        )
        return for_xarray(_rising(result, "n")).squeeze(self.dropped)


def _rising(data: xr.Dataset, dim: str) -> xr.Dataset:
    index = data.get_index(dim)
    return data if index.is_monotonic_increasing or not index.is_unique else data.sortby(dim)


def _plain(coordinate: xr.DataArray) -> Any:
    """A coordinate without the store's encoding."""
    return coordinate.dims, coordinate.values


def _placed(
    places: list[Key],
    columns: list[int],
    blanks: dict[str, Any],
    shapes: dict[str, tuple[int, ...]],
    results: Sequence[dict[str, Any]],
) -> dict[str, AnyArray]:
    arrays: Repeats = {name: np.full(shapes[name], v, dtype_of(v)) for name, v in blanks.items()}
    for place, result in zip(places, results, strict=True):
        for name, value in result.items():
            arrays[name][(*place, columns) if arrays[name].ndim > len(place) else place] = value
    return arrays


def _stacked(
    places: list[tuple[int, AnyArray]], shape: tuple[int, int], results: Sequence[Repeats]
) -> Repeats:
    arrays = {name: np.full((1, 1, 1, *shape), blank) for name, blank in _OF_REPEATS.items()}
    for place, repeats in zip(places, results, strict=True):
        for name, array in arrays.items():
            values = repeats[name] > 0 if array.dtype == bool else repeats[name]
            array[0, 0, 0][place] = values
    return arrays
