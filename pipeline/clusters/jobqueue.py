"""Workers as jobs in a SLURM, PBS, SGE or LSF queue, as many as there is work for."""

import contextlib
import importlib.util
import math
import shlex
import shutil
import time
from collections.abc import Iterator
from typing import Any

import dask
import psutil
from dask.utils import parse_bytes
from distributed import Adaptive, Client

from lowerprev import InputError
from lowerprev.validation import number_in, one_of, whole_number
from pipeline.clusters import job_scripts, security
from pipeline.clusters.dask_pool import DaskPool, quiet
from pipeline.clusters.pool import DASK_SETTINGS, ClusterError
from pipeline.values.tree import Tree

# A job that has had no worker for this long has ended, and is not just restarting one.
_RESTART_SECONDS = 15.0


def check(config: Tree) -> None:
    if importlib.util.find_spec("dask_jobqueue") is None:
        raise InputError(f"cluster={config['name']} needs `pip install 'lowerprev[cluster]'`.")
    interfaces = list(psutil.net_if_addrs())
    if config["interface"] is None:
        raise InputError(
            "Set cluster.interface to the network on which the nodes reach this machine, one of: "
            f"{', '.join(interfaces)}. The scheduler will listen there."
        )
    one_of("cluster.interface", config["interface"], interfaces)
    whole_number("cluster.jobs", config["jobs"], 1)
    number_in("cluster.timeout", config["timeout"], 0)
    if not isinstance(config["options"], dict):
        raise InputError("cluster.options must be a mapping of dask-jobqueue's arguments.")
    job_scripts.seconds_of(config["walltime"])
    memory(config)


def memory(config: Tree) -> float:
    cores = whole_number("cluster.cores", config["cores"], 1)
    with contextlib.suppress(ValueError):
        if isinstance(config["memory"], str) and parse_bytes(config["memory"]) > 2**20:
            return float(parse_bytes(config["memory"]) / cores)
    raise InputError(f"cluster.memory must be a size such as 4GB, not {config['memory']!r}.")


class _Demand(Adaptive):
    """One worker for each submitted task, in whole jobs, and a new job for each that has ended.

    Dask's own estimate sees only the few tasks that the driver keeps submitted, not its backlog;
    and Dask does not replace a job of several workers.
    """

    def __init__(self, cluster: Any, pool: DaskPool, cores: int, **options: Any) -> None:
        self._pool, self._cores = pool, cores
        self._last_seen: dict[str, float] = {}
        super().__init__(cluster, worker_key=lambda worker: _job_of(cores, worker.name), **options)

    async def target(self) -> int:
        return math.ceil(self._pool.running / self._cores) * self._cores

    async def adapt(self) -> None:
        now = time.monotonic()
        self._last_seen |= {_job_of(self._cores, name): now for name in self.observed}
        ended = [job for job, seen in self._last_seen.items() if now > seen + _RESTART_SECONDS]
        try:
            if ended:
                self._last_seen = {j: t for j, t in self._last_seen.items() if j not in ended}
                await self.cluster.scale_down(ended)  # type: ignore[attr-defined]
            await super().adapt()
            await self.cluster  # raises if the queue refused a job
        except Exception as error:
            self._pool.fail(ClusterError(f"The queue refused a job: {_reason(error)}"))


def _job_of(cores: int, worker: object) -> str:
    return str(worker).rpartition("-")[0] if cores > 1 else str(worker)


def _reason(error: BaseException) -> str:
    """What the queue's command printed, on either stream, out of dask-jobqueue's message."""
    text = str(error.__cause__ or error).rpartition("stdout:")[2]
    return " ".join(text.replace("stderr:", "").split())


@contextlib.contextmanager
def start(config: Tree) -> Iterator[DaskPool]:
    import dask_jobqueue

    name = config["name"].upper()
    most = config["jobs"] * config["cores"]
    with contextlib.ExitStack() as stack:
        stack.enter_context(quiet())
        given = job_scripts.scheduler_options(config)
        stack.enter_context(dask.config.set(DASK_SETTINGS | security.page_settings(given)))
        if keys := security.chosen(given, config["options"]):
            folder = job_scripts.option(config, "shared_temp_directory") or "."
            keys = stack.enter_context(security.on_disk(keys, folder))
        arguments = job_scripts.arguments(config)
        arguments |= {"security": keys, "job_cls": job_scripts.job_class(config["name"])}
        arguments["scheduler_options"].pop("security", None)
        try:
            cluster: Any = getattr(dask_jobqueue, f"{name}Cluster")(**arguments)
        except Exception as error:
            raise InputError(f"Cannot start the {name} cluster: {_reason(error)}") from error
        stack.enter_context(cluster)
        submit = config["options"].get("submit_command") or cluster.job_cls.submit_command
        if not shutil.which(command := shlex.split(submit)[0]):
            raise InputError(f"{command} is not on the PATH. Run this where {name} takes jobs.")
        client = stack.enter_context(Client(cluster, set_as_default=False))
        advice = "See whether the jobs are still queued; if they have ended, read their logs."
        pool = DaskPool(client, config["timeout"], advice, most)
        stack.callback(pool.close)
        demand = cluster.adapt(
            Adaptive=_Demand, pool=pool, cores=config["cores"], maximum=most, wait_count=10
        )
        stack.callback(demand.stop)
        yield pool
