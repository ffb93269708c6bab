"""Bounds from a table of runs, on problems with exact answers."""

import numpy as np
import pytest
from harness import assert_covers
from scipy import stats

import lowerprev as lp

Z = stats.norm.ppf(0.95)
NORMALS = lp.Normal(lp.Interval(-1, 1), lp.Interval(1, 2))
WIDE = lp.Normal(0, 2.5)
X = 2.5 * np.random.default_rng(1).standard_normal(3000)


def run(x, y, source=WIDE, family=NORMALS, **options):
    """At this confidence a right interval misses for one seed in a thousand."""
    return lp.reweight(x, y, source, family, confidence=0.999, **options)


def assert_encloses(bounds, truths, width):
    for estimate, truth in zip(bounds, truths, strict=True):
        assert estimate.low <= truth <= estimate.high <= estimate.low + width
        assert estimate.low <= estimate.value <= estimate.high


def warnings(bounds):
    return " ".join(bounds.lower.warnings + bounds.upper.warnings)


@pytest.mark.parametrize(
    ("y", "options", "truths", "width"),
    [
        (X**2, {}, (1, 5), 1.5),
        (X, {"threshold": 3}, stats.norm.sf([4, 1]), 0.08),
        (X > 3, {}, stats.norm.sf([4, 1]), 0.08),
        (X, {"level": 0.95}, (Z - 1, 1 + 2 * Z), 0.9),
    ],
)
def test_each_statistic(y, options, truths, width):
    bounds = run(X, y, **options)
    assert_encloses(bounds, truths, width)
    assert not warnings(bounds)
    assert bounds.upper.parameters["sigma"] == pytest.approx(2, abs=0.02)


def test_the_search_does_not_flatter_a_flat_objective():
    # Noise has mean 0 under every member, so the two optima are pure overfitting.
    family, runs = lp.Normal(lp.Points(np.linspace(-3, 3, 30)), 0.3), 60
    found = []
    for rng in map(np.random.default_rng, range(runs)):
        x, y = 2.5 * rng.standard_normal(400), rng.standard_normal(400)
        found.append(lp.reweight(x, y, WIDE, family, confidence=0.9))
    for results in zip(*found, strict=True):
        assert_covers(results, 0, 0.9)


def test_the_held_out_runs_differ_from_table_to_table():
    # With equal weights, high − value varies as the mean of a random 7/8 does about that of all.
    family, n = lp.Normal(lp.Points([0, 1e-9])), 400
    tables = np.random.default_rng(7).standard_normal((30, n))
    lowers = [lp.reweight(x, x, lp.Normal(), family).lower for x in tables]
    spread = np.std([e.high - e.value for e in lowers]) * (7 * n) ** 0.5
    assert spread == pytest.approx(1, abs=4 / 60**0.5)


def test_neither_row_order_nor_units_matter():
    x, family = X[:500], lp.Normal(lp.Interval(-1, 1))
    first = run(x, np.sin(x), family=family)
    x = np.sort(x)
    second = run(x[:, None], 1e-9 * np.sin(x), stats.norm(0, 2.5), family)
    for a, b in zip(first, second, strict=True):
        assert np.array([b.value, b.low, b.high]) * 1e9 == pytest.approx([a.value, a.low, a.high])


def test_a_precise_family_gets_the_interval_of_its_sample():
    exact = stats.binomtest((X > 1).sum(), len(X)).proportion_ci(0.999)
    for estimate in run(X, X, family=WIDE, threshold=1):
        assert (estimate.low, estimate.high) == pytest.approx(exact)


def test_named_discrete_and_rounded_inputs():
    rng = np.random.default_rng(2)
    table = {"count": rng.poisson(3, 3000), "wait": rng.exponential(2, 3000).round(2)}
    assert (table["wait"] == 0).any()
    family = lp.Independent(
        wait=lp.from_scipy(stats.expon, scale=lp.Interval(1, 2)),
        count=lp.from_scipy(stats.poisson, mu=lp.Interval(2, 3)),
    )
    bounds = run(table, table["wait"] + table["count"], {"wait.scale": 2, "count.mu": 3}, family)
    assert_encloses(bounds, (3, 5), 0.5)
    assert not warnings(bounds)


def test_dirichlet_inputs():
    x = np.random.default_rng(3).dirichlet([1, 1, 1], 2000)
    family = lp.Dirichlet(8, lp.Simplex([0.2] * 3))
    bounds = run(x, x @ [1, 2, 6], lp.Dirichlet(3, [1 / 3] * 3), family)
    assert_encloses(bounds, (2.2, 4.2), 0.25)
    assert not warnings(bounds)


@pytest.mark.parametrize(
    ("options", "truths"),
    [({"threshold": 2}, stats.norm.sf([3, 0.5])), ({"level": 0.95}, (Z - 1, 1 + 2 * Z))],
)
def test_probability_that_no_run_could_reach_widens_the_interval(options, truths):
    x = np.random.default_rng(4).uniform(-3, 3, 3000)
    bounds = run(x, x, stats.uniform(-3, 6), **options)
    assert_encloses(bounds, truths, np.inf)
    assert bounds.upper.diagnostics["unsampled"] == pytest.approx(stats.norm.sf([1, 2]).sum())
    assert "no run could reach 0.18" in warnings(bounds)


def test_members_wholly_out_of_reach():
    x = np.random.default_rng(5).random(300)
    family = lp.from_scipy(stats.uniform, loc=lp.Points([0, 5]))
    lower, upper = run(x, x, stats.uniform(), family, threshold=0.5)
    assert lower.parameters == upper.parameters == {"loc": 0}
    assert (lower.low, upper.high) == (0, 1)


class Bell(lp.Family):
    def logpdf(self, x, mu):
        return stats.norm.logpdf(x, mu)


class Unscaled(Bell):
    normalised = False

    def logpdf(self, x, mu):
        return mu * x - x**2 / 2


def test_families_of_the_users_own():
    shifts = lp.Interval(-1, 1)
    bounds = run(X, X, family=Unscaled(mu=shifts))
    assert_encloses(bounds, (-1, 1), 0.25)
    assert not warnings(bounds)
    x = np.random.default_rng(6).uniform(-2, 2, 2000)
    assert "weights miss" in warnings(run(x, x, stats.uniform(-2, 4), Bell(mu=shifts)))


@pytest.mark.parametrize(
    ("x", "family", "cause"),
    [
        (X, lp.Normal(lp.Points([0, 12])), "at mu = 12, the effective sample size"),
        (X + 0.4, WIDE, "median"),
        (X * 0.85, WIDE, "standard deviation"),
        (X[X < 3], WIDE, "do not follow"),
        (np.c_[X, 0.3 * X + 0.95 * X[::-1]], lp.Independent(WIDE, WIDE), "x0 and x1 have rank"),
    ],
)
def test_doubts_are_voiced(x, family, cause):
    source = family if family.dim else WIDE
    bounds = run(x, X[: len(x)], source, family)
    assert cause in warnings(bounds)
    assert repr(bounds).count(cause) == 1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: run(X, X[1:]), "shape"),
        (lambda: run(X[:5], X[:5]), "at least 16"),
        (lambda: run(X, np.r_[X[1:], np.nan]), r"outputs\[2999\] is nan"),
        (lambda: run(X, X, threshold=1, level=0.5), "not both"),
        (lambda: run(X, X, level=95), "level"),
        (lambda: run(X, X, NORMALS), "one distribution"),
        (lambda: run(X, X, {"mu": 0}), "sigma"),
        (lambda: run(X, X, stats.poisson(2)), "discrete"),
        (lambda: run(np.r_[X[1:] ** 2, -1], X, stats.expon()), r"inputs\[2999\] = \[-1.0\]"),
        (lambda: run(X, X, family=stats.uniform(99)), "No run is possible"),
        (
            lambda: run(X, X, lp.Independent(a=WIDE, b=WIDE), lp.Independent(b=WIDE, a=WIDE)),
            "order",
        ),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(lp.InputError, match=cause):
        call()
