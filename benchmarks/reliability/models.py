"""The limit states of the YAML files in this folder. Failure is g ≤ 0.

Those named RP…, and four_branch, are from the RPrepo collection with its nominal inputs, as listed
in otbenchmark 0.2.1. The sets around those inputs are ours: each mean ranges over ± 0.25 sd, and
each sd over 0.9 to 1.1 times its nominal value. Their bounds are good to about 0.1%. The other six
are our own, and tests/reliability.py derives their bounds.
"""

import numpy as np
from scipy.special import ndtri


def rp22(x):
    a, b = x.T
    return 2.5 - (a + b) / np.sqrt(2) + 0.1 * (a - b) ** 2


def rp25(x):
    a, b = x.T
    return np.maximum(a**2 - 8 * b + 16, -16 * a + b + 32)


def rp28(x):
    return x[:, 0] * x[:, 1] - 146.14


def rp53(x):
    a, b = x.T
    return np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20


def rp111(x):
    return 12.5 - np.abs(x[:, 0] * x[:, 1])


def four_branch(x):
    a, b = x.T
    return np.minimum(
        3 + 0.1 * (a - b) ** 2 - np.abs(a + b) / np.sqrt(2), 7 / np.sqrt(2) - np.abs(a - b)
    )


def rp77(x):
    a, b, c = x.T
    return np.where(c <= 5, a - b - c, c - b)


def rp38(x):
    a, b, c, d, e, f, g = x.T
    top = d**2 - 4 * e * f * g**2 + d * (f + 4 * e + 2 * f * g)
    return 155900 - a * b**3 / (2 * c**3) * top / (d * e * (d + f + 2 * f * g))


def rp107(x):
    return 5 * np.sqrt(10) - x.sum(axis=1)


def buckling(modulus, inertia, length, load):
    return np.pi**2 * modulus * inertia / length**2 - load


def flood(flow, roughness, bed, crest):
    depth = (np.maximum(flow, 0) / (300 * roughness * np.sqrt(1e-3))) ** 0.6
    return crest - bed - depth


def yielding(bending, shear, strength):
    return strength - np.sqrt(bending**2 + 3 * shear**2)


def noisy_solver(force, length, stiffness):
    # An error of half a percent that has nothing to do with that of any nearby point.
    error = ndtri(np.clip(1e7 * (force * length + np.sqrt(2) * stiffness) % 1, 1e-12, 1 - 1e-12))
    return 0.09 - force * length**3 / (3 * stiffness) * np.exp(0.005 * error)


def pocket(x):
    a, b = x.T
    return 3.6 - a + 0.1 * b**2 - 8 * np.exp(-((a + 1.6) ** 2 + (b - 2.7) ** 2) / 0.5)


def rotor(speed, mass):
    return 1 - (speed / 85) ** 2 - 1.1 / (1 + ((speed - 36) / 2.5) ** 2 + ((mass - 116) / 5) ** 2)
