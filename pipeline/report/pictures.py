"""The plots of a report, as SVG images that need nothing from outside the page."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import matplotlib
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline import analysis, plots
from pipeline.analysis.cells import AXES, Row, place
from pipeline.analysis.iterations import iterating
from pipeline.analysis.measures import UNDERCOVERS
from pipeline.plots.answers import bounds
from pipeline.plots.swept import numeric_keys
from pipeline.report.answers import Answer

MOST_CELLS = 6

_FEWEST_REPEATS = 10
_WIDTH, _HEIGHT, _LOW_HEIGHT, _LEGEND_LINE = 4.0, 2.7, 1.1, 0.17
# The user's own matplotlib settings, such as usetex, must not reach the labels.
_STYLE: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "lowerprev", "font.size": 9}


class Picture(NamedTuple):
    """A caption, and the image as a data URL."""

    caption: str
    source: str


def overall(summary: xr.Dataset, cells: Sequence[Row]) -> Iterator[Picture]:
    """The bias against each swept number that has three values or more."""
    known = any(math.isfinite(row["envelope_bias"]) for row in cells)
    name, words = ("envelope_bias", "Bias of the envelope") if known else ("gap", "The gap")
    for key in numeric_keys(summary):
        if len({row[key] for row in cells if math.isfinite(row[key])}) > 2:
            caption = f"{words} against {summary.attrs['swept'][key]['key']}"
            yield from _drawn(caption, partial(plots.against, summary, key=key, of=name))


def of_answer(answer: Answer) -> Iterator[Picture]:
    """The bounds of one answer on one axis."""
    ends = {row["bound"]: (row["low"], row["value"], row["high"]) for row in answer.cells}
    plot = partial(bounds, ends, answer.quantity)
    yield from _drawn("The bounds with their intervals", plot, _LOW_HEIGHT)


def leading(summary: xr.Dataset, cells: Sequence[Row]) -> Iterator[Picture]:
    """A family's intervals, their coverage and the bias."""
    known = math.isfinite(cells[0]["reference"])
    chosen: list[tuple[str, Callable[..., Axes]]] = [("Intervals", plots.intervals)]
    if any(row["complete"] > 1 for row in cells):
        chosen = [("Mean intervals", plots.intervals), ("Coverage", plots.coverage)]
    if len(cells) > 1:
        bias = "Bias of the envelope" if known else "The gap, which bounds the bias"
        chosen.append((bias, plots.bias))
    for caption, plot in chosen:
        yield from _drawn(caption, partial(plot, summary), _HEIGHT if cells[1:] else _LOW_HEIGHT)


def further(summary: xr.Dataset, cells: Sequence[Row]) -> Iterator[Picture]:
    """The other plots that compare a family's methods and sizes."""
    costs = [row["evaluations"] for row in cells if math.isfinite(row["evaluations"])]
    chosen: list[tuple[str, Callable[..., Axes]]] = [
        ("RMSE of the envelope", plots.rmse),
        ("Effective sample size at the optimum", plots.ess),
        ("Width against cost", plots.width_against_cost)
        if costs and max(costs) > 4 * min(costs)
        else ("Width, at similar cost", plots.width),
    ]
    for caption, plot in chosen * (len(cells) > 1):
        yield from _drawn(caption, partial(plot, summary))


def of_cells(cube: xr.Dataset, cells: Sequence[Row], confidence: float) -> Iterator[Picture]:
    """Zip plots, optima and iteration paths for a few of a family's cells, the worst first."""
    repeated = [r for r in cells if r["complete"] >= _FEWEST_REPEATS and r["coverage"] >= 0]
    for row in _worst(repeated):
        each = analysis.intervals(_cell(cube, row), confidence=confidence, N=row["N"])
        each = each.isel(repeat=slice(row["repeats"]))
        yield from _drawn(f"Zip plot: {place(row)}", partial(plots.zip_plot, each))
    finished = [row for row in cells if math.isfinite(row["ess"])]
    doubtful = [row for row in finished if row["coverage_p"] < UNDERCOVERS or len(finished) == 1]
    for row in _worst(doubtful)[: MOST_CELLS // 2]:
        part = _cell(cube, row).isel(replication=slice(row["N"]))
        yield from _drawn(f"Optima: {place(row)}", partial(plots.optima, part))
    family = cells[0]["family"]
    for method, n in iterating(cube, family)[:MOST_CELLS]:
        part = _cell(cube, {"family": family, "method": method, "n": n})
        yield from _drawn(f"Iterations: {method} at n={n}", partial(plots.paths, part))


def _cell(cube: xr.Dataset, row: Row) -> xr.Dataset:
    return cube.sel({dim: row[dim] for dim in AXES})


def _worst(cells: list[Row]) -> list[Row]:
    """All cells if they are few; otherwise the one of each method that covers least."""
    if len(cells) <= MOST_CELLS:
        return cells
    worst: dict[str, Row] = {}
    for row in sorted(cells, key=lambda row: row["coverage"]):
        worst.setdefault(row["method"], row)
    return list(worst.values())[:MOST_CELLS]


def _drawn(
    caption: str, plot: Callable[[Axes], Axes], height: float = _HEIGHT
) -> Iterator[Picture]:
    """The picture, unless the plot has nothing to show."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        # The browser draws the text, with fonts that matplotlib does not have.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((_WIDTH, _HEIGHT), layout="constrained")
        ax = plot(figure.subplots())
        if not ax.axison:
            return
        _make_room(figure, ax, height)
        image = io.BytesIO()
        figure.savefig(
            image, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type", "Format"])
        )
    yield Picture(
        caption, "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    )


def _make_room(figure: Figure, ax: Axes, least: float) -> None:
    """Move the legend below the axes, where it hides nothing, and grow with the labels."""
    ticks = sum(label.get_text().count("\n") + 1.4 for label in ax.get_yticklabels())
    height = max(least, 0.6 + _LEGEND_LINE * ticks)
    if (legend := ax.get_legend()) is not None:
        legend.remove()
        handles, labels = ax.get_legend_handles_labels()
        longest = max(len(line) for label in labels for line in label.splitlines())
        columns = 3 if longest < 15 else 2 if longest < 24 else 1
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
        lines = sum(label.count("\n") + 1 for label in labels)
        height += 0.1 + _LEGEND_LINE * math.ceil(lines / columns)
    figure.set_figheight(height)
