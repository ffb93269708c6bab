"""Weights in log space, and the Pareto tail index on known tails."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from lowerprev import weights


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(st.lists(st.floats(-1e4, 1e4) | st.just(-np.inf), max_size=12), st.floats(-1e4, 1e4))
def test_any_log_weights_normalise(others, finite):
    logs = np.array([*others, finite])
    exact = special.softmax(logs)
    assert weights.normalised(logs) == pytest.approx(exact)
    assert weights.log_sum(logs) == pytest.approx(special.logsumexp(logs))
    assert weights.ess(logs) == pytest.approx(1 / (exact @ exact))
    assert np.isfinite(weights.plain(logs) ** 2).all()
    assert logs.tolist() == [*others, finite]


def test_plain_weights_average():
    assert weights.plain(np.log([[1.0, 3.0]])) == pytest.approx(np.array([[0.5, 1.5]]))
    assert weights.log_sum(np.full((2, 1), -np.inf), axis=0).tolist() == [-np.inf]


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.5, 0.9])
def test_tail_index_recovers_a_pareto_shape(shape):
    runs, n, tail = 40, 2500, 150
    found = weights.tail_index(np.log(stats.genpareto(shape).rvs((runs, n), random_state=4)) + 500)
    shrunk = (tail * shape + 10 * 0.5) / (tail + 10)
    # The fit has a bias of order 1 / tail.
    assert abs(found.mean() - shrunk) < 4 * stats.sem(found) + 3 / tail


def test_tail_index_is_nan_without_a_tail():
    assert np.isnan(weights.tail_index(np.zeros((2, 400)))).all()
    assert np.isnan(weights.tail_index(np.arange(20.0)))
    assert np.isnan(weights.tail_index(np.repeat([0.0, 1.0], 200)))


@pytest.mark.parametrize("spread", [300, 3000, 1e5])
def test_tail_index_is_large_where_a_few_weights_dwarf_the_rest(spread):
    assert weights.tail_index(spread * np.random.default_rng(5).normal(size=400)) > 1
