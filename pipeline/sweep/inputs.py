"""The digests that a store keeps of a user's files, and how a change in one is found.

An entry of the record names each file in a way that survives a move of the project: from the
model's folder, or with "./" from the working folder. Its last whole path is kept as well.
"""

import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping

from pipeline.project import digests
from pipeline.project.code import Code
from pipeline.project.digests import FileState
from pipeline.project.places import as_folder, matches
from pipeline.project.watch import FileUse
from pipeline.store.layout import Record

# The names of the model's own products are kept so that a cache is not taken for a new input.
# A model that leaves more than this many is not judged by the age of its files.
_MOST_PRODUCTS = 100
_SHOWN = 12


def name_of(path: str, code: Code, *, relative: bool = False) -> str:
    """The name of an absolute path in the record."""
    outside = not path.startswith(as_folder(code.home))
    working = relative or (outside and path.startswith(as_folder(code.directory)))
    try:
        name = os.path.relpath(path, code.directory if working else code.home)
    except ValueError:  # another drive
        return path
    return "./" * working + name.replace(os.sep, "/")


def difference(subject: str, then: str | None, now: str | None) -> str:
    """Two digests of a file, for a message."""
    old, new = (digest[:_SHOWN] if digest else "absent" for digest in (then, now))
    return f"{subject}: {old} in the store, {new} now"


class Inputs:
    """The files of one family or method, as its `entry` of the record has them.

    The methods change the entry in place, and yield a line for each change that they find.
    `has_results` tells whether the store has finished work for the entry.
    """

    def __init__(self, entry: Record, code: Code, has_results: Callable[[], bool]) -> None:
        self.entry, self.code, self.has_results = entry, code, has_results
        self.files: Record = entry.setdefault("files", {})
        self.products: Record = entry.setdefault("products", {})
        self._products_here: dict[str, str] = {}
        self._edited: set[str] = set()
        self._announced = False
        self._began = time.time()
        self._confirmed: set[str] = set()
        self._written: set[str] = set()

    def review(self) -> Iterator[str]:
        """Compare the recorded files with those on this machine."""
        for name, digest in self.products.items():
            now = digests.state(os.path.join(self._base(name), name))
            if digest and now and now.digest != digest:
                self._edited.add(name)
        seen = set()
        for name, known in list(self.files.items()):
            places = [os.path.abspath(os.path.join(self._base(name), name)), known["path"]]
            if matches(places[0], self.code.ignored):
                del self.files[name]
            elif known["path"] is not None:  # else only the workers have it, and they will tell
                path = next(filter(os.path.exists, places), places[0])
                now = digests.state(path, self.code.ignored)
                if now is None:
                    del self.files[name]
                else:
                    self.files[name] = {"digest": now.digest, "path": path}
                    self._confirmed.add(name)
                if (now and now.digest) != known["digest"] and path not in seen:
                    seen.add(path)
                    subject = f"{'files in' if now and now.is_folder else 'file'} {_shown(name)}"
                    yield difference(subject, known["digest"], now and now.digest)

    def _base(self, name: str) -> str:
        return self.code.directory if name.startswith("./") else self.code.home

    def add(self, states: Mapping[str, FileState]) -> Iterator[str]:
        """Record the files that the code has read, and find those that differ from earlier runs."""
        for path, state in states.items():
            name = name_of(path, self.code, relative=state.relative)
            if name in self._confirmed or path in self._written:
                continue
            self._confirmed.add(name)
            known = self.files.get(name)
            self.files[name] = {
                "digest": state.digest,
                "path": path if os.path.exists(path) else None,
            }
            if known is None and self._is_newer(path, state):
                yield f"file {_shown(name)}: not read before, and newer than the stored results"
            elif known is not None and known["digest"] != state.digest:
                yield difference(f"file {_shown(name)}", known["digest"], state.digest)

    def _is_newer(self, path: str, state: FileState) -> bool:
        since: float = self.entry["watched_since"]
        if name_of(path, self.code) in self.products or len(self.products) >= _MOST_PRODUCTS:
            return False
        label, arrived = self.entry["label"], state.modified
        if found := digests.signature(path):  # moving or unpacking a file keeps its date
            arrived = max(arrived, found.changed_ns / 1e9)
        if arrived >= self._began or not self.has_results():
            return False
        if "unwatched_since" in self.entry:
            if self.entry["unwatched_since"] < state.modified <= since:
                _warn(
                    f"{path} is newer than the first results of {label}, which an earlier "
                    "lowerprev stored without its digest."
                )
        elif arrived <= since and path not in self.code.declared and not self._announced:
            self._announced = True
            _warn(f"{label} reads {path}, which its earlier runs did not.")
        return arrived > since

    def learn_products(self, use: FileUse) -> None:
        """What the model writes is none of its inputs, unless it is declared."""
        for path in (*use.rewritten, *use.inputs) if self._edited else ():
            if (name := name_of(path, self.code)) in self._edited:
                self._edited.remove(name)
                _warn(f"{path}, which the model both reads and writes, has changed between runs.")
        for path in use.written - self.code.declared.keys():
            for relative in (False, True):
                if self.files.pop(name_of(path, self.code, relative=relative), None):
                    self._written.add(path)
        for path in sorted(use.written | use.fresh):
            name = name_of(path, self.code)
            if name in self.products or len(self.products) < _MOST_PRODUCTS:
                self.products[name], self._products_here[name] = None, path
                self._written.update({path} & use.written)

    def digest_products(self) -> None:
        """Note how this run leaves the model's products, so that the next can tell an edit."""
        for name, path in self._products_here.items():
            if not self.code.private and (now := digests.state(path)):
                self.products[name] = now.digest

    def unsteady(self, use: FileUse) -> Iterator[str]:
        """The files that have changed since this run began."""
        yield from use.changed - self._written
        for path, state in use.inputs.items():
            name = name_of(path, self.code, relative=state.relative)
            known = self.files.get(name)
            if name in self._confirmed and known and known["digest"] != state.digest:
                yield path
        for path in use.fresh:
            now = None
            for relative in (False, True):
                if known := self.files.get(name_of(path, self.code, relative=relative)):
                    now = now or digests.state(path)
                    if (now and now.digest) != known["digest"]:
                        yield path


def _warn(finding: str) -> None:
    consequence = "If that changes the model, the store mixes two models; then give a new store."
    warnings.warn(f"{finding} {consequence}", stacklevel=1)


def _shown(name: str) -> str:
    return name.removeprefix("./")
