"""Finite-sample limits from likelihood ratios that need not be bounded, by betting.

If X ≥ 0 has a mean of at most m, then for a stake λ in [0, 1) the wealth Π (1 − λ + λ X_i / m) is
non-negative with a mean of at most 1, and so is its average over fixed stakes. By Markov's
inequality it reaches 1 / risk with a chance of at most `risk`: wealth is evidence that the mean
exceeds m. For a likelihood ratio L, both L·1_A and L·1_{not A} are non-negative, and their means
are P(A) and 1 − P(A). So lower limits alone bound P(A) from both sides, whatever L's moments.
"""

import math

import numpy as np

from lowerprev.arrays import Array
from lowerprev.quantiles.bootstrap import order_statistic, running_sum

_LARGEST_ODDS = 4.0
_ODDS_RATIO = 1.8
_LARGEST_LOG_WEALTH = 600.0


def _odds(n: int) -> Array:
    """λ / (1 − λ) of the stakes. They depend on n alone, or the guarantee would be lost."""
    # The best stake is about 3 / √n over the coefficient of variation of X.
    least = 0.1 / math.sqrt(n)
    return np.geomspace(
        least, _LARGEST_ODDS, math.ceil(math.log(_LARGEST_ODDS / least, _ODDS_RATIO))
    )


def _running_wealth(x: Array, mean: float) -> Array:
    """The wealth against `mean` when all but the first 0, 1, …, n of `x` count as 0."""
    odds, wealth = _odds(len(x)), np.zeros(len(x) + 1)
    for stake in odds:
        logs = running_sum(np.log1p(x * (stake / mean))) - len(x) * math.log1p(stake)
        wealth += np.exp(np.clip(logs, -_LARGEST_LOG_WEALTH, _LARGEST_LOG_WEALTH))
    return wealth / len(odds)


def exceeds(x: Array, mean: float, risk: float) -> bool:
    """Whether the non-negative sample `x` shows that its expectation is above `mean`."""
    odds, positive = _odds(len(x)), x[x > 0] / mean
    logs = [np.log1p(stake * positive).sum() - len(x) * math.log1p(stake) for stake in odds]
    return bool(np.logaddexp.reduce(logs) >= math.log(len(odds) / risk))


def lower_mean(x: Array, risk: float) -> float:
    """A lower limit of the expectation of the non-negative sample `x`."""
    high = float(x.mean())
    low = high * 1e-12
    if low == 0 or not exceeds(x, low, risk):
        return 0.0
    while high > low * (1 + 1e-7):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if exceeds(x, middle, risk) else (low, middle)
    return low


def quantile_limits(
    ordered: Array, ratios: Array, level: float, risk: float
) -> tuple[Array, Array]:
    """Both limits of a quantile q of the ascending values `ordered`, each with `risk`.

    P(Y < q) ≤ level and P(Y > q) ≤ 1 − level. Each wealth is monotone in the candidate, so an end
    is wrong only if the one bet at the true q wins: no union bound is needed, and atoms do no harm.
    """
    too_high = _running_wealth(ratios, level) >= 1 / risk
    too_low = _running_wealth(ratios[::-1], 1 - level) >= 1 / risk
    low, high = order_statistic(ordered, np.array([too_low.sum(), (~too_high).sum()]))
    return low, high
