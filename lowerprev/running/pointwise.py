"""A model that takes one point, as a function of many: look each up, or run it and record it."""

import contextlib
import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from lowerprev.arrays import Array
from lowerprev.running.crew import Crew
from lowerprev.running.identity import identity
from lowerprev.running.journal import Journal
from lowerprev.running.options import RunOptions
from lowerprev.running.run import Point, Run, at_point, located, raised
from lowerprev.running.solver import Solver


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
# Code may make a new model for each call, and their workers must not pile up.
_MOST_HELD = 16


class _Sitting:
    """The posts of the models that are not running just now, the latest last."""

    def __init__(self) -> None:
        self.process = os.getpid()
        self._idle: dict[int, _Post] = {}

    @contextlib.contextmanager
    def post(self, owner: "Pointwise") -> Iterator["_Post"]:
        own = self._idle.pop(id(owner), None) or _Post(owner)
        try:
            yield own
        finally:
            self._idle[id(owner)] = own
        if len(self._idle) > _MOST_HELD:
            self._idle.pop(next(iter(self._idle))).stack.close()

    def __enter__(self) -> Self:
        self._token = _SITTING.set(self)
        return self

    def __exit__(self, *ending: Any) -> None:
        _SITTING.reset(self._token)
        with contextlib.ExitStack() as stack:
            for own in self._idle.values():
                stack.callback(own.stack.__exit__, *ending)


_SITTING: ContextVar[_Sitting | None] = ContextVar("sitting", default=None)


def sitting() -> contextlib.AbstractContextManager[_Sitting]:
    """Keep workers and journals from one call of a model to the next, until the outermost ends."""
    own = _SITTING.get()
    return contextlib.nullcontext(own) if own and own.process == os.getpid() else _Sitting()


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
            with sitting() as held, held.post(self) as post:
                runs = post.runs(points, audience)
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
            raise at_point(raised(point, run), point)
    if faults and heard is not None:
        heard.append(faults)
    return [run.value for run in runs if run]


class _Post:
    """The crew and the journal of one model, for one sitting."""

    def __init__(self, owner: Pointwise) -> None:
        self._owner, self._journal, self._name = owner, None, ""
        # The runs of a call that a failure has ended. Its caller may go on without that point.
        self._undelivered: dict[str, Run] = {}
        own = owner.options
        with contextlib.ExitStack() as stack:
            if own.journal:
                self._journal = stack.enter_context(contextlib.closing(Journal(own.journal)))
                self._name = _entered(self._journal, owner.model, own.version)
            noting = bool(own.journal) and own.version is None
            crew = Crew(owner.model, own.timeout, own.workers, own.executor, noting=noting)
            self._crew = stack.enter_context(crew)
            self.stack = stack.pop_all()

    def runs(self, points: list[Point], audience: Audience) -> list[Run | None]:
        journal, tick = self._journal, audience.tick
        runs: list[Run | None] = [None] * len(points)
        if journal:
            limit = None if audience.faults is None else self._owner.options.timeout or math.inf
            runs = journal.get(self._name, points, failed_within=limit)
        if tick:
            for _ in filter(None, runs):
                tick(True)
        if self._undelivered:
            pairs = zip(points, runs, strict=True)
            runs = [run or self._undelivered.pop(located(point), None) for point, run in pairs]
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
        if ending:
            pairs = zip(points, runs, strict=True)
            self._undelivered |= {located(at): run for at, run in pairs if run and not run.broke}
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
    key = journal.current(f"{name} {identity(model)}") if version is None else f"{name} {version}"
    old = {k: n for k, n in journal.counts().items() if k.startswith(f"{name} ")}
    if old and key not in old:
        most = max(old, key=old.__getitem__)
        warnings.warn(
            f"{journal.path} has {old[most]:,} runs of another version of {name}, or of another "
            "model of that name. They are kept, but not used. If nothing has changed that bears on "
            f"the results, use them with version={most.removeprefix(f'{name} ')!r}.",
            stacklevel=2,
        )
    return key
