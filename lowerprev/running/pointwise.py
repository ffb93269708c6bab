"""A model that takes one point, as a function of many: look each up, or run it and record it."""

import contextlib
import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from lowerprev.arrays import Array
from lowerprev.errors import InputError
from lowerprev.running.crew import Crew
from lowerprev.running.identity import identity
from lowerprev.running.journal import Journal
from lowerprev.running.run import Point, Run, raised
from lowerprev.running.solver import Solver
from lowerprev.validation import number_in, whole_number


class Fault(NamedTuple):
    """The `run` that failed at the `point`."""

    point: Point
    run: Run


class Audience(NamedTuple):
    """Who hears of a call's runs. With `faults`, a call's failed runs go there, and give NaN.

    `tick` is told of each run, and of whether a journal had it.
    """

    faults: list[list[Fault]] | None = None
    tick: Callable[[bool], None] | None = None


AUDIENCE: ContextVar[Audience] = ContextVar("audience", default=Audience())  # noqa: B039
_Held = tuple[contextlib.ExitStack, dict[int, "_Post"], int]
_HELD: ContextVar[_Held | None] = ContextVar("held", default=None)


@contextlib.contextmanager
def sitting() -> Iterator[_Held]:
    """Keep workers and journals from one call of a model to the next, until the outermost ends."""
    if (held := _HELD.get()) and held[2] == os.getpid():
        yield held
        return
    with contextlib.ExitStack() as stack:
        stack.callback(_HELD.reset, _HELD.set(held := (stack, {}, os.getpid())))
        yield held


@dataclass(frozen=True)
class RunOptions:
    """How a model's runs are made and kept; see `lowerprev.pointwise`."""

    workers: int = 1
    executor: Executor | None = None
    timeout: float | None = None
    journal: Path | None = None
    version: str | None = None

    @classmethod
    def checked(cls, workers: Any, executor: Any, timeout: Any, journal: Any, version: Any) -> Self:
        """From a user's arguments."""
        if workers is not None and executor is not None:
            raise InputError("An executor has workers of its own. Give one of the two.")
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError(
                f"executor must be one of concurrent.futures, or a Dask client, not {executor!r}."
            )
        if journal is not None and not (isinstance(journal, str | os.PathLike) and str(journal)):
            raise InputError(
                f"journal must be a file's path, such as 'runs.sqlite', not {journal!r}."
            )
        if timeout is not None and timeout != math.inf:
            timeout = number_in("timeout, in seconds,", timeout, 0)
        return cls(
            1 if workers is None else whole_number("workers", workers, 1),
            executor,
            timeout,
            None if journal is None else Path(journal).expanduser().absolute(),
            None if version is None else str(version),
        )

    def __identity__(self) -> list[object]:
        return []  # they change no result

    def __or__(self, other: "RunOptions") -> "RunOptions":
        """These options, but for those that `other` gives."""
        given = {k: v for k, v in vars(other).items() if v != getattr(RunOptions, k)}
        if given.keys() & {"workers", "executor"}:
            given = {"workers": 1, "executor": None} | given
        return replace(self, **given)


@dataclass(frozen=True)
class Pointwise:
    """Runs `model` at each of the points: the rows of an array, or of named columns."""

    model: Callable[..., Any]
    options: RunOptions = field(default_factory=RunOptions)

    def __call__(self, x: Any = None, /, **columns: Array) -> list[Any]:
        points, audience = rows_of(x, columns), AUDIENCE.get()
        # What the model calls in turn is no run of ours.
        token = AUDIENCE.set(Audience())
        try:
            with sitting() as (stack, posts, _):
                if id(self) not in posts:
                    posts[id(self)] = _Post(self, stack)
                runs = posts[id(self)].runs(points, audience)
        finally:
            AUDIENCE.reset(token)
        return delivered(points, runs)


def rows_of(x: Any, columns: dict[str, Array]) -> list[Point]:
    """The points in an array, or in columns."""
    if not columns:
        return list(x)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def delivered(points: Sequence[Point], runs: Sequence[Run | None]) -> list[Any]:
    """The values of the runs. Some may be None if another has ended the call."""
    faults = [Fault(points[row], run) for row, run in enumerate(runs) if run and run.failure]
    heard = AUDIENCE.get().faults
    for point, run in faults:
        if run.refused or (run.broke and heard is None):
            raise raised(point, run)
    if faults and heard is not None:
        heard.append(faults)
    return [run.value for run in runs if run]


class _Post:
    """The crew and the journal of one model, for one sitting."""

    def __init__(self, owner: Pointwise, stack: contextlib.ExitStack) -> None:
        self._owner, self._journal, self._name = owner, None, ""
        own = owner.options
        if own.journal:
            self._journal = stack.enter_context(contextlib.closing(Journal(own.journal)))
            self._name = _entered(self._journal, owner.model, own.version)
        noting = bool(own.journal) and own.version is None
        crew = Crew(owner.model, own.timeout, own.workers, own.executor, noting=noting)
        self._crew = stack.enter_context(crew)

    def runs(self, points: list[Point], audience: Audience) -> list[Run | None]:
        journal, tick = self._journal, audience.tick
        runs: list[Run | None] = [None] * len(points)
        if journal:
            limit = None if audience.faults is None else self._owner.options.timeout or math.inf
            runs = journal.get(self._name, points, failed_within=limit)
        if tick:
            for _ in filter(None, runs):
                tick(True)
        # The model may write to its argument, which is still needed as a key or in an error.
        wanted = ((row, _copy(point)) for row, point in enumerate(points) if not runs[row])
        stream, ending = self._crew.runs(wanted), False
        try:
            while item := next(stream, None):
                row, run = item
                runs[row] = run
                if journal:
                    journal.put(self._name, [(points[row], run)])
                if tick:
                    tick(False)
                if run.broke and not ending and (audience.faults is None or run.refused):
                    # With a journal, the runs that have begun are worth waiting for.
                    stream, ending = self._crew.under_way() if journal else iter(()), True
        finally:
            self._crew.abandon()
        return runs


def _copy(point: Point) -> Point:
    if type(point) is dict:
        return {name: _copy(value) for name, value in point.items()}
    return point.copy() if getattr(point, "ndim", 0) else point


def _entered(journal: Journal, model: Callable[..., Any], version: str | None) -> str:
    """The name under which the journal has the model as it is now."""
    name = getattr(model, "__name__", type(model).__name__)
    if isinstance(model, Solver):
        name = os.path.basename(model.executable)
    key = journal.current(f"{name} {identity(model) if version is None else version}")
    counts = journal.counts()
    if key not in counts and (old := sum(n for k, n in counts.items() if k.startswith(f"{name} "))):
        warnings.warn(
            f"{journal.path} has {old:,} runs of another version of {name}, or of another model of "
            "that name. They are kept, but not used. If nothing has changed that bears on the "
            "results, give the model a fixed `version`.",
            stacklevel=2,
        )
    return key
