"""The versions of Python and of the libraries that shape a store."""

import functools
import importlib.metadata
import platform

NUMERICAL = ("lowerprev", "numpy", "scipy")


@functools.cache
def _found() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in (*NUMERICAL, "dask", "zarr"):
        try:
            found[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:  # a worker needs no zarr
            found[name] = "absent"
    return found


def versions() -> dict[str, str]:
    """Those of this process."""
    return dict(_found())


def differences(worker: dict[str, str]) -> str | None:
    """A message if a worker's numerical libraries are not those of this process."""
    here = _found()
    names = [name for name in NUMERICAL if worker.get(name, here[name]) != here[name]]
    if not names:
        return None
    theirs, ours = (" and ".join(f"{n} {each[n]}" for n in names) for each in (worker, here))
    return (
        f"A worker has {theirs}, and the driver {ours}. Results may then depend on the worker, "
        "and not repeat. Install the same versions everywhere; the store records both."
    )
