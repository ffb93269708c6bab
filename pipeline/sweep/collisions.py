"""Notice two workers that pass values through the same file, before their results are stored.

Neither worker can see the other. So a result that went through a file waits in the driver until
every task that ran beside it has said which files it used.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass

from lowerprev import InputError
from pipeline.tasks.task import Outcome, Task

_LINKED = (
    "The private folder has only a link to that file or its folder, which is an absolute path, a "
    "link itself, hidden, or beyond the size of the copy. Have the model make a new folder for its "
    "files in the working directory."
)
_REMEDY = (
    "Write `private_folder: true` in the problem's file, and each worker runs the model in its own "
    "copy of the working folder; or have the model use a temporary folder. If the file has no "
    "bearing on the results, as a log or a cache may not, list it under `ignore_files`."
)
# Stands for the task that will redo a dead worker's, and so tell what that one wrote.
_NEXT = 0


@dataclass
class _Held:
    task: Task
    outcome: Outcome
    awaited: set[int]


def refuse_shared_products(products: Mapping[str, Mapping[str, str | None]]) -> None:
    """Refuse problems that write different contents to one file while they are imported."""
    first: dict[str, tuple[str, str | None]] = {}
    for label, left in products.items():
        for path, digest in left.items():
            other, known = first.setdefault(os.path.realpath(path), (label, digest))
            if known != digest:
                raise InputError(
                    f"{other} and {label} both write {path} when they are imported, so each may "
                    f"read the other's. {_REMEDY}"
                )


class Quarantine:
    """Takes in outcomes, and lets them out once no other worker can have spoilt them."""

    def __init__(self) -> None:
        self._running: set[int] = set()
        self._held: list[_Held] = []
        self._dumps: dict[str, str] = {}
        self._workers: dict[int, set[str]] = {}
        self._spoilt = False

    def started(self, task: Task) -> None:
        self._running.add(id(task))
        for held in self._held:
            if _NEXT in held.awaited:
                held.awaited ^= {_NEXT, id(task)}

    def lost(self, task: Task) -> None:
        """A task has ended with no word of its files."""
        self._running.discard(id(task))
        for held in self._held:
            if id(task) in held.awaited:
                held.awaited = held.awaited - {id(task)} | {_NEXT}

    def add(self, task: Task, outcome: Outcome, *, alone: bool, private: bool = False) -> None:
        """Take in an outcome; `alone` if there is no other worker. Raises at a collision."""
        self._running.discard(id(task))
        if replaced := outcome.files.replaced:
            raise InputError(
                f"The model wrote {min(replaced)}, and another problem or worker changed it before "
                f"the model read it again. That result was not stored. {_REMEDY}"
            )
        exchanged = outcome.files.exchanged
        for held in self._held:
            shared = exchanged & held.outcome.files.exchanged
            if shared and held.outcome.worker != outcome.worker:
                self._spoilt = True
                raise InputError(
                    f"Two workers use {', '.join(sorted(shared)[:3])} at once, so each may read "
                    f"what the other wrote. None of those results was stored. "
                    f"{_LINKED if private else _REMEDY} With cluster=serial it runs as it is."
                )
            held.awaited.discard(id(task))
        if exchanged:
            self._workers.setdefault(task.cell, set()).add(outcome.worker)
        self._held.append(
            _Held(task, outcome, set() if alone or not exchanged else {*self._running})
        )

    def warning(self, outcome: Outcome) -> str | None:
        """A message if another worker has overwritten a file that this one did, to no known end."""
        for path in outcome.files.dumped:
            if self._dumps.get(path, outcome.worker) != outcome.worker:
                return (
                    f"warning: Several workers overwrite {path}. If compiled code reads that file, "
                    f"the results are wrong. {_REMEDY}"
                )
        if outcome.files.dumped:
            self._dumps = dict.fromkeys(outcome.files.dumped, outcome.worker)
        return None

    def released(self, *, ending: bool = False) -> list[tuple[Task, Outcome]]:
        """The outcomes that may be stored. When `ending`, no other task will report."""
        free, held, blocked = [], [], set()
        for each in self._held:
            # Two workers that met without a collision show that the names of their files differ.
            trusted = not self._running or len(self._workers.get(each.task.cell, ())) > 1
            waits = bool(each.awaited) and not (ending and trusted)
            # A later result of the cell may rest on this one's preparation.
            if (
                waits
                or each.task.cell in blocked
                or (self._spoilt and each.outcome.files.exchanged)
            ):
                blocked.add(each.task.cell)
                held.append(each)
            else:
                free.append((each.task, each.outcome))
        self._held = held
        return free
