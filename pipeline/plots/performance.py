"""Plots of one family's summary. Error bars are ±1.96 Monte Carlo standard errors."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import bdtr

from lowerprev.validation import one_of
from pipeline.analysis.measures import UNDERCOVERS
from pipeline.analysis.moments import Z95
from pipeline.arrays import Array
from pipeline.plots import style
from pipeline.plots.series import Panel, Series

_ESTIMATORS = {"value": "", "envelope": "envelope_", "holdout": "holdout_"}


def intervals(summary: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the intervals against n, with the exact value. With repeats their ends are means.

    An empty interval is a cross, and an unbounded one has a dotted line to the edge.

    Parameters
    ----------
    summary
        One family of the result of `pipeline.analysis.summarise`.
    ax
        The matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the drawing.

    Examples
    --------
    >>> import pipeline
    >>> cube = pipeline.run("family=cosine", "method=importance", "n=16,64", "cluster=serial")
    >>> pipeline.plots.intervals(pipeline.analysis.summarise(cube)).figure.savefig("intervals.png")
    """
    ax, panel = style.axes(ax), Panel(summary)
    if not panel.series:
        return style.nothing(ax)
    lying = panel.axis == "method"
    unbounded = []
    for series in panel.series:
        value, low, high = series["value"], series["low"], series["high"]
        at, colour = panel.positions(series), series.look["color"]
        empty = low > high
        segments = ax.hlines if lying else ax.vlines
        segments(at[~empty], low[~empty], high[~empty], color=colour, linewidth=1.5)
        panel.draw(ax, series, np.where(empty, np.nan, value), None, linestyle="none")
        if empty.any():
            crosses = np.where(empty, value, np.nan)
            panel.draw(ax, series, crosses, None, linestyle="none", marker="x", label=None)
        unbounded += [
            (at[i], low[i], high[i], colour) for i in np.flatnonzero(np.isnan(low + high))
        ]
    if np.isfinite(panel.reference):
        is_estimated = np.any(panel.data.get("reference_se", 0) > 0)
        panel.rule(ax, panel.reference, "reference" if is_estimated else "exact")
    edges = ax.get_xlim() if lying else ax.get_ylim()
    for place, start, end, colour in unbounded:
        ends = np.where(np.isnan([start, end]), edges, [start, end])
        segments(place, *ends, color=colour, linestyle=":")
        ax.set(**{"xlim" if lying else "ylim": edges})
    return panel.finish(ax, "interval")


def bias(
    summary: xr.Dataset, ax: Axes | None = None, *, of: str = "envelope", signed: bool = False
) -> Axes:
    """Draw the absolute bias of the "envelope", "holdout" or "value" against n, on log axes.

    Without an exact value it draws the holdout–envelope gap, which bounds the bias. A hollow
    marker is within 1.96 standard errors of zero, and one without a bar has no known error.
    A bar stops at a tenth of its point, since the axis has no zero.

    Parameters
    ----------
    summary
        One family of the result of `pipeline.analysis.summarise`.
    ax
        The matplotlib axes to draw on; by default those of a new figure.
    of
        Which of the three estimates to draw.
    signed
        Draw the bias with its sign, on a linear axis.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the drawing.

    Examples
    --------
    >>> import pipeline
    >>> sweep = "family=cosine method=transform n=16,64,256 N=8 repeats=8 cluster=serial"
    >>> summary = pipeline.analysis.summarise(pipeline.run(*sweep.split()))
    >>> pipeline.plots.bias(summary).figure.savefig("bias.png")
    """
    one_of("estimator", of, _ESTIMATORS)
    panel = Panel(summary)
    name, label = "gap", "holdout–envelope gap"
    if np.isfinite(panel.reference):
        name, label = f"{_ESTIMATORS[of]}bias", f"{'bias' if signed else '|bias|'} of the {of}"
    return (_linear if signed else _logarithmic)(panel, ax, name, label)


def rmse(summary: xr.Dataset, ax: Axes | None = None, *, of: str = "envelope") -> Axes:
    """Draw the root mean square error of the "envelope", "holdout" or "value" against n.

    Parameters
    ----------
    summary
        One family of the result of `pipeline.analysis.summarise`.
    ax
        The matplotlib axes to draw on; by default those of a new figure.
    of
        Which of the three estimates to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the drawing.

    Examples
    --------
    >>> import pipeline
    >>> sweep = "family=cosine method=transform n=16,64,256 N=8 repeats=8 cluster=serial"
    >>> summary = pipeline.analysis.summarise(pipeline.run(*sweep.split()))
    >>> pipeline.plots.rmse(summary).figure.savefig("rmse.png")
    """
    one_of("estimator", of, _ESTIMATORS)
    return _logarithmic(Panel(summary), ax, f"{_ESTIMATORS[of]}rmse", f"RMSE of the {of}")


def width(summary: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the median width against n, on log axes. At a fixed n·N it shows the best split.

    Parameters
    ----------
    summary
        One family of the result of `pipeline.analysis.summarise`.
    ax
        The matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the drawing.

    Examples
    --------
    >>> import pipeline
    >>> sweep = "family=cosine method=transform n=16,64,256 N=8 repeats=8 cluster=serial"
    >>> summary = pipeline.analysis.summarise(pipeline.run(*sweep.split()))
    >>> pipeline.plots.width(summary).figure.savefig("width.png")
    """
    return _logarithmic(Panel(summary), ax, "median_width", "median width")


def coverage(summary: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the coverage, and the band in which 95% of exact methods would fall by chance.

    Parameters
    ----------
    summary
        One family of the result of `pipeline.analysis.summarise`.
    ax
        The matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the drawing.

    Examples
    --------
    >>> import pipeline
    >>> sweep = "family=cosine method=transform n=16,64,256 N=8 repeats=8 cluster=serial"
    >>> summary = pipeline.analysis.summarise(pipeline.run(*sweep.split()))
    >>> pipeline.plots.coverage(summary).figure.savefig("coverage.png")
    """
    ax, panel = style.axes(ax), Panel(summary)
    if not panel.series or not np.isfinite(panel.reference):
        return style.nothing(ax, "Coverage needs results and an exact value")
    level = float(panel.data.attrs["confidence"])
    for series in panel.series:
        share = 100 * series["coverage"]
        reach = 100 * Z95 * series["coverage_se"]
        panel.draw(ax, series, share, np.minimum(reach, [share, 100 - share]))
    # The cell with the fewest repeats has the widest band, so no point is blamed unjustly.
    count = int(min(series["complete"].min() for series in panel.series))
    quantiles = np.searchsorted(bdtr(np.arange(count + 1), count, level), [0.025, 0.975])
    span = ax.axvspan if panel.axis == "method" else ax.axhspan
    # The edge keeps its patch in the legend visible where that lies on the band.
    span(*(100 * quantiles / count), fc=style.BAND, ec="0.6", zorder=0, label="chance band")
    panel.rule(ax, 100 * level, "level")
    return panel.finish(ax, "coverage (%)")


def ess(summary: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the mean effective sample size at the optimum, as a share of n.

    Parameters
    ----------
    summary
        One family of the result of `pipeline.analysis.summarise`.
    ax
        The matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the drawing.

    Examples
    --------
    >>> import pipeline
    >>> cube = pipeline.run("family=cosine", "method=importance", "n=16,64", "cluster=serial")
    >>> pipeline.plots.ess(pipeline.analysis.summarise(cube)).figure.savefig("ess.png")
    """
    ax, panel = style.axes(ax), Panel(summary)
    if not panel.series:
        return style.nothing(ax)
    for series in panel.series:
        scale = 100 / series["n"]
        panel.draw(ax, series, scale * series["ess"], scale * Z95 * series["ess_se"])
    ax.set(**{"xlim" if panel.axis == "method" else "ylim": (0, 105)})
    return panel.finish(ax, "ESS (% of n)")


def width_against_cost(summary: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the median width against the evaluations, on log axes. Lower left is better.

    A hollow marker covers significantly less often than its level, so its width is no merit.

    Parameters
    ----------
    summary
        One family of the result of `pipeline.analysis.summarise`.
    ax
        The matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the drawing.

    Examples
    --------
    >>> import pipeline
    >>> sweep = "family=cosine method=transform n=16,64,256 N=8 repeats=8 cluster=serial"
    >>> summary = pipeline.analysis.summarise(pipeline.run(*sweep.split()))
    >>> pipeline.plots.width_against_cost(summary).figure.savefig("cost.png")
    """
    ax, panel = style.axes(ax), Panel(summary)
    every = [series for series in panel.select(every_N=True) if (series["median_width"] > 0).any()]
    if not every:
        return style.nothing(ax, "No interval has a positive, finite width")
    for series in every:
        cost, size = series["evaluations"], series["median_width"]
        size = np.where(size > 0, size, np.nan)
        error = _log_bars(size, series["median_width_se"])
        ax.errorbar(cost, size, error, linestyle="none", linewidth=1.2, **series.look)
        hollow = series["coverage_p"] < UNDERCOVERS
        ax.plot(cost[hollow], size[hollow], **_hollow(series))
    ax.set(xlabel="evaluations of the gamble", ylabel="median width")
    style.log_scale(ax, "x")
    style.log_scale(ax, "y")
    style.legend(ax)
    return ax


def _linear(panel: Panel, ax: Axes | None, name: str, label: str) -> Axes:
    ax = style.axes(ax)
    if not panel.series:
        return style.nothing(ax)
    for series in panel.series:
        panel.draw(ax, series, series[name], Z95 * series[f"{name}_se"])
    panel.rule(ax, 0, "")
    return panel.finish(ax, label)


def _logarithmic(panel: Panel, ax: Axes | None, name: str, label: str) -> Axes:
    ax = style.axes(ax)
    if not any((np.abs(series[name]) > 0).any() for series in panel.series):
        return style.nothing(ax, f"No {label} to draw")
    for series in panel.series:
        size, error = np.abs(series[name]), series[f"{name}_se"]
        size = np.where(size > 0, size, np.nan)
        panel.draw(ax, series, size, _log_bars(size, error))
        panel.draw(ax, series, np.where(size < Z95 * error, size, np.nan), None, **_hollow(series))
    return panel.finish(ax, label, log=True)


def _log_bars(y: Array, error: Array) -> Array:
    """Error bars that stop a decade below the point, since a log axis has no zero."""
    return np.array([np.minimum(Z95 * error, 0.9 * y), Z95 * error])


def _hollow(series: Series) -> dict[str, Any]:
    return series.look | {
        "markerfacecolor": "white",
        "linestyle": "none",
        "label": None,
        "zorder": 3,
    }
