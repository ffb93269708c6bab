"""`lowerprev summary`: print the intervals in a store, and how they perform."""

import argparse
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from pipeline.values.text import print_anywhere

if TYPE_CHECKING:
    import xarray as xr

# Reading is bound by Python, so further threads would add memory and no speed.
_THREADS = 2


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser)
    parser.add_argument("--format", choices=("table", "csv", "json"), default="table")


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    """The arguments that choose the intervals."""
    parser.add_argument("store", metavar="STORE", help="the path or URL of a store")
    parser.add_argument(
        "more", nargs="*", default=[], metavar="STORE", help="further stores, to count as one"
    )
    parser.add_argument(
        "--confidence", type=float, metavar="C", help="such as 0.99; by default that of the run"
    )
    parser.add_argument(
        "--N",
        type=numbers,
        metavar="N[,N...]",
        help="use the first N replications of each repeat; by default the N of the run",
    )


def numbers(text: str) -> list[float]:
    """A comma list, in which 1e4 is 10000."""
    return [float(part) for part in text.split(",")]


def run(args: argparse.Namespace) -> int:
    show([args.store, *args.more], args.format, args.confidence, args.N)
    return 0


def show(
    stores: Sequence[str],
    form: str = "table",
    confidence: float | None = None,
    N: Iterable[int] | None = None,
) -> None:
    """Print a store's summary on standard output."""
    from pipeline.analysis import to_csv, to_json
    from pipeline.analysis.cells import rows
    from pipeline.report.terminal import incomplete, to_brief, to_text

    cube, summary = computed(stores, confidence, N)
    if form == "brief":
        text = to_brief(summary, cube, stores[0])
    elif form == "table":
        text = to_text(summary, cube)
    else:
        text = to_json(summary) if form == "json" else to_csv(summary).rstrip("\n")
        if missing := incomplete(list(rows(summary))):
            print(f"warning: {missing}", file=sys.stderr)
    print_anywhere(text)


def computed(
    stores: Sequence[str], confidence: float | None, N: Iterable[int] | None
) -> "tuple[xr.Dataset, xr.Dataset]":
    """The cube and its summary, computed in this process even while a cluster's client is open."""
    from pipeline.analysis import summarise
    from pipeline.analysis.summary import opened

    cube = opened(stores)
    summary = summarise(cube, confidence=confidence, N=N)
    return cube, summary.compute(scheduler="threads", num_workers=_THREADS)
