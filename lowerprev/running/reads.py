"""The user's files that a function reads while it runs, and their digests."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import site
import sys
import sysconfig
import threading
import time
from collections.abc import Iterator
from typing import Any

_SYSTEM = ("/dev", "/etc", "/lib", "/lib64", "/proc", "/run", "/sys", "/usr/lib", "/usr/share")
# A file's time stamp may lag the clock by a tick of the kernel.
_TICK_SECONDS = 0.02
_heard = threading.local()


def digest(path: str | os.PathLike[str]) -> str:
    """SHA-256 of a file, or of a folder's files and their names; empty if it cannot be read."""
    try:
        if os.path.isdir(path):
            names = sorted(name for name in os.listdir(path) if name != "__pycache__")
            listing = [(name, digest(os.path.join(path, name))) for name in names]
            return hashlib.sha256(ascii(listing).encode()).hexdigest()
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def is_installed(path: str) -> bool:
    """Whether an absolute path belongs to the system, to Python or to an installed package."""
    return path.startswith(_installed())


@functools.cache
def _installed() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [site.getusersitepackages(), os.path.dirname(os.path.dirname(__file__)), *_SYSTEM]
    folders += [p for p in sys.path if str(p).endswith(("site-packages", "dist-packages"))]
    caches = [os.path.expanduser(f"~/.{name}") for name in ("cache", "config")]
    return tuple(os.path.join(folder, "") for folder in folders + caches)


@contextlib.contextmanager
def noted() -> Iterator[list[str]]:
    """Gives a list that ends up with the files that this thread read, or named to a program.

    Files that were written meanwhile are the model's own, and are left out.
    """
    _listen()
    found: list[str] = []
    began, outer = time.time(), getattr(_heard, "paths", None)
    _heard.paths = paths = set[str]()
    try:
        yield found
    finally:
        _heard.paths = outer
        for path in sorted(paths):
            with contextlib.suppress(OSError, ValueError):
                path = importlib.util.source_from_cache(path) if path.endswith(".pyc") else path
                written = began - _TICK_SECONDS <= os.path.getmtime(path) <= time.time() + 1
                if os.path.isfile(path) and not written and not is_installed(path):
                    found.append(path)


@functools.cache
def _listen() -> None:
    sys.addaudithook(_hear)  # for good, since a hook cannot be removed


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "subprocess.Popen", "os.system"):
        return
    if (paths := getattr(_heard, "paths", None)) is None:
        return
    with contextlib.suppress(Exception):  # it would be raised in the model's own call
        if event == "open":
            if not arguments[2] & (os.O_WRONLY | os.O_RDWR):
                paths.add(os.path.abspath(os.fsdecode(arguments[0])))
            return
        command, folder = arguments[1:3] if event == "subprocess.Popen" else (arguments[0], None)
        single = isinstance(command, str | bytes | os.PathLike)
        for text in map(os.fsdecode, [command] if single else command):
            for word in {text, *re.split(r"[\s\"'<>|;&=]+", text)}:
                paths.add(os.path.abspath(os.path.join(os.fsdecode(folder or ""), word)))
