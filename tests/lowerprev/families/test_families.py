"""Densities, draws and scores of the families, against SciPy."""

import numpy as np
import pytest
from family_cases import SCALAR, Rayleigh, frozen, joint, scalar
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import lowerprev as lp
from lowerprev.errors import InputError
from lowerprev.families import Dirichlet, Family, GaussianCopula, Independent, Normal, from_scipy
from lowerprev.families.base import LOG_ZERO
from lowerprev.families.exponential import ExponentialFamily
from lowerprev.families.gamma_quantile import log_gamma_quantile
from lowerprev.families.gamma_score import gamma_score
from lowerprev.sets import Interval, Points, Simplex

Z = np.linspace(-4, 4, 40)[None]
PRECISE = np.empty(0)


def noise(d, n):
    return np.random.default_rng(1).normal(size=(d, n))


@pytest.mark.parametrize("name", SCALAR)
def test_scalar_families_agree_with_scipy(name):
    family = scalar(name)
    assert isinstance(family, ExponentialFamily) == SCALAR[name][2]
    assert family.support_moves == (name in ("uniform", "shifted", "truncnorm"))
    members = family.space.fill(3)
    for t, together in zip(members, family.draw(Z, members), strict=True):
        exact, state = frozen(name, family, t), family.draw(Z, t)
        x = family.points(state)
        assert x == pytest.approx(exact.ppf(special.ndtr(Z[0])), rel=1e-6, abs=0)
        assert together == pytest.approx(state, abs=1e-6)
        log_density = exact.logpmf(x) if family.discrete else exact.logpdf(x)
        assert family.log_density(state, t) == pytest.approx(log_density, abs=1e-6)
        assert family.log_density(family.state(x), t) == pytest.approx(log_density, abs=1e-6)
        low, high = family.scores(state, t)
        assert (low - 1e-6 <= Z).all()
        assert (high + 1e-6 >= Z).all()
        assert special.ndtr(high[0]) == pytest.approx(exact.cdf(x), abs=1e-7)
        assert np.ravel(family.ends(t)) == pytest.approx(exact.support())


@pytest.mark.parametrize("name", SCALAR)
def test_far_noise_gives_ordered_points_with_a_density(name):
    family = scalar(name)
    z = np.array([[-50, -37, -20, -9, 0, 9, 20, 37, 50.0]])
    for t in family.space.vertices():
        state = family.draw(z, t)
        assert (np.diff(family.points(state)) >= 0).all()
        assert np.isfinite(family.points(state)).all()
        assert (family.log_density(state, t) > LOG_ZERO / 2).all()


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("gamma", [-2]),
        ("lognorm", [2.5]),
        ("beta", [1, 6]),
        ("poisson", [1, 2.5, -7]),
        ("binom", [-1, 13, 0.5]),
        ("uniform", [-1, 9]),
    ],
)
def test_points_outside_the_support_have_no_density(name, x):
    family = scalar(name)
    log_density = family.log_density(family.state(np.array(x, float)), family.space.centre)
    assert (log_density < LOG_ZERO / 2).all()


@pytest.mark.parametrize("proposal", [stats.norm(3, 3), stats.t(3, 3, 2)])
@pytest.mark.parametrize(("name", "truth"), [("expon", 1), ("beta", 2 + 3 / 6)])
def test_a_proposal_may_reach_beyond_the_support(name, truth, proposal):
    families = {
        "expon": scalar("expon"),
        "beta": from_scipy(stats.beta(1, 5, 2, 3), a=Interval(1, 2)),
    }
    method = lp.SelfNormalised(proposal=proposal)
    options = {"n": 512, "N": 16, "confidence": 0.999, "rng": 1}
    result = lp.lower_prevision(lambda x: x, families[name], method=method, **options)
    assert result.low <= truth <= result.high < result.low + 0.3


def test_exponential_families_are_recognised_however_written():
    mean = Interval(0, 1)
    written = [
        Normal(mean),
        from_scipy(stats.norm, loc=mean),
        from_scipy(stats.norm(5, 2), loc=mean),
        from_scipy(stats.gamma(2, 0, 3), a=Points([1, 2])),
        from_scipy(stats.erlang, a=Points([1, 2])),
        from_scipy(stats.binom(n=5, p=0.5), p=mean),
        from_scipy(stats.gamma, a=Interval(1, 2), loc=Interval(1, 1)),
        from_scipy(stats.binom, n=Points([5]), p=mean),
        *(leaf.family for leaf in Independent(stats.beta(1, 2), Independent(stats.expon())).leaves),
    ]
    assert [isinstance(family, ExponentialFamily) for family in written] == [True] * len(written)


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(st.floats(-4, 7))
def test_gamma_quantiles_invert_for_any_shape(exponent):
    shape, z = np.array([10**exponent]), np.linspace(-8, 8, 101)[None]
    assert gamma_score(log_gamma_quantile(z, shape), shape) == pytest.approx(z, abs=1e-4)


@pytest.mark.parametrize(("a", "b"), [(1e-3, 1e-3), (1e-3, 50), (2e4, 0.01), (1e5, 1e5)])
def test_extreme_beta_shapes_keep_their_digits(a, b):
    family = from_scipy(stats.beta(a, b))
    state = family.draw(Z, PRECISE)
    assert family.scores(state, PRECISE)[0] == pytest.approx(Z, abs=1e-6)
    assert (family.log_density(state, PRECISE) > LOG_ZERO / 2).all()


@pytest.mark.parametrize("s", [1e-3, 2, 1e4])
def test_dirichlet_has_its_moments(s):
    t, n = np.array([0.1, 0.3, 0.6]), 4000
    family = Dirichlet(s, t)
    state = family.draw(noise(3, n), PRECISE)
    x = family.points(state)
    assert (x > 0).all()
    assert (np.abs(x.mean(axis=0) - t) < 4 * np.sqrt(t * (1 - t) / (s + 1) / n)).all()
    assert family.scores(state, PRECISE)[0] == pytest.approx(noise(3, n), abs=1e-4)
    if s > 1:
        exact = stats.dirichlet(s * t).logpdf(x.T)
        assert family.log_density(state, PRECISE) == pytest.approx(exact, abs=1e-6)


def test_copula_of_normals_is_the_multivariate_normal():
    matrix = np.array([[1, 0.5, -0.2], [0.5, 1, 0], [-0.2, 0, 1]])
    mean, sigma = np.array([0, 1, 2]), np.array([1, 2, 3])
    family = GaussianCopula(*map(stats.norm, mean, sigma), correlation=matrix)
    state = family.draw(noise(3, 4000), PRECISE)
    x, exact = (
        family.points(state),
        stats.multivariate_normal(mean, matrix * np.outer(sigma, sigma)),
    )
    assert family.log_density(state, PRECISE) == pytest.approx(exact.logpdf(x))
    assert np.corrcoef(x.T) == pytest.approx(matrix, abs=4 / np.sqrt(len(x)))
    assert family.scores(state, PRECISE)[0] == pytest.approx(noise(3, 4000))


@pytest.mark.parametrize("name", joint())
def test_densities_match_draws(name):
    # The likelihood ratio of two members has mean 1 only if both densities fit the draws.
    family = joint()[name]
    here = family.space.centre
    there = family.space.project(here + 0.2 * (family.space.vertices()[0] - here))
    state = family.draw(noise(family.width, 4000), here)
    ratios = np.exp(family.log_density(state, there) - family.log_density(state, here))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.1


def test_independent_lays_out_its_parts():
    family = joint()["mixed"]
    assert family.space.labels == (
        *("x0.c", "x2.x0.t[0]", "x2.x0.t[1]", "x2.x1.mu", "load.mu", "load.sigma"),
    )
    t = np.array([2, 0.3, 0.7, 4, 1, 1.5])
    state = family.draw(noise(6, 5), t)
    x = family.points(state).T
    exact = (
        stats.weibull_min(2, scale=2).logpdf(x[0])
        + stats.gamma(2).logpdf(x[1])
        + stats.dirichlet([1.2, 2.8]).logpdf(x[2:4])
        + stats.poisson(4, loc=2).logpmf(x[4])
        + stats.norm(1, 1.5).logpdf(x[5])
    )
    assert family.log_density(state, t) == pytest.approx(exact)


def test_a_listed_discrete_distribution_is_drawn_and_scored():
    family = from_scipy(stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.5, 0.3])))
    state = family.draw(np.array([[-2, 0, 2.0]]), PRECISE)
    assert family.points(state).tolist() == [0.5, 2, 7]
    assert np.exp(family.log_density(state, PRECISE)) == pytest.approx([0.2, 0.5, 0.3])
    assert special.ndtr(family.scores(state, PRECISE)[0][0]) == pytest.approx([0, 0.2, 0.7])


def test_a_chance_may_reach_zero_and_one():
    family = from_scipy(stats.binom, n=3, p=Interval(0, 1))
    assert family.points(family.draw(Z[:, ::39], family.space.vertices())).tolist() == [
        [0, 0],
        [3, 3],
    ]
    mass = np.exp(family.log_density(family.state(np.arange(4.0)), family.space.vertices()))
    assert mass == pytest.approx(np.array([[1, 0, 0, 0], [0, 0, 0, 1]]))


class Unshaped(Family):
    def logpdf(self, x, a):
        return np.zeros(3)


class Undrawn(Family):
    def ppf(self, u, a):
        return 1.0


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Normal(0, Interval(0, 1)), "sigma must lie in"),
        (lambda: Normal((0, 1), 1), r"Interval\(low, high\)"),
        (lambda: Normal(np.nan), "finite"),
        (lambda: Normal(None), "finite"),
        (lambda: Dirichlet(2, Simplex([0, 0.1])), "positive lower limit"),
        (lambda: Dirichlet(2, [0.5, 0.6]), "sums to 1"),
        (lambda: Dirichlet(2, Interval(0.1, 0.2)), "sums to 1"),
        (lambda: Dirichlet(0, [0.5, 0.5]), "s must lie in"),
        (lambda: from_scipy(stats.gamma), "needs a number or a set for: a"),
        (lambda: from_scipy(stats.gamma, a=1, scal=2), "Did you mean 'scale'"),
        (lambda: from_scipy(stats.gamma, a=Interval(0, 1)), "not defined at a = 0"),
        (lambda: from_scipy(stats.binom, n=Interval(1, 3), p=0.5), "Points"),
        (lambda: from_scipy(stats.binom, n=Interval(0, 31), p=0.5), "Points"),
        (lambda: from_scipy(stats.poisson, mu=1, loc=Interval(0, 1)), "whole"),
        (lambda: from_scipy(stats.poisson, mu=1, loc=Interval(0, 31)), "whole"),
        (lambda: from_scipy(stats.multivariate_normal, mean=Interval(0, 1)), "GaussianCopula"),
        (lambda: from_scipy(stats.Normal(), mu=Interval(0, 1)), "Pass its class"),
        (lambda: from_scipy("gamma"), "scipy.stats.gamma"),
        (lambda: Independent(), "at least one"),
        (lambda: Independent([Normal(), Normal()]), r"\*"),
        (lambda: Independent(Normal(), x0=Normal()), "another name"),
        (lambda: GaussianCopula(Normal(), stats.poisson(1), correlation=0), "continuous"),
        (lambda: GaussianCopula(Normal(), Normal(), correlation=Interval(0, 1)), "definite"),
        (lambda: GaussianCopula(Normal(), Normal(), correlation=np.eye(3)), "2 × 2"),
        (lambda: Family(a=1).draw(Z, PRECISE), "no ppf"),
        (lambda: Family(a=1).log_density(Z, PRECISE), "no logpdf"),
        (lambda: Undrawn(a=1), "shape of u"),
        (lambda: Unshaped(a=1).log_density(Z, PRECISE), "one value for each point"),
        (lambda: Rayleigh(sigm=1), "sigma"),
    ],
)
def test_bad_families_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("make", "remedy"),
    [
        (lambda: Normal(mean=50, std=9), r"Normal takes mu, sigma\. .* use from_moments"),
        (lambda: Normal(loc=50), r"Normal takes mu, sigma\.$"),
        (lambda: lp.Uniform(a=0, b=1), r"Uniform takes low, high\.$"),
        (lambda: Dirichlet(alpha=[1, 2]), r"Dirichlet takes s, t\.$"),
    ],
)
def test_an_unknown_keyword_is_answered_with_the_right_ones(make, remedy):
    with pytest.raises(TypeError, match=remedy):
        make()


def test_another_type_error_is_not_blamed_on_the_keywords():
    class Faulty(Rayleigh):
        def __init__(self, **parameters):
            raise TypeError("a fault of its own")

    with pytest.raises(TypeError, match=r"^a fault of its own$"):
        Faulty(mean=1)
