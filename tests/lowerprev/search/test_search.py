import numpy as np
import pytest
from cases import REFERENCE, Case
from scipy import optimize, stats

import lowerprev as lp
from lowerprev import steps
from lowerprev.search import Search


def samples(case, method, n, count):
    problem = steps.Problem(case.gamble, case.family, case.bound)
    mixture = method.mixture(case.family, case.family.space.centre, n)
    z = np.random.default_rng(1).standard_normal((count, case.family.width, n))
    sample = method.sample(problem, mixture, z)
    tau = sample.optimise(method.global_search(case.family))
    return sample, tau, case.family.points(mixture.draw(z))


def test_the_optima_are_as_good_as_scipys_on_the_same_samples():
    case = REFERENCE["dirichlet_linear"]
    sample, tau, points = samples(case, lp.SelfNormalised(), 128, 60)

    def estimate(t, x):
        weights = np.exp(np.log(x) @ (2 * t - 0.4))
        return weights @ case.gamble(x) / weights.sum()

    for x, t, value in zip(points, tau, sample.estimate(tau).envelope, strict=True):
        best = optimize.minimize(
            estimate,
            np.full(5, 0.2),
            (x,),
            bounds=[(0.1, 1)] * 5,
            constraints={"type": "eq", "fun": lambda t: t.sum() - 1},
            tol=1e-12,
        )
        assert value == pytest.approx(estimate(t, x), abs=1e-9)
        assert value <= best.fun + 1e-6


@pytest.mark.parametrize("method", [lp.Importance(), lp.SelfNormalised(member_share=0.5)])
@pytest.mark.parametrize("name", ["beta_entropy", "three_intervals", "two_tails", "cosine", "beam"])
def test_the_search_matches_a_dense_grid(name, method):
    case = REFERENCE[name]
    sample, tau, _ = samples(case, method, 64, 100)
    grid = case.family.space.design(0)
    dense = np.vstack([grid, case.family.space.fill(2000)])
    best = sample.estimate(dense[sample.at(dense).argmin(axis=1)]).envelope
    shortfall = sample.problem.sign * (sample.estimate(tau).envelope - best)
    # At the promised 99.9%, three misses in 100 would happen once in 6,000 seeds.
    assert (shortfall > 1e-6).sum() <= 2


def test_points_and_intervals_are_searched_together():
    # E (x − 1.3)² + 3 (y − 2)² is least at the nearest point and at 2.
    family = lp.Independent(lp.Normal(lp.Points([0, 1, 2])), lp.Normal(lp.Interval(1, 3)))
    result = lp.lower_prevision(lambda x: (x - [1.3, 2]) ** 2 @ [1, 3], family, rng=1)
    assert result.parameters == pytest.approx({"x0.mu": 1, "x1.mu": 2}, abs=0.05)


@pytest.mark.parametrize("method", ["auto", "transform"])
def test_an_optimum_on_the_face_of_a_polytope(method):
    region = lp.Polytope([[1, 1], [-1, 0], [0, -1]], [1, 0, 0])
    family = lp.Independent(lp.Normal(region[0], 0.5), lp.Normal(region[1], 0.5))
    result = lp.lower_prevision(
        lambda x: ((x - [1, 0.6]) ** 2).sum(axis=1), family, method=method, confidence=0.9999, rng=1
    )
    assert result.low < 0.5 + 0.18 < result.high
    assert result.tau.mean(axis=0) == pytest.approx([0.7, 0.3], abs=0.05)


def test_a_family_without_sufficient_statistics_is_refined_too():
    family = lp.from_scipy(stats.logistic, loc=lp.Interval(-2, 2))
    result = lp.upper_prevision(lambda x: abs(x - 0.37) < 1, family, rng=1)
    assert result.parameters["loc"] == pytest.approx(0.37, abs=0.03)


class Categorical(lp.Family):
    discrete = True

    def logpdf(self, x, p):
        return np.log(sum(p[..., j] * (x == j) for j in range(p.shape[-1])))

    def ppf(self, u, p):
        return (u[..., None] > np.cumsum(p, axis=-1)[..., :-1]).sum(axis=-1)


def test_the_search_leaves_an_edge_where_a_density_vanishes():
    # Too many vertices to list; the best gives a fifth to each of the five least values.
    values = np.cos(np.arange(16.0))
    case = Case(lambda x: values[x.astype(int)], Categorical(p=lp.Simplex(upper=[0.2] * 16)), 0, 0)
    sample, tau, points = samples(case, lp.Importance(), 256, 10)
    for x, value in zip(points, sample.estimate(tau).envelope, strict=True):
        terms = values * np.bincount(x.astype(int), minlength=16) / case.family.space.centre / 256
        assert value == pytest.approx(np.sort(terms)[:5].mean(), abs=1e-6)


class TwoWells:
    """A broad well at −1, and a deeper one at 1.07 that is too narrow for the design to show."""

    smooth = False

    def at(self, t):
        t = np.atleast_2d(t[..., 0])
        return np.minimum((t + 1) ** 2, 100 * (t - 1.07) ** 2 - 0.1)

    screen = at

    def take(self, rows):
        return self


@pytest.mark.parametrize(("starts", "found"), [(1, -1), (2, 1.07)])
def test_a_basin_that_looks_second_best_is_refined_too(starts, found):
    search = Search(lp.Normal(lp.Interval(-2, 2)).space, screen=9, starts=starts, rounds=20)
    assert search.minimise(TwoWells()).item() == pytest.approx(found, abs=0.01)
