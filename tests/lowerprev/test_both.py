"""Both bounds in one call."""

import numpy as np
import pytest
from harness import SURE, Counted, assert_holds
from scipy import stats

import lowerprev as lp

FAMILY = lp.Normal(lp.Interval(0, 1), 1)
EXACT = np.exp([0.125, 0.625])


def growth(x):
    return np.exp(x / 2)


@pytest.mark.parametrize(
    "method", ["auto", "importance", "self_normalised", "iterated", "transform", "two_level"]
)
def test_the_budget_caps_the_total_and_no_point_is_run_twice(method):
    seen = []
    model = Counted(lambda x: seen.append(x.copy()) or growth(x))
    pair = lp.both_previsions(model, FAMILY, method=method, budget=60_000, confidence=SURE, rng=1)
    for result, exact in zip(pair, EXACT, strict=True):
        assert_holds(result, exact, 0.4)
        assert result.evaluations == model.runs <= 60_000
    assert len({x.tobytes() for x in seen}) == len(seen)


@pytest.mark.parametrize(("method", "most"), [("auto", 20 * 256), ("importance", 24 * 256)])
def test_replications_are_shared(method, most):
    lower, upper = lp.both_previsions(growth, FAMILY, method=method, n=256, N=12, rng=1)
    assert lower.evaluations <= most
    assert (lower.quantity, upper.quantity) == ("lower prevision", "upper prevision")


def test_a_fixed_proposal_gives_the_results_of_two_calls():
    options = {
        "method": "importance",
        "n": 64,
        "N": 8,
        "rng": 1,
        "controls": [lp.Control(lambda x: x, lambda p: p["mu"])],
    }
    apart = (
        lp.lower_prevision(growth, FAMILY, **options),
        lp.upper_prevision(growth, FAMILY, **options),
    )
    for result, alone in zip(lp.both_previsions(growth, FAMILY, **options), apart, strict=True):
        assert (result.low, result.high) == (alone.low, alone.high)


def test_rare_events_far_apart_share_one_proposal():
    load = lp.Normal(lp.Interval(-1, 1), lp.Interval(1, 2))
    pair = lp.both_previsions(
        lp.Event(lambda x: 9 + x.sum(axis=1)),
        lp.Independent(load, load),
        budget=50_000,
        confidence=SURE,
        rng=1,
    )
    for result, exact in zip(pair, stats.norm.sf([11 / 2**0.5, 7 / 8**0.5]), strict=True):
        assert_holds(result, exact, 0.5)


def test_a_width_holds_for_both():
    model = Counted(growth)
    for result, exact in zip(
        lp.both_previsions(model, FAMILY, width=0.003, confidence=SURE, rng=1), EXACT, strict=True
    ):
        assert_holds(result, exact, 0.003 / exact)
        assert result.evaluations == model.runs


@pytest.mark.parametrize(
    "other", [lp.Interval(0, 1), lp.FreePBox(FAMILY), lp.FreePBox(FAMILY, "increasing")]
)
def test_inputs_that_cannot_share_split_the_budget(other):
    model = Counted(lambda x: 1 + x.sum(axis=1))
    lower, upper = lp.both_previsions(
        model, lp.Independent(FAMILY, other), budget=40_000, confidence=SURE, rng=1
    )
    assert_holds(lower, 1, 0.5)
    assert_holds(upper, 3, 0.2)
    assert 20_000 < lower.evaluations == model.runs <= 40_000
