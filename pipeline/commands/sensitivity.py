"""`lowerprev sensitivity`: which of a problem's imprecise parameters matter."""

import argparse
from typing import Any

from pipeline.commands import pictured


def configure(parser: argparse.ArgumentParser) -> None:
    pictured.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from lowerprev import InputError

    def ask(gamble: Any, definition: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        if definition["statistic"] != "mean":
            raise InputError(
                f"Effects are those on a mean or a probability, and this problem asks for a "
                f"{definition['statistic']}. State the event that the output exceeds a threshold."
            )
        return gamble, {"on_failure": definition.get("on_failure", "error")}

    return pictured.answer(args, "sensitivity", ask)
