"""Parameter sets and their product, against linear and quadratic programming."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from lowerprev.errors import InputError
from lowerprev.sets import Interval, Points, Polytope, Simplex
from lowerprev.sets.space import Space

quick = settings(derandomize=True, deadline=None, max_examples=15, database=None)
seeds = st.integers(0, 2**32 - 1)


def random_simplex(rng):
    """A simplex with both limits, and its constraints as (A, b, A_eq, b_eq)."""
    k = rng.integers(2, 9)
    inside = rng.dirichlet(np.ones(k))
    lower, upper = inside * rng.random(k), inside + rng.random(k) * rng.choice([0.1, 3])
    if rng.random() < 0.3:
        lower[0] = upper[0] = inside[0]
    limits = np.vstack([np.eye(k), -np.eye(k)]), np.r_[upper, -lower], np.ones((1, k)), np.ones(1)
    return Simplex(lower, upper), limits


def random_polytope(rng):
    k = rng.integers(1, 5)
    A = np.vstack([np.eye(k), -np.eye(k), rng.normal(size=(3, k))])
    A_eq = rng.normal(size=(int(k > 1 and rng.random() < 0.5), k))
    limits = A, rng.uniform(0.1, 2, len(A)), A_eq, np.zeros(len(A_eq))
    return Polytope(*limits[: 4 if len(A_eq) else 2]), limits


def violation(t, A, b, A_eq, b_eq):
    return max((t @ A.T - b).max(), np.abs(t @ A_eq.T - b_eq).max(initial=0))


def furthest(direction, limits):
    return -optimize.linprog(-direction, *limits, bounds=(None, None)).fun


@pytest.mark.parametrize("make", [random_simplex, random_polytope])
@quick
@given(seed=seeds)
def test_projection_is_the_nearest_member(make, seed):
    rng = np.random.default_rng(seed)
    region, limits = make(rng)
    points = rng.normal(size=(2, 2, len(region.low))) * rng.choice([0.1, 1, 100])
    nearest = region.project(points)
    assert violation(nearest, *limits) < 1e-8
    assert region.project(nearest) == pytest.approx(nearest, abs=1e-8)
    # p is nearest to x exactly if no member lies further than p in the direction x − p.
    away = (points[0, 0] - nearest[0, 0]) / region.scale**2
    away /= max(np.abs(away).max(), 1)
    assert furthest(away, limits) == pytest.approx(away @ nearest[0, 0], abs=1e-6)


@pytest.mark.parametrize("make", [random_simplex, random_polytope])
@quick
@given(seed=seeds)
def test_vertices_and_filling_are_members_and_reach_the_extremes(make, seed):
    rng = np.random.default_rng(seed)
    region, limits = make(rng)
    assert violation(Space({"t": region}).design(20), *limits) < 1e-8
    assert violation(region.centre, *limits) < 1e-8
    k = len(region.low)
    for direction in [np.eye(k)[-1], -np.eye(k)[0], *rng.normal(size=(int(k <= 6), k))]:
        assert (region.vertices @ direction).max() == pytest.approx(
            furthest(direction, limits), abs=1e-7
        )


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e11])
@pytest.mark.parametrize("offset", [0, 1000])
def test_polytope_does_not_depend_on_units(unit, offset):
    # The triangle x ≥ 0, y ≥ 0, x + y ≤ 1, with x shifted and measured in another unit.
    region = Polytope([[-1, 0], [0, -1], [1 / unit, 1]], [-offset * unit, 0, 1 + offset])
    corners = np.round(region.vertices / [unit, 1] - [offset, 0], 6).tolist()
    assert sorted(corners) == [[0, 0], [0, 1], [1, 0]]
    nearest = region.project(np.array([(1 + offset) * unit, 1]))
    assert nearest / [unit, 1] - [offset, 0] == pytest.approx([0.5, 0.5])


def test_polytope_ignores_rounding_in_its_constraints():
    angles = np.arange(4) * np.pi / 2
    square = Polytope(np.column_stack([np.cos(angles), np.sin(angles)]), [1, 1, 0.1 + 0.2 - 0.3, 0])
    assert sorted(square.vertices.round(9).tolist()) == [[0, 0], [0, 1], [1, 0], [1, 1]]
    pinned = Polytope(-np.eye(3), [0] * 3, [[0.1, 0.3, 0.7], [0.2, 0.6, 0.3]], [0.31, 0.4])
    assert pinned.freedom == 1
    assert pinned.vertices[:, 2] == pytest.approx([0.2, 0.2])


def test_polytope_finds_hidden_equalities():
    box = np.vstack([np.eye(2), -np.eye(2)])
    line = Polytope([*box, [1, -1], [-1, 1]], [1, 1, 0, 0, 0, 0])
    assert line.freedom == 1
    assert line.project(np.array([1.0, 0.0])) == pytest.approx([0.5, 0.5])
    point = Polytope(box, [1, 2, -1, -2])
    assert point.freedom == 0
    assert Space({"t": point}).design(4).tolist() == [[1, 2]]
    assert point.project(np.zeros((3, 2))).tolist() == [[1, 2]] * 3


def test_simplex_filling_is_uniform():
    t = Simplex([0] * 4).fill(np.random.default_rng(1).random((2000, 3)))
    assert min(stats.kstest(column, stats.beta(1, 3).cdf).pvalue for column in t.T) > 1e-4


def test_points_keep_values_that_are_orders_of_magnitude_apart():
    rates = [1e-12, 1e-11, 1e-10, 1.0]
    assert Points([*rates, 1.0]).vertices[:, 0].tolist() == rates
    assert Points(rates).project(np.array([[2e-11], [0.7]])).tolist() == [[1e-11], [1.0]]


def test_space_names_and_shares_coordinates():
    region = Points([[0, 1], [2, 3]])
    mu, sigma = region
    space = Space(
        {"a": Interval(0, 1), "c": np.array(5.0), "mu": mu, "s": sigma, "t": Simplex([0.1, 0.2])}
    )
    assert space.labels == ("a", "mu", "s", "t[0]", "t[1]")
    t = space.project(np.array([7, 1.9, 2.5, 1, 0]))
    assert t == pytest.approx([1, 2, 3, 0.8, 0.2])
    assert space.member(space.named(t)) == pytest.approx(t)
    assert space.describe(t) == "a = 1, mu = 2, s = 3, t = (0.8, 0.2)"
    assert len(space.vertices()) == 8


def test_a_finite_space_is_enumerated_and_a_precise_one_has_one_member():
    space = Space({"a": Points([1, 2, 3]), "b": Points([4, 5]), "c": Interval(1, 1)})
    assert space.enumerable
    assert len(np.unique(space.design(2), axis=0)) == 6
    assert Space({"a": np.array(1.0)}).design(8).shape == (1, 0)


def test_a_shrunk_space_lies_around_its_anchor():
    region = Space({"a": Interval(0, 10)}).shrunk(np.array([2.0]), 0.1)
    assert region.vertices()[:, 0] == pytest.approx([1.8, 2.8])
    assert region.project(np.array([[0.0], [2.5], [9.0]]))[:, 0] == pytest.approx([1.8, 2.5, 2.8])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Interval(2, 1), "empty"),
        (lambda: Interval(0, np.inf), "finite"),
        (lambda: Interval("a", 1), "finite"),
        (lambda: Interval([0, 0], [1, 1]), "two numbers"),
        (lambda: Interval(0, 1)[1], "no 1"),
        (lambda: Simplex([0.1, 0.1])["a"], "no 'a'"),
        (lambda: Simplex([0.1, 0.1])[0:1], "no slice"),
        (lambda: Points([]), "empty"),
        (lambda: Points(3), "list"),
        (lambda: Simplex([0.6, 0.6]), "sum to 1.2"),
        (lambda: Simplex(upper=[0.3, 0.3]), "sum to 0.6"),
        (lambda: Simplex([0.5, 0], [0.4, 1]), "coordinate 0"),
        (lambda: Simplex([-0.1, 0]), "at least 0"),
        (lambda: Simplex([0, 0], [1, 1, 1]), "one length"),
        (lambda: Simplex(0.1), "one length"),
        (lambda: Polytope([[1], [-1]], [0, -1]), "empty"),
        (lambda: Polytope([[1], [-1]], [1e-10, -2e-10]), "empty"),
        (lambda: Polytope([[1, 0], [-1, 0]], [1, 1]), "unbounded"),
        (lambda: Polytope([[1, 1], [-1, 0]], [1, 1]), "unbounded"),
        (lambda: Polytope([[1], [-1]], [1]), "shape"),
        (lambda: Polytope([[1], [-1]], [1, 1], A_eq=[[1]]), "b_eq"),
    ],
)
def test_bad_sets_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
