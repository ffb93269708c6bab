"""From replications to a confidence interval: pure functions, vectorised over leading axes.

For a lower bound θ, E[envelope] ≤ θ ≤ E[holdout] (Troffaes, Theorem 1). So a one-sided limit
below the first mean and one above the second enclose θ (Theorem 12).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, stdtrit

from lowerprev.arrays import Array, Mask
from lowerprev.results.records import Flag, Replications, Rule
from lowerprev.validation import number_in

# A jump of size Δ with chance p is missed by all N replications in 2.5% of runs if p ≈ 3.3 / N.
# With t ≈ 2.2, a standard error of at least 1.5 Δ / N allows for that.
_UNSEEN_JUMPS = 1.5
# Skewness γ moves Student's limit by a share of about 0.8 γ / √N (Edgeworth). A sample of N = 12
# cannot estimate γ, so a guarded interval allows for one of nearly 1.
_SKEW_ALLOWANCE = 0.7
_ROUNDING = 8 * np.finfo(float).eps


class Side(NamedTuple):
    """One end's replications, signed so that the bound is a minimum."""

    values: Array
    mean: Array
    error: Array
    margin: Array


def interval(
    replications: Replications, rule: Rule, confidence: float = 0.95
) -> tuple[Array, Array, Array]:
    """The point estimate and the ends `low` and `high`; low > high is an empty interval.

    For a lower bound the ends are mean(envelope) − t·s − β and mean(holdout) + t·s′ + β, with
    Student's t for N − 1 degrees of freedom and the standard errors s and s′ of the two means.
    For a quantile they are order statistics of the replications.

    Parameters
    ----------
    replications
        Arrays (..., N).
    rule
        Fields that broadcast to (...).
    confidence
        The two-sided level.
    """
    confidence = number_in("confidence", confidence, 0, 1)
    outer, inner = sides(replications, rule, confidence)
    with np.errstate(invalid="ignore"):
        low, high = outer.mean - outer.margin, inner.mean + inner.margin
        centres = outer.mean, inner.mean
        if np.any(ranks := np.equal(rule.ranks, 1)):
            low = np.where(ranks, _rank_limit(outer.values, confidence), low)
            high = np.where(ranks, -_rank_limit(-inner.values, confidence), high)
            medians = np.median(outer.values, axis=-1), np.median(inner.values, axis=-1)
            centres = (
                np.where(ranks, medians[0], outer.mean),
                np.where(ranks, medians[1], inner.mean),
            )
        share = np.asarray(rule.holdout_share)
        value = np.where(share > 0, centres[0] + share * (centres[1] - centres[0]), centres[0])
    value = np.where(np.isfinite(centres[1]), value, centres[0])
    value = rule.sign * np.where(np.isfinite(centres[0]), value, centres[1])
    low, high = low - rule.bias, high + rule.bias
    lower = np.greater(rule.sign, 0)
    low, high = np.where(lower, low, -high), np.where(lower, high, -low)
    chance = flagged(replications, Flag.BOOLEAN).all(axis=-1)
    return (
        np.where(chance, np.clip(value, 0, 1), value) + 0.0,
        np.where(chance, np.maximum(low, 0), low) + 0.0,
        np.where(chance, np.minimum(high, 1), high) + 0.0,
    )


def sides(replications: Replications, rule: Rule, confidence: float) -> tuple[Side, Side]:
    """The envelope's and the holdout's part in the interval."""
    N = replications.envelope.shape[-1]
    pooled = np.equal(rule.pooled, 1)
    points = np.multiply(rule.n, N)
    critical = stdtrit(np.where(pooled, points - 1, N - 1), (1 + confidence) / 2)
    guard = unseen(replications, rule)
    stretch = 1 + np.multiply(rule.guarded, _SKEW_ALLOWANCE / np.sqrt(N))

    def side(values: Array) -> Side:
        values = values * np.asarray(rule.sign)[..., None]
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = values.mean(axis=-1)
            deviations = values - mean[..., None]
            # Squares of very small probabilities would underflow.
            unit = np.maximum(np.abs(deviations).max(axis=-1), np.finfo(float).tiny)
            error = unit * np.sqrt(((deviations / unit[..., None]) ** 2).mean(axis=-1) / (N - 1))
            if pooled.any():
                within = (replications.standard_error**2).mean(axis=-1) * np.subtract(rule.n, 1)
                overall = np.sqrt((within + (N - 1) * error**2) / (points - 1))
                error = np.where(pooled, overall, error)
        margin = critical * np.hypot(stretch * error, guard) + _ROUNDING * np.abs(mean)
        return Side(values, mean, error, np.where(np.isinf(mean), 0, margin))

    return side(replications.envelope), side(replications.holdout)


def unseen(replications: Replications, rule: Rule) -> Array:
    """The standard error that allows for a jump which no replication has shown.

    With evenly spread points, or a rare event, a replication has few likely values. Then N of them
    can agree by chance, and their variance says too little.
    """
    constant = flagged(replications, Flag.CONSTANT)
    applies = np.equal(rule.guarded, 1) | constant.any(axis=-1)
    jump = np.maximum(replications.resolution.max(axis=-1), rule.resolution)
    if (blind := constant.all(axis=-1)).any():
        # A point of another value would have a weight of about 2 / ESS.
        weight = 2 / np.maximum(replications.ess.mean(axis=-1), 1)
        jump = np.maximum(jump, np.where(blind, weight * assumed_jump(replications), 0))
        jump = np.where(blind, rule.leverage, 1) * jump
    return np.where(applies, _UNSEEN_JUMPS * jump / replications.resolution.shape[-1], 0)


def assumed_jump(replications: Replications) -> Array:
    """The size of an unseen jump of a constant gamble. Its own value is the only scale there is."""
    typical = np.median(np.nan_to_num(replications.holdout, posinf=0, neginf=0), axis=-1)
    boolean = flagged(replications, Flag.BOOLEAN).all(axis=-1)
    return np.where(boolean, 1, np.maximum(np.abs(typical), 1))


def flagged(replications: Replications, flag: Flag) -> Mask:
    """Which replications have the flag."""
    return np.asarray(np.nan_to_num(replications.flags).astype(np.int8) & int(flag) > 0)


def _rank_limit(values: Array, confidence: float) -> Array:
    """A lower confidence limit for the median of the replications."""
    N = values.shape[-1]
    rank = int((bdtr(np.arange(N), N, 0.5) <= (1 - confidence) / 2).sum())
    limit = np.partition(values, rank - 1, axis=-1)[..., rank - 1] if rank else -np.inf
    return np.where(np.isnan(values).any(axis=-1), np.nan, limit)
