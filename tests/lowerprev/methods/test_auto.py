from dataclasses import replace

import numpy as np
import pytest
from cases import LOAD, PHI, REFERENCE
from harness import SURE, Ends, assert_covers
from scipy import stats

import lowerprev as lp
from lowerprev import steps

# The budget, and the width that the coverage study must reach with it.
TARGETS = {
    "dirichlet_linear": (32768, 0.011),
    "beta_entropy": (20000, 0.0004),
    **dict.fromkeys(["three_intervals", "two_tails", "cosine", "beam"], (32768, 0.005)),
    "gaussian_sum": (32768, 0.15 * PHI(-7 / 8**0.5)),
    "gaussian_sum_rare": (131072, 0.5 * PHI(-10 / 5**0.5)),
}


@pytest.mark.parametrize("name", TARGETS)
def test_intervals_are_narrow_and_silent(name):
    budget, width = TARGETS[name]
    results = [REFERENCE[name].solve(budget=budget, rng=seed) for seed in range(3)]
    assert np.median([r.high - r.low for r in results]) < width
    assert sum(bool(r.warnings) for r in results) <= 1
    sure = REFERENCE[name].solve(budget=budget, confidence=SURE, rng=1)
    assert sure.low <= REFERENCE[name].exact() <= sure.high


@pytest.mark.long
@pytest.mark.parametrize("name", TARGETS)
def test_they_hold_their_level(name):
    case, budget = REFERENCE[name], TARGETS[name][0]
    assert_covers([case.solve(budget=budget, rng=seed) for seed in range(80)], case.exact())


@pytest.mark.parametrize("name", TARGETS)
def test_the_opposite_bound(name):
    case = REFERENCE[name]
    bound = "upper" if case.bound == "lower" else "lower"
    result = case.solve(bound, confidence=SURE, rng=1)
    assert result.low <= case.exact(bound) <= result.high
    assert result.high - result.low < abs(case.exact(bound)) / 2


@pytest.mark.parametrize("method", [lp.Auto(), lp.Transform(sampling="sobol")], ids=repr)
def test_a_step_gamble_keeps_its_level_on_sobol_points(method):
    # The step lies a tenth of the way into one of 64 strata. In 28% of runs no replication has a
    # point in that tenth, so all twelve agree on a wrong value.
    chance = 20.1 / 64
    problem = steps.Problem(lambda x: x < chance, stats.uniform())
    guarded, unguarded = [], []
    for seed in map(np.random.SeedSequence, range(100)):
        preparation = steps.prepare(problem, method, 64, seed)
        replications = steps.replicate(problem, method, preparation, seed, 0, 12)
        for results, rule in (
            (guarded, preparation.rule),
            (unguarded, replace(preparation.rule, guarded=0)),
        ):
            results.append(Ends(*steps.interval(replications, rule)[1:]))
    assert_covers(guarded, chance)
    with pytest.raises(AssertionError):
        assert_covers(unguarded, chance)


@pytest.mark.parametrize("method", ["auto", "transform", "two_level", "importance", "iterated"])
@pytest.mark.parametrize("function", [lp.lower_prevision, lp.upper_prevision])
def test_an_event_that_is_never_seen_keeps_a_positive_limit(function, method):
    result = function(lambda x: x > 1e6, LOAD, method=method, n=64, N=8, rng=1)
    assert result.low == 0
    # No sample can exclude a chance p for which (1 − p)^points is above 2.5%.
    assert (1 - result.high) ** (64 * 8) <= 0.025
    assert any("one value" in warning for warning in result.warnings)


def test_an_event_that_always_occurs_keeps_a_limit_below_one():
    result = lp.lower_prevision(lp.Event(lambda x: -1 - x**2), LOAD, rng=1)
    assert 0.99 < result.low < result.high == 1


def test_a_limit_state_leads_to_an_event_that_wide_sampling_misses():
    family = lp.Independent(lp.Normal(lp.Interval(0, 1)), *[stats.norm()] * 15)
    result = lp.upper_prevision(
        lp.Event(lambda x: 41 - x.sum(axis=1)), family, confidence=SURE, rng=1
    )
    assert PHI(-10) / 2 < result.low < PHI(-10) < result.high < 2 * PHI(-10)


def test_a_failure_region_in_two_parts():
    result = lp.lower_prevision(
        lambda x: abs(x) > 5, lp.Normal(lp.Interval(-1, 2)), confidence=SURE, rng=1
    )
    assert 1.5 * PHI(-5) < result.low < 2 * PHI(-5) < result.high


def test_a_model_that_fails_in_the_far_tails_gets_the_remedy():
    def model(x):
        return np.where(x < -5.2, np.nan, x > 3.5)

    with pytest.raises(lp.GambleError, match=r"Auto\(tilt=False\)"):
        lp.upper_prevision(model, lp.Normal(lp.Interval(0, 0.5)), rng=1)
    result = lp.upper_prevision(
        model, lp.Normal(lp.Interval(0, 0.5)), method=lp.Auto(tilt=False), confidence=SURE, rng=1
    )
    assert result.low <= PHI(-3) <= result.high


def test_a_bound_from_a_local_search_says_so():
    family = lp.Normal(lp.Interval(0, 500))
    result = lp.lower_prevision(lambda x: (x - 130) ** 2, family, confidence=SURE, rng=1)
    assert result.low < 1 < result.high < 1.1
    assert "local search only" in result.warnings[-1]


@pytest.mark.long
def test_a_local_search_that_stops_short_still_encloses_a_linear_bound():
    # With so small a pilot the descent cannot find the best of twenty vertices.
    results = [REFERENCE["dirichlet_20"].solve(n=64, N=12, rng=seed) for seed in range(60)]
    assert_covers(results, REFERENCE["dirichlet_20"].exact())


@pytest.mark.parametrize("n", [2, 3, 5, 16])
@pytest.mark.parametrize("name", ["two_tails", "gaussian_sum", "dirichlet_linear"])
def test_tiny_samples_work(name, n):
    result = REFERENCE[name].solve(n=n, N=3, rng=1)
    assert result.low <= result.high
    assert result.evaluations == 64 + 3 * n


def test_a_precise_distribution_is_a_family_too():
    result = lp.upper_prevision(np.exp, stats.uniform(), confidence=SURE, rng=1)
    assert result.low < np.e - 1 < result.high
    assert not result.warnings


@pytest.mark.parametrize("method", ["auto", "importance", "self_normalised"])
def test_an_event_unseen_within_one_members_support_keeps_a_positive_limit(method):
    # Other members' points fail often; the best member fails with a chance of 1e-6.
    family = lp.from_scipy(stats.uniform, loc=lp.Interval(0, 0.5))
    result = lp.lower_prevision(lambda x: x > 1 - 1e-6, family, method=method, n=128, rng=1)
    assert result.low <= 1e-6 <= result.high


def test_a_local_search_for_a_small_upper_probability():
    failure = lp.Event(lambda x: 30 - x.sum(axis=1))
    result = lp.upper_prevision(failure, lp.Independent(*[LOAD] * 10), confidence=SURE, rng=1)
    assert 0 < result.low < PHI(-20 / 40**0.5) < result.high


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_gambles_unit_does_not_matter(scale):
    plain, scaled = (
        lp.upper_prevision(lambda x, s=s: s * x, LOAD, budget=2000, rng=1) for s in (1, scale)
    )
    assert (scaled.low / scale, scaled.high / scale) == pytest.approx((plain.low, plain.high), 1e-2)
