"""A lazy array whose cells are cut from several cubes.

Cubes are sparse, and xarray's alignment would make tasks for every gap in each. Here a chunk refers
straight to the chunks that it is made of, so only those are read.
"""

import itertools
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from pipeline.analysis.cells import AXES
from pipeline.arrays import AnyArray
from pipeline.store import MISSING, layout

Cuts = tuple[slice, ...]


class Stretch(NamedTuple):
    """So many neighbours along a dimension, and where they begin in the target and the source."""

    target: int
    source: int
    length: int


class Transfer(NamedTuple):
    """The cell at `source` in one `cube` goes to `target`, by these `runs` along each dimension."""

    cube: int
    source: tuple[int, ...]
    target: tuple[int, ...]
    runs: dict[str, list[Stretch]]


def runs_of(pairs: Iterable[tuple[int, int]]) -> list[Stretch]:
    """The runs that move each source index to its target, from pairs (target, source)."""
    runs: list[Stretch] = []
    for target, source in pairs:
        if runs and (target - runs[-1].target == source - runs[-1].source == runs[-1].length):
            runs[-1] = runs[-1]._replace(length=runs[-1].length + 1)
        else:
            runs.append(Stretch(target, source, 1))
    return runs


def gathered(
    name: str,
    dims: tuple[str, ...],
    dtype: str,
    sizes: dict[str, int],
    cubes: Sequence[xr.Dataset],
    pieces: Sequence[Transfer],
) -> da.Array:
    """The variable `name` of the cube with these `sizes`, which is blank outside the `pieces`."""
    height, width = layout.chunk_sizes(sizes["repeat"], sizes["replication"])
    wanted = dict.fromkeys(AXES, 1) | {"repeat": height, "replication": width}
    shape = [sizes[dim] for dim in dims]
    chunks = da.core.normalize_chunks([wanted.get(dim, -1) for dim in dims], shape)
    sources = {
        j: cube[name].variable.transpose(*dims).chunk(dict.fromkeys(AXES, 1)).data
        for j, cube in enumerate(cubes)
        if name in cube
    }
    parts: dict[tuple[int, ...], list[Any]] = defaultdict(list)
    for cube, source, target, runs in (piece for piece in pieces if piece.cube in sources):
        each = zip(dims[3:], chunks[3:], sources[cube].chunks[3:], strict=True)
        for cuts in itertools.product(*([*_cut(runs[dim], *edges)] for dim, *edges in each)):
            ours, theirs, into, out_of = zip(*cuts, strict=True)
            parts[*target, *ours].append(((sources[cube].name, *source, *theirs), into, out_of))
    blank: Any = {"string": "", "float64": np.nan}.get(dtype, MISSING)
    kind, key = np.dtype(object if dtype == "string" else dtype), uuid.uuid4().hex
    tasks: dict[Any, Any] = {}
    for index in np.ndindex(*map(len, chunks)):
        size, own = [c[j] for c, j in zip(chunks, index, strict=True)], parts.get(index, [])
        fill = partial(_filled, size, blank, kind, [cuts for _, *cuts in own])
        tasks[f"{name}-{key}", *index] = (fill, [source for source, _, _ in own])
    graph = HighLevelGraph.from_collections(f"{name}-{key}", tasks, [*sources.values()])
    return da.Array(graph, f"{name}-{key}", chunks, meta=np.empty((0,) * len(dims), kind))


def _cut(
    runs: list[Stretch], target: Sequence[int], source: Sequence[int]
) -> Iterator[tuple[int, int, slice, slice]]:
    """The runs cut at the edges of both sides' chunks: the two chunks, and the slice of each."""
    edges = np.cumsum([0, *target]), np.cumsum([0, *source])
    for *starts, length in runs:
        while length:
            i, j = (
                int(np.searchsorted(e, s, "right")) - 1 for e, s in zip(edges, starts, strict=True)
            )
            a, b = int(starts[0] - edges[0][i]), int(starts[1] - edges[1][j])
            count = min(length, target[i] - a, source[j] - b)
            yield i, j, slice(a, a + count), slice(b, b + count)
            starts, length = [start + count for start in starts], length - count


def _filled(
    shape: list[int], blank: Any, dtype: Any, cuts: list[list[Cuts]], chunks: list[AnyArray]
) -> AnyArray:
    result = np.full(shape, blank, dtype)
    for (into, out_of), chunk in zip(cuts, chunks, strict=True):
        result[0, 0, 0][into] = chunk[0, 0, 0][out_of]
    return result
