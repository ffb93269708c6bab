"""Coverage and width of the intervals that rest on one sample: quantiles and reweighting.

    python benchmarks/one_sample.py [--runs 1000] [--only TEXT]

Prints a Markdown table. "Silent misses" are intervals that miss the truth and carry no warning.
"""

import argparse
from functools import partial

import numpy as np
from scipy import stats

import lowerprev as lp

Z = stats.norm.ppf(0.95)
NORMALS = lp.Normal(lp.Interval(-1, 1), lp.Interval(1, 2))
SHIFTS = lp.Normal(lp.Interval(-2, 2), 1)
SUM = lp.Independent(NORMALS, NORMALS)
SHARES = lp.Dirichlet(10, lp.Simplex([0.1] * 5))
GAINS = np.array([1, 2, 5, 4, -3])


def weighted(estimator, truth, rng, n=10_000, mu=0.5, sigma=1):
    """N(mu, sigma²) from draws of N(0, 1)."""
    y = rng.standard_normal(n)
    logs = stats.norm.logpdf(y, mu, sigma) - stats.norm.logpdf(y)
    return [(estimator(y, log_weights=logs), truth)]


def table(model, sigma, family, truths, rng, n=2000, **statistic):
    """Runs whose inputs are independent N(0, sigma²)."""
    x = sigma * rng.standard_normal((n, family.width) if family.dim else n)
    source = lp.Normal(0, sigma)
    source = lp.Independent(*[source] * family.dim) if family.dim else source
    return zip(lp.reweight(x, model(x), source, family, **statistic), truths, strict=True)


def dirichlet(rng):
    x = rng.dirichlet([0.8] * 5, 4000)
    bounds = lp.reweight(x, x @ GAINS, lp.Dirichlet(4, [0.2] * 5), SHARES)
    return zip(bounds, (-0.6, 3.4), strict=True)


def box(rng):
    x = rng.uniform(-7, 7, 2000)
    bounds = lp.reweight(x, x, stats.uniform(-7, 14), NORMALS, level=0.95)
    return zip(bounds, (Z - 1, 1 + 2 * Z), strict=True)


def same(x):
    return x


def total(x):
    return x.sum(axis=1)


QUANTILE = partial(lp.quantiles.quantile, level=0.95)
EXCEEDANCE = partial(lp.quantiles.exceedance, threshold=2.5)
TAILS = stats.norm.sf([4, 1])
STUDIES = {
    "quantile, finite_sample": partial(weighted, QUANTILE, 0.5 + Z),
    "quantile, asymptotic": partial(weighted, partial(QUANTILE, interval="asymptotic"), 0.5 + Z),
    "quantile, asymptotic, n = 300": partial(
        weighted, partial(QUANTILE, interval="asymptotic"), 0.5 + Z, n=300
    ),
    "exceedance, finite_sample": partial(weighted, EXCEEDANCE, stats.norm.sf(2)),
    "exceedance, asymptotic": partial(
        weighted, partial(EXCEEDANCE, interval="asymptotic"), stats.norm.sf(2)
    ),
    "superquantile": partial(
        weighted, partial(lp.quantiles.superquantile, level=0.95), 0.5 + stats.norm.pdf(Z) / 0.05
    ),
    "superquantile of N(0, 1.5²), n = 4000": partial(
        weighted,
        partial(lp.quantiles.superquantile, level=0.95),
        1.5 * stats.norm.pdf(Z) / 0.05,
        n=4000,
        mu=0,
        sigma=1.5,
    ),
    "reweight mean of x²": partial(table, np.square, 2.5, NORMALS, (1, 5)),
    "reweight P(x > 3)": partial(table, same, 2.5, NORMALS, TAILS, threshold=3),
    "reweight 0.95-quantile": partial(table, same, 2.5, NORMALS, (Z - 1, 1 + 2 * Z), level=0.95),
}
# These get a quarter of the runs.
FURTHER = {
    "reweight 0.95-quantile, uniform runs": box,
    "reweight mean of cos 2x": partial(
        table, lambda x: np.cos(2 * x), 2, SHIFTS, np.exp(-2) * np.array([-1, 1])
    ),
    "reweight flat mean": partial(table, same, 2, lp.Normal(0, lp.Interval(0.5, 2)), (0, 0)),
    "reweight P(x₁ + x₂ > 6)": partial(
        table, total, 2.5, SUM, stats.norm.sf([8 / 2**0.5, 4 / 8**0.5]), threshold=6
    ),
    "reweight Dirichlet mean, n = 4000": dirichlet,
    "reweight mean of x², n = 200": partial(table, np.square, 2.5, NORMALS, (1, 5), n=200),
    "reweight mean of x², runs of N(0, 1.5²)": partial(table, np.square, 1.5, NORMALS, (1, 5)),
    "reweight mean of x², runs of N(0, 1)": partial(table, np.square, 1, NORMALS, (1, 5)),
}


def judge(estimate, truth):
    covered, warned = estimate.low <= truth <= estimate.high, bool(estimate.warnings)
    return covered, warned, not (covered or warned), estimate.high - estimate.low


def row(name, study, runs):
    """One line of the table; a cell holds the lower bound's figure, then the upper's."""
    figures = [
        [judge(*pair) for pair in study(np.random.default_rng([1, run]))] for run in range(runs)
    ]
    *shares, widths = np.transpose(figures, (2, 1, 0))
    cells = [", ".join(f"{each.mean():.1%}" for each in share) for share in shares]
    cells.append(", ".join(f"{np.median(each):.3g}" for each in widths))
    return f"| {name} | {runs} | {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--only", default="", help="the studies whose names hold this text")
    args = parser.parse_args()
    print("| Study | Runs | Covered | Warned | Silent misses | Median width |")
    print("|---" * 6 + "|")
    for studies, runs in ((STUDIES, args.runs), (FURTHER, max(args.runs // 4, 1))):
        for name, study in studies.items():
            if args.only in name:
                print(row(name, study, runs), flush=True)


if __name__ == "__main__":
    main()
