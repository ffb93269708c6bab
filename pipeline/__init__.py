"""Sweeps of `lowerprev` on Dask, their zarr cubes, and the analysis of those cubes."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.api import run

__all__ = ["run"]


def __getattr__(name: str) -> Any:
    # Hydra, Dask and xarray take seconds to import, which `lowerprev --help` must not wait for.
    if name == "run":
        return importlib.import_module("pipeline.api").run
    if name in ("analysis", "catalogue", "plots", "store"):
        return importlib.import_module(f"pipeline.{name}")
    raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
