"""Fits of c · n^rate to three or more figures with errors, by weighted least squares."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from pipeline.analysis.moments import Z95
from pipeline.arrays import Array

# No Monte Carlo figure follows a steeper power. The step only has to separate the minima of χ².
_RATES = np.linspace(-8, 8, 161)


class PowerLaw(NamedTuple):
    """The variables of `rates` that a fit gives."""

    rate: float
    rate_se: float
    constant: float
    misfit: float


def fit_logarithms(n: Array, values: Array, errors: Array) -> PowerLaw:
    """For figures such as a variance, which are positive and have errors in proportion."""
    x, y, weights = np.log(n), np.log(values), values / errors
    line, covariance = np.polyfit(x, y, 1, w=weights, cov="unscaled")
    misfit = math.sqrt(((weights * (y - np.polyval(line, x))) ** 2).sum() / (len(n) - 2))
    error = math.sqrt(covariance[0, 0]) * max(misfit, 1)
    return PowerLaw(float(line[0]), error, math.exp(line[1]), misfit)


def fit_signed(n: Array, values: Array, errors: Array) -> PowerLaw | None:
    """For figures such as a bias; None if their errors set no limit to the rate.

    Each counts with its sign, however near zero it is. A fit of logarithms would have to drop the
    small ones, and those that remain are too large by chance, which flattens the slope.
    """
    scores = values / errors

    def constant(rate: float) -> float:
        shape = n**rate / errors
        length = math.hypot(*shape)  # it squares nothing, and errors may be as small as 1e-200
        return float(scores @ (shape / length) / length)

    def chi_square(rate: float) -> float:
        residuals = scores - constant(rate) * n**rate / errors
        return float(residuals @ residuals)

    profile = np.array([chi_square(rate) for rate in _RATES])
    nearest = int(np.clip(profile.argmin(), 1, len(_RATES) - 2))
    bounds = _RATES[nearest - 1], _RATES[nearest + 1]
    best = minimize_scalar(chi_square, bounds=bounds, options={"xatol": 1e-12})
    rate, misfit = float(best.x), math.sqrt(best.fun / (len(n) - 2))

    # The 95% profile likelihood interval. It is lopsided where the later figures are mostly noise.
    limit = best.fun + (Z95 * max(misfit, 1)) ** 2
    if min(profile[0], profile[-1]) <= limit:
        return None
    plausible = [rate, *_RATES[profile <= limit]]
    least, most = min(plausible), max(plausible)
    low = brentq(lambda r: chi_square(r) - limit, _RATES[0], least)
    high = brentq(lambda r: chi_square(r) - limit, most, _RATES[-1])
    error = (high - low) / (2 * Z95)
    return PowerLaw(rate, error, abs(constant(rate)), misfit)
