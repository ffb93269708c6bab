"""What the driver needs from a cluster."""

import enum
from collections.abc import Callable, Iterator
from typing import Protocol

from pipeline.tasks.task import Outcome, Task

WORKER_ENVIRONMENT = {
    # Dask has glibc return freed memory at once. Mapping every temporary array anew then costs
    # a quarter of a worker's time or more.
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
} | dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
DASK_SETTINGS = {
    # A model may hold the GIL for hours, and its worker then sends no heartbeat.
    "distributed.scheduler.worker-ttl": None,
    # The memory is the model's, so a worker that paused for it would never go on.
    "distributed.worker.memory.pause": False,
    # What follows feeds a dashboard that is not there, and takes time from the model.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.memory.monitor-interval": "500ms",
}


class ClusterError(RuntimeError):
    """The cluster cannot go on. The message names the cause and the remedy."""


class Loss(enum.Enum):
    """Why a task has no outcome."""

    DIED = "its worker died"
    OVERRAN = "it outlasted several workers"


class Pool(Protocol):
    """Runs tasks."""

    @property
    def workers(self) -> int:
        """How many tasks can run at once, now or after scaling up."""

    @property
    def capacity(self) -> int:
        """How many tasks to keep submitted."""

    @property
    def running(self) -> int:
        """How many were submitted and have not been handed back by `arrived`."""

    def submit(self, task: Task) -> None:
        """Start a task, or queue it."""

    def wait(self, seconds: float, say: Callable[[str], None]) -> None:
        """Wait for an outcome; raises `ClusterError` if none can come."""

    def arrived(self) -> Iterator[tuple[Task, Outcome | Loss]]:
        """The tasks that have ended, without waiting."""
