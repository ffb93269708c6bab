"""The cube: one zarr store for each sweep, described in docs/store.md.

`layout` states the format. One driver at a time writes, in an order that makes a kill harmless, and
any number of readers see a consistent moment.
"""

from pipeline.store.layout import DONE, FAILED, FORMAT_VERSION, MISSING
from pipeline.store.reader import open_cube, requested, requested_repeats

__all__ = [
    "DONE",
    "FAILED",
    "FORMAT_VERSION",
    "MISSING",
    "open_cube",
    "requested",
    "requested_repeats",
]
