"""Slow and faulty models: the gain from workers, the cost of kills, and failed runs.

    python benchmarks/solvers.py [workers] [kills] [failures]

The three parts take about 4, 3 and 7 minutes.
"""

import argparse
import contextlib
import re
import runpy
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import lowerprev as lp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from slow_models import (
    DISTRIBUTION,
    FAMILY,
    REGIONS,
    calls,
    furnished,
    killed_at_random,
    truths,
    with_holes,
)
from sweep_tools import assert_identical, started

NAP, RUNS, WORKERS, KILLS, SEEDS = 0.2, 300, 8, 10, 40
SWEEP = "pipeline", "run", "family=program.yaml", "method=surrogate", f"budget={RUNS}"


def in_library(workers):
    margin = runpy.run_path("read.py")["margin"]
    model = lp.Program(["sleep", NAP], result=margin, workers=workers, journal=str(workers))
    return lp.upper_prevision(lp.Event(model), FAMILY, method="surrogate", rng=1, progress=False)


def in_sweep(workers):
    with started(*SWEEP, f"cluster.workers={workers}", f"store={workers}.zarr") as process:
        _, error = process.communicate()
    assert process.returncode == 0, error
    return float(re.search(r"replications in ([\d.]+) s", error)[1])


def timed(function, workers):
    began = time.perf_counter()
    return function(workers), time.perf_counter() - began


def workers():
    Path("read.py").write_text("def margin(folder, a, b):\n    return 3 - a\n")
    program = f"program: {{command: [sleep, {NAP}], result: 'read.py:margin'}}"
    Path("program.yaml").write_text(DISTRIBUTION + program)
    print(f"| Call | One worker | {WORKERS} workers | Times faster |\n|---|---|---|---|")
    (one, slow), (many, fast) = timed(in_library, 1), timed(in_library, WORKERS)
    assert repr(one) == repr(many)
    rows = {"The library": (slow, fast)}
    own, whole = zip(timed(in_sweep, 1), timed(in_sweep, WORKERS), strict=True)
    assert_identical("1.zarr", f"{WORKERS}.zarr")
    rows |= {"A sweep, with the start and end of its cluster": own, "Its whole command": whole}
    for name, (slow, fast) in rows.items():
        print(f"| {name} | {slow:.1f} s | {fast:.1f} s | {slow / fast:.1f} |")


def kills():
    print(f"| Call | Runs repeated after {KILLS} kills of {WORKERS} workers |\n|---|---|")
    commands = {
        "The library": (Path("library.py"), "program", WORKERS, RUNS),
        "`lowerprev run`": (*SWEEP, f"cluster.workers={WORKERS}", "store=cube"),
    }
    for number, (name, command) in enumerate(commands.items()):
        calm, rough = (furnished(Path(f"{kind}{number}").absolute()) for kind in ("calm", "rough"))
        rng = np.random.default_rng(number)
        expected = killed_at_random(calm, command, 0, RUNS, rng, NAP=0)
        assert killed_at_random(rough, command, KILLS, RUNS, rng, NAP=NAP) == expected
        if (calm / "cube").exists():
            assert_identical(rough / "cube", calm / "cube")
        print(f"| {name} | {calls(rough / 'calls.txt').total() - RUNS} |")


def trial(region, method, budget, seed):
    bound, solve = (("lower", lp.lower_prevision), ("upper", lp.upper_prevision))[seed % 2]
    with threadpool_limits(1):
        found = solve(
            with_holes(region), FAMILY, method=method, budget=budget, on_failure="bound", rng=seed
        )
    least, most = truths(bound)
    return found.failed_runs > 0, found.low <= least and most <= found.high, found.high - found.low


def failures():
    print("| Method | Runs | Runs fail on | Met a failed run | Of those, covered | Width |")
    print("|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for method, budget in (("auto", 32_768), ("auto", 2000), ("surrogate", RUNS)):
            for region in REGIONS:
                rows = np.array([*pool.map(partial(trial, region, method, budget), range(SEEDS))])
                met = rows[rows[:, 0] > 0]
                print(
                    f"| `{method}` | {budget:,} | {region} | {len(met)} | {met[:, 1].sum():.0f} | "
                    f"{np.median(met[:, 2]):.3f} |",
                    flush=True,
                )


def main():
    parts = {part.__name__: part for part in (workers, kills, failures)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    for name in parser.parse_args().parts or parts:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(furnished(folder)):
            parts[name]()
        print()


if __name__ == "__main__":
    main()
