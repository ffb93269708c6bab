"""From logarithms to weights, in the three scales that estimators use."""

import numpy as np

from lowerprev.arrays import Array

# Squares of plain weights must not overflow; a weight this large has ruined the estimate anyway.
LARGEST_LOG_WEIGHT = 300.0


def plain(log_weights: Array) -> Array:
    """The weights divided by n, so that Σ w_i f_i is the importance sampling estimate."""
    weights = np.minimum(log_weights, LARGEST_LOG_WEIGHT)
    np.exp(weights, out=weights)
    weights /= log_weights.shape[-1]
    return weights


def relative(log_weights: Array) -> Array:
    """The weights divided by the largest."""
    weights = log_weights - log_weights.max(axis=-1, keepdims=True)
    return np.asarray(np.exp(weights, out=weights))


def normalised(log_weights: Array) -> Array:
    """The weights scaled to sum to 1."""
    weights = relative(log_weights)
    weights /= weights.sum(axis=-1, keepdims=True)
    return weights


def log_sum(log_weights: Array, axis: int = -1) -> Array:
    """log Σ w along `axis`. SciPy's `logsumexp` takes several times as long."""
    top = np.maximum(log_weights.max(axis=axis, keepdims=True), np.finfo(float).min)
    weights = log_weights - top
    with np.errstate(divide="ignore"):
        total = np.log(np.exp(weights, out=weights).sum(axis=axis))
    return np.asarray(total + top.squeeze(axis))
