"""What the pipeline costs: `python benchmarks/sweeps.py [PART ...]`.

workers  A sweep of a minute: the library, cluster=serial and two workers. About 3 minutes.
scale    10^6 and 10^7 replications on two workers: time and the driver's memory. About 5 minutes.
start    How soon a sweep of 1,000 cells first calls its model. About 20 seconds.
intake   How many tasks a second the driver takes in. About 30 seconds.

Each sweep is a whole `lowerprev run` in a fresh process, from its first import to its summary.
"""

import argparse
import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import psutil

ENVIRONMENT = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
RUN = [sys.executable, "-m", "pipeline", "run"]
TWO_WORKERS = "cluster.workers=2"

LIBRARY = """
import sys, time
import lowerprev as lp

family = lp.Dirichlet(s=2, t=lp.Simplex(lower=[0.1] * 5))
began = time.perf_counter()
lp.lower_prevision(
    lambda x: x @ [1.0, 2.0, 5.0, 4.0, -3.0],
    family, method="self_normalised", n=1024, N=int(sys.argv[1]), rng=1,
)
print(f"Computed in {time.perf_counter() - began} s", file=sys.stderr)
"""
STOPWATCH = """
import os, time

def model(x):
    if not os.path.exists("called"):
        with open("called", "a") as file:
            print(time.time(), file=file)
    return x
"""


class Timing(NamedTuple):
    """Seconds for the whole process and for its computing alone, and its peak memory in MB."""

    whole: float
    computing: float
    memory: float


def timed(command: list[str]) -> Timing:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(command, cwd=folder, env=ENVIRONMENT, stdout=log, stderr=log)
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.05)
        whole = time.perf_counter() - began
        log.seek(0)
        text = log.read()
    if process.returncode or not (found := re.search(r"Computed .*?in ([\d.]+) s", text)):
        sys.exit(text)
    return Timing(whole, float(found[1]), peak / 1e6)


def workers(scale: float) -> None:
    trial = 2000
    N = round(60 * scale * trial / timed([sys.executable, "-c", LIBRARY, str(trial)]).computing)
    sweep = [*RUN, "family=dirichlet_linear", "method=self_normalised", "n=1024", f"N={N}"]
    library = timed([sys.executable, "-c", LIBRARY, str(N)])
    serial, two = timed([*sweep, "cluster=serial"]), timed([*sweep, TWO_WORKERS])
    print(f"dirichlet_linear, self_normalised, n=1024, N={N:,}")
    for name, timing in ("library", library), ("serial", serial), ("2 workers", two):
        print(f"  {name:<10}{timing.whole:6.1f} s, of which computing {timing.computing:.1f} s")
    for name, slow, quick in ("serial / library", serial, library), ("serial / 2", serial, two):
        whole, computing = slow.whole / quick.whole, slow.computing / quick.computing
        print(f"  {name:<18}{whole:.2f} (computing alone, cluster start included: {computing:.2f})")


def growth(scale: float) -> None:
    sweep = [*RUN, "family=cosine", "method=self_normalised", "n=4", TWO_WORKERS]
    sizes = round(1e6 * scale), round(1e7 * scale)
    small, large = timings = [timed([*sweep, f"N={N}"]) for N in sizes]
    for N, timing in zip(sizes, timings, strict=True):
        print(f"N={N:,}: {timing.whole:.1f} s, the driver's peak memory {timing.memory:.0f} MB")
    print(f"  time grew {large.whole / small.whole:.1f}-fold")


def first_call() -> float:
    files = "family.distribution.sigma=range(1,11) method=importance,self_normalised"
    sweep = f"family=cosine family.gamble=model.py:model {files} n=range(8,58) N=16"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(STOPWATCH)
        called, began = Path(folder, "called"), time.time()
        with subprocess.Popen(
            [*RUN, *sweep.split(), TWO_WORKERS], cwd=folder, env=ENVIRONMENT, stderr=subprocess.PIPE
        ) as process:
            while process.poll() is None and not (called.exists() and called.read_text()):
                time.sleep(0.05)
            process.send_signal(signal.SIGTERM)
            if b"1,000 cells" not in (text := process.communicate()[1]):
                sys.exit(text.decode())
        return float(called.read_text().split()[0]) - began


def start(scale: float) -> None:
    seconds = statistics.median(first_call() for _ in range(3))
    print(f"1,000 cells: the model is first called after {seconds:.1f} s (median of 3)")


def intake(scale: float) -> None:
    """The driver's processor time for each task, with its scheduler and its writing."""
    from pipeline import clusters
    from pipeline.config.compose import compose
    from pipeline.config.expand import expand
    from pipeline.store.folder import open_folder
    from pipeline.store.writer import writing
    from pipeline.sweep import backlog
    from pipeline.sweep.driver import Driver
    from pipeline.sweep.interrupts import Interrupts
    from pipeline.sweep.plan import make_plan
    from pipeline.sweep.record import extended

    backlog.TASK_SECONDS = 1e-9  # one replication in each task
    tasks = round(2000 * scale)
    sweep = ["family=cosine", "method=self_normalised", "n=4", f"N={tasks}", TWO_WORKERS]
    plan = make_plan(expand(compose(sweep)))
    with (
        tempfile.TemporaryDirectory() as folder,
        writing(open_folder(folder)) as writer,
        clusters.start(plan.settings.cluster) as pool,
    ):
        extension = extended(writer, plan, "")
        writer.grow(extension.record)
        began, wall = time.process_time(), time.perf_counter()
        Driver(plan, writer, extension).run(pool, Interrupts())
        spent, wall = time.process_time() - began, time.perf_counter() - wall
    print(
        f"{tasks:,} tasks: {tasks / spent:.0f} for each second of the driver's processor time; "
        f"{tasks / wall:.0f} a second with two workers on the same machine"
    )


PARTS: dict[str, Callable[[float], None]] = {
    "workers": workers,
    "scale": growth,
    "start": start,
    "intake": intake,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default all")
    parser.add_argument("--scale", type=float, default=1.0, help="0.1 does a tenth of the work")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - PARTS.keys():
        parser.error(f"unknown part {min(unknown)}; choose from {', '.join(PARTS)}")
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.scale)
