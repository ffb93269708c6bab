"""Quantiles of plain and weighted samples, and their intervals."""

import math

import numpy as np
import pytest
from harness import assert_covers
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lowerprev as lp
from lowerprev.quantiles import cdf, exceedance, ketema, quantile, superquantile

Z = stats.norm.ppf(0.95)
TABLE_1 = {
    10**4: [(1.52, 1.71), (1.50, 1.76), (1.48, 1.79)],
    10**5: [(1.62, 1.68), (1.61, 1.69), (1.60, 1.70)],
    2 * 10**6: [(1.635, 1.649), (1.632, 1.651), (1.631, 1.654)],
}


def shifted(seed, n=10_000, mean=0.5):
    """Draws of N(0, 1), and their log-weights for N(mean, 1)."""
    y = np.random.default_rng(seed).standard_normal(n)
    return y, mean * y - mean**2 / 2


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(1, 4)), min_size=1), st.integers(1, 99))
def test_whole_weights_act_as_repeats(pairs, percent):
    y, counts = np.transpose(pairs)
    level, weighted = percent / 100, {"log_weights": np.log(counts) - 700}
    repeated = np.sort(np.repeat(y, 100 * counts))
    cut = len(repeated) * percent // 100
    assert quantile(y, level, **weighted).value == repeated[cut - 1]
    assert superquantile(y, level, **weighted).value == pytest.approx(
        repeated[cut:].mean(), abs=1e-9
    )
    assert exceedance(y, 1, **weighted).value == pytest.approx((repeated > 1).mean())
    assert cdf(y, [-9, 1, 9], **weighted) == pytest.approx([0, (repeated <= 1).mean(), 1])
    assert cdf(y, 9, log_weights=np.log(counts), normalise=False) == pytest.approx(counts.mean())


@pytest.mark.parametrize("n", TABLE_1)
def test_table_1(n):
    # The table is one random draw, so its ends lie within sampling error of those of an ideal one.
    ideal = stats.norm.ppf((np.arange(n) + 0.5) / n)
    for confidence, printed in zip((0.75, 0.95, 0.99), TABLE_1[n], strict=True):
        result = quantile(ideal, 0.95, interval="dkw", confidence=confidence)
        ends = np.array([result.low, result.high])
        p = stats.norm.cdf(ends)
        error = np.sqrt(p * (1 - p) / n) / stats.norm.pdf(ends)
        assert (np.abs(ends - printed) < 4 * error).all()
        assert result.guarantee == "finite-sample"
        if (n, confidence) == (10**4, 0.95):
            assert ends == pytest.approx([1.525, 1.794], abs=1.5e-3)


@pytest.mark.parametrize(("n", "level"), [(30, 0.5), (200, 0.95), (1000, 0.01)])
def test_plain_samples_get_the_exact_binomial_intervals(n, level):
    y = np.random.default_rng(1).permutation(n)
    result, exact = quantile(y, level), stats.quantile_test(y, p=level).confidence_interval()
    assert (result.low, result.high) == exact
    for threshold in (-1, n * level, n):
        result = exceedance(y, threshold)
        exact = stats.binomtest((y > threshold).sum(), n).proportion_ci()
        assert (result.low, result.high) == pytest.approx(exact)


def test_the_finite_sample_interval_is_useful_at_ten_thousand_points():
    results = [quantile(y, 0.95, log_weights=w) for y, w in map(shifted, range(100))]
    assert_covers(results, 0.5 + Z, 0.95)
    assert np.median([r.high - r.low for r in results]) <= 0.35
    assert {(r.guarantee, r.warnings) for r in results} == {("finite-sample", ())}


def test_the_finite_sample_interval_holds_where_the_asymptotic_one_fails():
    samples = [shifted(seed, 200, mean=4) for seed in range(60)]
    assert_covers([quantile(y, 0.5, log_weights=w) for y, w in samples], 4, 0.95)
    assert_covers([exceedance(y, 4, log_weights=w) for y, w in samples], 0.5, 0.95)
    ignored = [quantile(y, 0.2, log_weights=w, interval="asymptotic") for y, w in samples]
    assert all(r.warnings for r in ignored)


def test_the_finite_sample_interval_holds_with_atoms():
    target, source = stats.poisson(4), stats.poisson(3)
    y = source.rvs((80, 400), random_state=2)
    logs, level = target.logpmf(y) - source.logpmf(y), target.cdf(5)
    for at, truth in ((level - 1e-9, 5), (level + 1e-9, 6)):
        results = [
            quantile(v, at, log_weights=w, confidence=0.8) for v, w in zip(y, logs, strict=True)
        ]
        assert_covers(results, truth, 0.8)


def test_asymptotic_intervals_cover_and_have_the_width_of_the_limit_theorem():
    samples = [shifted(seed, 4000) for seed in range(150)]
    results = [quantile(y, 0.95, log_weights=w + 9, interval="asymptotic") for y, w in samples]
    assert_covers(results, 0.5 + Z, 0.95)
    tail = stats.norm.sf(Z - 0.5)
    sigma = math.sqrt(math.exp(0.25) * (tail * 0.95**2 + (1 - tail) * 0.05**2)) / stats.norm.pdf(Z)
    assert 0.95 < np.median([r.high - r.low for r in results]) / (3.92 * sigma / 4000**0.5) < 1.25
    results = [exceedance(y, 2, log_weights=w, interval="asymptotic") for y, w in samples]
    assert_covers(results, stats.norm.sf(1.5), 0.95)
    results = [superquantile(y, 0.9, log_weights=w) for y, w in samples]
    assert_covers(results, 0.5 + stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1, 0.95)
    assert max(r.high - r.low for r in results) < 1.5


def test_ketema_interval_says_that_it_is_empty():
    law = stats.norm(1 / 8, 1 / 2)
    pointwise = [2 * ketema.epsilon(n, law.mean(), law.sf) for n in (1e4, 1e6)]
    assert pointwise == pytest.approx([0.64, 0.36], abs=0.005)
    y, w = shifted(3)
    for known in (law, None):
        result = quantile(y, 0.95, log_weights=w, interval="ketema", log_ratio=known)
        assert (result.low, result.high) == (-math.inf, math.inf)
        assert "no information" in result.warnings[0]
        assert "0.64" in result.warnings[0]


def test_ketema_levels_invert_the_papers_band():
    eps, a = 1.01e-5, 1 / 2476
    assert (1 / a - 1) * 2 * eps <= 0.05 < 2 * eps / a
    eta, (low, high) = 2 * eps / (1 - eps), ketema.levels(0.95, 0.05, eps)
    for F, sign in ((low, 1), (high, -1)):
        edge = (2 * F + eta**2 + sign * eta * math.sqrt(4 * F + eta**2)) / 2
        assert edge + sign * a == pytest.approx(0.95, abs=1e-12)


def test_what_a_sample_cannot_say_is_said():
    y, w = shifted(4, 50)
    assert quantile(y, 0.99).high == math.inf
    assert "unbounded" in quantile(y, 0.99).warnings[0]
    assert "effective points" in superquantile(y, 0.9).warnings[0]
    assert "well below 1" in exceedance(y, 0, log_weights=w - 2).warnings[0]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: quantile([], 0.5), "at least 1"),
        (lambda: quantile([[1, 2]], 0.5), "shape"),
        (lambda: quantile([1, np.nan], 0.5), r"values\[1\] is nan"),
        (lambda: quantile(np.ma.masked_equal([1, 2], 1), 0.5), r"values\[0\]"),
        (lambda: quantile(["a"], 0.5), "real numbers"),
        (lambda: quantile([1, 2], 95), "level"),
        (lambda: quantile([1, 2], 0.5, log_weights=[0]), "shape"),
        (lambda: quantile([1], 0.5, log_weights=[np.inf]), r"log_weights\[0\]"),
        (lambda: quantile([1], 0.5, log_weights=[-np.inf]), "Every weight"),
        (lambda: quantile([1], 0.5, log_weights=[0], interval="dkw"), "plain"),
        (lambda: quantile(range(99), 0.5, log_weights=np.ones(99)), "plainly above 1"),
        (lambda: quantile([1], 0.5, log_ratio=stats.norm()), "ketema"),
        (lambda: exceedance([1], 0, interval="ketema"), "Unknown interval"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(lp.InputError, match=cause):
        call()
