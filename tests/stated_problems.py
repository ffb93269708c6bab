"""Problems with inputs as engineers state them. Each exact value has a derivation of its own."""

import itertools
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats

import lowerprev as lp
from lowerprev import Interval, Normal

EULER = np.euler_gamma
NODES, WEIGHTS = special.roots_hermitenorm(80)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


class Stated(NamedTuple):
    """`exact()` gives both bounds. A `level` asks for a quantile."""

    gamble: Callable
    family: lp.Family
    exact: Callable
    densities_alone: bool = False
    level: float | None = None

    def solve(self, bound, **options):
        if self.level is None:
            return getattr(lp, f"{bound}_prevision")(self.gamble, self.family, **options)
        return getattr(lp, f"{bound}_quantile")(self.gamble, self.family, self.level, **options)

    def value(self, bound):
        return float(self.exact()[int(bound == "upper")])


def over(function, *ranges):
    """The least and greatest value at the vertices, for a function that is monotone."""
    values = [function(*vertex) for vertex in itertools.product(*ranges)]
    return min(values), max(values)


def lognormal_nodes(mean, cov):
    s = np.sqrt(np.log(1 + cov**2))
    return mean * np.exp(s * NODES - s**2 / 2)


def gumbel_beyond(x, mean, std):
    scale = std * np.sqrt(6) / np.pi
    return -np.expm1(-np.exp(-(x - mean) / scale - EULER))


def strength():
    return lp.from_moments(stats.lognorm, mean=Interval(95, 105), cov=Interval(0.08, 0.12))


def strength_and_load():
    def chance(mean, cov, load, std):
        return WEIGHTS @ gumbel_beyond(lognormal_nodes(mean, cov), load, std)

    load = lp.from_moments(stats.gumbel_r, mean=Interval(45, 55), std=Interval(8, 10))
    return Stated(
        lp.Event(lp.named(lambda R, S: R - S)),
        lp.Independent(R=strength(), S=load),
        lambda: over(chance, (95, 105), (0.08, 0.12), (45, 55), (8, 10)),
        densities_alone=True,
    )


def sum_with_an_interval():
    family = lp.Independent(a=Normal(Interval(-1, 1), Interval(1, 2)), b=Interval(1, 2))
    return Stated(lp.Event(lambda x: 8 - x.sum(axis=1)), family, lambda: stats.norm.sf([8, 2.5]))


def normal_mean(function):
    def term(z):
        return function(z) * stats.norm.pdf(z)

    return integrate.quad(term, -12, 12, points=[-4, -2, -1, -0.5, 0, 1, 4], limit=200)[0]


def parabola(free):
    def chance(square, mu):
        return normal_mean(lambda z: stats.norm.sf(7 - square(z), mu, 2))

    def exact():
        if free:
            nearest, furthest = (
                (lambda z: max(z - 1, -2 - z, 0) ** 2),
                (lambda z: (abs(z + 0.5) + 1.5) ** 2),
            )
            return chance(nearest, -2), chance(furthest, 1)
        return chance(lambda z: z**2, -2), chance(lambda z: (z + 2) ** 2, 1)

    inputs = [Normal(Interval(-1, 2), 1), Normal(Interval(-2, 1), 2)]
    family = lp.Independent(*(map(lp.FreePBox, inputs) if free else inputs))
    return Stated(lp.Event(lambda x: 7 - x[:, 0] ** 2 - x[:, 1]), family, cache(exact), not free)


def resonance():
    """The load is amplified most at a frequency inside its interval."""

    def gain(frequency):
        return 1 / np.hypot(1 - frequency**2, 0.4 * frequency)

    @lp.named
    def margin(capacity, force, frequency):
        return capacity - gain(frequency) * force

    def chance(frequency, force):
        return stats.norm.sf((4 - gain(frequency) * force) / np.hypot(0.5, 0.15 * gain(frequency)))

    family = lp.Independent(
        capacity=Normal(4, 0.5), force=Normal(Interval(0.9, 1), 0.15), frequency=Interval(0.6, 1.3)
    )
    return Stated(lp.Event(margin), family, lambda: (chance(1.3, 0.9), chance(0.92**0.5, 1)))


def misalignment():
    """A mean that is least inside both of two intervals."""
    family = lp.Independent(
        Normal(0.3, Interval(1, 2)), stats.expon(), Interval(-1, 2), Interval(0, 3)
    )
    return Stated(
        lambda x: (x[:, 0] - x[:, 2]) ** 2 + np.abs(x[:, 1] - x[:, 3]),
        family,
        lambda: (1 + np.log(2), 4 + 1.7**2 + 2 + 2 * np.exp(-3)),
    )


def every_kind():
    @lp.named
    def margin(strength, load, wear, noise, gap, area):
        return strength * area - load - wear - noise - 4 * gap * (2 - gap)

    def chance(mean, cov, load, low, high, noise, gap):
        u, w = special.roots_legendre(12)
        wear = low + (high - low) * (u + 1) / 2
        spare = (
            0.9 * lognormal_nodes(mean, cov)[:, None, None] - wear[:, None] - (noise + NODES) - gap
        )
        return WEIGHTS @ (gumbel_beyond(spare, load, 9) @ WEIGHTS @ w / 2)

    family = lp.Independent(
        strength=strength(),
        load=lp.from_moments(stats.gumbel_r, mean=Interval(45, 55), std=9),
        wear=lp.Uniform(low=Interval(0, 1), high=Interval(2, 3)),
        noise=lp.FreePBox(Normal(Interval(-1, 1), 1), direction="decreasing"),
        gap=Interval(0, 2),
        area=0.9,
    )
    ranges = (95, 105), (0.08, 0.12), (45, 55), (0, 1), (2, 3), (-1, 1), (0, 4)
    return Stated(lp.Event(margin), family, cache(lambda: over(chance, *ranges)))


def deflection_quantile():
    """A quantile over a list of sections and an interval of spans."""
    family = lp.Independent(
        load=lp.from_moments(stats.weibull_min, mean=Interval(9, 11), cov=np.sqrt(4 / np.pi - 1)),
        section=lp.Points([1.0, 1.3, 1.8]),
        span=Interval(1.9, 2.1),
    )
    # That cov is the one of shape 2, whose mean is √π / 2 of its scale.
    unit = 2 * np.sqrt(np.log(20) / np.pi)
    return Stated(
        lp.named(lambda load, section, span: load * span**3 / section),
        family,
        lambda: (9 * unit * 1.9**3 / 1.8, 11 * unit * 2.1**3),
        level=0.95,
    )


def system():
    """Three failure modes in units far apart, one of them a parallel pair."""

    def chance(shift):
        p = stats.norm.sf(np.array([4, 4.1, 2.3, 2.6]) - shift)
        return 1 - (1 - p[0]) * (1 - p[1]) * (1 - p[2] * p[3])

    units, limits = [1e-3, 1e6, 1.0, 50.0], [4, 4.1, 2.3, 2.6]
    a, b, c, d = (lp.Event(lambda x, j=j: units[j] * (limits[j] - x[:, j])) for j in range(4))
    family = lp.Independent(*[Normal(Interval(-0.1, 0.1), 1)] * 4)
    return Stated(a | b | (c & d), family, lambda: (chance(-0.1), chance(0.1)), True)


def correlated():
    ab, bc = Interval(0.1, 0.5), Interval(-0.3, 0.2)
    family = lp.GaussianCopula(
        a=lp.from_moments(stats.norm, mean=Interval(9, 10), cov=0.1),
        b=Normal(5, 1),
        c=stats.Normal(mu=3, sigma=1),
        correlation=[[1, ab, 0.2], [ab, 1, bc], [0.2, bc, 1]],
    )

    def chance(mean, ab, bc):
        s = 0.1 * mean
        return stats.norm.sf(24, mean + 8, np.sqrt(s**2 + 2 + 2 * (s * (ab + 0.2) + bc)))

    exact = over(chance, (9, 10), (0.1, 0.5), (-0.3, 0.2))
    return Stated(lp.Event(lambda x: 24 - x.sum(axis=1)), family, lambda: exact, True)


def free_kink():
    """The least distance from 0 lies inside most boxes, at a kink."""
    tail = stats.norm.pdf(1) - stats.norm.sf(1)
    family = lp.FreePBox(Normal(Interval(-1, 1), 1))
    return Stated(np.abs, family, lambda: (2 * tail, 1 + np.sqrt(2 / np.pi)))


STATED = {
    "strength_and_load": strength_and_load(),
    "sum_with_an_interval": sum_with_an_interval(),
    "parabola": parabola(free=False),
    "free_parabola": parabola(free=True),
    "resonance": resonance(),
    "misalignment": misalignment(),
    "every_kind": every_kind(),
    "deflection_quantile": deflection_quantile(),
    "system": system(),
    "correlated": correlated(),
    "free_kink": free_kink(),
}
