"""What `lowerprev cdf` and `lowerprev sensitivity` share: one library call on a problem file."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pipeline.values.text import print_anywhere, printable_lines

# From a file's gamble and definition to the library's gamble and further keywords.
Ask = Callable[[Any, dict[str, Any]], tuple[Any, dict[str, Any]]]

_KINDS = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The problem, the size of the call, and the form of its result."""
    add = parser.add_argument
    add("family", metavar="PROBLEM", help="a YAML file, or a name from `lowerprev list`")
    add("--budget", type=float, metavar="RUNS", help="the most runs of the model (32,768 or more)")
    add("--seed", type=int, default=0, help="of the random numbers (%(default)s)")
    add("--confidence", type=float, default=0.95, metavar="C", help="the level (%(default)s)")
    add("--no-tilt", action="store_true", help="do not run the model far in the tails")
    add("--workers", type=int, metavar="K", help="runs at once, for a program or pointwise model")
    add("--journal", metavar="FILE", help="keep such runs here, so that the command can resume")
    add("--format", choices=("table", "json"), default="table", help="the form of the result")
    add("--plot", type=Path, metavar="FILE", help=f"save a picture, as {', '.join(_KINDS)}")


def answer(args: argparse.Namespace, name: str, ask: Ask) -> int:
    """Call the library's function `name` on the gamble and keywords that `ask` gives."""
    import lowerprev as lp
    from pipeline.catalogue import in_place

    picture = args.plot and args.plot.expanduser()
    if picture and (picture.suffix.lower() not in _KINDS or not picture.parent.is_dir()):
        raise lp.InputError(
            f"--plot needs a file in a folder that exists, ending in {', '.join(_KINDS)}, "
            f"not {picture}."
        )
    journal = args.journal and Path(args.journal).expanduser().absolute()
    with in_place(args.family) as (gamble, family, definition):
        gamble, more = ask(_run_as_asked(gamble, args.workers, journal), definition)
        sizes = {"budget": args.budget, "confidence": args.confidence, "rng": args.seed}
        method = lp.Auto(tilt=not args.no_tilt)
        result = getattr(lp, name)(gamble, family, method=method, **sizes, **more)
    as_json = args.format == "json"
    print_anywhere(
        json.dumps(result.to_dict(), indent=1) if as_json else printable_lines(repr(result))
    )
    if picture:
        from matplotlib.figure import Figure

        from pipeline import plots
        from pipeline.store.folder import reported

        figure = Figure((6, 4), layout="constrained")
        getattr(plots, name)(result, figure.subplots())
        with reported("write", str(picture)):
            figure.savefig(picture, dpi=150)
    return 0


def _run_as_asked(gamble: Any, workers: int | None, journal: Path | None) -> Any:
    import lowerprev as lp
    from lowerprev import steps

    def each(function: Any) -> Any:
        if not steps.Model(function).pointwise:
            raise lp.InputError(
                "--workers and --journal are for a program, or a model with `pointwise: true`."
            )
        return lp.pointwise(function, workers=workers, journal=journal)

    if workers is None and journal is None:
        return gamble
    return gamble.wrapped(each) if isinstance(gamble, lp.Event) else each(gamble)
