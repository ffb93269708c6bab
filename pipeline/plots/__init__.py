"""Plots of summaries, cubes and the theory's curves.

Each takes its data and optionally matplotlib axes, and returns the axes.
"""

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
    "contour",
    "coverage",
    "curve",
    "ess",
    "intervals",
    "optima",
    "paths",
    "rmse",
    "width",
    "width_against_cost",
    "zip_plot",
]
