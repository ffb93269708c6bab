"""Refuse a change to a problem's code or files, or accept it and put it on record."""

import datetime
import time
from collections.abc import Iterable, Mapping

from lowerprev import InputError
from pipeline.project.digests import FileState
from pipeline.project.watch import FileUse
from pipeline.store.counts import count_work
from pipeline.store.layout import PLURAL, Record
from pipeline.store.snapshot import Snapshot
from pipeline.sweep.inputs import Inputs, difference
from pipeline.sweep.plan import Entry, Plan

REMEDY = "Give another store, or discard this one with overwrite=true."
_ACCEPT = (
    "If the change does not affect the finished work, keep that work with accept_changes=true."
)
_IGNORE = "List a file that the model itself keeps under `ignore_files`."
_MOST_LINES = 20


def now() -> str:
    """The time, as the record has it."""
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def source_changes(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """A line for each module whose digest differs."""
    return [
        difference(f"source of {name}", old.get(name), new.get(name))
        for name in {**old, **new}
        if old.get(name) != new.get(name)
    ]


class Changes:
    """Guards one family or method, from the plan to the last task.

    `entry` is its part of the new record, at `index`, and is changed in place. `store` is None if
    that has nothing of it yet.
    """

    def __init__(
        self, entry: Record, planned: Entry, index: int, plan: Plan, store: Snapshot | None
    ) -> None:
        self.entry, self.plan, self._store = entry, plan, store
        self._group, self._index = planned.group, index
        self._inputs = Inputs(entry, planned.code, lambda: self._finished() > 0)
        self._accepted: Record | None = None
        self._count: int | None = None
        self._begin(planned.record["sources"], planned.read)

    def _begin(self, sources: dict[str, str], read: Mapping[str, FileState]) -> None:
        if "watched_since" not in self.entry:
            self.entry["watched_since"] = time.time()
            if self._store and self._finished():
                # An earlier release began it. Its times are cut to whole seconds.
                began = datetime.datetime.fromisoformat(self._store.record["runs"][0]["started"])
                self.entry["unwatched_since"] = began.timestamp() + 1
        found = source_changes(self.entry["sources"], sources)
        self._decide([*found, *self._inputs.review(), *self._inputs.add(read)])
        self.entry["sources"] = sources

    def admit(self, use: FileUse) -> bool:
        """Take note of a task's files, or refuse its results. Tells whether the entry changed."""
        before = dict(self._inputs.files), dict(self._inputs.products)
        self._inputs.learn_products(use)
        if unsteady := sorted(set(self._inputs.unsteady(use))):
            raise InputError(
                f"{', '.join(unsteady[:_MOST_LINES])} changed while the sweep ran, or differs "
                f"between its machines, and {self.entry['label']} depends on it. No result of the "
                f"new content was stored. Undo the change and run again. {_ACCEPT} {_IGNORE}"
            )
        try:
            self._decide(self._inputs.add(use.inputs))
        except InputError:
            self._inputs.files.clear()
            self._inputs.files.update(before[0])
            raise
        return before != (self._inputs.files, self._inputs.products)

    def end(self) -> bool:
        """Close the run. Tells whether the entry changed."""
        before = dict(self._inputs.products)
        self._inputs.digest_products()
        return before != self._inputs.products

    def _decide(self, changes: Iterable[str]) -> None:
        if not (lines := list(changes)):
            return
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES:] = [f"and {len(lines) - _MOST_LINES:,} more"]
        if not self.plan.settings.accept_changes:
            raise InputError(
                f"{self.plan.store} holds a different {self._group} under the label "
                f"{self.entry['label']}:\n"
                + "".join(f"  {line}\n" for line in lines)
                + f"{_ACCEPT} If it does, undo it. {REMEDY}"
                + f" {_IGNORE}" * any(line.startswith("file") for line in lines)
            )
        if self._accepted is None:
            earlier = {"kept": self._finished(), "sources": self.entry["sources"]}
            self._accepted = {"accepted": now(), "what": [], **earlier}
            self.entry.setdefault("changes", []).append(self._accepted)
        self._accepted["what"] += [
            line.replace(" in the store,", " before,").removesuffix(" now")
            + " after" * line.endswith(" now")
            for line in lines
        ]

    def _finished(self) -> int:
        """The entry's replications in the store when this was first asked."""
        if self._count is None:
            axis = list(PLURAL).index(self._group)
            counts = count_work(self._store) if self._store else ()
            self._count = sum(c.done for c in counts if c.cell[axis] == self._index)
        return self._count
