"""Open a cube for analysis."""

import os
from typing import TYPE_CHECKING

from pipeline.store import layout
from pipeline.store.copies import open_copy, snapshot_of
from pipeline.store.datasets import for_xarray
from pipeline.store.folder import StoreError, open_folder
from pipeline.store.snapshot import Snapshot

if TYPE_CHECKING:
    import xarray as xr


def open_snapshot(store: str | os.PathLike[str]) -> Snapshot:
    """The snapshot of a store that exists and has cells."""
    return _existing(snapshot_of(open_folder(store)))


def _existing(snapshot: Snapshot) -> Snapshot:
    if not snapshot.record:
        raise StoreError(
            f"There is no store at {snapshot.folder.location}. Check the path, or make one with "
            "`lowerprev run store=PATH`."
        )
    return snapshot


def open_cube(store: str | os.PathLike[str]) -> "xr.Dataset":
    """Open a store lazily, as it stands at this moment.

    Unlike `xarray.open_zarr`, this checks the format, is safe beside a running sweep (whatever
    `status` calls done can be read), and survives damage: the work in a damaged chunk reads as
    missing, with a warning that names the file. A copy or a join that xarray wrote opens too.

    Parameters
    ----------
    store
        A path or an fsspec URL.

    Returns
    -------
    xarray.Dataset
        The cube, backed by Dask arrays. No code from the store is run.

    Examples
    --------
    >>> import pipeline
    >>> _ = pipeline.run("family=cosine", "n=64", "N=4", "cluster=serial", store="study.zarr")
    >>> pipeline.store.open_cube("study.zarr").status.values.ravel().tolist()
    [1, 1, 1, 1]
    """
    import pandas as pd
    import xarray as xr

    from pipeline.store.checked import CheckedView

    snapshot = _existing(Snapshot(open_folder(store)))
    if snapshot.rewritten:
        return open_copy(snapshot.folder)
    view, record = CheckedView(snapshot), snapshot.record
    axes = layout.coordinates(record, snapshot.arrays["iteration"].shape[0])
    for name in axes:
        view.check_coordinate(snapshot.arrays[name])
    arrays = layout.arrays(record, axes, snapshot.arrays)
    results = {n: (a.dims, view.lazy(a)) for n, a in arrays.items() if n not in axes}
    attributes = {key: value for key, value in record.items() if key != "coordinates"}
    # A range takes no memory, however many replications there are.
    counted = {"replication": pd.RangeIndex(len(axes.pop("replication")[1]))}
    cube = for_xarray(xr.Dataset(results, axes | counted, attributes).reset_coords("reference"))
    cube.encoding["source"] = os.fspath(store)
    return cube


def requested_repeats(cube: "xr.Dataset") -> dict[tuple[str, str, int, int], int]:
    """How many repeats were asked for, for each (family, method, n, N) within `cube`.

    Parameters
    ----------
    cube
        The result of `open_cube`, or a selection of it.

    Returns
    -------
    dict
        The number of repeats for each (family, method, n, N).

    Examples
    --------
    >>> import pipeline
    >>> cube = pipeline.run("family=cosine", "method=importance", "n=16,64", "cluster=serial")
    >>> pipeline.store.requested_repeats(cube)["cosine", "importance", 64, 16]
    1
    """
    present = {dim: set(cube[dim].values.ravel().tolist()) for dim in ("family", "method", "n")}
    return {
        (cell["family"], cell["method"], cell["n"], cell["N"]): cell["repeats"]
        for cell in cube.attrs["cells"]
        if all(cell[dim] in labels for dim, labels in present.items())
    }


def requested(cube: "xr.Dataset") -> dict[tuple[str, str, int], list[int]]:
    """The values of N that were asked for, in rising order, for each (family, method, n).

    Parameters
    ----------
    cube
        The result of `open_cube`, or a selection of it.

    Returns
    -------
    dict
        The list of N for each (family, method, n).

    Examples
    --------
    >>> import pipeline
    >>> cube = pipeline.run("family=cosine", "method=importance", "n=16,64", "cluster=serial")
    >>> pipeline.store.requested(cube)["cosine", "importance", 64]
    [16]
    """
    sizes: dict[tuple[str, str, int], list[int]] = {}
    for family, method, n, N in requested_repeats(cube):
        sizes.setdefault((family, method, n), []).append(N)
    return {cell: sorted(values) for cell, values in sizes.items()}
