"""The user's files that a function reads while it runs, and their digests."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import shutil
import site
import sys
import sysconfig
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

_SYSTEM = ("/dev", "/etc", "/lib", "/lib64", "/proc", "/run", "/sys", "/usr/lib", "/usr/share")
# A file's time stamp may lag the clock by a tick of the kernel.
_TICK_SECONDS = 0.02
_runs: dict[int, "_Heard"] = {}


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


@dataclass
class _Heard:
    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    started_a_program: bool = False


@contextlib.contextmanager
def noted() -> Iterator[list[str]]:
    """Gives a list that ends up with the files that a run read, or named to a program.

    Files that it or its program wrote are the model's own, and are left out.
    """
    _listen()
    found: list[str] = []
    began, thread = time.time(), threading.get_ident()
    outer, _runs[thread] = _runs.get(thread), (heard := _Heard())
    try:
        yield found
    finally:
        _runs.pop(thread)
        _runs.update({thread: outer} if outer else {})
        for path in sorted(heard.read - heard.written):
            with contextlib.suppress(OSError, ValueError):
                path = importlib.util.source_from_cache(path) if path.endswith(".pyc") else path
                fresh = began - _TICK_SECONDS <= os.path.getmtime(path) <= time.time() + 1
                own = fresh and heard.started_a_program
                if os.path.isfile(path) and not own and not is_installed(path):
                    found.append(path)


@functools.cache
def _listen() -> None:
    sys.addaudithook(_hear)  # for good, since a hook cannot be removed


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "subprocess.Popen", "os.system") or not _runs:
        return
    # A thread with no run of its own works for one of those under way, unless it is the caller.
    if own := _runs.get(threading.get_ident()):
        listeners = [own]
    else:
        listeners = [*_runs.values()] * (threading.current_thread() is not threading.main_thread())
    for heard in listeners:
        with contextlib.suppress(Exception):  # it would be raised in the model's own call
            if event == "open":
                paths = heard.written if arguments[2] & (os.O_WRONLY | os.O_RDWR) else heard.read
                paths.add(os.path.abspath(os.fsdecode(arguments[0])))
            else:
                heard.started_a_program = True
                heard.read |= _named(*(arguments[1:3] if event != "os.system" else arguments))


def _named(command: Any, folder: Any = None) -> set[str]:
    """The paths that a command may name: its program, its words, and the parts of those."""
    single = isinstance(command, str | bytes | os.PathLike)
    texts = [*map(os.fsdecode, [command] if single else command)]
    words = [word for text in texts for word in re.split(r"[\s\"'<>|;&=]+", text)]
    named = {*texts, *words, shutil.which(words[0]) or ""}
    return {os.path.abspath(os.path.join(os.fsdecode(folder or ""), word)) for word in named}
