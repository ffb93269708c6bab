"""The `lowerprev` command."""

import argparse
import atexit
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

COMMANDS = {
    "run": "run, resume or extend a sweep",
    "status": "show how far a sweep has come, and its failures",
    "summary": "print the intervals in one or more stores",
    "report": "write a store's analysis as one HTML page",
    "runs": "print the journal of a slow model's runs as CSV",
    "replay": "run one replication again in this process, with its traceback",
    "list": "list the families, methods, clusters and experiments",
    "reweight": "bound a mean, probability or quantile from a table of existing runs",
    "cdf": "bound the distribution function of a problem's output",
    "sensitivity": "rank a problem's imprecise parameters by their effect on its bounds",
}
BAD_INPUT, INTERRUPTED = 2, 130


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="lowerprev",
        description="Lower and upper expectations, probabilities and quantiles by Monte Carlo.",
        epilog="Exit status: 0 done, 1 failed or unfinished work, 2 bad input, 130 interrupted.",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
        if argv[:1] == [name]:
            importlib.import_module(f"pipeline.commands.{name}").configure(command)
            # Overrides may stand on both sides of a flag, as they may in Hydra.
            return command.parse_intermixed_args(argv[1:], argparse.Namespace(command=name))
    return parser.parse_args(argv or ["--help"])


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return the exit status."""
    if argv is None:
        # On its way out Python would sift every object of Dask and SciPy, for half a second.
        atexit.register(gc.freeze)
    args = _parse(list(sys.argv[1:] if argv is None else argv))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = importlib.import_module(f"pipeline.commands.{args.command}").run(args)
        sys.stdout.flush()
        return int(status)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except ValueError as error:
        from lowerprev import InputError

        if not isinstance(error, InputError):
            raise
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
