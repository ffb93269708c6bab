"""Sets inside a correlation matrix, multivariate normals, and SciPy's new-style distributions."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from harness import SURE, assert_holds
from scipy import stats

import lowerprev as lp
from lowerprev import Interval, Normal

THREE = {"a": Normal(), "b": Normal(), "c": Normal()}
COV = np.array([[4, 1.2e-3], [1.2e-3, 1e-6]])


def matrix(ab, ac, bc):
    return [[1, ab, ac], [ab, 1, bc], [ac, bc, 1]]


holds = partial(assert_holds, width=0.2)


@pytest.mark.parametrize(
    "written",
    [
        lambda m: m,
        np.array,
        lambda m: pd.DataFrame(m, index=[*"abc"], columns=[*"abc"]).loc[[*"cab"], [*"bca"]],
        lambda m: {k: dict(zip("abc", row, strict=True)) for k, row in zip("abc", m, strict=True)},
    ],
)
def test_entries_may_be_sets_however_the_matrix_is_written(written):
    given = written(matrix(Interval(0.1, 0.5), 0.2, lp.Points([-0.3, 0.0])))
    family = lp.GaussianCopula(**THREE, correlation=given)
    assert family.space.labels == ("correlation[a,b]", "correlation[b,c]")
    x, member = np.array([[0.3, -1, 2]]), np.array([0.4, -0.3])
    exact = stats.multivariate_normal(cov=matrix(0.4, 0.2, -0.3)).logpdf(x)
    assert family.log_density(family.state(x), member) == pytest.approx(exact)


def test_equal_sets_on_the_two_sides_are_one_parameter():
    given = [[1, Interval(0.1, 0.5)], [Interval(0.1, 0.5), 1]]
    family = lp.GaussianCopula(Normal(), Normal(), correlation=given)
    lower, upper = lp.both_previsions(lambda x: x.sum(axis=1) ** 2, family, confidence=SURE, rng=1)
    holds(lower, 2.2)
    holds(upper, 3)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (matrix(Interval(0, 0.9), Interval(-0.9, 0), 0.5), r"definite.*correlation\[a,b\] = 0.9"),
        ([[1, Interval(0, 0.5), 0], [0.2, 1, 0], [0, 0, 1]], "a and b on one side"),
        ([[1, 0, 0], [Interval(0, 0.5), 1, 0], [0, 0, 1]], "on one side"),
        ([[Interval(0.9, 1), 0, 0], [0, 1, 0], [0, 0, 1]], "ones on its diagonal"),
        ([[1, Interval(0, 0.5)], [Interval(0, 0.5), 1]], "3 × 3"),
        (matrix(lp.Simplex([0.1, 0.1]), 0, 0), "sets of numbers"),
    ],
)
def test_faulty_matrices_are_refused(given, cause):
    with pytest.raises(lp.InputError, match=cause):
        lp.GaussianCopula(**THREE, correlation=given)


@pytest.mark.parametrize(("d", "safe", "unsafe"), [(6, 0.19, 0.201), (7, 0.16, 0.17)])
def test_a_few_indefinite_vertices_among_many_are_found(d, safe, unsafe):
    """With every entry within ±r, the least eigenvalue is 1 − (d − 1) r, at few of the vertices."""

    def copula(r):
        given = [[1 if i == j else Interval(-r, r) for j in range(d)] for i in range(d)]
        return lp.GaussianCopula(*[Normal()] * d, correlation=given)

    assert copula(safe).space.size == d * (d - 1) // 2
    with pytest.raises(lp.InputError, match="positive definite"):
        copula(unsafe)


def test_a_multivariate_normal_is_a_precise_input():
    joint = stats.multivariate_normal([1, 2e-3], COV)
    product = 1 * 2e-3 + COV[0, 1]
    holds(
        lp.precise.expectation(lambda x: x.prod(axis=1), joint, n=40_000, confidence=SURE, rng=1),
        product,
    )
    family = lp.Independent(pair=joint, load=Normal(Interval(0, 1)))
    margin = lp.named(lambda pair, load: 20 - pair[:, 0] - 1000 * pair[:, 1] - load)
    result = lp.upper_prevision(lp.Event(margin), family, confidence=SURE, rng=1)
    holds(result, stats.norm.sf(16 / np.sqrt(4 + 1 + 2.4 + 1)))


def test_a_multivariate_normal_serves_as_a_proposal():
    target, moved = (stats.multivariate_normal(m, [[1, 0.5], [0.5, 1]]) for m in ([0, 0], [3, 3]))
    result = lp.precise.expectation(
        lambda x: x.sum(axis=1) > 6, target, proposal=moved, confidence=SURE, rng=1
    )
    holds(result, stats.norm.sf(6 / 3**0.5))


def test_a_singular_normal_is_refused():
    with pytest.raises(lp.InputError, match="singular"):
        lp.Independent(stats.multivariate_normal(cov=np.ones((2, 2)), allow_singular=True))


@pytest.mark.parametrize(
    ("new", "classic"),
    [
        (lambda: stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
        (lambda: stats.Uniform(a=1, b=3), stats.uniform(1, 2)),
        (lambda: 2 * stats.make_distribution(stats.gamma)(a=3) + 1, stats.gamma(3, 1, 2)),
        (lambda: stats.exp(stats.Normal(mu=0, sigma=0.5)), stats.lognorm(0.5)),
        (lambda: stats.truncate(stats.Normal(), lb=-1, ub=2), stats.truncnorm(-1, 2)),
        (lambda: stats.Mixture([stats.Normal(mu=1, sigma=2)] * 2), stats.norm(1, 2)),
        (lambda: stats.Binomial(n=10, p=0.3), stats.binom(10, 0.3)),
    ],
)
def test_new_style_distributions_agree_with_classic_ones(new, classic):
    family, known = lp.from_scipy(new()), lp.from_scipy(classic)
    u = np.array([0.001, 0.3, 0.9])
    x = known.ppf(u)
    assert family.discrete == known.discrete
    assert family.ppf(u) == pytest.approx(x)
    assert family.logpdf(x) == pytest.approx(known.logpdf(x))
    assert family.cdf(x + 0.1) == pytest.approx(known.cdf(x + 0.1))
    result = lp.lower_prevision(
        lambda x: x[:, 0], lp.Independent(new()), n=256, N=12, confidence=SURE, rng=1
    )
    holds(result, classic.mean())


def test_a_new_style_class_takes_sets():
    family = lp.from_scipy(stats.make_distribution(stats.gamma), a=Interval(2, 3))
    lower, upper = lp.both_previsions(lambda x: x, family, budget=8192, confidence=SURE, rng=1)
    holds(lower, 2)
    holds(upper, 3)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: lp.from_scipy(stats.Normal(mu=[0, 1], sigma=1)), "many distributions"),
        (lambda: lp.from_scipy(stats.Uniform, a=Interval(0, 2), b=1), "not defined at"),
        (lambda: lp.from_scipy(stats.Uniform, low=0, b=1), "by keyword"),
        (lambda: lp.from_scipy(stats.Normal(mu=0, sigma=-1)), "not defined"),
    ],
)
def test_faulty_new_style_distributions_are_refused(build, cause):
    with pytest.raises(lp.InputError, match=cause):
        build()
