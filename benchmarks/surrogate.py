"""The study of `surrogate`. It takes about three CPU hours.

    python benchmarks/surrogate.py [--part PART] [--repeats R] [overrides]

Each budget of `events` and `smooth` is a store under outputs/surrogate, so those parts can be
stopped and resumed. The largest budget gets a tenth of the repeats.
"""

import argparse
import json
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from auto_coverage import lowerprev
from random_problems import Outcome, coverage, outcome, widths
from threadpoolctl import threadpool_limits

import lowerprev as lp
from pipeline.catalogue import load_problem

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import hard_problems as hard

FOLDER = Path(__file__).with_name("reliability")
GROUPS = {
    "Nine published problems": [
        "RP22",
        "RP25",
        "RP28",
        "RP53",
        "RP111",
        "four_branch",
        "RP77",
        "RP38",
        "RP107",
    ],
    "Six of our own": ["buckling", "flood", "yielding", "noisy_solver", "pocket", "rotor"],
}
SMOOTH = ["cosine", "beta_entropy", "dirichlet_linear"]
BUDGETS = {100: 1, 300: 1, 1000: 10}
HARD = {
    "A clipped mean, with the clip given apart": partial(hard.damage, apart=True),
    "The same with the clip inside the model": hard.damage,
    "A product of 50 inputs": partial(hard.product, 50),
}


def measure(label, families, methods, budget, repeats, overrides):
    """The summary's rows by problem, method and bound."""
    store = f"outputs/surrogate/{label}_{budget}.zarr"
    cells = [
        f"family={','.join(map(str, families))}",
        "family.bound=lower,upper",
        f"method={methods}",
    ]
    lowerprev(
        "run",
        *cells,
        f"budget={budget}",
        f"repeats={repeats}",
        "seed=1",
        f"store={store}",
        *overrides,
    )
    rows = json.loads(lowerprev("summary", store, "--format", "json"))
    for row in rows:
        row["name"] = row["family"].partition("[")[0]
        row["width"] = row["median_width"] / abs(row["reference"])
    return rows


def print_groups(found):
    print("| Problems | Runs | Repeats | Median width | Largest | Coverage | Most silent misses |")
    print("|---|---|---|---|---|---|---|")
    for group, names in GROUPS.items():
        for budget in sorted(found):
            rows = [row for row in found[budget] if row["name"] in names]
            widest = max(row["width"] for row in rows)
            repeats, median = rows[0]["repeats"], np.median([row["width"] for row in rows])
            print(
                f"| {group} | {budget:,} | {repeats} | {median:.2g} | "
                f"{widest:.2g} | {np.mean([r['coverage'] for r in rows]):.3f} | "
                f"{round(repeats * max(r['silent_misses'] for r in rows))} |"
            )


def print_problems(budget, rows):
    print(f"\n| {budget:,} runs | Width | Coverage | Warned |\n|---|---|---|---|")
    for name in (name for names in GROUPS.values() for name in names):
        pair = [row for row in rows if row["name"] == name]
        forms = {"width": ".2g", "coverage": ".2f", "warned": ".2f"}
        cells = (", ".join(format(row[key], form) for row in pair) for key, form in forms.items())
        print(f"| `{name}` | {' | '.join(cells)} |")


def events(repeats, overrides):
    files = [FOLDER / f"{name}.yaml" for names in GROUPS.values() for name in names]
    found = {
        budget: measure("events", files, "surrogate", budget, max(repeats // share, 2), overrides)
        for budget, share in BUDGETS.items()
    }
    print_groups(found)
    for budget, rows in found.items():
        print_problems(budget, rows)


def smooth(repeats, overrides):
    rows = measure("smooth", SMOOTH, "surrogate,auto", 300, repeats, overrides)
    print("| Problem | Times narrower than `auto` | Coverage |\n|---|---|---|")
    for name in SMOOTH:
        ours, plain = (
            [r for r in rows if (r["name"], r["method"]) == (name, m)]
            for m in ("surrogate", "auto")
        )
        pairs = zip(plain, ours, strict=True)
        ratios = ", ".join(f"{a['width'] / b['width']:.0f}" for a, b in pairs)
        coverages = ", ".join(f"{row['coverage']:.2f}" for row in ours)
        print(f"| `{name}` | {ratios} | {coverages} |")


def trial(make, seed, **options):
    with threadpool_limits(1):
        return make().solve(method="surrogate", rng=seed, **options)


def cliffs(repeats, _):
    """A clip, many inputs, and runs that fail at random."""
    print("| Problem | Runs | Width: median, 90th percentile | Held (silent misses) |")
    print("|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name, make in HARD.items():
            case, results = make(), pool.map(partial(trial, make), range(repeats))
            found = Outcome(*np.transpose([outcome(r, case.exact, case.exact) for r in results]))
            print(f"| {name} | {case.budget} | {widths(found)} | {coverage(found)} |", flush=True)
        failing = partial(trial, hard.scattered_failures, on_failure="bound")
        highs = [result.high for result in pool.map(failing, range(repeats)) if result.failed_runs]
    print(
        f"\nWhere 2% of 200 runs fail at random, {len(highs)} of {repeats} calls meet a failure. "
        f"Their upper ends run from {min(highs):.2g} to {max(highs):.2g}, with a median of "
        f"{np.median(highs):.2g}. The failures force {hard.scattered_failures().exact:.2g}."
    )


def seconds(function):
    """The least processor time of three calls."""
    times = []
    for _ in range(3):
        began = time.process_time()
        with threadpool_limits(1):
            function()
        times.append(time.process_time() - began)
    return min(times)


def times(*_):
    problem = load_problem(FOLDER / "RP107.yaml")[0]
    own = seconds(
        lambda: lp.lower_prevision(problem.gamble, problem.family, method="surrogate", rng=1)
    )
    print(f"Own time for 300 runs with ten inputs, on one core: {own:.1f} s")


def main():
    parts = {part.__name__: part for part in (events, smooth, cliffs, times)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--part", choices=parts, action="append")
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("overrides", nargs="*", help="passed to `lowerprev run`")
    args = parser.parse_args()
    for name in args.part or parts:
        parts[name](args.repeats, args.overrides)
        print(flush=True)


if __name__ == "__main__":
    main()
