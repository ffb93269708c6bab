"""The coverage of `cdf_bounds` and `sensitivity`, each interval judged by itself.

python benchmarks/many_bounds.py [--repeats R] [--budget B]
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import many_bounds_cases as cases

CALLS = {"cdf_bounds": (cases.band, cases.BANDS), "sensitivity": (cases.effects, cases.EFFECTS)}


def trial(call, name, budget, seed):
    with threadpool_limits(1):
        found, exact = call(name, budget=budget, rng=seed)
    pairs = zip(found, exact, strict=True)
    return [(own.low <= value <= own.high, own.high - own.low) for own, value in pairs]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--budget", type=int, default=8192)
    args = parser.parse_args()
    print("| Call | Problem | Intervals | Least coverage | Mean coverage | Largest median width |")
    print("|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for title, (call, names) in CALLS.items():
            for name in names:
                runs = pool.map(partial(trial, call, name, args.budget), range(args.repeats))
                covered, width = np.array([*runs], dtype=float).T
                shares = covered.mean(axis=1)
                print(
                    f"| `{title}` | {name} | {len(shares)} | {shares.min():.3f} | "
                    f"{shares.mean():.3f} | {np.median(width, axis=1).max():.2g} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
