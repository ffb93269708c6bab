"""Plots of summaries, cubes, the library's results and the theory's curves.

Each takes its data and optionally matplotlib axes, and returns the axes.
"""

from pipeline.plots.answers import cdf_bounds, sensitivity
from pipeline.plots.estimator import contour, curve
from pipeline.plots.performance import (
    bias,
    coverage,
    ess,
    intervals,
    rmse,
    width,
    width_against_cost,
)
from pipeline.plots.repeats import optima, paths, zip_plot
from pipeline.plots.swept import against

__all__ = [
    "against",
    "bias",
    "cdf_bounds",
    "contour",
    "coverage",
    "curve",
    "ess",
    "intervals",
    "optima",
    "paths",
    "rmse",
    "sensitivity",
    "width",
    "width_against_cost",
    "zip_plot",
]
