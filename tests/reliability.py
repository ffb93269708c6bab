"""The problems in benchmarks/reliability, and the bounds of our own six by quadrature."""

from pathlib import Path

import numpy as np
from scipy import special, stats
from stated_problems import NODES, WEIGHTS, gumbel_beyond, lognormal_nodes, over

from pipeline.catalogue import load_problem

FOLDER = Path(__file__).parents[1] / "benchmarks" / "reliability"


def problem(name, bound):
    """The problem and its exact value."""
    return load_problem(FOLDER / f"{name}.yaml", bound)


def log_above_zero(*terms, variance=0.0):
    """The chance that Σ power · log(x) exceeds 0, for lognormals (power, mean, cov)."""
    power, mean, cov = np.transpose(terms)
    spread = np.log1p(cov**2)
    return stats.norm.cdf(
        power @ (np.log(mean) - spread / 2) / np.sqrt(power**2 @ spread + variance)
    )


def buckling():
    def chance(modulus, scatter, load, cov):
        column = (-1, np.pi**2 * modulus, scatter), (-1, 8e-6, 0.08), (2, 4, 0.02)
        return log_above_zero(*column, (1, load, cov))

    return over(chance, (2e8, 2.15e8), (0.04, 0.06), (380, 420), (0.2, 0.25))


def flood():
    def chance(mean, std, roughness):
        u, w = special.roots_legendre(20)
        capacity = (
            300 * lognormal_nodes(roughness, 0.15)[:, None] * np.sqrt(1e-3) * (5.5 - u) ** (1 / 0.6)
        )
        return WEIGHTS @ gumbel_beyond(capacity, mean, std) @ w / 2

    return over(chance, (1200, 1350), (550, 650), (28, 32))


def yielding():
    def chance(mean, rho):
        a, b = NODES[:, None], NODES
        stress = np.hypot(mean + 25 * a, 3**0.5 * (60 + 15 * (rho * a + (1 - rho**2) ** 0.5 * b)))
        s = np.sqrt(np.log1p(0.07**2))
        return WEIGHTS @ stats.norm.cdf((np.log(stress / 330) + s**2 / 2) / s) @ WEIGHTS

    return over(chance, (140, 155), (0.2, 0.6))


def noisy_solver():
    def chance(force, stiffness):
        terms = (1, force / 0.27, 0.2), (3, 2, 0.02), (-1, stiffness, 0.1)
        return log_above_zero(*terms, variance=0.005**2)

    return over(chance, (9, 10), (640, 700))


def pocket():
    axis = np.arange(-8, 8, 0.004) + 0.002
    a, b = axis[:, None], axis
    fails = 3.6 - a + 0.1 * b**2 <= 8 * np.exp(-2 * ((a + 1.6) ** 2 + (b - 2.7) ** 2))
    densities = 0.004 * stats.norm.pdf(axis, np.linspace(-0.2, 0.2, 81)[:, None])
    chances = densities @ fails @ densities.T
    return chances.min(), chances.max()


def rotor():
    speed, mass = np.arange(10, 130, 0.01) + 0.005, np.arange(50, 150, 0.04) + 0.02
    peak = 1.1 / (1 + ((speed[:, None] - 36) / 2.5) ** 2 + ((mass - 116) / 5) ** 2)
    fails = 1 - (speed[:, None] / 85) ** 2 <= peak
    s = np.sqrt(np.log1p(0.15**2))
    medians = np.linspace(48, 52, 81)[:, None] * np.exp(-(s**2) / 2)
    speeds = 0.01 * stats.lognorm.pdf(speed, s, scale=medians)
    masses = 0.04 * stats.norm.pdf(mass, np.linspace(99, 101, 21)[:, None], 8)
    chances = speeds @ fails @ masses.T
    return chances.min(), chances.max()


OWN = {own.__name__: own for own in (buckling, flood, yielding, noisy_solver, pocket, rotor)}
