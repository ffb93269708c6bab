"""`lowerprev runs`: print the runs in a journal as CSV."""

import argparse
import os


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="a store's path or URL, or a journal's path")


def run(args: argparse.Namespace) -> int:
    import lowerprev as lp
    from pipeline.analysis.export import rows_to_csv
    from pipeline.sweep.journals import journal_path
    from pipeline.values.text import print_anywhere

    path = args.store if os.path.isfile(args.store) else journal_path(args.store)
    if not os.path.isfile(path):
        raise lp.InputError(
            f"There is no journal at {path}. A sweep keeps one only for a program, or for a model "
            "that proves slow."
        )
    print_anywhere(rows_to_csv(lp.read_journal(path).to_dict("records")).rstrip("\n"))
    return 0
