"""The tables of one family, as text. The terminal and the report show the same ones."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from pipeline.analysis import trends
from pipeline.analysis.cells import Row, place, warnings_of
from pipeline.analysis.measures import UNDERCOVERS
from pipeline.analysis.moments import MANY
from pipeline.values.display import ABSENT, Table, member, number, percent, with_error
from pipeline.values.text import counted

Columns = dict[str, Callable[[Row], str]]

_MEASURES = {
    "envelope_bias": "envelope bias",
    "envelope_rmse": "envelope RMSE",
    "gap": "gap",
    "rmse": "RMSE",
    "median_width": "median width",
}


def headline(row: Row) -> str:
    """The bound of a row's family, and its true value."""
    if math.isnan(row["reference"]):
        return f"{row['bound']} bound, no exact value"
    if row["reference_se"] > 0:
        return f"{row['bound']} bound, estimated as {_figure('reference')(row)}"
    return f"{row['bound']} bound, exact {row['reference']:.7g}"


def reference_notes(cells: Sequence[Row]) -> list[str]:
    """What is wrong with the estimated references of these rows."""
    return [*dict.fromkeys(text for row in cells for text in row["reference_note"].splitlines())]


def intervals(cells: Sequence[Row]) -> tuple[Table, list[str]]:
    """The intervals, and a numbered note for each kind of warning among them."""
    kinds: dict[str, int] = {}
    notes: list[str] = []

    def remarks(row: Row) -> str:
        marks = []
        warnings = warnings_of(row)
        for index, text in enumerate(warnings):
            # Each code is spelt out once, or as often as one cell has it. Those without may differ.
            earlier = sum(other.code == text.code for other in warnings[:index])
            kind = text if text.code == "other" else f"{text.code} {earlier}"
            if kind not in kinds:
                kinds[kind] = len(kinds) + 1
                example = ", in one repeat" * (row["complete"] > 1)
                notes.append(f"[{kinds[kind]}] {place(row)}{example}: {text} [{text.code}]")
            marks.append(f"[{kinds[kind]}]")
        often = f"{percent(row['warned'])} warn" if marks and row["complete"] > 1 else ""
        return " ".join(filter(None, [_verdict(row), often, "".join(marks)]))

    columns: Columns = {
        **{name: _end(name) for name in ("value", "low", "high")},
        "ESS": lambda row: number(row["ess"], row["n"] / 100),
        "evaluations": lambda row: ABSENT if math.isnan(e := row["evaluations"]) else f"{e:,.0f}",
        "mean optimum": optimum,
        "remarks": remarks,
    }
    return _table(cells, columns, words=("mean optimum", "remarks")), notes


def performance(cells: Sequence[Row]) -> Table:
    """How the intervals fare over the repeats."""
    columns: Columns = {
        "repeats": lambda row: f"{row['complete']:,}",
        "coverage": _share("coverage"),
        "silent misses": _share("silent_misses"),
        "warned": _share("warned"),
        "empty": lambda row: _share("empty")(row) if row["empty"] > 0 else ABSENT,
        "cycled": lambda row: _share("cycled")(row) if row["cycled"] > 0 else ABSENT,
        "bias": _figure("bias"),
        "RMSE": _figure("rmse"),
        "median width": _figure("median_width"),
    }
    return _table([row for row in cells if row["complete"] > 1 and not row["failed"]], columns)


def calibration(cells: Sequence[Row]) -> Table:
    """Whether the intervals suit the spread of the values, which needs no true value."""
    columns: Columns = {
        "bias-eliminated coverage": _share("bias_eliminated_coverage"),
        "reported error / spread": _figure("error_ratio"),
    }
    return _table([row for row in cells if row["complete"] >= MANY and not row["failed"]], columns)


def comparison(cells: Sequence[Row], baseline: str) -> Table:
    """The rows of `compare` for one family, with their verdicts as notes."""
    others = [row for row in cells if row["method"] != baseline]
    columns: Columns = {
        "MSE ratio": _figure("mse_ratio"),
        "envelope MSE ratio": _figure("envelope_mse_ratio"),
        "width ratio": _figure("width_ratio"),
        "Δ bias": _figure("bias"),
        "Δ envelope bias": _figure("envelope_bias"),
        "Δ coverage, %": lambda row: with_error(100 * row["coverage"], 100 * row["coverage_se"]),
    }
    notes = [f"n={row['n']}, N={row['N']}: {row['verdict']}" for row in others]
    return replace(_table(others, columns), notes=notes)


def estimators(cells: Sequence[Row]) -> Table:
    """How single replications fare, from the cell with the most of them at each method and n."""
    finished = [row for row in cells if not math.isnan(row["envelope"])]
    most: dict[tuple[str, int], Row] = {}
    for row in finished:
        key = row["method"], row["n"]
        most[key] = max(most.get(key, row), row, key=lambda row: row["N"] * row["complete"])
    columns: Columns = {
        "envelope bias": _figure("envelope_bias"),
        "holdout bias": _figure("holdout_bias"),
        "gap": _figure("gap"),
        "envelope variance": _figure("envelope_variance"),
        "envelope RMSE": _figure("envelope_rmse"),
    }
    methods: dict[str, dict[str, None]] = defaultdict(dict)
    for row in most.values():
        if row["note"]:
            methods[row["note"]][row["method"]] = None
    notes = [f"{', '.join(names)}: {note}" for note, names in methods.items()]
    return replace(_table(list(most.values()), columns), notes=notes)


def rates(cells: Sequence[Row]) -> Table:
    """The fitted powers of n."""
    lines = []
    for (_, method), own in trends.by_method(cells).items():
        fits = [trends.fitted_rate(own, measure) for measure in _MEASURES]
        texts = [
            with_error(fit.get("rate", math.nan), fit.get("rate_se", math.nan)) for fit in fits
        ]
        if set(texts) != {ABSENT}:
            lines.append([method, *texts])
    return Table(["method", *_MEASURES.values()], lines).without_blanks()


def splits(cells: Sequence[Row]) -> Table:
    """The best split of n·N for each method that was run with three or more."""
    lines = []
    for (_, method), own in trends.by_method(cells).items():
        best = trends.chosen_split(own)
        if best.get("candidates", 0) > 2:
            choice = [ABSENT] * 4
            if "n" in best:
                tied = " to ".join(dict.fromkeys([str(best["n_low"]), str(best["n_high"])]))
                choice = [str(best["n"]), str(best["N"]), _figure("median_width")(best), tied]
            excluded = f"{best['excluded']} of {best['candidates']}"
            lines.append([method, f"{best['total']:,}", *choice, excluded])
    header = ["method", "n·N", "best n", "N", "median width", "as good: n", "under-cover"]
    return Table(header, lines)


def optimum(row: Row) -> str:
    """The mean τ, with its standard deviation where the replications disagree."""
    tau, spreads = row["tau"], row["tau_sd"]
    if len(tau) == 1:
        ((label, value),) = tau.items()
        # A smaller spread lies beyond the digits that are printed.
        if (spread := spreads[label]) > 0.001 * abs(value):
            return f"{label}={number(value, spread)} (sd {number(spread, spread)})"
    return member(tau)


def shortfall(row: Row) -> str:
    """What a cell lacks, in words; empty if it is finished."""
    total = counted(row["N"] * row["repeats"], "replication")
    if row["failed"]:
        return f"withheld: {row['missing']:,} of {total} missing, {row['failed']:,} failed"
    if not row["missing"]:
        return ""
    whole = f"from {row['complete']:,} of {row['repeats']:,} repeats"
    return f"{whole if row['complete'] else 'no interval'}: {row['missing']:,} of {total} missing"


def _verdict(row: Row) -> str:
    if row["missing"]:
        return shortfall(row)
    if row["repeats"] > 1:
        return "under-covers" if row["coverage_p"] < UNDERCOVERS else ""
    return "empty" if row["empty"] else {0: "misses", 1: "covers"}.get(row["coverage"], "")


def _table(cells: Sequence[Row], columns: Columns, words: Sequence[str] = ()) -> Table:
    lines = [
        [row["method"], str(row["n"]), str(row["N"]), *(text(row) for text in columns.values())]
        for row in cells
    ]
    return Table(["method", "n", "N", *columns], lines, words).without_blanks()


def _end(name: str) -> Callable[[Row], str]:
    return lambda row: number(row[name], abs(row["high"] - row["low"]) / 10)


def _figure(name: str) -> Callable[[Row], str]:
    return lambda row: with_error(row[name], row[f"{name}_se"])


def _share(name: str) -> Callable[[Row], str]:
    return lambda row: percent(row[name], row[f"{name}_se"])
