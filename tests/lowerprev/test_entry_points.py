import subprocess
import sys

import numpy as np
import pytest
from cases import LOAD, REFERENCE
from harness import SURE, assert_covers, assert_mean
from scipy import stats

import lowerprev as lp

Z = stats.norm.ppf(0.95)
TAIL_MEAN = stats.norm.pdf(Z) / 0.05
TAILS = [
    (lp.lower_quantile, Z - 1),
    (lp.upper_quantile, 2 * Z + 1),
    (lp.lower_superquantile, TAIL_MEAN - 1),
    (lp.upper_superquantile, 2 * TAIL_MEAN + 1),
]


def identity(x):
    return x


@pytest.mark.parametrize(("function", "exact"), TAILS)
def test_quantiles_and_superquantiles_over_a_family(function, exact):
    result = function(identity, LOAD, 0.95, budget=32768, rng=1)
    assert result.high - result.low < 0.1
    assert not result.warnings
    sure = function(identity, LOAD, 0.95, n=1024, N=20, confidence=SURE, rng=1)
    assert exact - 0.3 < sure.low <= exact <= sure.high < exact + 0.3


@pytest.mark.long
@pytest.mark.parametrize(("function", "exact"), TAILS)
def test_they_hold_their_level(function, exact):
    results = [function(identity, LOAD, 0.95, budget=4000, rng=seed) for seed in range(100)]
    assert_covers(results, exact)


@pytest.mark.parametrize("method", ["iterated", "transform", "two_level"])
@pytest.mark.parametrize(("function", "exact"), TAILS)
def test_other_methods_bound_them_too(function, exact, method):
    result = function(identity, LOAD, 0.95, method=method, n=256, N=20, confidence=SURE, rng=1)
    assert exact - 1.5 < result.low <= exact <= result.high < exact + 1.5


def test_an_extreme_quantile():
    result = lp.lower_quantile(identity, LOAD, 1e-6, N=16, confidence=SURE, rng=1)
    assert result.low < 2 * stats.norm.ppf(1e-6) - 1 < result.high < result.low + 0.1


@pytest.mark.parametrize(("function", "mu"), [(lp.lower_quantile, 2), (lp.upper_quantile, 6)])
def test_a_discrete_quantile_is_found_exactly(function, mu):
    result = function(identity, lp.from_scipy(stats.poisson, mu=lp.Interval(2, 6)), 0.9, rng=1)
    assert result.low == result.high == stats.poisson.ppf(0.9, mu)


def test_a_quantile_beyond_the_sample_is_unbounded_and_says_so():
    result = lp.upper_quantile(identity, LOAD, 0.999, method="transform", n=32, rng=1)
    assert result.high == np.inf
    assert "unbounded" in result.warnings[0]


@pytest.mark.parametrize("method", ["auto", "importance", "transform"])
def test_controls_narrow_the_interval_and_add_no_bias(method):
    family, control = lp.Normal(lp.Interval(0, 0.2), 0.3), lp.Control(identity, lambda p: p["mu"])
    plain, controlled = (
        lp.upper_prevision(np.exp, family, method=method, n=64, N=100, rng=1, controls=controls)
        for controls in ([], [control])
    )
    assert controlled.holdout.std() < plain.holdout.std() / 1.3
    assert_mean(controlled.holdout, np.exp(0.245))


def test_a_width_is_reached_without_losing_the_level():
    case = REFERENCE["two_tails"]
    results = [case.solve(width=0.01, rng=seed) for seed in range(60)]
    assert max(r.high - r.low for r in results) <= 0.01
    assert_covers(results, case.exact())


def test_a_width_that_the_budget_cannot_buy_warns():
    result = REFERENCE["cosine"].solve(width=1e-7, budget=20_000, rng=1)
    assert 10_000 < result.evaluations <= 20_000
    assert "budget of 20,000" in result.warnings[-1]


def test_rng_may_be_an_int_a_seed_sequence_or_a_generator():
    def value(rng):
        return REFERENCE["cosine"].solve(method="importance", n=8, N=2, rng=rng).value

    generator = np.random.default_rng(1)
    assert value(7) == value(np.random.SeedSequence(7)) != value(8)
    assert value(np.random.default_rng(1)) == value(generator) != value(generator)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n": 0}, "n must be a whole number of at least 2"),
        ({"N": 1}, "N must be a whole number of at least 2"),
        ({"budget": 20}, "Raise the budget"),
        ({"n": 1000, "N": 10, "budget": 5000}, "above the budget of 5,000"),
        ({"confidence": 95}, "confidence must be a number in"),
        ({"method": "self_normalized"}, "Did you mean 'self_normalised'"),
        ({"method": lp.Iterated}, "with its brackets"),
        ({"width": 0.1, "n": 8}, "not both"),
        ({"width": 0}, "width must be"),
        ({"rng": -1}, "rng must be"),
        ({"controls": [np.sin]}, "list of Control"),
    ],
)
def test_bad_arguments_are_refused_before_any_model_run(options, words):
    with pytest.raises(lp.InputError, match=words):
        lp.lower_prevision(pytest.fail, LOAD, **options)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: lp.Iterated(inflation=0.5), "inflation"),
        (lambda: lp.Importance(uniform_share=0.6, member_share=0.6), "at most 1"),
        (lambda: lp.Transform(sampling="halton"), "Unknown sampling"),
        (lambda: lp.TwoLevel(shared_seed="no"), "True or False"),
        (lambda: lp.lower_quantile(identity, LOAD, 95), "level"),
        (lambda: lp.lower_prevision(LOAD, identity), "Swap"),
        (lambda: lp.previsions([identity], LOAD, method="auto"), "coherent"),
        (lambda: lp.lower_prevision(lambda x: x * np.nan, LOAD), "returned NaN at x"),
        (lambda: lp.lower_prevision(np.sum, LOAD), "shape"),
    ],
)
def test_other_bad_input_names_its_cause(make, words):
    with pytest.raises(lp.InputError, match=words):
        make()


@pytest.mark.parametrize("entry", [lp.lower_prevision, lp.precise.expectation])
def test_a_sample_that_cannot_fit_in_memory_is_refused_at_once(entry):
    with pytest.raises(lp.InputError, match="at least 240,000.0 GB.*Make n smaller"):  # noqa: RUF043
        entry(pytest.fail, lp.Normal(), n=1e13)


def test_the_submodules_come_with_the_package():
    code = "import lowerprev as lp; lp.theory.curves, lp.precise.tilted, lp.quantiles.cdf, lp.steps"
    subprocess.run([sys.executable, "-c", code], check=True)
