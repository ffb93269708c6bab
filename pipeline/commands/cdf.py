"""`lowerprev cdf`: the lower and the upper CDF of a problem's output."""

import argparse
from typing import Any

from pipeline.commands import pictured
from pipeline.commands.summary import numbers


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "For a problem with `event: true` the output is the limit state."
    pictured.add_arguments(parser)
    parser.add_argument(
        "--at",
        type=numbers,
        metavar="Y[,Y...]",
        help="the thresholds, as --at=-1,0,1; by default they span the usual outputs",
    )


def run(args: argparse.Namespace) -> int:
    import lowerprev as lp

    def ask(gamble: Any, definition: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        model = gamble.limit_state if isinstance(gamble, lp.Event) else gamble
        on_failure = "bound" if "on_failure" in definition else "error"
        return model, {"at": args.at, "on_failure": on_failure}

    return pictured.answer(args, "cdf_bounds", ask)
