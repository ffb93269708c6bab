"""`lowerprev report`: write a store's analysis as one HTML page."""

import argparse
from pathlib import Path

from pipeline.commands.summary import add_study_arguments, computed

_MARK = b'<meta name="generator" content="lowerprev report">'


def configure(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser)
    parser.add_argument(
        "--output",
        metavar="FILE",
        help="by default beside the first store, with its name and .html",
    )


def run(args: argparse.Namespace) -> int:
    from pipeline.store.folder import reported

    given = [args.store, *args.more]
    stores = [*map(_local, given)]
    output = Path(args.output).expanduser() if args.output else _beside(stores)
    with reported("write", str(output)):
        for store in stores:
            _check(output, store, chosen=bool(args.output))
    cube, summary = computed(given, args.confidence, args.N)
    from pipeline.report.page import render

    more = f" and {len(stores) - 1} more" * (len(stores) > 1)
    page = render(cube, summary, stores[0].absolute().name + more)
    with reported("write", str(output)):
        output.parent.mkdir(parents=True, exist_ok=True)
        output.write_text(page, encoding="utf-8")
    print(output)
    return 0


def _local(store: str) -> Path:
    """The store's folder; for a URL, its name in the working directory."""
    from pipeline.store.folder import local_path

    path = Path(local_path(store) or store.rstrip("/").rpartition("/")[2]).expanduser()
    return path.resolve() if path.name in ("", "..") else path


def _beside(stores: list[Path]) -> Path:
    more = f"-and-{len(stores) - 1}-more" * (len(stores) > 1)
    return stores[0].parent / f"{stores[0].name.removesuffix('.zarr')}{more}.html"


def _check(output: Path, store: Path, *, chosen: bool) -> None:
    """Refuse, before the work, a place where the page cannot go or would destroy something."""
    from lowerprev import InputError

    if output.is_dir():
        raise InputError("it is a folder. Give --output the name of a file")
    if output.resolve().is_relative_to(store.resolve()):
        raise InputError("it lies inside the store. Give --output another place")
    if not chosen and output.exists() and _MARK not in output.read_bytes()[:1024]:
        raise InputError("it exists and is no report. Name it with --output to replace it")
