"""Monte Carlo under one distribution, against the closed forms of the lecture notes."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import lowerprev as lp
from lowerprev.precise import best_tilt, expectation, sample_size, tilted

UNIFORM, NORMAL = lp.from_scipy(stats.uniform), lp.Normal()
SQUARE = lp.Independent(UNIFORM, UNIFORM)
IDENTITY = lp.Control(lambda x: x, 0.5)
E, N = math.e, 100_000
EXP_VARIANCE = (E**2 - 1) / 2 - (E - 1) ** 2


def assert_near(result, truth):
    """Within four standard errors, with no warning."""
    error = (result.high - result.low) / 2 / result.diagnostics["critical_value"]
    assert abs(result.value - truth) <= 4 * error
    assert not result.warnings


def variance_error(kurtosis, terms=N):
    """Four relative standard errors of a sample variance."""
    return 4 * math.sqrt((kurtosis - 1) / terms)


def test_exponential_integral_plain_controlled_and_antithetic():
    controlled = EXP_VARIANCE - 12 * (1 - (E - 1) / 2) ** 2
    paired = (EXP_VARIANCE + E - (E - 1) ** 2) / 2
    assert (EXP_VARIANCE, controlled) == pytest.approx((0.242036, 0.003940), abs=1e-6)
    for options, variance in [
        ({}, EXP_VARIANCE),
        ({"controls": [IDENTITY]}, controlled),
        ({"antithetic": True}, paired),
    ]:
        result = expectation(np.exp, UNIFORM, n=N, rng=1, **options)
        assert_near(result, E - 1)
        assert result.evaluations == N
        assert result.diagnostics["variance"] == pytest.approx(variance, variance_error(3, N / 2))


def test_quarter_circle_controls():
    p = math.pi / 4
    corner = (2 - 2**0.5) ** 2 / 2
    below = lp.Control(lambda u: u.sum(axis=1) <= 1, 0.5)
    above = lp.Control(lambda u: u.sum(axis=1) >= 2**0.5, corner)
    # With both, only the strip between the two lines is left to chance.
    strip = 0.5 - corner
    both = (p - 0.5) * (1 - (p - 0.5) / strip) / (p * (1 - p))
    for controls, ratio in [([below], 0.727), ([above], 0.242), ([below, above], both)]:
        result = expectation(lambda u: (u**2).sum(1) <= 1, SQUARE, n=N, controls=controls, rng=2)
        assert_near(result, p)
        found = result.diagnostics["variance"] / (p * (1 - p))
        assert found == pytest.approx(ratio, variance_error(20))


def test_useless_and_perfect_controls():
    plain = expectation(np.exp, UNIFORM, controls=[IDENTITY], rng=3)
    useless = [IDENTITY, IDENTITY, lp.Control(lambda x: 0 * x + 0.1, 0.1)]
    assert expectation(np.exp, UNIFORM, controls=useless, rng=3).value == pytest.approx(plain.value)
    for options in ({"controls": [IDENTITY]}, {"antithetic": True}):
        exact = expectation(lambda x: 3 * x, UNIFORM, rng=3, **options)
        assert exact.low <= 1.5 <= exact.high < exact.low + 1e-12
        assert not exact.warnings


def two_bumps(v):
    x, y = v.T
    first = 0.5 * np.exp(-90 * (x - 0.5) ** 2 - 45 * (y + 0.1) ** 4)
    return 4 * (first + np.exp(-45 * (x + 0.4) ** 2 - 60 * (y - 0.5) ** 2))


def test_two_bumps_by_a_mixture():
    box = lp.Independent(stats.uniform(-1, 2), stats.uniform(-1, 2))
    bumps = [
        lp.Independent(lp.Normal(0.5, 180**-0.5), lp.Normal(-0.1, 20**-0.5)),
        lp.Independent(lp.Normal(-0.4, 90**-0.5), lp.Normal(0.5, 120**-0.5)),
    ]
    plain = expectation(two_bumps, box, rng=4)
    mixed = expectation(two_bumps, box, proposal=bumps, shares=[0.46, 0.54], rng=4)
    assert_near(plain, 0.125844)
    assert_near(mixed, 0.125844)
    assert mixed.diagnostics["variance"] < plain.diagnostics["variance"] / 50


@pytest.mark.parametrize("x0", [4, 25])
def test_tilted_gaussian_tail(x0):
    def log_moment(theta):
        return theta**2 + special.log_ndtr(-x0 - theta)

    target, p = stats.norm(3, 2), stats.norm.sf(x0)
    best = optimize.minimize_scalar(log_moment, bounds=(0, 2 * x0), method="bounded")
    theta = best_tilt(target, 3 + 2 * x0)
    assert 2 * theta == pytest.approx(best.x, rel=1e-3)
    assert best_tilt(target, 3 - 2 * x0) == pytest.approx(-theta, rel=1e-3)
    result = expectation(
        lambda x: x > 3 + 2 * x0, target, n=N, proposal=tilted(target, theta), rng=5
    )
    assert_near(result, p)
    relative_variance = math.exp(best.fun - 2 * math.log(p)) - 1
    found = N * ((result.high - result.value) / 1.959964 / p) ** 2
    assert found == pytest.approx(relative_variance, variance_error(2 * x0 + 5))


@pytest.mark.parametrize(
    ("target", "threshold"),
    [
        (stats.gamma(2, 1, 3), 90),
        (stats.chi2(5), 0.05),
        (stats.expon(), 30),
        (stats.poisson(3), 20.5),
        (stats.binom(40, 0.7), 8),
        (stats.bernoulli(1e-6), 0),
    ],
)
def test_other_tilts(target, threshold):
    theta = best_tilt(target, threshold)
    proposal, x = tilted(target, theta), np.unique(target.ppf([0.1, 0.5, 1 - 1e-7]))
    log_density = target.logpmf if proposal.discrete else target.logpdf
    log_ratio = proposal.log_density(proposal.state(x), np.empty(0)) - log_density(x)
    assert np.diff(log_ratio) == pytest.approx(theta * np.diff(x))
    p = min(target.sf(threshold), target.cdf(threshold))
    result = expectation(lambda x: (x > threshold) == (theta > 0), target, proposal=proposal, rng=6)
    assert result.value == pytest.approx(p, rel=0.3, abs=0)
    assert result.high - result.low < 0.3 * p


def test_tilting_several_inputs():
    target = lp.Independent(NORMAL, NORMAL, stats.weibull_min(2))
    proposal = tilted(target, [4.5, 4.5, 0])
    result = expectation(lambda x: x[:, 0] + x[:, 1] > 9, target, proposal=proposal, rng=7)
    assert_near(result, stats.norm.sf(9 / 2**0.5))
    assert result.high < 1.2 * result.low


class Quartic(lp.Family):
    normalised = False

    def logpdf(self, x):
        return 1000 - x**4


def test_self_normalised_intervals_cover_without_a_constant():
    truth = special.gamma(0.75) / special.gamma(0.25)
    options = {"n": 200, "proposal": NORMAL, "normalise": True, "confidence": 0.8}
    results = [expectation(np.square, Quartic(), rng=seed, **options) for seed in range(150)]
    assert stats.binomtest(sum(r.low <= truth <= r.high for r in results), 150, 0.8).pvalue > 1e-3


@pytest.mark.parametrize("normalise", [False, True])
def test_all_reductions_together_and_points_outside_the_support(normalise):
    result = expectation(
        np.log,
        stats.gamma(3),
        proposal=[stats.t(3, 3, 2), stats.expon(scale=4)],
        controls=[lp.Control(lambda x: x, lambda p: p["a"])],
        antithetic=True,
        normalise=normalise,
        rng=8,
    )
    assert_near(result, special.digamma(3))
    assert result.evaluations < 10_000


def test_intervals_and_their_guarantees():
    xi = integrate.quad(lambda u: abs(math.exp(u) - E + 1) ** 3, 0, 1)[0]
    sigma, n = EXP_VARIANCE**0.5, 2500
    excess = 2 * xi / sigma**3 / n**0.5

    def run(interval, **known):
        result = expectation(np.exp, UNIFORM, n=n, interval=interval, rng=9, **known)
        return (result.high - result.value) * n**0.5 / sigma, result.guarantee

    assert run("clt", sigma=sigma) == (pytest.approx(1.959964), "asymptotic")
    assert run("chebyshev", sigma=sigma) == (pytest.approx(20**0.5), "finite-sample")
    c, guarantee = run("berry_esseen", sigma=sigma, third_moment=xi)
    assert (2 * stats.norm.sf(c) + 0.4748 * excess, guarantee) == (
        pytest.approx(0.05),
        "finite-sample",
    )
    c, guarantee = run("bikelis", sigma=sigma, third_moment=xi)
    assert (2 * stats.norm.sf(c) + excess / (1 + c) ** 3, guarantee) == (
        pytest.approx(0.05),
        "asymptotic",
    )
    estimated = "asymptotic, moments estimated"
    assert run("bikelis") == (pytest.approx(c, variance_error(3, n) / 2), estimated)
    assert run("chebyshev")[1] == run("berry_esseen", sigma=sigma)[1] == estimated


def test_bikelis_with_a_constant_of_one_is_no_theorem():
    # One term that is ±2.4 with chance 1 / 2.4² = 17.4%, and else 0, has σ = 1 and ξ = 2.4.
    claim = {"confidence": 0.85, "third_moment": 2.4}
    assert sample_size(1, 2.39, interval="bikelis", **claim) == 1
    assert sample_size(1, 2.39, interval="berry_esseen", **claim) > 1


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(st.floats(1e-4, 1), st.floats(0.5, 0.999), st.floats(1, 30))
def test_sample_sizes(tolerance, confidence, rho):
    def size(interval):
        options = {"confidence": confidence, "interval": interval, "third_moment": 8 * rho}
        return sample_size(2, tolerance, **options)

    clt = (2 * stats.norm.isf((1 - confidence) / 2) / tolerance) ** 2
    assert -1e-3 < size("clt") - clt < 1
    assert -1e-3 < size("chebyshev") - 4 / ((1 - confidence) * tolerance**2) < 1
    assert size("clt") <= size("bikelis")
    assert size("clt") <= size("berry_esseen") <= size("chebyshev")


@pytest.mark.parametrize(
    ("gamble", "options", "cause"),
    [
        (lambda x: x > 6, {}, "was 0 at all"),
        (lambda x: x > 3.2, {}, "skewness"),
        (np.abs, {"n": 10}, "at least"),
        (np.abs, {"sigma": 0.3, "interval": "chebyshev"}, "above sigma"),
        (np.abs, {"proposal": stats.uniform(-2, 4)}, "support"),
        (np.abs, {"proposal": lp.Normal(5), "normalise": True}, "Effective sample size"),
    ],
)
def test_doubts_are_voiced(gamble, options, cause):
    assert cause in " ".join(expectation(gamble, NORMAL, rng=10, **options).warnings)


def run(distribution=NORMAL, **options):
    return expectation(np.abs, distribution, **options)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: run(lp.Normal(lp.Interval(0, 1))), "one distribution"),
        (lambda: run(n=1), "at least 2"),
        (lambda: run(n=11, antithetic=True), "even"),
        (lambda: run(interval="chebychev"), "Did you mean"),
        (lambda: run(confidence=95), "confidence"),
        (lambda: run(third_moment=1), "needs sigma"),
        (lambda: run(sigma=2, third_moment=1, interval="bikelis"), "absolute"),
        (lambda: run(sigma=1, controls=[IDENTITY]), "cannot be known"),
        (lambda: run(shares=[1]), "mixture"),
        (lambda: run(proposal=[NORMAL, NORMAL], shares=[1, 1]), "sum to 1"),
        (lambda: run(proposal=stats.poisson(1)), "discrete"),
        (lambda: run(UNIFORM, proposal=lp.Normal(99)), "No point"),
        (lambda: run(Quartic(), proposal=NORMAL), "normalise=True"),
        (lambda: tilted(stats.expon(), 1), "below 1"),
        (lambda: tilted(stats.lognorm(1), 1), "closed form"),
        (lambda: tilted(SQUARE, [1, 2, 3]), "1 or 2"),
        (lambda: best_tilt(stats.expon(), -1), "no probability"),
        (lambda: sample_size(1, 0), "tolerance"),
        (lambda: sample_size(1, 0.1, interval="bikelis"), "third_moment"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(lp.InputError, match=cause):
        call()


def test_bikelis_with_a_moment_below_the_third():
    # |Z| of a standard normal has the moment 2^(p/2) Γ((p + 1) / 2) / √π of order p.
    moment = 2**1.25 * math.gamma(1.75) / math.sqrt(math.pi)
    options = {"interval": "bikelis", "third_moment": moment, "gamma": 0.5}
    result = lp.precise.expectation(lambda x: x, stats.norm(), n=81, sigma=1, **options, rng=1)
    c = result.diagnostics["critical_value"]
    assert 2 * stats.norm.sf(c) + 2 * moment / (3 * (1 + c) ** 2.5) == pytest.approx(0.05)
    assert lp.precise.sample_size(1, c / 9 * (1 + 1e-9), **options) == 81
    with pytest.raises(lp.InputError, match="gamma belongs"):
        lp.precise.expectation(np.abs, stats.norm(), gamma=0.5)
