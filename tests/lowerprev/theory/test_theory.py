"""The figures of the bias theory against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import lowerprev as lp
from lowerprev import steps, theory
from lowerprev.theory import chaining

SHIFTED = lp.Normal(mu=lp.Interval(-2, 2), sigma=1)


def cosine(x):
    return np.cos(2 * x)


def expected_maximum(m):
    return integrate.quad(
        lambda x: x * m * stats.norm.pdf(x) * stats.norm.cdf(x) ** (m - 1), -9, 9
    )[0]


def curves_of(values, n=1):
    return theory.Curves(("t",), np.arange(values.shape[1])[:, None], values, n)


@pytest.mark.parametrize("bound", ["lower", "upper"])
@pytest.mark.parametrize("method", ["transform", "two_level", lp.Importance(inflation=5)])
def test_curves_are_unbiased_at_every_member(method, bound):
    drawn = theory.curves(cosine, SHIFTED, method=method, bound=bound, n=32, N=200, m=7, rng=1)
    assert drawn.members[:, 0] == pytest.approx(np.linspace(-2, 2, 7))
    error = drawn.values.mean(axis=0) - np.exp(-2) * cosine(drawn.members[:, 0])
    assert (np.abs(error) < 4.5 * stats.sem(drawn.values)).all()


@pytest.mark.parametrize("shared", [True, False])
def test_the_distance_is_that_of_equation_63(shared):
    """For f(x) = x and a free σ, θ̂(σ) = σ·mean(z)."""
    family, method = lp.Normal(mu=0, sigma=lp.Interval(1, 3)), lp.TwoLevel(m=3, shared_seed=shared)
    drawn = theory.curves(lambda x: x, family, method=method, n=16, N=500, rng=2)
    found, s = theory.bias_bounds(drawn, rng=2), np.array([1.0, 2, 3])
    exact = np.abs(s - s[:, None]) if shared else np.hypot(s, s[:, None]) * (1 - np.eye(3))
    tolerance = 4 / np.sqrt(2 * 500)
    assert found.distance == pytest.approx(exact / 4, rel=tolerance, abs=1e-7)
    assert found.sigma == pytest.approx(1 / 4, rel=tolerance)
    larger = theory.bias_bounds(drawn, n=64, rng=2)
    assert larger.distance == pytest.approx(found.distance / 2, abs=1e-7)
    assert larger.talagrand == pytest.approx(found.talagrand / 2)


@pytest.mark.parametrize("m", [2, 4, 16, 100])
def test_independent_members_attain_the_bounds_of_theorem_11(m):
    distance = chaining.pseudo_metric(np.eye(m))
    assert chaining.sudakov_bound(distance) == pytest.approx(expected_maximum(m))
    # A level has a cell of diameter √2 until it has room for every point.
    levels = next(k for k in range(1, 9) if 2**2**k >= m)
    exact = np.sqrt(2) * sum(2 ** (k / 2) for k in range(levels))
    partitions = chaining.admissible_sequence(distance)
    assert chaining.talagrand_bound(distance, partitions) == pytest.approx(exact)
    bias, error = chaining.gaussian_bias(np.zeros(m), np.eye(m), 4000, np.random.default_rng(m))
    assert abs(bias + expected_maximum(m)) < 4 * error


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(1, 40), st.integers(1, 5), st.integers(0, 99))
def test_the_sequence_is_admissible_and_the_bounds_enclose_the_maximum(m, rank, seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(m, rank)).round()  # rounding makes members coincide
    distance = chaining.pseudo_metric(points @ points.T)
    partitions = chaining.admissible_sequence(distance)
    for level, cells in enumerate(partitions):
        assert len(set(cells)) <= (2**2**level if level else 1)
        assert len(set(zip(cells, partitions[max(level - 1, 0)], strict=True))) == len(set(cells))
    sums = [
        sum(
            2 ** (k / 2) * distance[np.ix_(c == c[t], c == c[t])].max()
            for k, c in enumerate(partitions)
        )
        for t in range(m)
    ]
    assert chaining.talagrand_bound(distance, partitions) == pytest.approx(max(sums))
    assert not distance[partitions[-1] == partitions[-1][:, None]].any()
    maxima = (rng.normal(size=(2000, rank)) @ (points - points[0]).T).max(axis=1)
    assert chaining.sudakov_bound(distance) <= maxima.mean() + 4.5 * stats.sem(maxima)


@pytest.mark.parametrize(("bound", "unit"), [("lower", 1), ("upper", 1e-200)])
def test_the_gaussian_bias_of_two_members_has_its_closed_form(bound, unit):
    """With a gap δ and d = √2, the bias is −(d φ(δ/d) − δ Φ(−δ/d))."""
    sign, z = (1 if bound == "lower" else -1), 1 / np.sqrt(2)
    exact = -sign * (np.sqrt(2) * stats.norm.pdf(z) - stats.norm.cdf(-z))
    rng = np.random.default_rng(3)
    studies = [curves_of(unit * rng.normal([0, 1], 1, (100, 2))) for _ in range(60)]
    results = [theory.bias_bounds(study, bound=bound, rng=rng) for study in studies]
    found, errors = np.array([[r.bias, r.bias_se] for r in results]).T / unit
    assert abs(found.mean() - exact) < 4 * stats.sem(found)
    # A standard deviation from 60 studies has a relative error of 9%.
    assert errors.mean() == pytest.approx(found.std(ddof=1), rel=0.37)


def test_the_gaussian_bias_predicts_that_of_the_method():
    method = lp.TwoLevel(m=8)
    predicted = theory.bias_bounds(
        theory.curves(cosine, SHIFTED, method=method, n=32, rng=4), n=64, rng=4
    )
    envelope = lp.lower_prevision(cosine, SHIFTED, method=method, n=64, N=400, rng=5).envelope
    observed = envelope.mean() - np.exp(-2) * cosine(np.linspace(-2, 2, 8)).min()
    assert abs(predicted.bias - observed) < 4 * np.hypot(predicted.bias_se, stats.sem(envelope))
    assert observed < -8 * stats.sem(envelope)
    assert "universal constant" in str(predicted)


@pytest.mark.parametrize("family", [SHIFTED, lp.Normal(mu=0, sigma=1)])
def test_an_optimum_that_never_moves_has_no_bias(family):
    found = theory.bias_bounds(theory.curves(lambda x: x, family, n=8, N=20, m=5, rng=6))
    assert found.bias == 0
    assert found.sudakov == pytest.approx(0, abs=1e-6)


def test_the_landscape_is_that_of_the_iteration():
    method = lp.Iterated(proposal={"mu": 0.4}, normalise=False, ess_target=1, inflation=3)
    found = theory.landscape(cosine, SHIFTED, method=method, bound="upper", n=200, m=41, rng=7)
    problem = steps.Problem(cosine, SHIFTED, "upper")
    plan = steps.prepare(problem, method, 200, np.random.SeedSequence(7))
    assert found.path.tolist() == [0.4, *plan.path[:, 0]]
    start = np.abs(found.grid - 0.4).argmin()
    assert found.tau[start] == pytest.approx(found.path[1], abs=0.1)
    assert found.values[start].max() == pytest.approx(plan.path_value[0], abs=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.curves(cosine, SHIFTED, method="auto"), "adapts its own"),
        (lambda: theory.curves(cosine, SHIFTED, m=10**6), "at most"),
        (lambda: theory.bias_bounds(curves_of(np.zeros((5, 3)))), "at least 20"),
        (lambda: theory.bias_bounds(np.zeros((50, 3))), "result of"),
        (lambda: theory.landscape(cosine, SHIFTED, method="transform"), "maps the method"),
        (lambda: theory.landscape(cosine, lp.Normal(mu=0, sigma=1)), "one free parameter"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(lp.InputError, match=message):
        call()
