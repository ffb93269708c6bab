from dataclasses import fields, replace

import numpy as np
import pytest
from cases import REFERENCE
from scipy import stats

import lowerprev as lp
from lowerprev import steps

RULE = steps.Rule(sign=1, n=100, ess_floor=50)
NORMAL = stats.norm.ppf((np.arange(20) + 0.5) / 20)


def made(envelope=NORMAL, holdout=NORMAL + 0.1, **given):
    N = len(envelope)
    arrays = {"ess": 100, "standard_error": 1, "resolution": 0, "tail_index": np.nan} | given
    arrays = {"evaluations": 200, "flags": 0} | arrays
    filled = {name: np.full(N, value) for name, value in arrays.items()}
    return steps.Replications(envelope=envelope, holdout=holdout, tau=np.zeros((N, 1)), **filled)


def students(values, level):
    return stats.ttest_1samp(values, 0).confidence_interval(level)


def test_theorems_12_and_13_for_both_bounds():
    holdout = 2 * NORMAL + 0.5
    expected = [0, students(NORMAL, 0.9).low - 0.25, students(holdout, 0.9).high + 0.25]
    rule = replace(RULE, bias=0.25)
    assert steps.interval(made(holdout=holdout), rule, 0.9) == pytest.approx(expected, abs=1e-12)
    value, low, high = steps.interval(made(-NORMAL, -holdout), replace(rule, sign=-1), 0.9)
    assert [-value, -high, -low] == pytest.approx(expected, abs=1e-12)


def test_the_bias_option_widens_both_ends():
    plain, wide = (
        REFERENCE["cosine"].solve(method=lp.SelfNormalised(bias=b), n=32, rng=1) for b in (0, 0.5)
    )
    assert (wide.low, wide.high) == pytest.approx((plain.low - 0.5, plain.high + 0.5))


@pytest.mark.parametrize("level", [0.8, 0.9, 0.95, 0.99])
def test_rank_limits_are_those_of_the_sign_test(level):
    expected = stats.quantile_test(NORMAL).confidence_interval(level)
    _, low, high = steps.interval(made(holdout=NORMAL), replace(RULE, ranks=1), level)
    assert (low, high) == (expected.low, expected.high)


def test_a_guarded_limit_holds_for_skewed_replications():
    # Gamma replications of skewness 0.7. Student's limit alone misses their mean too often.
    values = np.random.default_rng(1).gamma(8, size=(40_000, 12))
    one = made(values[0], values[0])
    many = {f.name: np.broadcast_to(getattr(one, f.name), values.shape) for f in fields(one)[:-1]}
    many = steps.Replications(**many | {"envelope": values, "holdout": values}, tau=None)
    most = stats.binom.ppf(0.9999, len(values), 0.025)
    misses = [(steps.interval(many, replace(RULE, guarded=g))[2] < 8).sum() for g in (1, 0)]
    assert misses[0] <= most < misses[1]


def test_the_guard_allows_for_a_jump_that_no_replication_showed():
    # Each replication is 0, or 1 with chance p. All twelve may be 0 unless p is large.
    zeros = np.zeros(12)
    _, _, high = steps.interval(made(zeros, zeros, resolution=1), replace(RULE, guarded=1))
    assert (1 - high) ** 12 <= 0.025


def test_intervals_are_vectorised():
    first, second = made(), made(NORMAL * 2, NORMAL + 9, ess=3)
    stacked = steps.Replications(
        **{f.name: np.stack([getattr(r, f.name) for r in (first, second)]) for f in fields(first)}
    )
    rules = replace(RULE, sign=np.array([1, 1]), ranks=np.array([0, 1]))
    singles = [steps.interval(first, RULE), steps.interval(second, replace(RULE, ranks=1))]
    assert np.transpose(steps.interval(stacked, rules)) == pytest.approx(np.array(singles))
    assert steps.warned(stacked, rules).tolist() == [False, True]


@pytest.mark.parametrize(
    ("replications", "words"),
    [
        (made(holdout=NORMAL - 5), "empty"),
        (made(ess=16), "16 of 100"),
        (made(ess=60, tail_index=0.9), "0.90"),
        (made(holdout=NORMAL + 20), "20 apart"),
        (made(holdout=np.append(NORMAL[1:], 40)[::-1] - 1.5), "skewness"),
        (made(flags=1), "one value"),
    ],
)
def test_each_warning_gives_its_value(replications, words):
    (text,) = steps.explain(replications, RULE, 0.95, ["mu"])
    assert words in text
    assert steps.warned(replications, RULE)


def test_healthy_replications_and_equal_weights_are_silent():
    assert steps.explain(made(tail_index=2.0), RULE, 0.95, ["mu"]) == ()


@pytest.mark.parametrize("method", [lp.Importance, lp.SelfNormalised])
def test_standard_errors_and_ess_are_those_of_eqs_88_90_and_92(method):
    seen = []
    problem = steps.Problem(lambda x: seen.append(x) or x**3, lp.Normal(lp.Interval(0, 1)))
    seed = np.random.SeedSequence(1)
    result = steps.replicate(
        problem, method(), steps.prepare(problem, method(), 50, seed), seed, 0, 1
    )
    x = seen[0]
    w = stats.norm.pdf(x, result.tau[0, 0]) / stats.norm.pdf(x, 0.5)
    if method is lp.Importance:
        value, error = np.mean(w * x**3), stats.sem(w * x**3)
    else:
        value = w @ x**3 / w.sum()
        error = np.sqrt(np.mean(w**2 * (x**3 - value) ** 2) / w.mean() ** 2 / 49)
    assert (result.envelope[0], result.standard_error[0]) == pytest.approx((value, error))
    assert result.ess[0] == pytest.approx(w.sum() ** 2 / (w @ w))


def test_an_estimate_is_frozen_and_prints_in_a_few_lines():
    result = REFERENCE["dirichlet_linear"].solve(rng=1)
    lines = str(result).splitlines()
    assert lines[0].startswith("lower prevision: -0.")
    assert lines[2] == "  at t = (0.1, 0.1, 0.1, 0.1, 0.6)"
    assert len(lines) == 4
    assert set(result.diagnostics) == {"tail_index", "tau_spread", "gap", "skewness"}
    assert "empty" in str(replace(result, low=1.0))
    with pytest.raises(AttributeError):
        result.value = 0
