"""The loop that feeds the workers and writes what they return."""

import time
import warnings
from collections import defaultdict

from lowerprev import InputError
from pipeline.clusters import Loss, Pool
from pipeline.store.layout import FAILED
from pipeline.store.writer import Writer
from pipeline.sweep import remaining
from pipeline.sweep.backlog import Backlog, Pace, Pending
from pipeline.sweep.collisions import Quarantine
from pipeline.sweep.interrupts import Interrupts
from pipeline.sweep.plan import Plan
from pipeline.sweep.progress import Progress
from pipeline.sweep.record import Extension
from pipeline.tasks.task import Failure, Outcome, Task
from pipeline.tasks.versions import differences

# Results wait in memory for at least the first time and at most the second. In between,
# writing gets a fixed share of the driver's time.
_FLUSH_SECONDS, _WRITING_SHARE = (0.5, 30.0), 0.03
_FLUSH_BYTES = 2**25
_POLL_SECONDS = 0.25


class Driver:
    """Runs what a store lacks of a plan, which `extension` has added to its record."""

    def __init__(self, plan: Plan, writer: Writer, extension: Extension) -> None:
        self.plan, self.writer, self.extension = plan, writer, extension
        self.positions = positions = extension.positions
        for damage in writer.discard_damage():
            warnings.warn(f"{damage} That work now counts as missing.", stacklevel=1)
        repeats, self.stored = plan.settings.repeats, 0
        paces: dict[tuple[int, ...], Pace] = defaultdict(Pace)
        pending = {}
        for number, (cell, position) in enumerate(zip(plan.cells, positions, strict=True)):
            done, unfinished = remaining.count_done(writer, position, repeats, cell.N[-1])
            self.stored += done
            if unfinished:
                pieces = remaining.missing(writer, position, repeats, cell.N[-1])
                pending[number] = Pending(cell.job, pieces, repeats, paces[position[:2]], done > 0)
        self.backlog = Backlog(pending)
        self.progress = Progress(plan.replications - self.stored)
        self.failures = 0
        self._flush_at = 0.0
        self._quarantine = Quarantine()
        self._refusal: InputError | None = None

    def run(self, pool: Pool, interrupts: Interrupts) -> None:
        """Work until nothing is left. However it ends, what has arrived is written."""
        try:
            with self.progress:
                while not (self._refusal or (self.failures and self.plan.settings.fail_fast)):
                    with interrupts.deferred():
                        self._feed(pool)
                    if not pool.running:
                        break
                    pool.wait(_POLL_SECONDS, self.progress.say)
                    with interrupts.deferred():
                        self._take_in(pool)
                        self._flush_when_due()
        finally:
            with interrupts.deferred():
                try:
                    self._take_in(pool)
                    self._store_released(ending=True)
                finally:
                    self.writer.flush()
                for guard in self.extension.guards.values():
                    self.writer.amended |= guard.end()
                self.writer.flush()
        if self._refusal:
            raise self._refusal

    def _feed(self, pool: Pool) -> None:
        while pool.running < pool.capacity:
            if (task := self.backlog.next(pool.workers, pool.running)) is None:
                return
            pool.submit(task)
            self._quarantine.started(task)

    def _take_in(self, pool: Pool) -> None:
        for task, outcome in pool.arrived():
            if isinstance(outcome, Loss):
                self._quarantine.lost(task)
                if outcome is Loss.DIED:
                    self.progress.say_once("died", "warning: A worker died. Its work is run again.")
                outcome = self.backlog.after_loss(task, overran=outcome is Loss.OVERRAN)
            try:
                self._examine(task, outcome, alone=pool.workers == 1)
            except InputError as error:
                self._refusal = self._refusal or error
                continue
            self.backlog.settle(task, outcome)
            if self.backlog.cells[task.cell].given_up:
                name = self._name(task.cell)
                self.progress.say_once(name, f"Gave up on {name}, where nothing has succeeded.")
        self._store_released()

    def _examine(self, task: Task, outcome: Outcome, *, alone: bool) -> None:
        """Put an outcome in line for the store, unless it would mix two models' results."""
        guard = self.extension.guards[self.plan.cells[task.cell].family]
        self.writer.amended |= guard.admit(outcome.files)
        if warning := self._quarantine.warning(outcome):
            self.progress.say_once("overwritten", warning)
        self._quarantine.add(task, outcome, alone=alone, private=task.job.code.private)
        if outcome.versions and outcome.versions not in self.extension.run.get("workers", []):
            self.extension.run.setdefault("workers", []).append(outcome.versions)
            self.writer.amended = True
        if text := differences(outcome.versions):
            self.progress.say_once("versions", f"warning: {text}")

    def _store_released(self, *, ending: bool = False) -> None:
        for task, outcome in self._quarantine.released(ending=ending):
            self._store(task, outcome)

    def _store(self, task: Task, outcome: Outcome) -> None:
        writer, cell = self.writer, self.positions[task.cell]
        for repeat, preparation in outcome.preparations.items():
            writer.put_preparation(cell, repeat, preparation)
        for repeat, start, replications in outcome.replications:
            writer.put_replications(cell, repeat, start, replications)
        for failure in outcome.failures:
            self._store_failure(task.cell, failure)
        self.progress.advance(
            sum(len(replications.envelope) for _, _, replications in outcome.replications),
            sum(failure.piece.stop - failure.piece.start for failure in outcome.failures),
        )

    def _store_failure(self, number: int, failure: Failure) -> None:
        (repeat, start, stop, preparation), cell = failure.piece, self.positions[number]
        step = "preparation" if preparation is None else f"replication {start}"
        if preparation is None:
            self.writer.put("preparation_status", cell, repeat, FAILED)
        text = f"{step}: {failure.message}\n{failure.details}"
        self.writer.put_failure(cell, repeat, start, stop, text)
        self.failures += 1
        place = f"{self._name(number)} repeat={repeat}, {step}"
        self.progress.say_once(failure.message, f"error: {place}: {failure.message}")

    def _name(self, number: int) -> str:
        return self.writer.describe(self.positions[number])

    def _flush_when_due(self) -> None:
        began = time.monotonic()
        if began >= self._flush_at or self.writer.pending_bytes > _FLUSH_BYTES:
            self.writer.flush()
            least, most = _FLUSH_SECONDS
            now = time.monotonic()
            self._flush_at = now + min(max((now - began) / _WRITING_SHARE, least), most)
