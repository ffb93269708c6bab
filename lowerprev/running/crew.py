"""Make a model's runs: one after another, on several workers, or on the user's executor."""

import contextlib
import functools
import math
import pickle
import queue
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from lowerprev.errors import InputError
from lowerprev.running import guard, reads, trees
from lowerprev.running.helper import Helper, pickled
from lowerprev.running.run import TIMED_OUT, Point, Run, attempt, portable
from lowerprev.running.solver import Solver

# An executor's size is unknown. This many runs keep a large one busy, and cost little to cancel.
_MOST_SUBMITTED = 4096
# The runs of an executor on other machines cannot be ended from here.
_ENDING_SECONDS, _MOST_ENDING_SECONDS = 0.05, 5.0


@dataclass(frozen=True)
class _Work:
    """One run of `model`, wherever it is made. With `noting`, the run says which files it read."""

    model: Callable[..., Any]
    timeout: float | None
    noting: bool
    marks: Sequence[str]

    def here(self, point: Point) -> Run:
        if not self.noting:
            return self._attempt(point)
        with reads.noted() as read:
            run = self._attempt(point)
        return run._replace(read=tuple(read))

    def _attempt(self, point: Point) -> Run:
        if not isinstance(solver := self.model, Solver):
            return attempt(self.model, point)
        limit = self.timeout or math.inf
        run = attempt(lambda **inputs: solver.run(inputs, limit, self.marks), point)
        return run._replace(seconds=limit) if run.failure == TIMED_OUT else run

    def elsewhere(self, point: Point) -> Run:
        """On an executor's worker, which has no crew."""
        if self.timeout is None and not isinstance(self.model, Solver):
            return self.here(point)
        with Crew(self.model, self.timeout, noting=self.noting, marks=self.marks) as crew:
            return crew.run(point)


class Crew:
    """Runs `model`, and as a context ends all that it has started."""

    def __init__(
        self,
        model: Callable[..., Any],
        timeout: float | None,
        workers: int = 1,
        executor: futures.Executor | None = None,
        *,
        noting: bool = False,
        marks: Sequence[str] = (),
    ) -> None:
        self._stack = contextlib.ExitStack()
        self._size = _MOST_SUBMITTED if executor else workers
        self._pending: dict[futures.Future[Run], int] = {}
        is_solver = isinstance(model, Solver)
        apart = not (is_solver or executor) and (workers > 1 or timeout is not None)
        self._starts = is_solver or apart or timeout is not None
        if self._starts:
            self._mark = self._stack.enter_context(guard.watched())
            marks = [*marks, self._mark]
            if executor:
                guard.toggle(trees.LATE + self._mark)
                self._stack.callback(guard.toggle, trees.LATE + self._mark)
        self._work = _Work(model, timeout, noting, marks)
        self._helpers = [Helper(self._work.here, marks) for _ in range(workers * apart)]
        self._idle: queue.LifoQueue[Helper] = queue.LifoQueue()
        for helper in self._helpers:
            self._idle.put(helper)
        self._own = executor is None and workers > 1
        self._executor = futures.ThreadPoolExecutor(workers) if self._own else executor

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        with self._stack:
            self.abandon()
            if self._own and self._executor:
                self._executor.shutdown()
            for helper in self._helpers:
                helper.close(force=kind is not None)

    def run(self, point: Point) -> Run:
        """One run, for which this thread waits."""
        if not self._helpers:
            return self._work.here(point)
        helper = self._idle.get()
        try:
            return helper.run(point, self._work.timeout or math.inf)
        except BaseException:
            helper.close(force=True)
            raise
        finally:
            self._idle.put(helper)

    def runs(self, points: Iterable[tuple[int, Point]]) -> Iterator[tuple[int, Run]]:
        """Each numbered point's run, as it ends. A worker goes on only once its run is taken."""
        if self._executor is None:
            run = self.run if self._helpers or self._starts else self._work.here
            for number, point in points:
                yield number, run(point)
            return
        ended: queue.SimpleQueue[futures.Future[Run]] = queue.SimpleQueue()
        waiting = iter(points)
        while True:
            while len(self._pending) < self._size and (item := next(waiting, None)):
                future = self._executor.submit(self._task, item[1])
                self._pending[future] = item[0]
                future.add_done_callback(ended.put)
            if not self._pending:
                return
            number = self._pending.pop(future := ended.get())
            yield number, _result(future)

    def under_way(self) -> Iterator[tuple[int, Run]]:
        """Start no more runs, and give those that have begun as they end."""
        begun = [future for future in self._pending if not future.cancel()]
        for future in futures.as_completed(begun):
            yield self._pending.pop(future), _result(future)

    def abandon(self) -> None:
        """End the runs that have not been taken."""
        # Dask's futures allow a cancel even while they run.
        begun = [future for future in self._pending if not future.cancel() or not self._own]
        self._pending.clear()
        deadline = time.monotonic() + (math.inf if self._own else _MOST_ENDING_SECONDS)
        while begun and self._starts and time.monotonic() < deadline:
            trees.end([self._mark], [pid for own in self._helpers for pid in own.sessions])
            # A run that could no longer be cancelled may start its process only now.
            time.sleep(_ENDING_SECONDS)
            begun = [future for future in begun if not future.done()]

    @functools.cached_property
    def _task(self) -> Callable[[Point], Run]:
        if self._own:
            return self.run
        if isinstance(self._executor, futures.ThreadPoolExecutor):
            return self._work.elsewhere
        return partial(_unpickled_run, pickled(self._work))


def _result(future: futures.Future[Run]) -> Run:
    try:
        return future.result()
    except futures.BrokenExecutor as error:
        raise InputError(
            f"The executor broke: {error} If the model ends its own process, give it a timeout. "
            "Each run then has a process of its own."
        ) from error


def _unpickled_run(work: bytes, point: Point) -> Run:
    return portable(_loaded(work).elsewhere(point))


@functools.lru_cache(4)
def _loaded(work: bytes) -> _Work:
    loaded: _Work = pickle.loads(work)
    return loaded
