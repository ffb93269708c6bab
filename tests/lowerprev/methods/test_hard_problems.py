"""`auto` with few runs, many inputs or many failure modes."""

import hard_problems as hard
import numpy as np
import pytest
from harness import SURE, assert_covers, assert_holds
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import lowerprev as lp
from lowerprev import steps
from lowerprev.planning.cross_entropy import fit_tilts
from lowerprev.sampling import Member, Mixture
from lowerprev.weights.likelihood import Likelihood


@pytest.mark.parametrize(
    ("case", "most"),
    [
        (hard.rp63("lower"), 1),
        (hard.rp63("upper"), 1),
        (hard.paraboloid(), 1),
        (hard.series(10), 0.2),
        (hard.published("RP25", "upper", 2000), 2),
        (hard.published("RP107", "lower", 2000), 2),
        (hard.published("RP77", "lower", 32_768), 1),
        (hard.published("RP77", "upper", 32_768), 1),
        (hard.total(25), 0.25),
        (hard.sphere(), 1),
    ],
    ids=[
        "RP63 lower",
        "RP63 upper",
        "paraboloid",
        "series",
        "RP25",
        "RP107",
        "RP77 lower",
        "RP77 upper",
        "sum",
        "sphere",
    ],
)
def test_the_width_is_on_the_scale_of_the_event(case, most):
    result = case.solve(confidence=SURE, rng=1)
    assert result.low <= case.exact <= result.high < result.low + most * case.exact


def test_a_set_in_which_noise_would_decide_is_searched_locally():
    result = hard.squares(25).solve(confidence=SURE, rng=1)
    assert result.low <= 1.2725 <= result.high < result.low + 0.5
    assert "local search" in result.warnings[-1]


def test_a_proposal_that_is_mostly_tilts_raises_no_alarm_about_its_weights():
    event, family = lp.Event(lambda x: 4 - x), lp.Normal(lp.Interval(-7, 0))
    result = lp.upper_prevision(event, family, budget=2000, confidence=SURE, rng=1)
    assert_holds(result, hard.sf(4), 1)
    assert not result.warnings


def test_a_flat_boundary_in_many_inputs_is_found_from_the_margins():
    direction = np.cos(np.arange(20.0)) / np.linalg.norm(np.cos(np.arange(20.0)))
    event, family = lp.Event(lambda x: 4 - x @ direction), lp.Independent(*[lp.Normal()] * 20)
    result = lp.upper_prevision(event, family, budget=2000, confidence=SURE, rng=1)
    assert_holds(result, hard.sf(4), 2)


def test_a_rare_loss_that_few_points_decide_says_why_its_interval_is_wide():
    holdout, zeros = np.array([0.0] * 11 + [1.0]), np.zeros(12)
    found = steps.Replications(holdout, holdout, *[zeros] * 6, zeros[:, None])
    texts = steps.explain(found, steps.Rule(1, 64, holdout_share=0.8), 0.95, ["mu"])
    assert any("more than the value itself: most of that is sampling" in text for text in texts)


@pytest.mark.parametrize(("value", "warns"), [(1.0, True), (0.1, False), (9.0, False)])
def test_an_interval_wider_than_its_value_says_why_unless_that_is_near_zero(value, warns):
    signs, zeros = np.resize([-1.0, 1.0], 12), np.zeros(12)
    envelope, holdout = value - 1 + signs, value + 0.15 * signs
    found = steps.Replications(envelope, holdout, *[zeros] * 6, signs[:, None])
    texts = steps.explain(found, steps.Rule(1, 64, holdout_share=0.8), 0.95, ["mu"])
    assert ["more than the value itself" in text for text in texts] == [True] * warns


def test_coordinates_that_do_not_stand_out_are_fitted_together():
    family, rng = lp.Independent(*[lp.Normal()] * 40), np.random.default_rng(1)
    state = 0.7 * rng.standard_normal((1, 40, 100))
    state[:, 3] += 4
    (tilt,) = fit_tilts(family, np.empty(0), state, np.zeros(100))[0]
    others = np.arange(40) != 3
    # Each plain mean has a standard error of 0.07, and the pooled spread one of 0.008.
    assert np.abs(np.array(tilt.shift)[others]).max() < 0.07
    assert abs(tilt.shift[3] - 4) < 0.3
    assert np.allclose(np.array(tilt.spread)[others], 0.7, atol=0.04)


def test_a_tilt_with_a_spread_for_each_coordinate_has_the_right_weights():
    family, n = lp.Independent(lp.Normal(1, 2), lp.Normal()), 2**14
    mixture = Mixture(family, {Member((), (0.5, 0.0), (1.3, 0.9)): n})
    state = mixture.draw(np.random.default_rng(1).standard_normal((1, 2, n)))
    terms = np.exp(mixture.log_weights(state).at(np.empty((1, 0)))[0, 0]) * state[0, 1] ** 2
    assert abs(terms.mean() - 1) < 4 * terms.std() / np.sqrt(n)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(-3, 3), min_size=1, max_size=4), st.floats(0.3, 1), st.floats(0.5, 1.5))
def test_a_thin_tilt_has_the_density_of_its_points(shift, depth, spread):
    assume(np.linalg.norm(shift) > 0.1)
    d, direction = len(shift), np.array(shift) / np.linalg.norm(shift)
    family, part = lp.Independent(*[lp.Normal()] * d), Member((), tuple(shift), spread, depth)
    covariance = spread**2 * (np.eye(d) + (depth**2 - 1) * np.outer(direction, direction))
    # The draw is linear in the noise, so the unit vectors show its whole matrix.
    state = part.draw(family, np.eye(d)[None])
    root = state[0] - np.array(shift)[:, None]
    assert np.allclose(root @ root.T, covariance)
    assert np.isclose(abs(root[:, 0] @ direction), depth * spread)
    logs = part.log_density(Likelihood.of(family, state), state)
    assert np.allclose(logs, stats.multivariate_normal(shift, covariance).logpdf(state[0].T))


@pytest.mark.long
def test_coverage_at_a_small_budget():
    cases = [
        hard.published(n, b, 2000)
        for n in ("RP25", "RP28", "RP111", "RP107")
        for b in ("lower", "upper")
    ]
    results = [case.solve(rng=seed) for case in cases for seed in range(20)]
    assert_covers(results, np.repeat([case.exact for case in cases], 20))
