"""What a file held, and a cheap way to see that it still does."""

import functools
import hashlib
import os
import stat
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pipeline.project.places import matches

# Enough for a library of tables; an entry is a path and a digest.
_REMEMBERED = 2**14
# A time stamp may lag by a tick of the kernel, or be cut to one or two whole seconds.
_TICK_SECONDS, _WHOLE_SECONDS = 0.02, 2.0


class Signature(NamedTuple):
    """What changes with a file's content."""

    size: int
    modified_ns: int
    changed_ns: int
    inode: int


class FileState(NamedTuple):
    """A file's SHA-256 `digest`, when it was `modified`, and whether its path was `relative`."""

    digest: str
    modified: float
    relative: bool = False
    is_folder: bool = False


def digest(content: str | bytes) -> str:
    """SHA-256 of a text or of bytes."""
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def signature(path: str) -> Signature | None:
    """The signature of a regular file; None for anything else."""
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return None
    if not stat.S_ISREG(found.st_mode):
        return None
    return Signature(found.st_size, found.st_mtime_ns, found.st_ctime_ns, found.st_ino)


def tick(found: Signature) -> float:
    """The seconds by which a file's time stamps may lag the clock."""
    return _TICK_SECONDS if found.modified_ns % 10**9 else _WHOLE_SECONDS


def state(path: str, ignored: Iterable[str] = ()) -> FileState | None:
    """The state of a file, or of the list of a folder's files; None if it cannot be read."""
    try:
        if found := signature(path):
            # A second write within one tick of the file system's clock leaves the same signature.
            settled = time.time() - found.changed_ns / 1e9 > tick(found)
            read = _file_digest if settled else _file_digest.__wrapped__
            return FileState(read(path, found), found.modified_ns / 1e9)
        if os.path.isdir(path):
            files = (file for file in files_in(path) if not matches(file, ignored))
            names = [os.path.relpath(file, path).replace(os.sep, "/") for file in files]
            return FileState(digest(ascii(names)), 0.0, is_folder=True)
    except OSError:
        pass
    return None


def files_in(folder: str) -> Iterator[str]:
    """The files in and below a folder, in order, without hidden ones and Python's caches."""
    for parent, folders, names in os.walk(folder, followlinks=True):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__pycache__")))
        paths = (os.path.join(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(os.path.isfile, paths)


@functools.lru_cache(_REMEMBERED)
def _file_digest(path: str, _: Signature) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
