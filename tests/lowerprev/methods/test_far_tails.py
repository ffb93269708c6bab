"""A large loss on a rare event, to which none of a gamble's usual values points."""

import hard_problems as hard
import numpy as np
import pytest
from harness import SURE, assert_covers, assert_holds

import lowerprev as lp

LOAD = lp.Normal(lp.Interval(0, 0.5))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", [hard.hidden_loss(), hard.hidden_penalty(8)], ids=["one", "eight"])
def test_a_hidden_loss_is_found(case, seed):
    assert_holds(case.solve(confidence=SURE, rng=seed), case.exact, 0.05)


def test_it_is_found_beside_an_interval_input():
    family = lp.Independent(LOAD, lp.Interval(0, 1))
    result = lp.upper_prevision(
        lambda x: x.sum(axis=1) + 1e5 * (x[:, 0] > 5), family, confidence=SURE, rng=1
    )
    assert_holds(result, 1.5 + 1e5 * hard.sf(4.5), 0.1)


def test_it_is_found_in_a_superquantile():
    result = lp.upper_superquantile(
        lambda x: x + 1e5 * (x > 5), LOAD, level=0.5, confidence=SURE, rng=1
    )
    assert_holds(result, 0.5 + np.sqrt(2 / np.pi) + 2e5 * hard.sf(4.5), 0.1)


def brittle(x):
    if np.abs(x).max() > 6:
        raise ArithmeticError("no convergence")
    return x


@pytest.mark.parametrize("model", [brittle, lp.pointwise(brittle)], ids=["array", "pointwise"])
def test_a_model_that_raises_far_out_still_gets_its_interval(model):
    result = lp.upper_prevision(model, LOAD, budget=8192, confidence=SURE, rng=1)
    assert_holds(result, 0.5, 0.1)
    assert not result.warnings
    assert "sent no more points" in result.assumptions[0]


def test_nan_in_one_tail_does_not_hide_a_loss_in_the_other():
    def gamble(x):
        return np.where(x > -5.5, x + 1e6 * (x > 5.5), np.nan)

    (warning, *_) = lp.upper_prevision(gamble, LOAD, rng=1).warnings
    assert "Rare values far in the tails add about 0." in warning


@pytest.mark.parametrize(("function", "exact"), [(np.positive, 0.5), (np.exp, np.e)])
def test_nan_far_out_is_passed_over(function, exact):
    def gamble(x):
        return np.where(np.abs(x) < 6, function(x), np.nan)

    assert_holds(lp.upper_prevision(gamble, LOAD, confidence=SURE, rng=1), exact, 0.1)


def test_without_tilts_the_model_is_not_run_far_out():
    seen = []
    lp.upper_prevision(lambda x: seen.append(x) or x, LOAD, method=lp.Auto(tilt=False), rng=1)
    assert np.abs(np.concatenate(seen)).max() < 6


@pytest.mark.long
def test_coverage_of_a_hidden_loss_at_a_small_budget():
    case = hard.hidden_loss()._replace(budget=2000)
    assert_covers([case.solve(rng=seed) for seed in range(200)], case.exact)
