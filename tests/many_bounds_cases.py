"""Problems whose p-box or effects are known exactly."""

import numpy as np
from scipy import stats

import lowerprev as lp

cdf, sf = stats.norm.cdf, stats.norm.sf
UNIT = lp.Interval(0, 1)
PAIR = lp.Independent(a=lp.Normal(UNIT, 1), b=lp.Normal(UNIT, lp.Interval(1, 2)))


def weighted(x):
    return x[:, 0] + 3 * x[:, 1]


def total(x):
    return x.sum(axis=1)


def extremes(values):
    return np.min(values, axis=0), np.max(values, axis=0)


def normal_band(y, means, deviations):
    return extremes([cdf(y, mean, deviation) for mean in means for deviation in deviations])


# The model, the family, the thresholds, and the exact lower and upper CDF at any thresholds.
BANDS = {
    "sum": (
        weighted,
        PAIR,
        [-14, -5, 0, 2, 6, 18],
        lambda y: normal_band(y, (0, 4), np.sqrt([10, 37])),
    ),
    "inner optimum": (
        np.abs,
        lp.Normal(lp.Interval(-1, 2)),
        [0.2, 1, 3, 5],
        lambda y: (cdf(y - 2) - cdf(-y - 2), cdf(y) - cdf(-y)),
    ),
    "counts": (
        np.positive,
        lp.from_scipy(stats.poisson, mu=lp.Interval(2, 4)),
        [0, 2.5, 3, 9],
        lambda y: (stats.poisson.cdf(y, 4), stats.poisson.cdf(y, 2)),
    ),
    "interval input": (
        lambda x: x[:, 0] + (x[:, 1] - 0.3) ** 2,
        lp.Independent(load=lp.Normal(UNIT), gap=lp.Interval(-1, 1)),
        [-2, 0, 1.5, 4],
        lambda y: (cdf(y - 2.69), cdf(y)),
    ),
    "free p-box": (
        np.exp,
        lp.FreePBox(lp.Normal(UNIT), direction="increasing"),
        [0.3, 1, 8],
        lambda y: (cdf(np.log(y) - 1), cdf(np.log(y))),
    ),
}


def _failure(mu_a=(0, 0.5), mu_b=(0, 0.2), sigma=(1, 1.2)):
    chances = [sf((6 - a - b) / np.hypot(1, s)) for a in mu_a for b in mu_b for s in sigma]
    return np.ptp(chances)


# The gamble, the family, and the exact effects.
EFFECTS = {
    "sum": (weighted, PAIR, {"a.mu": 1, "b.mu": 3, "b.sigma": 0}),
    "square": (
        np.square,
        lp.Normal(lp.Interval(-1, 2), lp.Interval(1, 1.5)),
        {"mu": 4, "sigma": 1.25},
    ),
    "rare event": (
        lp.Event(lambda x: 6 - total(x)),
        lp.Independent(
            a=lp.Normal(lp.Interval(0, 0.5)), b=lp.Normal(lp.Interval(0, 0.2), lp.Interval(1, 1.2))
        ),
        {
            "a.mu": _failure() - _failure(mu_a=[0.25]),
            "b.mu": _failure() - _failure(mu_b=[0.1]),
            "b.sigma": _failure() - _failure(sigma=[1.1]),
        },
    ),
    "interval input": (
        lambda x: x[:, 0] + (x[:, 1] - 0.3) ** 2,
        lp.Independent(load=lp.Normal(UNIT), gap=lp.Interval(-1, 1)),
        {"load.mu": 1, "gap": 1.69},
    ),
    "simplex": (
        lambda x: x[:, 0] + 2 * x[:, 1] + x[:, 3],
        lp.Independent(p=lp.Dirichlet(4, lp.Simplex(lower=[0.2] * 3)), c=lp.Normal(UNIT)),
        {"p.t": 0.8, "c.mu": 1},
    ),
}


def band(name, **options):
    """The estimates of one call, and their exact values."""
    model, family, at, exact = BANDS[name]
    found = lp.cdf_bounds(model, family, at, **options)
    return [*found.lower, *found.upper], np.concatenate(exact(np.array(at, dtype=float)))


def effects(name, **options):
    gamble, family, exact = EFFECTS[name]
    found = lp.sensitivity(gamble, family, **options)
    return [found[key] for key in exact], np.array([*exact.values()], dtype=float)
