"""Calling a user's function: what is accepted, and the message for what is not."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lowerprev import steps
from lowerprev.errors import GambleError, InputError
from lowerprev.problem import Control, Event, pointwise
from lowerprev.problem.calls import call

X = np.array([[-1.0, 0.0, 2.0], [3.0, 4.0, 5.0]])


@pytest.mark.parametrize(
    "gamble",
    [
        lambda x: 2 * x,
        lambda x: 2 * x[:, None],
        lambda x: pd.DataFrame({"stress": 2 * x}),
        lambda x: pd.Series(2 * x, index=[7, 5, 5]),
        pointwise(lambda v: np.array([2 * v])),
        lambda x: (2 * x).astype(int).tolist(),
        lambda x: [2 * Fraction(v) for v in x],
        lambda x: np.multiply(x, 2, out=x),
        lambda x, out=np.empty(3): np.multiply(x, 2, out=out),  # noqa: B008
        pointwise(lambda v: 2 * float(v)),
    ],
)
def test_results_are_floats_and_the_sample_is_untouched(gamble):
    x = X.copy()
    values = call(gamble, x)
    assert values.dtype == float
    assert np.array_equal(values, 2 * X)
    assert np.array_equal(x, X)


def test_an_event_is_a_limit_state_at_or_below_zero():
    assert call(Event(lambda x: x), X)[0].tolist() == [True, True, False]
    event = pointwise(Event(lambda v: math.inf if v > 0 else v))
    assert event.margins(X)[0].tolist() == [-1, 0, math.inf]


@pytest.mark.parametrize(
    ("gamble", "cause"),
    [
        (lambda x: np.where(x == 4, np.nan, x), r"NaN at x = 4\.0 \(1 of 3"),
        (lambda x: np.where(x == 2, np.inf, x), r"inf at x = 2\.0"),
        (lambda x: np.ma.masked_less(x, 0), "NaN"),
        (lambda x: [1, None, 2], "NaN"),
        (lambda x: np.c_[x, x], r"shape \(3, 2\).*only the column"),
        (lambda x: pd.Series(x).sort_values(ascending=False), "sort_index"),
        (lambda x: x.sum(), "pointwise"),
        (lambda x: math.exp(x), "pointwise"),
        (lambda x: 1 if x > 0 else 0, "pointwise"),
        (lambda x: None, "real numbers"),
        (lambda x: x + 1j, "real numbers"),
        (lambda x: ["1", "2", "3"], "real numbers"),
        (Event(lambda x: x > 0), "booleans"),
        (Event(lambda x: x * np.nan), "limit state returned NaN"),
    ],
)
def test_bad_results_are_named(gamble, cause):
    with pytest.raises(GambleError, match=cause):
        call(gamble, X)


def test_the_users_own_error_passes_through():
    with pytest.raises(ValueError, match="math domain|nonnegative") as caught:  # noqa: RUF043
        call(pointwise(math.sqrt), X)
    assert not isinstance(caught.value, InputError)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Event(3),
        lambda: pointwise("model"),
        lambda: Control(1, 0.5),
        lambda: Control(abs, math.nan),
        lambda: Control(abs, [1, 2]),
    ],
)
def test_bad_arguments_are_refused(make):
    with pytest.raises(InputError, match="must be a"):
        make()


@pytest.mark.parametrize(
    "model",
    [float, math.sqrt, "{:.3f}".format, lambda v: (lambda a, b: a)(*v), lambda v: v.is_integer()],
)
def test_a_forgotten_pointwise_gets_its_hint(model):
    with pytest.raises((TypeError, ValueError, AttributeError), match="`pointwise: true`"):
        call(model, X)


def test_a_pointwise_model_gets_no_such_hint():
    with pytest.raises(ValueError, match="truth value") as caught:
        call(pointwise(lambda point: 1 if point > 0 else 0), np.ones((1, 3, 2)))
    assert "pointwise" not in f"{caught.value}{getattr(caught.value, '__notes__', '')}"


def test_nor_does_a_model_that_merely_fails():
    def model(x):
        raise ValueError("diverged")

    with pytest.raises(ValueError, match=r"^diverged$"):
        call(model, X)


def test_a_margin_of_zero_is_a_failure_in_a_problem_too():
    problem = steps.Problem(Event(lambda x: x), stats.norm())
    assert problem.observe(X[:, None]).values[0].tolist() == [1, 1, 0]
