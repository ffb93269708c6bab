"""One-sided confidence limits from self-normalised weights, for many weightings at once.

Weights are (..., n), in any scale, and `risk` is the chance that the truth lies beyond the limit.
A normal limit fails here: a sample that lacks the rare heavy points has both a low estimate and a
low standard error. So each limit is a quantile of the Bayesian bootstrap Σ E_i w_i f_i / Σ E_i w_i,
with standard exponential E_i, after one more heavy point has been put on the limit's side. It
tends to the normal limit as n grows, and for a probability with equal weights it is Clopper and
Pearson's. Matching moments stands in for the resampling.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import betaincinv, ndtri

from lowerprev.arrays import Array, Index, Mask

_TINY = 1e-150


def mean_limit(values: Array, weights: Array, risk: float, side: int) -> Array:
    """The upper (`side` 1) or lower (−1) limit of a mean. The added point is the most telling."""
    total = weights.sum(axis=-1, keepdims=True)
    deviations = side * (values - (mean := (weights @ values)[..., None] / total))
    pulls = weights * deviations
    strongest = pulls.argmax(axis=-1)[..., None]
    weight, deviation = (np.take_along_axis(a, strongest, -1) for a in (weights, deviations))
    shift = weight * deviation / (total + weight)
    pulls = np.concatenate([pulls - weights * shift, weight * (deviation - shift)], axis=-1)
    unit = np.maximum(np.abs(pulls).max(axis=-1, keepdims=True), np.finfo(float).tiny)
    pulls /= unit
    squares = pulls * pulls
    variance = np.maximum(squares.sum(axis=-1), _TINY)
    skewness = 2 * (squares * pulls).sum(axis=-1) / variance**1.5
    # Skewness towards the limit widens it (Cornish and Fisher); the other way it is not trusted.
    z = -ndtri(risk)
    reach = z + np.maximum(skewness * (z * z - 1) / 6, 0)
    spread = np.sqrt(variance) * (unit / (total + weight))[..., 0]
    return np.asarray(mean[..., 0] + side * (shift[..., 0] + reach * spread))


def probability_limit(event: Mask, weights: Array, risk: float, side: int) -> Array:
    """The upper (`side` 1) or lower (−1) limit of a probability. The heaviest point is added."""
    weights = weights / weights.max(axis=-1, keepdims=True)
    squares = weights * weights
    inside, outside = event.astype(float), (~event).astype(float)
    return _share_limit(
        weights @ inside, squares @ inside, weights @ outside, squares @ outside, risk, side
    )


def quantile_limit(
    ordered: Array, weights: Array, level: float | Array, risk: float, side: int
) -> Array:
    """The limit of a quantile of the ascending values `ordered`; infinite if none is far enough.

    It is the first value at which the opposite limit of the CDF reaches `level`.
    """
    weights = weights / weights.max(axis=-1, keepdims=True)
    powers = np.reshape([weights, weights * weights], (2, -1, len(ordered)))
    below, above = running_sum(powers), running_sum(powers[..., ::-1])[..., ::-1]
    rows = np.arange(powers.shape[1]).reshape(weights.shape[:-1])

    def reached(count: Index) -> Mask:
        (a, aa), (b, bb) = below[:, rows, count], above[:, rows, count]
        return _share_limit(a, aa, b, bb, risk, -side) >= level

    return order_statistic(ordered, _first(reached, weights.shape[:-1], len(ordered)))


def running_sum(terms: Array) -> Array:
    """The sums of the first 0, 1, …, n terms, (..., n + 1)."""
    sums = np.zeros((*terms.shape[:-1], terms.shape[-1] + 1))
    np.cumsum(terms, axis=-1, out=sums[..., 1:])
    return sums


def order_statistic(ordered: Array, rank: Index | int) -> Array:
    """The value of each `rank` from 1 to n; rank 0 is −∞ and rank n + 1 is +∞."""
    return np.asarray(np.concatenate([[-np.inf], ordered, [np.inf]])[rank])


def _share_limit(a: Array, aa: Array, b: Array, bb: Array, risk: float, side: int) -> Array:
    """The limit of a / (a + b) for sums a, b of weights at most 1, whose squares sum to aa, bb."""
    a, aa, b, bb = (a + 1, aa + 1, b, bb) if side > 0 else (a, aa, b + 1, bb + 1)
    # Each sum is taken as gamma with its own mean and variance, so their ratio is a beta's.
    empty = np.minimum(a, b) < _TINY
    a, aa, b, bb = (np.where(empty, 1.0, np.maximum(s, _TINY**2)) for s in (a, aa, b, bb))
    x = betaincinv(a * a / aa, b * b / bb, 1 - risk if side > 0 else risk)
    share = x * aa / a / (x * aa / a + (1 - x) * bb / b)
    return np.asarray(np.where(empty, float(side > 0), share))


def _first(reached: Callable[[Index], Mask], shape: tuple[int, ...], n: int) -> Index:
    """By bisection, the least count from 0 to n that is `reached`, or else n + 1."""
    low, high = np.zeros(shape, dtype=np.intp), np.full(shape, n + 1, dtype=np.intp)
    while (unsettled := low < high).any():
        middle = np.minimum((low + high) // 2, n)
        done = reached(middle)
        high = np.where(unsettled & done, middle, high)
        low = np.where(unsettled & ~done, middle + 1, low)
    return low
