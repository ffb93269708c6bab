"""What runs on a Dask worker around each task."""

import contextlib
import multiprocessing
import pickle
import threading
import time
from typing import Any

from distributed import get_worker
from distributed.utils import sync

from lowerprev import InputError, steps
from pipeline.clusters.pool import Loss
from pipeline.project.mirror import FilesNeeded
from pipeline.tasks.task import Task, perform

# A task is given up when it has been lost with this many new workers. Dask itself reports a task
# that kills its workers sooner, after four. One that outlasts half of a worker's life counts twice.
_MOST_LOSSES = 6
# A task of several steps is only cut up, which can do no harm.
_LOSSES_BEFORE_CUTTING = 2
_VISITED = "_lowerprev_visited"
_guards: dict[str, contextlib.ExitStack] = {}
_guarding = threading.Lock()


def serve(key: str, payload: bytes) -> bytes | str:
    """The pickled `Outcome`, `Loss` or `FilesNeeded` of a pickled task, or a refusal in words."""
    task, worker = pickle.loads(payload), get_worker()
    if not getattr(worker, _VISITED, False):
        if _overran(worker, key, task):
            return pickle.dumps(Loss.OVERRAN)
        setattr(worker, _VISITED, True)
        _allow_child_processes()
    _guard(task.job.code.run)
    try:
        return pickle.dumps(perform(task, worker.local_directory), protocol=5)
    except FilesNeeded as need:
        return pickle.dumps(need)
    except InputError as error:
        return f"On a worker: {error}"


def release(sweep: str, *, unfinished: bool) -> None:
    """Take leave of a sweep on a worker that outlives it, and end the programs of its tasks."""
    with _guarding:
        if guard := _guards.pop(sweep, None):
            with contextlib.suppress(InterruptedError), guard:
                if unfinished and not _guards:  # else they may be another sweep's
                    raise InterruptedError


def _guard(sweep: str) -> None:
    """Have a model's programs end with this worker, however that ends."""
    with _guarding:
        if sweep not in _guards:
            _guards[sweep] = contextlib.ExitStack()
            _guards[sweep].enter_context(steps.guarded())


def _overran(worker: Any, key: str, task: Task) -> bool:
    """Count the times that a task was a worker's first, and so had all of its time.

    Dask starts the task of a retired worker again and again, and tells no one.
    """
    keys, now = ["lowerprev", key], time.time()
    earlier = sync(worker.loop, worker.scheduler.get_metadata, keys=keys, default=None)
    losses = 0
    if earlier:
        losses, began, lifetime = earlier
        losses += 2 if lifetime and now - began > lifetime / 2 else 1
    if losses >= (_LOSSES_BEFORE_CUTTING if task.divisible else _MOST_LOSSES):
        return True
    sync(
        worker.loop, worker.scheduler.set_metadata, keys=keys, value=[losses, now, worker.lifetime]
    )
    return False


def _allow_child_processes() -> None:
    """Give the model `multiprocessing` as a script has it, and not as Dask has set it up."""
    if multiprocessing.parent_process() is not None:
        multiprocessing.current_process().daemon = False
        multiprocessing.set_start_method(None, force=True)
