"""`auto` at a small budget, with many inputs and with many failure modes.

    python benchmarks/auto_limits.py [--repeats R] [NAME ...]

A name picks the rows that contain it.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import lowerprev as lp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import hard_problems as hard

SMALL_BUDGET, BOUNDS = 2000, ("lower", "upper")
PUBLISHED = ["RP22", "RP25", "RP28", "RP53", "RP111", "four_branch", "RP77", "RP38", "RP107"]


def rp54(bound):
    scale = lp.from_scipy(hard.stats.expon, scale=lp.Interval(0.9, 1.1))
    exact = hard.stats.gamma.cdf(8.951, 20, scale=1.1 if bound == "lower" else 0.9)
    event = lp.Event(lambda x: x.sum(axis=1) - 8.951)
    return hard.Hard(event, lp.Independent(*[scale] * 20), bound, exact, SMALL_BUDGET)


ROWS = {
    **{
        f"{n}, {b}, budget 2,000": partial(hard.published, n, b, SMALL_BUDGET)
        for n in PUBLISHED
        for b in BOUNDS
    },
    **{f"RP54, {bound}, budget 2,000": partial(rp54, bound) for bound in BOUNDS},
    **{f"Mean of squares, d = {d}": partial(hard.squares, d) for d in (2, 5, 10, 15, 25, 50)},
    **{f"Sum, d = {d}": partial(hard.total, d) for d in (25, 50)},
    **{f"Series system, d = {d}": partial(hard.series, d) for d in (10, 20)},
    **{f"RP63, {bound}": partial(hard.rp63, bound) for bound in BOUNDS},
    "Outside a sphere, d = 50": hard.sphere,
    "Paraboloid": hard.paraboloid,
    "Waves, d = 10": partial(hard.waves, 10),
    **{f"Dirichlet, k = {k}": partial(hard.dirichlet, k) for k in (50, 100)},
    "Hidden loss": hard.hidden_loss,
    "Bowl, budget 2,000": hard.bowl,
    "Growth, d = 30": partial(hard.growth, 30),
    "Chain, d = 16": partial(hard.chain, 16),
    "Lifetimes, d = 30": partial(hard.lifetimes, 30),
    "Two-sided modes, d = 8": partial(hard.two_sided, 8),
    "Hidden penalty, d = 8": partial(hard.hidden_penalty, 8),
    "Concentration, k = 30": partial(hard.concentration, 30),
}


@cache
def problem(row):
    return ROWS[row]()


def trial(row, seed):
    with threadpool_limits(1):
        found = problem(row).solve(rng=seed)
    covered, warned = found.low <= problem(row).exact <= found.high, bool(found.warnings)
    return found.high - found.low, covered, warned, not (covered or warned)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("names", nargs="*", metavar="NAME")
    args = parser.parse_args()
    print("| Problem | Exact | Median width | Over the value | Coverage | Warned | Silent misses |")
    print("|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for row in (row for row in ROWS if any(name in row for name in args.names or [""])):
            found = np.array([*pool.map(partial(trial, row), range(args.repeats))], dtype=float)
            exact, width = problem(row).exact, np.median(found[:, 0])
            shares = " | ".join(f"{share:.2f}" for share in found[:, 1:].mean(axis=0))
            print(
                f"| {row} | {exact:.4g} | {width:.2g} | {width / abs(exact):.2g} | {shares} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
