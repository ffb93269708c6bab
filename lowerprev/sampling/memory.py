"""The memory of samples: refuse one that cannot fit, and keep that of one for the next."""

import contextlib
import functools
import math
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from lowerprev.errors import InputError
from lowerprev.families import Family

# Every method holds a sample's noise, its points and the gamble's copy.
_COPIES_OF_A_SAMPLE = 3
_BYTES_PER_NUMBER = 8
# Asking the system takes longer than a small sample does, and any machine has this much.
_SURELY_THERE = 2**25
# Just under the largest block from which glibc learns.
_LESSON_BYTES = 31 * 2**20
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
SMALLER_N = "Make n smaller, and N larger for the same cost."


class OutOfMemory(InputError, MemoryError):
    """A call ran out of memory that could not be foreseen."""


@functools.cache
def keep_freed_memory() -> None:
    """Have the arrays of one block of samples reuse the pages of the block before.

    glibc hands freed memory back to the system beyond twice the largest block that it has seen
    freed, and fetching it again takes a fifth of a cheap model's time. This block is never touched.
    """
    np.empty(_LESSON_BYTES, np.uint8)


def require_memory(family: Family, n: int, memory: float | None = None) -> None:
    """Refuse a sample of `n` points that cannot fit in `memory` bytes, or in this process."""
    numbers = n * family.width * _COPIES_OF_A_SAMPLE
    require_room(f"A sample of n={n:,} points", numbers, SMALLER_N, memory)


def require_room(
    subject: str, numbers: int, remedy: str, memory: float | None = None, *, margin: float = 1
) -> None:
    """Refuse to hold so many `numbers` if they cannot fit in `memory` bytes, or in this process.

    It warns if `margin` times as many cannot, since a system may end the process without a word.
    """
    needed, limit = numbers * _BYTES_PER_NUMBER, ""
    if memory is None:
        if needed < _SURELY_THERE:
            return
        memory, limit = available()
    if needed > memory:
        raise InputError(
            f"{subject} needs at least {needed / 1e9:,.1f} GB of memory, and there is "
            f"{memory / 1e9:,.1f} GB{limit}. {remedy}"
        )
    if margin * needed > memory:
        warnings.warn(
            f"{subject} needs {needed / 1e9:,.1f} to {margin * needed / 1e9:,.1f} GB of memory, "
            f"and there is {memory / 1e9:,.1f} GB{limit}, so it may run out. {remedy}",
            stacklevel=2,
        )


@contextlib.contextmanager
def shortage_explained() -> Iterator[None]:
    """What is needed depends on the model and on the pilot's findings, so only a floor is known."""
    try:
        yield
    except MemoryError as error:
        if isinstance(error, OutOfMemory):
            raise
        cause = f" ({error})" if str(error) else ""
        raise OutOfMemory(
            f"The call ran out of memory{available()[1]}{cause}. {SMALLER_N}"
        ) from error


def available() -> tuple[float, str]:
    """The most bytes that this process can hold, and in words what limits them."""
    return min(
        (psutil.virtual_memory().total, ""),
        (_group_limit(), " in this job or container (its cgroup)"),
        (_process_limit(), " under this process's ulimit"),
    )


def _process_limit() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    least = math.inf
    for kind, use in (resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data"):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            # The libraries that are loaded already take a good part of the address space.
            least = min(least, limit - getattr(psutil.Process().memory_info(), use, 0))
    return max(least, 0)


def _group_limit() -> float:
    """The least limit of this process's control group and of those above it, in either version."""
    least = math.inf
    with contextlib.suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            inner = Path(group.lstrip("/"))
            for folder in (inner, *inner.parents):
                # A container sees only some of these files, and "max" stands for no limit.
                with contextlib.suppress(OSError, ValueError):
                    least = min(least, int((_GROUPS / controllers / folder / name).read_text()))
    return least
