"""Problems with many inputs, many failure modes or a hidden loss, and their exact bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import reliability
from scipy import integrate, optimize, stats

import lowerprev as lp

sf = stats.norm.sf
BOX = lp.Normal(lp.Interval(-0.25, 0.25), lp.Interval(0.9, 1.1))


class Hard(NamedTuple):
    gamble: Callable
    family: lp.Family
    bound: str
    exact: float
    budget: int = 32_768

    def solve(self, **options):
        solve = lp.lower_prevision if self.bound == "lower" else lp.upper_prevision
        return solve(self.gamble, self.family, **{"budget": self.budget} | options)


def published(name, bound, budget):
    problem, exact = reliability.problem(name, bound)
    return Hard(problem.gamble, problem.family, bound, exact, budget)


def squares(d):
    return Hard(
        lambda x: (x**2).mean(axis=1), lp.Independent(*[BOX] * d), "upper", 0.25**2 + 1.1**2
    )


def total(d):
    event = lp.Event(lambda x: 4 * np.sqrt(d) - x.sum(axis=1))
    return Hard(event, lp.Independent(*[BOX] * d), "upper", sf((4 - 0.25 * np.sqrt(d)) / 1.1))


def series(d):
    family = lp.Independent(*[lp.Normal(lp.Interval(-0.1, 0.1))] * d)
    return Hard(lp.Event(lambda x: 4.5 - x.max(axis=1)), family, "upper", 1 - (1 - sf(4.4)) ** d)


def rp63(bound):
    """From the RPrepo collection, as listed in otbenchmark 0.2.1. Only the first input varies."""
    event = lp.Event(lambda x: 0.1 * (x[:, 1:] ** 2).sum(axis=1) - 4.5 - x[:, 0])
    mu, sigma = (-0.25, 0.9) if bound == "lower" else (0.25, 1.1)
    exact = over_chi_square(lambda q: sf((0.1 * q - 4.5 - mu) / sigma), 99)
    return Hard(event, lp.Independent(BOX, *[lp.Normal()] * 99), bound, exact)


def paraboloid():
    event = lp.Event(lambda x: 3.5 + (x[:, 1:] ** 2).sum(axis=1) - x[:, 0])
    exact = over_chi_square(lambda q: sf(3.5 + q), 4)
    return Hard(event, lp.Independent(*[lp.Normal()] * 5), "upper", exact)


def sphere():
    """Failure lies in every direction, so no shifted tilt serves it."""
    family = lp.Independent(lp.Normal(0, lp.Interval(1, 1.3)), *[lp.Normal()] * 49)
    exact = over_chi_square(lambda q: stats.chi2.sf((95 - q) / 1.3**2, 1), 49)
    return Hard(lp.Event(lambda x: 95 - (x**2).sum(axis=1)), family, "upper", exact)


def island():
    """A narrow dip in the bulk holds most of the probability, far from the slope's boundary."""

    def margin(x):
        return np.minimum(4 - x[:, 0], 4 - 4.4 / (1 + ((x - [-1, 1]) ** 2).sum(axis=1) / 0.25))

    # The dip fails within a distance of √0.025.
    exact = sf(4.2) + stats.ncx2.cdf(0.025, 2, 0.8**2 + 1)
    family = lp.Independent(lp.Normal(lp.Interval(-0.2, 0.2)), lp.Normal())
    return Hard(lp.Event(margin), family, "upper", exact, 2000)


def damage(*, apart=False):
    """The mean of a clipped margin, which is above 0 about once in two thousand."""
    spreads = {"k": 0.1, "load": 0.15, "area": 0.05, "strength": 0.08}
    means = {"k": 1, "load": lp.Interval(95, 105), "area": 1, "strength": 200}
    inputs = {
        key: lp.from_moments(stats.lognorm, mean=means[key], cov=spreads[key]) for key in means
    }
    variances = np.log1p(np.square([*spreads.values()]))
    mu, sigma = np.log(105 / 200) + variances @ [-1, -1, 1, 1] / 2, variances.sum() ** 0.5
    exact = np.exp(mu + sigma**2 / 2) * sf(-mu / sigma - sigma) - sf(-mu / sigma)

    def margin(k, load, area, strength):
        return k * load / (area * strength) - 1

    gamble = lp.named(
        lambda k, load, area, strength: np.maximum(margin(k, load, area, strength), 0)
    )
    if apart:
        gamble = lp.named(margin).then(lambda value: np.maximum(value, 0))
    return Hard(gamble, lp.Independent(**inputs), "upper", exact, 200)


def product(d):
    """A capacity less a product of powers of all inputs, of which the first few matter most."""
    powers = np.cos(np.arange(d)) / np.sqrt(1 + np.arange(d))
    family = lp.Independent(
        *[lp.from_scipy(stats.lognorm, s=0.2, scale=lp.Interval(0.99, 1.01))] * d
    )
    shift = np.maximum(powers * np.log(0.99), powers * np.log(1.01)).sum()
    exact = sf((1 - shift) / (0.2 * np.linalg.norm(powers)))
    return Hard(lp.Event(lambda x: np.e - (x**powers).prod(axis=1)), family, "upper", exact, 300)


def scattered_failures():
    """The README's problem, whose runs fail at random twice in a hundred."""
    moments = {"mean": lp.Interval(95, 105), "cov": lp.Interval(0.08, 0.12)}
    load = lp.from_moments(stats.gumbel_r, mean=lp.Interval(45, 55), std=lp.Interval(8, 10))
    family = lp.Independent(lp.from_moments(stats.lognorm, **moments), load)
    event = lp.Event(lambda x: np.where(1e6 * x[:, 1] % 1 < 0.02, np.nan, x[:, 0] - x[:, 1]))
    return Hard(event, family, "upper", 0.02 + 0.98 * 0.00816, 200)


def turning(bound):
    """The direction of failure turns with an interval input."""

    def margin(x):
        a, b, angle = x.T
        return 3.5 + 0.5 * np.sin(2 * angle + 0.3) - a * np.cos(angle) - b * np.sin(angle)

    family = lp.Independent(lp.Normal(), lp.Normal(), lp.Interval(0, 3))
    return Hard(lp.Event(margin), family, bound, sf(4 if bound == "lower" else 3), 2**17)


def valley():
    """The least mean lies in a narrow valley that runs across two interval inputs."""

    def gamble(x):
        load, u, v = x.T
        return (load + 4 * (u - v - 0.13)) ** 2 + (u + v - 0.77) ** 2

    family = lp.Independent(lp.Normal(), lp.Interval(-1, 1), lp.Interval(-1, 1))
    return Hard(gamble, family, "lower", 1.0)


def waves(d):
    def mean(mu):
        return np.cos(2 * mu) * np.exp(-0.5) + 0.1 * mu

    exact = optimize.minimize_scalar(mean, bounds=(-2, 0), method="bounded").fun
    family = lp.Independent(*[lp.Normal(lp.Interval(-2, 3), 0.5)] * d)
    return Hard(lambda x: (np.cos(2 * x) + 0.1 * x).mean(axis=1), family, "lower", exact)


def dirichlet(k):
    weights = np.cos(np.arange(1.0, k + 1))
    family = lp.Dirichlet(2, lp.Simplex(lower=[0.5 / k] * k))
    return Hard(lambda x: x @ weights, family, "lower", (weights.mean() + weights.min()) / 2, 2**17)


def hidden_loss():
    family = lp.Normal(lp.Interval(0, 0.5))
    return Hard(lambda x: x + 1e4 * (x > 4.5), family, "upper", 0.5 + 1e4 * sf(4))


def bowl():
    """The boundary curves towards the origin, so a thin tilt misses its flanks."""
    event = lp.Event(lambda x: 4.2 - 0.1 * (x[:, 1:] ** 2).sum(axis=1) - x[:, 0])
    exact = over_chi_square(lambda q: sf((4.2 - 0.1 * q - 0.25) / 1.1), 3)
    return Hard(event, lp.Independent(BOX, *[lp.Normal()] * 3), "upper", exact, 2000)


def growth(d):
    """No sum of functions of one input fits it."""
    exact = np.exp(0.25 * np.sqrt(d) * 0.7 + (1.1 * 0.7) ** 2 / 2)
    family = lp.Independent(*[BOX] * d)
    return Hard(lambda x: np.exp(0.7 * x.sum(axis=1) / np.sqrt(d)), family, "upper", exact)


def chain(d):
    """Neighbours interact, and the optimum lies inside the set."""

    def gamble(x):
        return ((x - 0.4) ** 2 + 0.8 * x * np.roll(x, 1, axis=1)).mean(axis=1)

    mu = 0.4 / 1.8
    family = lp.Independent(*[lp.Normal(lp.Interval(-1, 1), 0.5)] * d)
    return Hard(gamble, family, "lower", 0.25 + (mu - 0.4) ** 2 + 0.8 * mu**2)


def lifetimes(d):
    family = lp.Independent(*[lp.from_scipy(stats.gamma, a=lp.Interval(1.8, 2.4))] * d)
    limit = stats.gamma.isf(1e-6, 1.8 * d)
    return Hard(lp.Event(lambda x: limit - x.sum(axis=1)), family, "lower", 1e-6)


def two_sided(d):
    limits = np.linspace(4, 4.6, d)
    family = lp.Independent(*[lp.Normal(0, lp.Interval(0.95, 1.05))] * d)
    exact = 1 - np.prod(1 - 2 * sf(limits / 1.05))
    return Hard(lp.Event(lambda x: (limits - np.abs(x)).min(axis=1)), family, "upper", exact)


def hidden_penalty(d):
    """A modest loss, beyond a boundary that involves every input."""

    def gamble(x):
        return x[:, 0] - 500 * (x.sum(axis=1) < -4.7 * np.sqrt(d))

    family = lp.Independent(lp.Normal(lp.Interval(-0.5, 0.5)), *[lp.Normal()] * (d - 1))
    return Hard(gamble, family, "lower", -0.5 - 500 * sf(4.7 - 0.5 / np.sqrt(d)))


def concentration(k):
    """E Σ w x² = Σ w t (2 t + 1) / 3 is convex, so its greatest value is at a vertex."""
    weights, family = 1.5 + np.sin(np.arange(k)), lp.Dirichlet(2, lp.Simplex(lower=[0.5 / k] * k))
    t = 0.5 / k + 0.5 * np.eye(k)
    return Hard(lambda x: x**2 @ weights, family, "upper", (t * (2 * t + 1) / 3 @ weights).max())


def over_chi_square(function, freedom):
    law = stats.chi2(freedom)
    return integrate.quad(lambda q: law.pdf(q) * function(q), 0, law.isf(1e-9), epsabs=0)[0]
