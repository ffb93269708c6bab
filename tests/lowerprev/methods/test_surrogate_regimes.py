"""`surrogate` on models that jump, have a kink, are clipped, or have many inputs."""

import json

import hard_problems as hard
import numpy as np
import pytest
from harness import SURE, assert_holds
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lowerprev as lp
from lowerprev import steps
from lowerprev.methods.surrogate import kriging, regimes
from lowerprev.methods.surrogate.classifier import Classifier
from lowerprev.methods.surrogate.failures import failures
from lowerprev.methods.surrogate.forecast import Forecast
from lowerprev.methods.surrogate.plan import SurrogatePlan
from lowerprev.methods.surrogate.warping import Warping, shaped

OPTIONS = {"method": "surrogate", "confidence": SURE, "rng": 1}
TWO = lp.Independent(lp.Normal(lp.Interval(-0.2, 0.2)), lp.Normal())
X = np.random.default_rng(1).normal(size=(80, 2))
sf = stats.norm.sf


def smooth(x):
    return x[:, 0] + 0.3 * np.sin(x[:, 1])


def contact(x):
    """The load rises by 2 once a gap has closed."""
    return x[:, 0] + 2 * (x[:, 1] > 1.5)


def split_of(y):
    return regimes.split(X, y, kriging.fit(X, y), None, afresh=True)


def agrees(split, side):
    return np.equal(split.regimes, side).mean() in (0, 1)


def test_a_jump_and_a_kink_are_told_apart():
    side = X[:, 1] > 0.4
    jump = split_of(smooth(X) + side)
    assert (agrees(jump, side), jump.kink) == (True, 0)
    for sign in (-1, 1):
        kink = split_of(smooth(X) + sign * 2 * np.maximum(X[:, 1] - 0.4, 0))
        assert (agrees(kink, side), kink.kink) == (True, sign)


@pytest.mark.parametrize(
    "y",
    [
        smooth(X),
        smooth(X).round(1),
        smooth(X) + 0.1 * np.random.default_rng(2).normal(size=len(X)),
        smooth(X) + 3 * (np.arange(len(X)) == 7),
        np.ones(len(X)),
    ],
    ids=["smooth", "rounded", "noisy", "one odd run", "constant"],
)
def test_nothing_else_is_split(y):
    assert split_of(y) is None


def test_the_classifier_is_sure_only_where_it_is_right():
    new = np.random.default_rng(2).normal(size=(4000, 2))
    u = Classifier(X, smooth(X) > 0.5, 30.0).u(new) * np.sign(smooth(new) - 0.5)
    assert u.min() > -3
    assert np.mean(u > 4) > 0.6


def test_only_a_jump_that_would_cross_the_level_is_in_doubt():
    ones = np.ones(3)
    forecast = Forecast(5 * ones, 0.1 * ones, np.array([9.0, 1.0, -1.0]), 0.5 * ones)
    assert forecast.above(0).tolist() == [50, 10, 0.5]
    assert forecast.shifted(-2).tolist() == [4.8, 0.8, -1.2]


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.floats(-5, 5), st.floats(-4, 2), st.floats(-30, 30))
def test_a_warping_keeps_order_and_sign_and_can_be_undone(skew, log_tails, log_unit):
    shape, unit = np.array([skew, log_tails]), np.exp(log_unit)
    warping, y = Warping.of_shape(shape, unit, unit), unit * np.array([-3, -1e-30, 0, 0.5, 7])
    warped = warping.applied(y)
    assert np.sign(warped).tolist() == [-1, -1, 0, 1, 1]
    assert warping.undone(warped)[0] == pytest.approx(y, abs=1e-7 * unit)
    assert warping.shape(unit, unit) == pytest.approx(shape, abs=1e-7)
    assert np.corrcoef(warped, shaped(y / unit - 1, shape)[0])[0, 1] == pytest.approx(1)


def test_an_event_behind_a_jump_and_its_stored_plan():
    problem = steps.Problem(lp.Event(lambda x: 4.5 - contact(x)), TWO, "upper")
    method, seed = lp.Surrogate(), np.random.SeedSequence(1)
    preparation = steps.prepare(problem, method, 8, seed)
    found = steps.replicate(problem, method, preparation, seed, 0, 10)
    _, low, high = steps.interval(found, preparation.rule, SURE)
    exact = sf(1.5) * sf(2.3) + sf(-1.5) * sf(4.3)
    assert low < exact < high < low + 0.5 * exact

    stored = json.loads(json.dumps(preparation.state))
    emulator = SurrogatePlan.from_state(stored, problem).emulator
    beside = np.array([[2.0, 1.4], [2.0, 1.6]])
    assert emulator.shifted(beside, 0) == pytest.approx([2.5, 0.5], abs=1e-3)


@pytest.mark.long
def test_a_mean_and_a_quantile_behind_a_jump():
    assert_holds(lp.upper_prevision(contact, TWO, **OPTIONS), 0.2 + 2 * sf(1.5), 0.05)
    level = 1 - sf(1.5) * sf(1) - sf(-1.5) * sf(3)
    assert_holds(lp.upper_quantile(contact, TWO, level, **OPTIONS), 3.2, 0.05)


@pytest.mark.long
@pytest.mark.parametrize("case", [hard.damage(apart=True), hard.product(50)], ids=["clip", "fifty"])
def test_the_width_is_a_small_part_of_the_value(case):
    assert_holds(case.solve(**OPTIONS), case.exact, 0.5)


@pytest.mark.long
def test_a_clip_inside_the_model_is_mostly_learnt_too():
    case = hard.damage()
    results = [case.solve(**OPTIONS | {"rng": seed}) for seed in range(7)]
    assert all(result.low <= case.exact <= result.high for result in results)
    assert np.median([result.high - result.low for result in results]) < 0.5 * case.exact


def test_failures_are_lone_only_among_good_runs():
    x = np.random.default_rng(1).normal(size=(150, 2))
    beyond, central = x[:, 0] > 1.5, np.arange(150) == np.abs(x).sum(axis=1).argmin()
    assert failures(x, beyond).rate == 0
    in_a_region, rate = failures(x, beyond | central)
    assert (in_a_region == beyond).all()
    assert rate == pytest.approx(stats.beta.ppf(0.975, 1.5, 149.5))


@pytest.mark.long
def test_a_few_failed_runs_cost_little_more_than_their_rate():
    case = hard.scattered_failures()
    results = [case.solve(method="surrogate", on_failure="bound", rng=seed) for seed in range(9)]
    highs = [result.high for result in results if result.failed_runs]
    assert case.exact < min(highs) <= np.median(highs) < 0.08
