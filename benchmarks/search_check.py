"""How often the search is as good as a dense grid on the same sample.

python benchmarks/search_check.py [--samples 2000]
"""

import argparse

import numpy as np

import lowerprev as lp
from pipeline.catalogue import load_problem

PROBLEMS = ["beta_entropy", "three_intervals", "two_tails", "cosine", "beam"]
METHODS = {"importance": lp.Importance(), "self_normalised": lp.SelfNormalised()}
POINTS = 128
TOLERANCE = 1e-6


def grid(space):
    """1,001 members on a line, or 101 × 101 on a rectangle."""
    if space.freedom == 1:
        return space.fill(1001)
    axes = np.linspace(space.low, space.high, 101).T
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def matched(problem, method, samples):
    family, rng = problem.family, np.random.default_rng(1)
    mixture, dense = method.mixture(family, family.space.centre, POINTS), grid(family.space)
    hits = []
    for _ in range(samples // 100):
        sample = method.sample(problem, mixture, rng.standard_normal((100, family.width, POINTS)))
        found = sample.estimate(sample.optimise(method.global_search(family))).envelope
        best = sample.estimate(dense[sample.at(dense).argmin(axis=1)]).envelope
        hits += list(problem.sign * (found - best) <= TOLERANCE)
    return np.mean(hits)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=2000)
    samples = parser.parse_args().samples
    print("| Problem | " + " | ".join(f"`{name}`" for name in METHODS) + " |")
    for name in PROBLEMS:
        problem = load_problem(name)[0]
        shares = (f"{matched(problem, method, samples):.2%}" for method in METHODS.values())
        print(f"| `{name}` | " + " | ".join(shares) + " |", flush=True)


if __name__ == "__main__":
    main()
