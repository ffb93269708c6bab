"""Read data by its labels, wherever it has some.

Data frames, dictionaries, structured arrays and xarray's objects name their columns, and some have
an index of their rows. To read those by position gives a wrong answer that looks right. Their
packages are not imported; the attributes are enough.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lowerprev.errors import InputError
from lowerprev.validation import matching


def columns(data: Any) -> list[tuple[Any, Any]] | None:
    """The label and values of each column or entry; None if the data has no names."""
    if isinstance(data, Mapping):
        found = list(data.items())
    elif getattr(getattr(data, "dtype", None), "names", None):
        found = [(name, data[name]) for name in data.dtype.names]
    elif hasattr(data, "dims") and len(data.dims) == 2 and data.dims[1] in data.indexes:
        found = [(label, data[:, j]) for j, label in enumerate(data.indexes[data.dims[1]])]
    elif hasattr(data, "iloc") and data.ndim == 2 and data.columns.nlevels == 1:
        found = [(label, data.iloc[:, j]) for j, label in enumerate(data.columns)]
    elif hasattr(data, "iloc") and data.ndim == 2:
        found = [(label, data[label]) for label in data.columns.unique(0)]
    elif hasattr(data, "columns"):
        found = [(label, data[label]) for label in getattr(data, "column_names", data.columns)]
    else:
        return None
    counted = [label for label, _ in found] == list(range(len(found)))
    return None if counted and not isinstance(data, Mapping) else found


def index(data: Any) -> list[Any] | None:
    """The labels of the rows; None if the data has none."""
    if hasattr(data, "iloc"):
        return list(data.index)
    if hasattr(data, "dims") and hasattr(data, "indexes") and isinstance(data.dims, tuple):
        return list(data.indexes[data.dims[0]]) if {*data.dims[:1]} & {*data.indexes} else None
    return None


def entries(data: Any) -> list[tuple[Any, Any]] | None:
    """The label and value of each row or entry; None if they are only counted."""
    if isinstance(data, Mapping):
        return list(data.items())
    if (labels := index(data)) is None or labels == list(range(len(labels))):
        return None
    return list(zip(labels, np.asarray(data), strict=True))


def split(data: Any) -> list[Any]:
    """The columns of a table that has no names, with their index; or the entries of a vector."""
    if hasattr(data, "iloc") and data.ndim == 2:
        return [data.iloc[:, j] for j in range(data.shape[1])]
    table = data if hasattr(data, "ndim") else np.asarray(data)
    if table.ndim == 2:
        return [table[:, j] for j in range(table.shape[1])]
    return list(table) if table.ndim else [table]


def picked(subject: str, labelled: Sequence[tuple[Any, Any]], names: Sequence[Any]) -> list[Any]:
    """The values with the given names, in that order. Others are passed over."""
    labels, chosen = [label for label, _ in labelled], []
    for name in names:
        found = matching(labels, name)
        if len(found) != 1 or found[0] in chosen:
            raise InputError(
                f"{subject} must have the label {name!r} once, and has {labels[:30]}. Rename them "
                f"to {list(names)}, or pass a plain array in that order."
            )
        chosen += found
    return [labelled[j][1] for j in chosen]


def aligned(*named: tuple[str, Any]) -> list[Any]:
    """Each (name, data), with its rows in the order of the first that has an index."""
    result, first = [], None
    for name, data in named:
        labels = index(data)
        first = first or (None if labels is None else (name, labels))
        if first is not None and labels is not None and labels != first[1]:
            rows = {label: row for row, label in enumerate(labels)}
            if not (len(rows) == len(labels) == len(first[1]) and rows.keys() == set(first[1])):
                raise InputError(
                    f"The indexes of {first[0]} and {name} differ, or repeat a label in another "
                    "order, so their rows cannot be paired. Give both the same index, or pass "
                    "plain arrays in one order."
                )
            order = [rows[label] for label in first[1]]
            data = data.iloc[order] if hasattr(data, "iloc") else data[order]
        result.append(data)
    return result
