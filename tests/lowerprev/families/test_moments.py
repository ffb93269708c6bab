"""Families stated by moments, and `Uniform`, against integrals of their own densities."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import lowerprev as lp
from lowerprev import Interval
from lowerprev.families.exponential import ExponentialFamily
from lowerprev.weights.likelihood import Likelihood

KINDS = {
    "norm": {},
    "lognorm": {},
    "gumbel_r": {},
    "gumbel_l": {},
    "weibull_min": {},
    "gamma": {},
    "uniform": {},
    "logistic": {},
    "beta": {"low": -5, "high": 400},
    "t": {"df": 30},
}
Z, W = special.roots_hermitenorm(150)
W = W / W.sum()


def moments(family, t):
    x = family.points(family.draw(Z[None], t))
    return W @ x, np.sqrt(W @ (x - W @ x) ** 2)


@pytest.mark.parametrize("name", KINDS)
@settings(derandomize=True, deadline=None, max_examples=8, database=None)
@given(st.floats(0.5, 50), st.floats(-5, 0), st.booleans())
def test_every_member_has_its_moments(name, mean, exponent, by_cov):
    cov = 10**exponent
    spread = (
        {"cov": Interval(cov / 2, cov)} if by_cov else {"std": Interval(cov * mean / 2, cov * mean)}
    )
    family = lp.from_moments(
        getattr(stats, name), mean=Interval(mean, 1.2 * mean), **spread, **KINDS[name]
    )
    assert family.space.labels == ("mean", *spread)
    for t in family.space.fill(3):
        assert moments(family, t) == pytest.approx((t[0], t[1] * t[0] ** by_cov), rel=1e-5)


@pytest.mark.parametrize("name", ["lognorm", "gamma", "weibull_min"])
def test_a_least_value_shifts_the_support_and_not_the_moments(name):
    family = lp.from_moments(getattr(stats, name), mean=10, cov=0.1, low=7)
    assert moments(family, np.empty(0)) == pytest.approx((10, 1), rel=1e-6)
    assert family.cdf(7) == 0 < family.cdf(7.5)


@pytest.mark.parametrize("cov", [1e-6, 1.27e-4, 0.05, 1, 30, 1e6])
@pytest.mark.filterwarnings("ignore:This cov")
def test_the_shape_of_a_weibull_is_found_for_any_spread(cov):
    family = lp.from_moments(stats.weibull_min, mean=1, cov=cov)
    low, high = family.ppf(1 - np.exp([-1, -np.e]))
    x = np.log(high / low)
    if x < 1e-3:
        assert x * np.pi / np.sqrt(6) == pytest.approx(cov, rel=1e-3)
    else:
        assert special.gamma(1 + 2 * x) / special.gamma(1 + x) ** 2 - 1 == pytest.approx(cov**2)


@pytest.mark.parametrize("name", ["norm", "lognorm", "gamma", "beta"])
def test_exponential_families_stay_so_and_have_the_right_gradient(name):
    family = lp.from_moments(
        getattr(stats, name), mean=Interval(9, 11), cov=Interval(0.1, 0.3), **KINDS[name]
    )
    assert isinstance(family, ExponentialFamily)
    t = np.array([[9.5, 0.2]])
    likelihood = Likelihood.of(family, family.draw(np.array([[[-1.0, 0.3, 2.0]]]), t))
    steps = np.diag([1e-5, 1e-6])
    rise = (likelihood.at(t + steps) - likelihood.at(t - steps)).sum(axis=-1)[0]
    assert likelihood.gradient(t, np.ones((1, 3)))[0] == pytest.approx(
        rise / np.diag(steps) / 2, rel=1e-5
    )


def test_results_name_the_stated_parameters():
    family = lp.Independent(R=lp.from_moments(stats.lognorm, mean=Interval(95, 105), cov=0.1))
    result = lp.upper_prevision(lambda x: x[:, 0], family, budget=2048, rng=1)
    assert result.parameters == {"R.mean": 105}
    assert "from_moments(lognorm, mean=Interval(95, 105), cov=0.1)" in repr(family)


def test_a_negative_mean_has_a_positive_cov():
    assert moments(lp.from_moments(stats.norm, mean=-10, cov=0.2), np.empty(0)) == pytest.approx(
        (-10, 2)
    )


def test_uniform_agrees_with_scipy():
    family, exact = lp.Uniform(Interval(0, 1), 3), stats.uniform(0.5, 2.5)
    x = np.array([0.2, 0.6, 2.9, 3.5])
    assert family.logpdf(x, low=0.5) == pytest.approx(exact.logpdf(x))
    assert family.cdf(x, low=0.5) == pytest.approx(exact.cdf(x))
    assert family.ppf([0.1, 0.8], low=0.5) == pytest.approx(exact.ppf([0.1, 0.8]))


@pytest.mark.parametrize("method", ["auto", "transform", "importance"])
def test_a_uniform_with_moving_ends_has_its_bounds(method):
    family = lp.Uniform(Interval(0, 0.5), Interval(1.5, 2.5))
    pair = lp.both_previsions(
        lambda x: (x - 1.1) ** 2, family, method=method, confidence=0.9999, rng=1
    )
    for result, exact in zip(pair, [1 / 12 + 0.1**2, 2.5**2 / 12 + 0.15**2], strict=True):
        assert result.low <= exact <= result.high < result.low + 0.25


@pytest.mark.parametrize(
    ("name", "keywords", "cause"),
    [
        ("norm", {"mean": 1}, "either std or cov"),
        ("norm", {"mean": 1, "std": 1, "cov": 1}, "either std or cov"),
        ("norm", {"mean": 1, "std": Interval(0, 1)}, r"std must lie in \(0"),
        ("norm", {"mean": 1, "cov": -0.1}, r"cov must lie in \(0"),
        ("norm", {"mean": Interval(-1, 1), "cov": 0.1}, "mean reaches 0"),
        ("norm", {"mean": [1, 2], "std": 1}, "Interval"),
        ("norm", {"mean": 1, "std": 1, "low": 0}, "takes no low"),
        ("lognorm", {"mean": Interval(-1, 5), "std": 1}, "mean must lie"),
        ("lognorm", {"mean": 5, "std": 1, "s": 1}, "takes no s"),
        ("gamma", {"mean": 5, "std": 1, "low": 5}, "mean must lie"),
        ("beta", {"mean": 5, "std": 1}, "State the range"),
        (
            "beta",
            {"mean": Interval(0.5, 0.9), "std": 0.35},
            "mean = 0.9: its std must be below 0.3",
        ),
        ("beta", {"mean": 1, "std": 0.1, "low": 2, "high": 0}, "from low to high"),
        ("t", {"mean": 0, "std": 1}, "number for df"),
        ("cauchy", {"mean": 0, "std": 1}, "no finite variance"),
        ("poisson", {"mean": 1, "std": 1}, "continuous"),
    ],
)
def test_impossible_moments_are_refused_at_once(name, keywords, cause):
    with pytest.raises(lp.InputError, match=cause):
        lp.from_moments(getattr(stats, name), **keywords)


def test_the_ends_of_a_uniform_must_not_meet():
    with pytest.raises(lp.InputError, match="low reaches 2 where high is 1"):
        lp.Uniform(Interval(0, 2), Interval(1, 3))


def test_the_mean_alone_states_an_exponential():
    family = lp.from_moments(stats.expon, mean=Interval(2, 4))
    assert family.cdf([0, 3], mean=3) == pytest.approx([0, 1 - 1 / np.e])


def test_a_percentage_for_cov_warns():
    with pytest.warns(UserWarning, match="10% as 0.1"):
        lp.from_moments(stats.lognorm, mean=100, cov=Interval(8, 12))
