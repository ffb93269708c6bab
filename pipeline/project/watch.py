"""Sort the files that a model touches into those that it depends on and those that it makes."""

import contextlib
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from pipeline.project import digests
from pipeline.project.audit import Act, listening
from pipeline.project.code import Code
from pipeline.project.digests import FileState, Signature
from pipeline.project.mirror import Mirror
from pipeline.project.places import Territory, as_folder

# A file's time stamp may lag the clock by a tick of the kernel, or be cut to whole seconds.
_TICK_SECONDS, _WHOLE_SECONDS = 0.02, 2.0


@dataclass
class FileUse:
    """What a model did with the user's files in one task, by their paths on the driver.

    Attributes
    ----------
    inputs
        The files that it has read in this or an earlier task, since it may keep what they held.
    changed
        Inputs that changed while the task ran.
    written
        Files that its Python code wrote and left behind.
    fresh
        Files that it read just after something else, such as its solver, had written them.
    exchanged
        By their real paths on the worker, the files through which values passed: what it wrote and
        read back, wrote for another program, or read from one.
    dumped
        Likewise, the files that it overwrote with no sign of a reader.
    """

    inputs: dict[str, FileState] = field(default_factory=dict)
    changed: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    fresh: set[str] = field(default_factory=set)
    exchanged: set[str] = field(default_factory=set)
    dumped: set[str] = field(default_factory=set)


@dataclass
class _Trace:
    """The acts of one task, by their paths here."""

    began: float = field(default_factory=time.time)
    acts: dict[Act, set[str]] = field(default_factory=lambda: {act: set() for act in Act})
    relative: set[str] = field(default_factory=set)
    old: dict[str, FileState] = field(default_factory=dict)
    fresh: dict[str, set[Signature]] = field(default_factory=dict)
    updated: dict[str, Signature | None] = field(default_factory=dict)


class Watch:
    """Follows the files of one problem in one process, from task to task."""

    def __init__(self, code: Code, mirror: Mirror | None) -> None:
        self.code, self.mirror = code, mirror
        self.inputs = dict(code.declared)
        self._territory = Territory([*code.folders, code.directory], code.ignored)
        self._sources = {source.origin for source in code.modules.values()}
        self._written: set[str] = set()
        self._temporary: set[str] = set()
        self._compiled = False
        self._start = code.directory if mirror or code.declared else os.getcwd()

    @contextlib.contextmanager
    def task(self) -> Iterator[FileUse]:
        """Watch what runs in the context. The result is filled in when that ends."""
        trace, use = _Trace(), FileUse()
        try:
            with listening(lambda *heard: self._hear(trace, *heard)):
                yield use
        finally:
            self._conclude(trace, use)

    def _original(self, path: str) -> str:
        return self.mirror.original(path) if self.mirror else path

    def _hear(self, trace: _Trace, act: Act, path: str, relative: bool) -> None:
        if act in (Act.PROGRAM, Act.TEMPORARY):
            trace.acts[act].add(path)
            return
        original = self._original(path)
        if original not in self._territory or original in self._sources:
            return
        if _within(path, trace.acts[Act.TEMPORARY]):
            return
        trace.acts[act].add(path)
        if act in (Act.OVERWRITE, Act.APPEND):
            return
        found = digests.signature(path)
        self._compiled |= act is Act.LIBRARY and found is not None
        if act in (Act.UPDATE, Act.DATABASE):
            trace.updated.setdefault(path, found)
        own = self._written, trace.acts[Act.OVERWRITE], trace.acts[Act.APPEND], trace.old
        if found is None or any(path in paths for paths in own):
            return
        if relative and self._original(os.getcwd()) == self._start:
            trace.relative.add(path)
        if _is_fresh(found, trace.began):
            trace.fresh.setdefault(path, set()).add(found)
        else:
            self._note_old(trace, path)

    def _note_old(self, trace: _Trace, path: str) -> None:
        if not _within(path, self._temporary) and (state := digests.state(path)):
            trace.old[path] = state._replace(relative=path in trace.relative)

    def _conclude(self, trace: _Trace, use: FileUse) -> None:
        acts = trace.acts
        unheard = bool(acts[Act.PROGRAM]) or self._compiled
        for path, seen in list(trace.fresh.items()):
            # It was saved just before the task, and nothing that ran since could have written it.
            untouched = not unheard and seen == {digests.signature(path)}
            if untouched and min(seen).modified_ns / 1e9 < trace.began:
                del trace.fresh[path]
                self._note_old(trace, path)
        updated = {path for path, then in trace.updated.items() if digests.signature(path) != then}
        written = acts[Act.OVERWRITE] | acts[Act.APPEND] | updated
        self._written |= set(filter(os.path.exists, written))
        self._temporary |= set(filter(os.path.exists, acts[Act.TEMPORARY]))
        use.written = set(map(self._original, written & self._written))
        use.fresh = set(map(self._original, trace.fresh.keys() - written))

        place = self.mirror.place if self.mirror else str
        # A solver may leave files of its own in a declared folder.
        declared = {
            place(p): state for p, state in self.code.declared.items() if not state.is_folder
        }
        old = {path: state for path, state in trace.old.items() if path not in written}
        for path, then in (old | declared).items():
            original, now = self._original(path), digests.state(path)
            first = self.inputs.setdefault(original, then)
            if not first.digest == then.digest == (now and now.digest):
                use.changed.add(original)
        for path in use.written - self.code.declared.keys():
            self.inputs.pop(path, None)
        use.inputs = dict(self.inputs)

        exchanged = written & (acts[Act.READ] | acts[Act.UPDATE])
        exchanged |= {path for path, seen in trace.fresh.items() if unheard or len(seen) > 1}
        exchanged |= acts[Act.OVERWRITE] if unheard else set()
        use.exchanged = self._shared(exchanged - acts[Act.DATABASE])
        use.dumped = self._shared(acts[Act.OVERWRITE] - exchanged)

    def _shared(self, paths: set[str]) -> set[str]:
        """The real paths of those files that another worker could reach."""
        real = set(map(os.path.realpath, paths))
        if self.mirror and self.code.private:
            return {path for path in real if not path.startswith(as_folder(self.mirror.root))}
        return real


def _is_fresh(found: Signature, began: float) -> bool:
    slack = _TICK_SECONDS if found.modified_ns % 10**9 else _WHOLE_SECONDS
    return began - slack <= found.modified_ns / 1e9 <= time.time() + _WHOLE_SECONDS


def _within(path: str, places: set[str]) -> bool:
    """Whether `path` is one of the `places`, or lies below one."""
    while places and path not in places:
        if (parent := os.path.dirname(path)) == path:
            return False
        path = parent
    return bool(places)
