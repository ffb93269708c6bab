"""Cubes that another program wrote, such as a copy or a join saved by xarray.

Their chunks have other names and encodings, and those that hold only fill values are left out. So
they are read through xarray, and damage in them cannot be told from work that was never done.
"""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pipeline.store import layout
from pipeline.store.array import Index
from pipeline.store.datasets import for_xarray
from pipeline.store.folder import Folder, LocalFolder, StoreError, reported
from pipeline.store.snapshot import MARKS, Snapshot

if TYPE_CHECKING:
    import xarray as xr


def open_copy(folder: Folder, *, lazy: bool = True) -> "xr.Dataset":
    """The dataset in `folder`, on Dask arrays if `lazy`."""
    import xarray as xr
    import zarr

    place = str(folder.root) if isinstance(folder, LocalFolder) else folder.location
    with reported("read", folder.location), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
        for name, array in zarr.open_group(place, mode="r").arrays():
            if "pickle" in repr([array.filters, array.compressors]).lower():
                raise StoreError(
                    f"{folder.place(name)} is pickled, and reading it could run code. "
                    "Write the cube again without that codec."
                )
        cube: xr.Dataset = xr.open_zarr(place, chunks={} if lazy else None)
    return for_xarray(cube)


class Copy(Snapshot):
    """A whole, plain copy of a store, served in the chunks that the store itself would have."""

    def __init__(self, folder: Folder) -> None:
        super().__init__(folder)
        self.cube = cube = open_copy(self.folder, lazy=False)
        axes = layout.coordinates(self.record, cube.sizes.get("iteration", 0))
        self.arrays = layout.arrays(self.record, axes, {})
        whole = set(cube.variables) == set(self.arrays) and all(
            (cube[name].dims, cube[name].shape) == (array.dims, array.shape)
            for name, array in self.arrays.items()
        )
        labels = {dim: values for name, (dim, values) in axes.items() if name == dim}
        if not whole or any(cube[dim].values.tolist() != [*own] for dim, own in labels.items()):
            raise StoreError(
                f"{self.folder.location} was joined, cut or changed by another program, so no "
                "sweep belongs to it. If it was written whole, `lowerprev summary` and `lowerprev "
                "report` read it; for anything else use the stores that it was made from."
            )

    def blocks(self, mark: str) -> list[Index]:
        array = self.arrays[mark]
        counts = (math.ceil(s / c) for s, c in zip(array.shape, array.chunks, strict=True))
        every = itertools.product(*map(range, counts))
        return [block for block in every if array.decode(self.content(array.key(block))).any()]

    def content(self, key: str) -> bytes:
        name, _, place = key.partition("/c.")
        array, index = self.arrays[name], map(int, place.split("."))
        spans = tuple(slice(i * c, (i + 1) * c) for i, c in zip(index, array.chunks, strict=True))
        with reported("read", self.folder.place(name)):
            values = np.asarray(self.cube[name].variable[spans].values)
        chunk = array.blank()
        chunk[tuple(map(slice, values.shape))] = values
        return array.encode(chunk)

    def chunks(self) -> Iterator[tuple[str, bytes]]:
        """The key and content of every chunk with results, to be put beside the copy's own."""
        # Chunks in folders, as zarr 3 writes them by default, have none of our chunks' names.
        # Any others would be overwritten, and a kill half-way would ruin the copy.
        if any("c" not in self.folder.names(dim) for dim in layout.PER_REPEAT[:3]):
            raise StoreError(
                f"{self.folder.location} is a copy in a layout that a sweep cannot extend. Extend "
                "the original, or copy its files as they are."
            )
        for mark in MARKS:
            for block in self.written[mark]:
                keys = [key for key, _ in self.members(mark, block)]
                for key in [*keys, self.arrays[mark].key(block)]:
                    yield key, self.content(key)


def snapshot_of(folder: Folder) -> Snapshot:
    """The snapshot of a store, or of a plain copy of one."""
    found = Snapshot(folder)
    return Copy(folder) if found.rewritten else found
