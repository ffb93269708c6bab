"""The band of Ketema et al. around a weighted CDF, with a_N chosen for the user.

With D the mean of log L under the target and n = exp(D + s), Chatterjee and Diaconis show that

    P(|F̂(t) − F(t)| ≥ η √F(t)) ≤ 2ε,   η = 2ε / (1 − ε),   ε² = exp(−s/4) + 2 √P(log L > D + s/2),

the last probability under the target too. A union bound over the quantiles at a, 2a, … makes this
hold for all t at once, at the price of widening by a.
"""

import math
from collections.abc import Callable
from typing import Any

from lowerprev import weights
from lowerprev.quantiles.sample import WeightedSample

Tail = Callable[[float], float]


def law_of_log_ratio(sample: WeightedSample, known: Any) -> tuple[float, Tail]:
    """D and the tail of log L under the target: `known`, or else as the weights show them."""
    if known is not None:
        return float(known.mean()), lambda c: float(known.sf(c))
    logs = sample.log_weights - weights.log_sum(sample.log_weights) + math.log(len(sample.values))
    shares = weights.normalised(logs)
    return float(shares[shares > 0] @ logs[shares > 0]), lambda c: float(shares[logs > c].sum())


def epsilon(n: float, divergence: float, tail: Tail) -> float:
    """ε for n points; `tail(c)` is P(log L > c) under the target."""
    s = math.log(n) - divergence
    return math.sqrt(math.exp(min(-s / 4, 1)) + 2 * math.sqrt(tail(divergence + s / 2)))


def levels(level: float, risk: float, eps: float) -> tuple[float, float]:
    """The levels of F̂ whose quantiles enclose the true one; outside (0, 1] an end is infinite."""
    # The risk pays for this many bounds, and a = 1 / (bounds + 1) is the least that they allow.
    bounds = math.floor(risk / (2 * eps))
    if not bounds:
        return -math.inf, math.inf
    a, eta = 1 / (bounds + 1), 2 * eps / (1 - eps)
    # The band's edges λ± solve |F̂ − λ| = η √λ, so λ± ± a reaches the level where F̂ is this.
    return level - a - eta * math.sqrt(max(level - a, 0)), level + a + eta * math.sqrt(level + a)


def fewest_points(level: float, risk: float) -> float:
    """A size below which some end is infinite, even with equal weights; to a factor of 10."""
    for power in range(1, 300):
        low, high = levels(level, risk, epsilon(10.0 ** (power + 1), 0, lambda _: 0))
        if low > 0 and high <= 1:
            break
    return 10.0**power
