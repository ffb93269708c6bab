"""What a worker does: about a second of one cell's work. It returns arrays and writes nothing."""

import math
import os
import socket
import threading
import time
import traceback
from dataclasses import dataclass, field
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from lowerprev import GambleError, steps
from pipeline.project.scope import running
from pipeline.project.watch import FileUse
from pipeline.tasks.job import Job
from pipeline.tasks.versions import versions

# A batch is at most this many times its forerunner, in case that one was timed too kindly.
_GROWTH = 16


class Piece(NamedTuple):
    """Replications `start` to `stop` − 1 of a repeat, with its preparation if that is done."""

    repeat: int
    start: int
    stop: int
    preparation: str | None


class Failure(NamedTuple):
    """A piece that failed: in its preparation if it has none, else in its one replication."""

    piece: Piece
    message: str
    details: str = ""


@dataclass(frozen=True)
class Task:
    """Work on `pieces` for about `seconds`, starting with batches of `batch` replications.

    With a batch of 0 it only prepares. `cell` and `deaths` are the driver's own notes.
    """

    cell: int
    job: Job
    pieces: list[Piece]
    seconds: float
    batch: int
    deaths: int = 0

    @property
    def divisible(self) -> bool:
        """Whether it has more than one preparation or replication."""
        first, *others = self.pieces
        several = self.batch > 0 if first.preparation is None else first.stop - first.start > 1
        return several or bool(others)


@dataclass
class Outcome:
    """What a task did, the `rest` that it had no time for, and the seconds that each step took.

    It also tells of the `files` that it used, its `worker`, and the `versions` there.
    """

    preparations: dict[int, steps.Preparation] = field(default_factory=dict)
    replications: list[tuple[int, int, steps.Replications]] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    rest: list[Piece] = field(default_factory=list)
    per_preparation: float | None = None
    per_replication: float | None = None
    files: FileUse = field(default_factory=FileUse)
    worker: str = ""
    versions: dict[str, str] = field(default_factory=dict)


def perform(task: Task, scratch: str | None = None) -> Outcome:
    """Run a task. A fault of the model becomes a `Failure` of just the work that met it.

    `scratch` is a folder that is removed when the worker ends.
    """
    with running(task.job.code, scratch) as scope:
        run = _Run(task)
        # More threads would fight the other workers for cores, and can change the last bits.
        with threadpool_limits(1), scope.watched() as run.outcome.files:
            for number, piece in enumerate(task.pieces):
                if number and time.perf_counter() > run.deadline:
                    run.outcome.rest += task.pieces[number:]
                    break
                run.work(piece)
    return run.outcome


def describe(error: BaseException) -> str:
    """An exception in one line."""
    text = " ".join(" ".join([str(error), *getattr(error, "__notes__", [])]).split())
    return text if isinstance(error, GambleError) else f"{type(error).__name__}: {text}"


class _Run:
    def __init__(self, task: Task) -> None:
        self.job, self.batch = task.job, task.batch
        self.problem, self.method = task.job.build()
        self.deadline = time.perf_counter() + task.seconds
        worker = f"{socket.gethostname()}:{os.getpid()}:{threading.get_ident()}"
        self.outcome = Outcome(worker=worker, versions=versions())
        self.timed = 0

    def work(self, piece: Piece) -> None:
        if piece.preparation is not None:
            piece = self.replicate(piece, steps.Preparation.from_json(piece.preparation))
        elif preparation := self.prepare(piece):
            if self.batch and time.perf_counter() < self.deadline:
                piece = self.replicate(piece, preparation)
            if piece.start < piece.stop:
                piece = piece._replace(preparation=preparation.to_json())
        else:
            return
        if piece.start < piece.stop:
            self.outcome.rest.append(piece)

    def prepare(self, piece: Piece) -> steps.Preparation | None:
        began, seed = time.perf_counter(), self.job.stream(piece.repeat)
        try:
            preparation = steps.prepare(self.problem, self.method, self.job.n, seed)
        except (Exception, SystemExit) as error:
            self.fail(piece, error)
            return None
        self.outcome.per_preparation = time.perf_counter() - began
        self.outcome.preparations[piece.repeat] = preparation
        return preparation

    def replicate(self, piece: Piece, preparation: steps.Preparation) -> Piece:
        """Run at least one batch, and more until the deadline. Returns what is left."""
        repeat, start, stop, _ = piece
        doubtful = start  # a failed batch ended here, so batches stay small until then
        while start < stop:
            count, began = min(self.batch, stop - start), time.perf_counter()
            arguments = self.problem, self.method, preparation, self.job.stream(repeat)
            try:
                results = steps.replicate(*arguments, start, start + count)
            except (Exception, SystemExit) as error:
                self.batch = max(count // 2, 1)
                if count > 1:
                    doubtful = start + count
                    continue
                self.fail(Piece(repeat, start, start + 1, preparation.to_json()), error)
            else:
                self.outcome.replications.append((repeat, start, results))
                self.pace(count, began, 1 if start + count < doubtful else _GROWTH)
            start += count
            if time.perf_counter() > self.deadline:
                break
        return piece._replace(start=start)

    def pace(self, count: int, began: float, growth: int) -> None:
        now = time.perf_counter()
        each = max(now - began, 1e-9) / count
        if count >= self.timed:  # the largest batch has the least overhead in it
            self.timed, self.outcome.per_replication = count, each
        # A little beyond the deadline is better than a last batch that is nearly all overhead.
        fitting = math.ceil((self.deadline - now) / each) + count // 2
        self.batch = max(min(max(count * growth, self.batch), fitting), 1)

    def fail(self, piece: Piece, error: BaseException) -> None:
        details = "".join(traceback.format_exception(error))
        self.outcome.failures.append(Failure(piece, describe(error), details))
