"""`lowerprev replay`: one replication again, in this process."""

import argparse
import math

_ROUNDING = 1e-6


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Keys left out are those of the first failure that fits; if none failed, the only family, "
        "method and n, and index 0. This imports and runs the model that the store names."
    )
    parser.add_argument("store", metavar="STORE", help="a path or URL")
    parser.add_argument(
        "cell",
        nargs="*",
        metavar="KEY=VALUE",
        help="family=LABEL method=LABEL n=SIZE repeat=INDEX replication=INDEX",
    )


def run(args: argparse.Namespace) -> int:
    import traceback

    from pipeline.store.layout import DONE, FAILED
    from pipeline.store.reader import open_snapshot
    from pipeline.sweep import replay
    from pipeline.values.text import printable_lines

    store = open_snapshot(args.store)
    cell, repeat, index = replay.locate(store, args.cell)
    print(
        printable_lines(f"{store.describe(cell)} repeat={repeat} replication={index}"), flush=True
    )
    job = replay.stored_job(store, cell)
    try:
        result = replay.rerun(store, cell, job, repeat, index)
    except (Exception, SystemExit):
        traceback.print_exc()
        return 1
    values = {name: float(getattr(result, name)[0]) for name in ("envelope", "holdout", "ess")}
    for name, value in values.items():
        print(f"{name:<9}{value!r}")
    print(f"tau      {job.build()[0].family.space.describe(result.tau[0])}")
    status = store.get("status", cell, repeat, index)
    if status != DONE:
        print(f"In the store it {'has failed' if status == FAILED else 'is missing'}.")
        return 0
    stored = {name: float(store.get(name, cell, repeat, index)) for name in values}
    if repr(stored) == repr(values):
        print("The store has the same.")
        return 0
    print("This differs from the store, which has")
    for name, value in stored.items():
        print(f"{name:<9}{value!r}")
    # Another processor or library may round otherwise, and the search then ends a little apart.
    if all(math.isclose(stored[name], values[name], rel_tol=_ROUNDING) for name in values):
        print("The difference is small enough to be rounding.")
        return 0
    print("The model or one of its files has changed, or it depends on more than its points.")
    return 1
