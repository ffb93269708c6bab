"""Each distribution of SciPy works or is refused by name, and our families answer as it does."""

import numpy as np
import pytest
from harness import SURE
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import lowerprev as lp

EVERY = {
    f"{getattr(name, 'name', name)}": (name, shapes) for name, shapes in distcont + distdiscrete
}
REFUSED = {"betanbinom": "could not compute the quantiles", "poisson_binom": "not a vector"}
# SciPy finds each quantile of these by integration and root finding, in up to seconds.
SLOW = {
    *("dpareto_lognorm", "gausshyper", "genhyperbolic", "geninvgauss", "irwinhall", "ksone"),
    *("kstwo", "levy_stable", "norminvgauss", "studentized_range"),
    *("nchypergeom_fisher", "nchypergeom_wallenius"),
}


def frozen(label):
    name, shapes = EVERY[label]
    return (getattr(stats, name) if isinstance(name, str) else name)(*shapes)


@pytest.mark.long
@pytest.mark.parametrize("label", sorted(EVERY.keys() - SLOW))
def test_an_event_under_every_distribution(label):
    dist = frozen(label)
    limit = float(dist.ppf(1 - 1e-4))
    event, exact = lp.Event(lambda x: np.nextafter(limit, np.inf) - x), dist.sf(limit)
    try:
        result = lp.upper_prevision(event, dist, n=256, N=8, confidence=1 - 1e-6, rng=1)
    except lp.InputError as error:
        assert label in str(error)  # noqa: PT017
        assert REFUSED[label] in str(error)  # noqa: PT017
    else:
        assert result.low <= exact <= result.high < (0.1 if exact else 1)


@pytest.mark.long
@pytest.mark.parametrize("label", sorted(SLOW & EVERY.keys()))
def test_the_slow_distributions_give_their_quantiles_and_densities(label):
    dist, u = frozen(label), np.array([0.03, 0.8])
    family, x = lp.from_scipy(dist), dist.ppf(u)
    assert family.ppf(u) == pytest.approx(x, rel=1e-5)
    assert np.isfinite(family.logpdf(x)).all()


@pytest.mark.parametrize(
    ("family", "exact"),
    [
        (stats.truncnorm(0, np.inf), np.sqrt(2 / np.pi)),
        (lp.from_scipy(stats.truncnorm, a=-np.inf, b=lp.Interval(-1, 0)), -np.sqrt(2 / np.pi)),
        (lp.Independent(stats.truncnorm(0, np.inf, scale=2)), np.sqrt(8 / np.pi)),
    ],
)
def test_a_truncation_may_have_an_infinite_end(family, exact):
    result = lp.upper_prevision(np.ravel, family, confidence=SURE, rng=1)
    assert exact - 0.02 < result.low < exact < result.high < exact + 0.02


@pytest.mark.parametrize(
    "make",
    [
        lambda: lp.Normal(np.inf),
        lambda: lp.Dirichlet(np.inf, [0.5, 0.5]),
        lambda: lp.from_scipy(stats.gamma(np.inf)),
        lambda: lp.from_scipy(stats.poisson(np.inf)),
        lambda: lp.from_scipy(stats.norm(0, np.inf)),
        lambda: lp.from_scipy(stats.truncnorm(np.nan, 1)),
    ],
)
def test_other_infinite_parameters_are_refused(make):
    with pytest.raises(lp.InputError):
        make()


@pytest.mark.parametrize(
    "dist",
    [
        stats.norm(1, 2),
        stats.lognorm(0.5, 1, 2),
        stats.gamma(2, 1, 3),
        stats.beta(2, 3, 1, 4),
        stats.laplace(5, 2),
        stats.poisson(3, 1),
        stats.binom(9, 0.3),
    ],
    ids=lambda dist: dist.dist.name,
)
def test_a_built_in_family_has_a_density_a_cdf_and_quantiles(dist):
    family = lp.Normal(1, 2) if dist.dist.name == "norm" else lp.from_scipy(dist)
    x, u = np.array([[-1.0, 2], [3, 8]]), np.array([0.1, 0.5, 0.99])
    density = getattr(dist, "logpdf", None) or dist.logpmf
    np.testing.assert_allclose(family.logpdf(x), density(x))
    np.testing.assert_allclose(family.cdf(x), dist.cdf(x))
    np.testing.assert_allclose(family.ppf(u), dist.ppf(u))
    assert family.logpdf(2) == pytest.approx(density(2))
    assert family.support() == dist.support()


def test_those_of_a_set_need_a_member():
    family = lp.Normal(lp.Interval(0, 1), 2)
    assert family.cdf(1, mu=1) == family.cdf(0, mu=0, sigma=2) == 0.5
    with pytest.raises(lp.InputError, match="Name one by keyword: mu"):
        family.logpdf(0)
    both = lp.Independent(a=family, b=stats.expon())
    assert both.logpdf([1, 2], **{"a.mu": 1}) == pytest.approx(stats.norm.logpdf(0, 0, 2) - 2)
    with pytest.raises(lp.InputError, match="each of its inputs"):
        both.cdf([1, 2], **{"a.mu": 1})


TILTED = [
    stats.geom(0.4, loc=1),
    stats.nbinom(3, 0.5),
    stats.skellam(2, 3),
    stats.invgauss(0.5, 1, 2),
    stats.wald(),
    stats.truncnorm(-1, np.inf, 1, 2),
    stats.halfnorm(1, 2),
]


@pytest.mark.parametrize("dist", TILTED, ids=lambda dist: dist.dist.name)
def test_a_tilt_multiplies_the_density_by_an_exponential(dist):
    x = dist.ppf([0.1, 0.5, 0.9, 0.99])
    for theta in (-0.7, 0.3):
        ratios = lp.precise.tilted(dist, theta).logpdf(x) - lp.from_scipy(dist).logpdf(x)
        assert np.ptp(ratios - theta * x) < 1e-9
    limit = float(dist.isf(1e-6))
    proposal = lp.precise.tilted(dist, lp.precise.best_tilt(dist, limit))
    options = {"proposal": proposal, "n": 4000, "confidence": SURE, "rng": 1}
    result = lp.precise.expectation(lambda x: x > limit, dist, **options)
    assert 0 < result.low < dist.sf(limit) < result.high


def test_a_tilt_that_does_not_exist_is_refused():
    with pytest.raises(lp.InputError, match=r"geom.*keep it below 0\.693"):
        lp.precise.tilted(stats.geom(0.5), 1)
    with pytest.raises(lp.InputError, match=r"cauchy.*no tilt"):
        lp.precise.tilted(stats.cauchy(), 1)


def test_a_rare_event_where_scipy_has_no_upper_tail():
    class Decay(stats.rv_continuous):
        def _logpdf(self, x):
            return -x

        def _cdf(self, x):
            return -np.expm1(-x)

        def _ppf(self, u):
            return -np.log1p(-u)

    family = lp.from_scipy(Decay(a=0, name="decay"), scale=lp.Interval(0.5, 2))
    result = lp.upper_prevision(lp.Event(lambda x: 40 - x), family, confidence=SURE, rng=1)
    assert np.exp(-21) < result.low < np.exp(-20) < result.high < np.exp(-19)
