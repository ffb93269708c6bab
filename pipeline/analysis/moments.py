"""Performance measures, each with its Monte Carlo standard error.

Values come in equally large groups: the N replications of a repeat. These share a preparation, so
only whole groups are independent. A group is kept as its first four moments.
"""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import AnyArray, Array, Mask

Z95 = 1.96


class Measure(NamedTuple):
    """An estimate and its standard error."""

    value: float
    error: float


def moments(values: AnyArray) -> Array:
    """The mean and the second to fourth central moments of each row of (R, N), as (R, 4)."""
    mean = values.mean(axis=1)
    deviation = values - mean[:, None]
    square = deviation * deviation
    third, fourth = (np.einsum("rn,rn->r", square, other) for other in (deviation, square))
    size = values.shape[1]
    return np.column_stack([mean, square.mean(axis=1), third / size, fourth / size])


def merged(parts: list[Array], sizes: list[int]) -> Array:
    """The `moments` of rows that were reduced in parts of the given sizes."""
    stacked = np.stack(parts)
    mean = np.average(stacked[..., 0], axis=0, weights=sizes)
    central = [np.average(p, axis=0, weights=sizes) for p in _about(stacked, mean)]
    return np.stack([mean, *central], axis=-1)


def mean(groups: Array, size: int) -> Measure:
    """The mean of all values in `groups`, (R, 4), of `size` values each."""
    return _pooled(groups[:, 0], groups[:, 1], size)


def variance(groups: Array, size: int) -> Measure:
    """The sample variance of all values. Its error uses their kurtosis, not a normal's."""
    count = len(groups) * size
    if count < 2:
        return Measure(np.nan, np.nan)
    value, error = _mean_square(groups, size, groups[:, 0].mean())
    factor = count / (count - 1)
    # Two values are equally far from their mean, which says nothing about the error.
    return Measure(factor * value, factor * error if count > 2 else np.nan)


def rmse(groups: Array, size: int, reference: float) -> Measure:
    """The root mean square distance from `reference`, with its error by the delta method."""
    return root(_mean_square(groups, size, reference))


def root(square: Measure) -> Measure:
    """The square root of a figure."""
    value = float(np.sqrt(square.value))
    return Measure(value, square.error / (2 * value) if value > 0 else square.error)


def average(values: AnyArray) -> Measure:
    """The mean of independent values and its error s/√R."""
    return _pooled(values.astype(float), np.zeros(len(values)), 1)


def share(events: Mask) -> Measure:
    """The share of independent events and its error √(p(1 − p)/R)."""
    p = float(events.mean())
    return Measure(p, float(np.sqrt(p * (1 - p) / events.size)) if events.size > 1 else np.nan)


def median(values: Array) -> Measure:
    """The median and its error, from the order statistics 1.96 √R/2 ranks either side."""
    count = values.size
    if count < 2:
        return Measure(float(values[0]), np.nan)
    ordered = np.sort(values)
    middle = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    rank = max(0, round((count - 1) / 2 - Z95 * count**0.5 / 2))
    error = (ordered[-1 - rank] - ordered[rank]) * count**0.5 / (2 * (count - 1 - 2 * rank))
    return Measure(float(middle), float(error))


def _about(groups: Array, centre: float | Array) -> tuple[Array, Array, Array]:
    """Each group's second to fourth moments about `centre`."""
    first, second, third, fourth = np.moveaxis(groups, -1, 0)
    d = first - centre
    return (
        second + d**2,
        third + 3 * d * second + d**3,
        fourth + 4 * d * third + 6 * d**2 * second + d**4,
    )


def _mean_square(groups: Array, size: int, centre: float) -> Measure:
    square, _, fourth = _about(groups, centre)
    return _pooled(square, np.maximum(fourth - square**2, 0), size)


def _pooled(means: Array, spreads: Array, size: int) -> Measure:
    """The grand mean, with the larger of the errors from all values and from the groups' means.

    The first is too small when the preparation matters. The second is unbiased in square, but with
    a few groups it is often far too small by chance.
    """
    groups, count = len(means), len(means) * size
    if count < 2:
        return Measure(float(means[0]), np.nan)
    square = (spreads.mean() + means.var()) / (count - 1)
    if groups > 1:
        square = np.maximum(square, means.var(ddof=1) / groups)
    return Measure(float(means.mean()), float(np.sqrt(square)))
