"""A preparation or replication that runs in the driver, and pauses whenever it needs model runs.

Its thread is a coroutine: it runs only while the driver waits in `resume`. So steps need no locks,
and the order of their turns changes no number.
"""

import threading
from collections.abc import Callable
from typing import Any

from lowerprev import steps
from pipeline.arrays import Array
from pipeline.project.scope import running
from pipeline.tasks.runs import Errand, models_of
from pipeline.tasks.task import Built, Outcome, Task, Work


class _Abandoned(BaseException):
    """Ends a step's thread. No handler of the library may catch it."""


class LedStep:
    """After `resume` it has either a `need`, whose `runs` are to be filled in, or its `outcome`."""

    def __init__(self, task: Task, built: Built) -> None:
        self.task = task
        self.need: Errand | None = None
        self.runs: list[steps.Run | None] = []
        self.outcome: Outcome | None = None
        self._work = Work(task, built, self._deferred)
        self.problem, self.models = self._work.stated, models_of(self._work.stated)
        self._turn, self._paused = threading.Semaphore(0), threading.Semaphore(0)
        self._abandoned = False
        self._fault: BaseException | None = None
        threading.Thread(target=self._main, name="lowerprev-step", daemon=True).start()

    def resume(self) -> None:
        """Go on until more runs are needed, or to the end."""
        # A family may be the user's own code.
        with running(self.task.job.code):
            self._turn.release()
            self._paused.acquire()
        if self._fault:
            raise self._fault

    def abandon(self) -> None:
        """End the thread of a step that waits."""
        self._abandoned = True
        self._turn.release()

    def _main(self) -> None:
        try:
            self._wait()
            self._work.do(self.task.pieces[0])
            # Its times are those of other workers, and its versions are not a worker's.
            own = self._work.outcome
            self.outcome = Outcome(own.preparations, own.replications, own.failures, own.rest)
        except BaseException as fault:
            self._fault = fault
        self._paused.release()

    def _wait(self) -> None:
        self._turn.acquire()
        if self._abandoned:
            raise _Abandoned

    def _deferred(self, number: int, model: steps.Model) -> Callable[[Array], Any]:
        def function(x: Array) -> Any:
            self.need = Errand(number, x)
            self._paused.release()
            self._wait()
            return model.values(x, self.runs)

        return function
