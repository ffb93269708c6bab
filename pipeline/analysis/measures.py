"""The figures of one cell, from the results of its repeats."""

from typing import Any

import numpy as np
from scipy.special import bdtr

from pipeline.analysis import moments
from pipeline.analysis.blocks import Repeats
from pipeline.analysis.moments import Measure
from pipeline.arrays import Array

COUNTS = ("repeats", "complete", "missing", "failed")
OF_INTERVALS = (
    *("value", "low", "high", "bias", "variance", "rmse", "coverage", "silent_misses", "warned"),
    *("empty", "median_width", "width", "evaluations", "iterations", "cycled"),
)
OF_REPLICATIONS = (
    *("envelope", "envelope_bias", "envelope_variance", "envelope_rmse"),
    *("holdout", "holdout_bias", "holdout_variance", "holdout_rmse", "gap", "ess"),
)
OF_PARAMETERS = ("tau", "tau_sd")
# What each repeat keeps as the moments of its replications.
_GROUPED = ("envelope", "holdout", "gap", "ess", "tau")

UNDERCOVERS = 0.01
"""A cell with a `coverage_p` below this is shown as covering too rarely."""

_ONE_PREPARATION = (
    "The figures of single replications have no standard error. These replications share one "
    "random preparation, such as a pilot, and another could move them all. Run with more repeats."
)


def measured(repeats: Repeats, N: int, reference: float, confidence: float) -> dict[str, Any]:
    """The counts and figures that can be given, each figure with its error under `NAME_se`."""
    complete = repeats["complete"]
    result: dict[str, Any] = {name: repeats[name].sum() for name in COUNTS[1:]}
    result["repeats"] = len(complete)
    # Whether a replication fails depends on its sample, so those that survive are no fair subset.
    if result["failed"] or not complete.any():
        return result
    done = {name: values[complete] for name, values in repeats.items()}
    count, is_random = int(complete.sum()), done["random_preparation"].any()
    groups, size = {name: done[name] for name in _GROUPED}, N
    with np.errstate(invalid="ignore", over="ignore"):
        if not is_random:
            groups, size = {name: moments.as_one(done[name]) for name in _GROUPED}, N * count
        found = _intervals(done, reference) | _replications(groups, size, reference)
        taus = groups["tau"].swapaxes(0, 1)
        means = [moments.mean(tau, size) for tau in taus]
        spreads = [moments.deviation(tau, size) for tau in taus]
    for name, figure in found.items():
        result[name], result[f"{name}_se"] = figure
    for name, each in zip(OF_PARAMETERS, (means, spreads), strict=True):
        result[name], result[f"{name}_se"] = np.reshape(each, (-1, 2)).T
    if is_random and count == 1:
        result |= {f"{name}_se": np.nan for name in (*OF_REPLICATIONS, *OF_PARAMETERS)}
        result["note"] = _ONE_PREPARATION
    if "coverage" in found:
        result["coverage_p"] = bdtr(round(result["coverage"] * count), count, confidence)
    return result | {"warnings": next((text for text in done["warnings"] if text), "")}


def _intervals(done: Repeats, reference: float) -> dict[str, Measure]:
    low, high, warned = done["low"], done["high"], done["warned"] > 0
    width = np.maximum(high - low, 0)
    found = {name: moments.average(done[name]) for name in ("low", "high", "evaluations")}
    found |= _estimator(moments.moments(done["value"][:, None]), 1, reference, "value", "")
    found |= {"warned": moments.share(warned), "empty": moments.share(low > high)}
    found |= {"median_width": moments.median(width), "width": moments.average(width)}
    if np.isfinite(done["iterations"]).any():
        found["iterations"] = moments.average(np.nan_to_num(done["iterations"]))
        found["cycled"] = moments.share(done["cycled"] > 0)
    if np.isfinite(reference):
        covers = (low <= reference) & (reference <= high)
        found["coverage"] = moments.share(covers)
        found["silent_misses"] = moments.share(~covers & ~warned)
    return found


def _replications(groups: Repeats, size: int, reference: float) -> dict[str, Measure]:
    found = {name: moments.mean(groups[name], size) for name in ("gap", "ess")}
    for name in ("envelope", "holdout"):
        found |= _estimator(groups[name], size, reference, name, f"{name}_")
    return found


def _estimator(
    groups: Array, size: int, reference: float, name: str, prefix: str
) -> dict[str, Measure]:
    mean = moments.mean(groups, size)
    found = {name: mean, f"{prefix}variance": moments.variance(groups, size)}
    if np.isfinite(reference):
        found[f"{prefix}bias"] = Measure(mean.value - reference, mean.error)
        found[f"{prefix}rmse"] = moments.rmse(groups, size, reference)
    return found
