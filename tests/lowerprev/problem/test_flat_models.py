"""A tie is no evidence of a direction: models that are flat over much of their inputs' ranges."""

import numpy as np
import pytest
from harness import SURE, Counted, assert_holds
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lowerprev as lp
from lowerprev import FreePBox, Interval, Normal, steps
from lowerprev.search import boxes
from lowerprev.search.plateaus import Slopes

OPTIONS = {"confidence": SURE, "rng": 1}
SHIFTED = FreePBox(Normal(Interval(-1, 1), 1))
sf = stats.norm.sf
# The mean of max(0, Z − 1).
EXCESS = stats.norm.pdf(1) - sf(1)


def signs(k):
    return np.resize([1, -1, -1], k)


def test_a_margin_that_is_clipped_where_it_is_safe():
    load, resistance = (FreePBox(Normal(Interval(low, low + 20), 10)) for low in (40, 85))
    family = lp.Independent(dead=load, live=load, r1=resistance, r2=resistance)
    margin = lp.named(lambda dead, live, r1, r2: 5 - np.maximum(0, dead + live - r1 - r2))
    result = lp.upper_prevision(lp.Event(margin), family, **OPTIONS)
    assert_holds(result, sf(55 / 20), 0.4)
    assert not result.warnings

    pair = lp.Independent(*(FreePBox(Normal(Interval(low, low + 10), 5)) for low in (95, 65)))
    capped = lp.Event(lambda x: np.minimum(x[:, 0] - x[:, 1], 1))
    assert_holds(lp.upper_prevision(capped, pair, **OPTIONS), sf(20 / 50**0.5), 0.3)


@pytest.mark.parametrize("k", [3, 6, 10])
def test_clipped_outputs_of_many_inputs(k):
    family, edge = lp.Independent(*[SHIFTED] * k), k + k**0.5
    excess = Counted(lambda x: np.maximum(x @ signs(k) - edge, 0))
    result = lp.upper_prevision(excess, family, **OPTIONS)
    assert_holds(result, EXCESS * k**0.5, 0.5)
    assert excess.runs == result.evaluations
    event = lp.Event(lambda x: np.minimum(k + 2.5 * k**0.5 - x @ signs(k), 0.1))
    assert_holds(lp.upper_prevision(event, family, **OPTIONS), sf(2.5), 0.7)
    band = lp.cdf_bounds(excess, family, at=[0.5], budget=200_000, **OPTIONS)
    assert_holds(band.lower[0], 1 - sf(1 + 0.5 / k**0.5), 0.2)


def monotone(rng, k):
    """A random function of the box, with plateaus and chains of ties; and its best vertex."""
    rising, edge = rng.random(k) < 0.5, rng.random((1, 200))
    weights = rng.uniform(0.1, 1, k)
    combine = rng.choice([np.mean, np.max, np.min, np.median])

    def function(u):
        return np.minimum(combine(weights * np.where(rising, u, 1 - u), axis=-1), edge**3)

    return function, rising


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.integers(1, 4), st.integers(0, 10**6))
def test_each_box_of_up_to_four_inputs_is_exact_by_itself(k, seed):
    rng = np.random.default_rng(seed)
    # The direction differs from box to box, so no box can learn from another.
    best, edge = rng.integers(2, size=(1, 200, k)), rng.random((1, 200)) ** 3
    function = Counted(lambda u: np.minimum(np.abs(u - best).max(axis=-1), edge))
    least = boxes.least(function, (1, 200), k, 1)
    assert (least.found == 0).all()
    assert not least.undecided.any()
    assert function.runs == boxes.runs_for(k, 1)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.integers(1, 12), st.integers(1, 2), st.booleans(), st.integers(0, 10**6))
def test_a_monotone_function_is_exact_or_undecided(k, effort, told, seed):
    function, rising = monotone(np.random.default_rng(seed), k)
    earlier = Slopes(rising * 1.0, ~rising * 1.0) if told else None
    least = boxes.least(function, (1, 200), k, effort, earlier)
    assert (least.undecided | (least.found == 0)).all()
    assert not (told and least.undecided.any())


def test_a_direction_that_no_run_has_shown_gives_a_warning():
    narrow = lp.Independent(*[FreePBox(Normal(Interval(-5, 5), 0.1))] * 12)
    result = lp.upper_prevision(lambda x: np.maximum(x @ signs(12) - 60, 0), narrow, rng=1)
    assert any("too flat to show its direction" in text for text in result.warnings)


def test_an_input_that_a_limit_state_does_not_take_is_no_doubt():
    family = lp.Independent(**dict.fromkeys("abcdefg", SHIFTED))
    first = lp.named(lambda a: 3 - a)
    second = lp.named(lambda b, c, d, e, f, g: 12 - b - c - d - e - f - g)
    result = lp.upper_prevision(
        lp.Event(first) | lp.Event(second), family, budget=100_000, **OPTIONS
    )
    assert_holds(result, 1 - sf(-2) * sf(-(6**0.5)), 1)
    assert not result.warnings


def test_replications_do_not_learn_from_each_other():
    family = lp.Independent(*[SHIFTED] * 7)
    problem = steps.Problem(lambda x: np.maximum(x @ signs(7) - 7, 0), family, "upper")
    method, seed = lp.Importance(), np.random.SeedSequence(1)
    preparation = steps.prepare(problem, method, 8, seed)
    whole = steps.replicate(problem, method, preparation, seed, 0, 6)
    singly = [steps.replicate(problem, method, preparation, seed, i, i + 1) for i in range(6)]
    assert whole.envelope.tolist() == [one.envelope[0] for one in singly]


def test_many_interval_inputs_on_a_plateau_give_a_warning():
    def solve(k):
        family = lp.Independent(*[Interval(-5, 5)] * k, Normal())

        def model(x):
            return x[:, k] + np.maximum(x[:, :k] @ signs(k) + x[:, k] - 5 * k - 1, 0)

        return lp.upper_prevision(model, family, **OPTIONS)

    assert_holds(few := solve(5), EXCESS, 0.3)
    assert not few.warnings
    assert any("did not respond to x0, x1" in text for text in solve(12).warnings)
