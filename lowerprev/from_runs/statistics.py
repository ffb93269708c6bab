"""What is bounded: a mean, a probability or a quantile of ascending outputs `y`, (n,).

`limit` is a one-sided confidence limit, upper for `side` 1 and lower for −1, for weights (M, n).
It gives the `unsampled` probability (M,) of each member the worst outcome for that side.
"""

from dataclasses import dataclass

import numpy as np

from lowerprev.arrays import Array
from lowerprev.errors import InputError
from lowerprev.quantiles import bootstrap
from lowerprev.validation import number_in
from lowerprev.weights import quantile


@dataclass(frozen=True)
class Mean:
    """E[Y]. The worst outcomes are taken to be the `ends` of the outputs seen."""

    name: str
    ends: tuple[float, float]

    def value(self, y: Array, weights: Array) -> Array:
        return np.asarray(weights @ y / weights.sum(axis=-1))

    def limit(self, y: Array, weights: Array, unsampled: Array, risk: float, side: int) -> Array:
        seen = bootstrap.mean_limit(y, weights, risk, side)
        return np.asarray(
            seen + side * unsampled * np.maximum(side * (self.ends[side > 0] - seen), 0)
        )


@dataclass(frozen=True)
class Probability:
    """P(Y > threshold)."""

    name: str
    threshold: float

    def value(self, y: Array, weights: Array) -> Array:
        return np.asarray(weights[..., y > self.threshold].sum(axis=-1) / weights.sum(axis=-1))

    def limit(self, y: Array, weights: Array, unsampled: Array, risk: float, side: int) -> Array:
        seen = bootstrap.probability_limit(y > self.threshold, weights, risk, side)
        return (1 - unsampled) * seen + unsampled * (side > 0)


@dataclass(frozen=True)
class Quantile:
    """inf{y : P(Y ≤ y) ≥ level}."""

    name: str
    level: float

    def value(self, y: Array, weights: Array) -> Array:
        return quantile(y, weights, self.level)

    def limit(self, y: Array, weights: Array, unsampled: Array, risk: float, side: int) -> Array:
        level = (self.level - unsampled * (side < 0)) / np.maximum(1 - unsampled, 1e-300)
        return bootstrap.quantile_limit(y, weights, level, risk, side)


Statistic = Mean | Probability | Quantile


def choose(y: Array, threshold: float | None, level: float | None) -> Statistic:
    """The statistic that the arguments ask for. The mean of zeros and ones is a probability."""
    if threshold is not None and level is not None:
        raise InputError("Give threshold for a probability or level for a quantile, not both.")
    if level is not None:
        level = number_in("level", level, 0, 1)
        return Quantile(f"{level:g}-quantile", level)
    if threshold is not None:
        threshold = number_in("threshold", threshold, -np.inf)
        return Probability(f"probability of exceeding {threshold:g}", threshold)
    return Probability("mean", 0.5) if np.isin(y, (0, 1)).all() else Mean("mean", (y[0], y[-1]))
