"""Cubes that the user has joined along `repeat`, as `xarray.concat` does.

A join keeps the attributes of its first cube only, spreads the families' own variables over the
repeats, and fills the gaps between cubes of different sizes with NaN.
"""

import warnings

import numpy as np
import xarray as xr

from lowerprev import InputError
from pipeline.analysis.blocks import Repeats
from pipeline.arrays import Mask
from pipeline.store import MISSING, layout

_AXES = layout.PER_REPEAT[:3]


def is_joined(cube: xr.Dataset) -> bool:
    """Whether the cube has repeats that its attributes do not know of."""
    labels = np.ravel(cube["repeat"].values)
    known = max(cell["repeats"] for cell in cube.attrs["cells"])
    return bool(labels.max(initial=0) >= known or len(np.unique(labels)) < len(labels))


def mended(cube: xr.Dataset) -> xr.Dataset:
    """The cube with the shapes and types of a store. A join of different studies is refused."""
    if "replication" in cube["preparation"].dims:
        raise InputError(
            "The cube's preparations are spread over its replications, as `where` leaves them. "
            "Pass the cube without that mask: the analysis counts only finished work."
        )
    for dim, plural in layout.PLURAL.items():
        known = {entry["label"] for entry in cube.attrs[plural]}
        if dim in cube.variables and (others := {*np.ravel(cube[dim].values).tolist()} - known):
            raise InputError(
                f"The cube's attributes do not describe the {dim} {min(others)}. Join only cubes "
                "of the same sweep, or summarise each on its own."
            )
    for name in ("reference", "bound", *cube.attrs["swept"]):
        if name in cube.variables and "repeat" in cube[name].dims:
            values = cube[name].variable.compute()
            if not (first := values.isel(repeat=0)).broadcast_equals(values):
                raise InputError(
                    f"The joined cubes differ in `{name}`, so their repeats are not of one "
                    "problem. Summarise each on its own."
                )
            cube = cube.assign({name: first})
    has_gaps = is_joined(cube) or cube["status"].dtype.kind == "f"
    for name, (_, dtype) in layout.variables({}).items():
        if dtype.startswith("int") and name in cube and cube[name].dtype.kind == "f":
            cube = cube.assign({name: cube[name].fillna(MISSING).astype(dtype)})
    for name in ("preparation", layout.FAILED_RUNS):
        if has_gaps and name in cube:
            cube = cube.assign({name: cube[name].fillna("")})
    return cube


def started_repeats(cube: xr.Dataset) -> Mask | None:
    """Where a join has any work, on (family, method, n, repeat); None for any other cube."""
    if not is_joined(cube):
        return None
    return np.asarray(cube["preparation_status"].transpose(*_AXES, "repeat").values != MISSING)


def warn_of_twins(repeats: Repeats) -> Repeats:
    """Pass on the repeats of a joined cell, with a warning if they seem to share their seed."""
    # The moments of a sample that varies are its fingerprint.
    varying = repeats["envelope"][:, 1] > 0
    moments = np.hstack([repeats[name][varying] for name in ("envelope", "holdout", "ess")])
    if len(np.unique(moments, axis=0)) < len(moments):
        warnings.warn(
            "Some joined repeats are identical. Cubes with the same seed hold the same repeats, "
            "and counting them twice understates the errors. Give each sweep a seed of its own.",
            stacklevel=1,
        )
    return repeats
