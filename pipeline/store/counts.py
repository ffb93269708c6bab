"""Count a store's finished and failed work, reading only its marks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeline.store.layout import DONE, FAILED
from pipeline.store.snapshot import Position, Snapshot


class Count(NamedTuple):
    """The replications of one (family, method, n), and its first failure as (repeat, index)."""

    cell: Position
    done: int
    failed: int
    asked: int
    first_failure: tuple[int, int] | None


def count_work(store: Snapshot) -> Iterator[Count]:
    """The count of each cell that was ever asked for."""
    record = store.record
    along = [
        {label: index for index, label in enumerate(labels)}
        for labels in (store.labels("family"), store.labels("method"), record["n"])
    ]
    asked: dict[Position, list[tuple[int, int]]] = {}
    for cell in record["cells"]:
        position = along[0][cell["family"]], along[1][cell["method"]], along[2][cell["n"]]
        asked.setdefault(position, []).append((cell["repeats"], cell["N"]))
    for position, sizes in asked.items():
        widths = np.zeros(max(repeats for repeats, _ in sizes), np.int64)
        for repeats, N in sizes:
            widths[:repeats] = np.maximum(widths[:repeats], N)
        done, failed, first_failure = 0, 0, None
        for first, prepared, status in store.marks(position, len(widths)):
            rows, columns = np.nonzero(status == FAILED)
            # As in the analysis, a replication counts only with its preparation.
            done += int((status[prepared == DONE] == DONE).sum())
            failed += len(rows)
            if first_failure is None and len(rows):
                first_failure = first + int(rows[0]), int(columns[0])
        yield Count(position, done, failed, int(widths.sum()), first_failure)
