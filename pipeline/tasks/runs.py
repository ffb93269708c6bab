"""Single runs of a model on a worker: making them for the driver, and noticing a slow one."""

import contextlib
import copy
import itertools
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import lowerprev as lp
from lowerprev import steps
from pipeline.arrays import Array

Wrap = Callable[[int, steps.Model], Callable[[Array], Any]]

# One slow run may only have loaded a library. It takes a second one, or this long, to prove it.
_SURELY_SLOW_SECONDS = 1.0
# A function of whole arrays gains little from the driver, unless a call takes at least this long.
_SLOW_CALL_SECONDS = 0.25
# What a step keeps of its calls, so that none is repeated after a failure.
_MOST_KEPT_BYTES = 2**25


class Errand(NamedTuple):
    """Points `x` at which to run one `function` of a problem, by its number."""

    function: int
    x: Array


class Made(NamedTuple):
    """The `runs` at the first points of an `errand`."""

    errand: Errand
    runs: list[steps.Run]


class ProvedSlow(BaseException):
    """Ends a step whose runs the driver should share out. No model's handler may catch it."""


def with_functions(problem: steps.Problem, wrap: Wrap) -> steps.Problem:
    """The problem with its gamble, or each limit state, replaced by `wrap(number, model)`."""
    numbers, gamble = itertools.count(), problem.gamble

    def each(function: Any) -> Any:
        own = wrap(next(numbers), steps.Model(function))
        own.__wrapped__ = function  # type: ignore[attr-defined]
        return own

    return replace(
        problem, gamble=gamble.wrapped(each) if isinstance(gamble, lp.Event) else each(gamble)
    )


def models_of(problem: steps.Problem) -> list[steps.Model]:
    """The problem's functions, in the order of their numbers."""
    found: list[steps.Model] = []

    def note(_: int, model: steps.Model) -> Callable[[Array], Any]:
        found.append(model)
        return lambda x: x

    with_functions(problem, note)
    return found


def ends_step(run: steps.Run, problem: steps.Problem) -> bool:
    """Whether no further run of the step is of use after this one."""
    return run.broke and (problem.on_failure == "error" or run.refused)


def made(problem: steps.Problem, errand: Errand, seconds: float) -> Made:
    """Run an errand, or as much of it as fits in about `seconds`."""
    model, runs = models_of(problem)[errand.function], []
    deadline = time.perf_counter() + seconds
    with contextlib.closing(model.runs(errand.x)) as stream:
        for run in stream:
            runs.append(run)
            if model.pointwise and (ends_step(run, problem) or time.perf_counter() > deadline):
                break
    return Made(errand, runs)


class Stopwatch:
    """Times a model's runs, and raises `ProvedSlow` if they take over `slow` seconds each.

    It keeps the calls since `forget`. Once it is `recalling`, it does not make those again.
    """

    def __init__(self, problem: steps.Problem, slow: float) -> None:
        self._problem, self._slow = problem, slow
        self._calls: list[tuple[Errand, Any]] = []
        self._known: dict[tuple[int, bytes], Any] = {}
        self._room, self._suspect = _MOST_KEPT_BYTES, False

    def timed(self, number: int, model: steps.Model) -> Callable[[Array], Any]:
        """The function that takes the model's place."""

        def pointwise(x: Array) -> Any:
            if (runs := self._recalled(number, x)) is None:
                self._calls.append((Errand(number, x.copy()), runs := []))
                with contextlib.closing(model.runs(x)) as stream:
                    for run in stream:
                        runs.append(run)
                        if run.failure and ends_step(run, self._problem):
                            break
                        if run.seconds >= self._slow or self._suspect:
                            self._judge(run.seconds, self._slow)
            return model.values(x, runs)

        def whole(x: Array) -> Any:
            if (result := self._recalled(number, x)) is not None:
                return copy.copy(result)
            before, began = x.copy(), time.perf_counter()
            result = model.function(x)
            if (seconds := time.perf_counter() - began) > _SLOW_CALL_SECONDS or self._room > 0:
                self._room -= x.nbytes
                self._calls.append((Errand(number, before), (copy.copy(result), seconds)))
            if seconds > _SLOW_CALL_SECONDS or self._suspect:
                self._judge(seconds, max(self._slow * len(x) / 2, _SLOW_CALL_SECONDS))
            return result

        return pointwise if model.pointwise else whole

    def recall(self) -> None:
        """Answer the calls so far from memory, since their step is to be tried again."""
        self._known = {
            (number, x.tobytes()): kept if isinstance(kept, list) else kept[0]
            for (number, x), kept in self._calls
        }

    def forget(self) -> None:
        """The calls so far will not come again."""
        self._calls, self._known, self._room = [], {}, _MOST_KEPT_BYTES

    def finished(self) -> list[Made]:
        """The runs of the calls that it keeps."""
        return [
            Made(errand, kept if isinstance(kept, list) else _as_runs(errand.x, *kept))
            for errand, kept in self._calls
        ]

    def _recalled(self, number: int, x: Array) -> Any:
        return self._known.get((number, x.tobytes())) if self._known else None

    def _judge(self, seconds: float, limit: float) -> None:
        slow = seconds >= limit
        if slow and (self._suspect or seconds >= _SURELY_SLOW_SECONDS):
            raise ProvedSlow
        self._suspect = slow


def _as_runs(x: Array, result: Any, seconds: float) -> list[steps.Run]:
    runs = steps.Model(lambda _: result).runs(x)
    return [run._replace(seconds=seconds / len(x)) for run in runs if not run.broke]
