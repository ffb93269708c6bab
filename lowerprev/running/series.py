"""The runs that a journal has of one model, found by its fingerprint and spot checks.

A series is used at once if its fingerprint is the same, and never if it is different. Where the
fingerprint cannot tell, and before new runs join old ones, some old runs are made again.
"""

import contextlib
import itertools
import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from lowerprev.errors import InputError, ModelChanged
from lowerprev.fingerprint import FileUse, Finding, digests, fingerprint_of, spot_check
from lowerprev.fingerprint.identity import identity
from lowerprev.running.campaign import Campaign
from lowerprev.running.journal import DescribedJournal
from lowerprev.running.matching import REWRITTEN, Claims, Matcher
from lowerprev.running.model import Model, PointModel, Request
from lowerprev.running.run import Attempt, Point, Run

# The series that this process has begun or checked. A loop over single points would otherwise pay
# for each point twice.
_trusted: set[tuple[object, str]] = set()


class Series:
    """Opens the journal at `path` for a `model` whose runs `backend` makes."""

    def __init__(
        self,
        model: PointModel,
        path: Path,
        backend: Callable[[Request, list[int]], Iterable[tuple[int, Attempt]]],
        claims: Claims,
    ) -> None:
        self._function, self._options = model.model, model.options
        # A journal's points have their names already.
        self._model, self._backend, self._claims = Model(self._function), backend, claims
        self._journal = DescribedJournal(path)
        self._fingerprint = fingerprint_of(self._function)
        self._matcher = Matcher(self._journal, model, self._fingerprint, claims)
        self._title = self._matcher.title
        self._name, self._files = "", dict[str, str]()
        self._is_checked = self._is_confirmed = self._has_served = self._has_grown = False
        self._fault: InputError | None = None
        self._finding: Finding | None = None
        self._files_of_check: FileUse | None = None

    def close(self) -> None:
        with contextlib.closing(self._journal), contextlib.suppress(InputError):
            # Its own runs may have filled the model's caches, and it is still the same model.
            if self._has_grown and self._is_confirmed:
                after = fingerprint_of(self._function)
                if after != self._fingerprint:
                    self._journal.describe(self._name, [self._fingerprint, after])

    def campaign(self) -> Campaign:
        self._require_name()
        self._has_served = True
        return Campaign(self._journal, self._name)

    def settle(self) -> None:
        """Make any spot check now, after which it has no use for its back end."""
        self._require_name()
        if not self._is_checked:
            self._check_before_joining()

    def _require_name(self) -> None:
        if self._fault:
            raise self._fault
        if not self._name:
            self._choose(doubting=False)

    def get(self, request: Request) -> list[Run | None]:
        self._require_name()
        within = request.failed_within(retry=self._options.retry_failed)
        runs = self._journal.get(self._name, request.points, failed_within=within)
        is_in_a_loop = len(runs) == 1 and self._key(self._name) in _trusted
        if not (all(runs) or self._is_checked or is_in_a_loop):
            self._check_before_joining()
            runs = self._journal.get(self._name, request.points, failed_within=within)
        self._has_served |= any(runs)
        return runs

    def put(self, request: Request, row: int, attempt: Attempt) -> None:
        self.record([(request.points[row], attempt.run)], attempt.files)

    def record(self, runs: Iterable[tuple[Point, Run]], files: FileUse | None) -> None:
        """Write runs with their points, after the `files` that they used."""
        if files:
            self._note(files)
        self._journal.put(self._name, runs)
        self._has_grown = True

    def _key(self, name: str) -> tuple[object, str]:
        return self._journal.path, name

    def _check_before_joining(self) -> None:
        name = self._name
        if self._checked(name, 1) in (Finding.DIFFERS, Finding.NOISY):
            self._choose(doubting=True)
        if self._name != name and self._has_served:
            self._fault = ModelChanged(
                f"{self._title} {Finding.DIFFERS.value}, and this call has used old runs from "
                f"{self._journal.path}. Make the call again; it will make them anew."
            )
            raise self._fault

    def _choose(self, *, doubting: bool) -> None:
        """Take the series of the model as it is now, or begin one."""
        while True:
            compared = dict(self._matcher.compared())
            open_to = {name: own.doubts for name, own in compared.items() if not own.differences}
            same = [name for name, doubts in open_to.items() if not doubts]
            # Two series with one fingerprint show that it has overlooked something.
            if len(same) == 1 and not doubting:
                return self._take(same[0], is_confirmed=True)
            for name in open_to:
                finding = self._checked(name, 2)
                if finding not in (None, Finding.DIFFERS):
                    return self._adopt(name, finding)
            if self._begin(compared):
                return None

    def _checked(self, name: str, count: int) -> Finding | None:
        """A spot check of so many runs; None if the series has no good one."""
        self._is_checked = True
        points, values = self._journal.extremes(name)
        if not points:
            return None
        request = Request(self._model, points[:count], tolerated=True)

        def run() -> list[Any]:
            made = dict(self._backend(request, [*range(len(request.x))]))
            runs = {row: own.run for row, own in made.items()}
            request.require_going_on([*map(runs.get, range(len(request.x)))])
            self._files_of_check = made[0].files
            return [runs[row].value for row in range(len(request.x))]

        finding = self._finding = spot_check(values[:count], run)
        # Two indicators agree at most points, and under one version nothing else tells them apart.
        if (
            finding is Finding.AGREES
            and self._options.version
            and count > 1
            and all(value in (0, 1) for value in values)
        ):
            finding = Finding.BLUNT
        if finding in (Finding.FAILED, Finding.BLUNT) or (finding is Finding.NOISY and count > 1):
            warnings.warn(
                f"{self._title} {finding.value}. Its runs in {self._journal.path} are used all "
                "the same. If it has changed, give it a new version.",
                stacklevel=2,
            )
        if finding is not Finding.DIFFERS:
            _trusted.add(self._key(name))
        return finding

    def _take(self, name: str, *, is_confirmed: bool) -> None:
        self._name, self._is_confirmed = name, is_confirmed
        self._claims[self._key(name)] = self._fingerprint
        self._files = dict(self._matcher.files(name).values())

    def _adopt(self, name: str, finding: Finding | None) -> None:
        """Take a series that has passed a spot check, and record the model as it is now."""
        files = {}
        for recorded, (path, digest) in self._matcher.files(name).items():
            state = digests.state(path)
            if state or digest == REWRITTEN:
                now = state.lasting if state and digest != REWRITTEN else digest
                files[path if os.path.isabs(recorded) else recorded] = now
        self._take(name, is_confirmed=finding is not Finding.FAILED)
        self._files = {os.path.abspath(path): digest for path, digest in files.items()}
        if self._is_confirmed:
            with contextlib.suppress(InputError):  # the journal may be read-only
                self._journal.describe(name, [self._fingerprint], files)
                self._note(self._files_of_check or FileUse())

    def _begin(self, others: Iterable[str]) -> bool:
        """Begin a series, unless another process has just done so."""
        version = self._options.version
        stem = f"{self._title} {identity(self._function) if version is None else version}"
        known = {*others, *(name for path, name in self._claims if path == self._journal.path)}
        names = (stem + f" #{k}" * (k > 1) for k in itertools.count(1))
        name = next(name for name in names if name not in known)
        if not self._journal.reserve(name, self._fingerprint):
            return False
        counts = self._journal.counts()
        self._warn_of_others(counts)
        if version is None:
            self._warn_of_aliases(counts, stem.removeprefix(self._title))
        self._take(name, is_confirmed=True)
        self._is_checked = True
        _trusted.add(self._key(name))
        return True

    def _warn_of_others(self, counts: dict[str, int]) -> None:
        others = {
            name: count
            for name, count in counts.items()
            if name.startswith(f"{self._title} ")
            and (name == self._name or self._key(name) not in self._claims)
        }
        if not others:
            return
        most = max(others, key=others.__getitem__)
        version = most.removeprefix(f"{self._title} ")
        remedy = f"If an edit has left the results as they were, use them with version={version!r}."
        warnings.warn(
            f"{self._journal.path} has {others[most]:,} runs of another version of {self._title}, "
            "or of another model of that name. They are kept, but not used. "
            + (f"This one {Finding.DIFFERS.value}." if self._finding else remedy),
            stacklevel=2,
        )

    def _warn_of_aliases(self, counts: dict[str, int], ending: str) -> None:
        """Its runs under another name are not used, since a program may act on its own name."""
        for name, count in counts.items():
            alias = name.removesuffix(ending)
            if alias not in (name, self._title) and self._key(name) not in self._claims:
                warnings.warn(
                    f"{self._journal.path} has {count:,} runs of {alias}, which differs from "
                    f"{self._title} only in its name. To use them, call it {alias} here too.",
                    stacklevel=2,
                )

    def _note(self, use: FileUse) -> None:
        """Record a run's files before the run, and refuse one that has changed during the call."""
        known, changed = self._files, set(use.changed)
        new = dict.fromkeys(use.rewritten | (use.written & known.keys()), REWRITTEN)
        states = use.inputs | {path: digests.state(path) for path in use.fresh & known.keys()}
        for path, state in states.items():
            if path not in known and state:
                new.setdefault(path, state.lasting)
            elif not state or known[path] not in (state.digest, state.code):
                changed.add(path)
        new = {path: digest for path, digest in new.items() if known.get(path) != digest}
        known |= new
        changed = {path for path in changed if known.get(path) != REWRITTEN}
        if changed and self._options.version is None:
            self._fault = InputError(
                f"{min(changed)} changed during the call, and {self._title} depends on it. No run "
                "with the new content was recorded, so make the call again. If the model itself "
                "writes that file, give the model a version."
            )
            raise self._fault
        relative = {path for path, state in use.inputs.items() if state.relative}
        named = {os.path.relpath(p) if p in relative else p: digest for p, digest in new.items()}
        self._journal.note_files(self._name, named)
