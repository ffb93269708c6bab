"""Runs that the user has already, as points and outputs that training can start from."""

from typing import Any

import numpy as np

from lowerprev import labels
from lowerprev.arrays import Array
from lowerprev.errors import InputError
from lowerprev.families import Family, Independent
from lowerprev.families.independent import constants
from lowerprev.problem import Event, Problem
from lowerprev.problem.events import leaves
from lowerprev.problem.names import named_columns
from lowerprev.validation import finite_array, matching

# Every prediction costs time in proportion to the runs, and its error to their square.
_MOST_RUNS = 1000


def given_runs(runs: Any, problem: Problem) -> tuple[Array, Array]:
    """The points (m, d) and outputs (J, m) of the pair `runs`; none for None."""
    family = problem.family
    d = family.dim or 1
    count = len(leaves(problem.gamble)) if isinstance(problem.gamble, Event) else 1
    if runs is None:
        return np.empty((0, d)), np.empty((count, 0))
    inputs, outputs = runs
    if (results := labels.columns(outputs)) and len(results) == 1:
        outputs = results[0][1]
    if (labelled := labels.columns(inputs)) is None:
        inputs, outputs = labels.aligned(("inputs", inputs), ("outputs", outputs))
    else:
        own = (("inputs", column) for column in _in_order(labelled, family))
        *inputs, outputs = labels.aligned(*own, ("outputs", outputs))
        if len({len(column) for column in inputs}) > 1:
            raise InputError("The inputs of runs must have columns of one length.")
        inputs = np.column_stack(inputs)
    if np.asarray(outputs).dtype == bool:
        raise InputError("The outputs of runs are booleans. Give the limit state's values.")
    x = finite_array("The inputs of runs", inputs)
    y = finite_array(
        "The outputs of runs", outputs, allow_infinite=isinstance(problem.gamble, Event)
    )
    x, y = (a[:, None] if a.ndim == 1 else a for a in (x, y))
    fixed = constants(family)
    if x.shape[1:] == (family.width,) and fixed:
        x = np.insert(x, np.array([*fixed]) - np.arange(len(fixed)), [*fixed.values()], axis=1)
    if y.ndim != 2 or x.shape != (len(y), d) or y.shape[1] != count:
        raise InputError(
            f"For m runs of this problem, runs must hold inputs of shape (m, {d}) and outputs of "
            f"shape {f'(m, {count}), one for each limit state' if count > 1 else '(m,)'}, not "
            f"{x.shape} and {y.shape}."
        )
    if len(y) > _MOST_RUNS:
        raise InputError(
            f"A surrogate learns from at most {_MOST_RUNS:,} runs, and there are {len(y):,}. Hand "
            "over those nearest to failure, or use them all with reweight."
        )
    return x, y.T


def _in_order(labelled: list[tuple[Any, Any]], family: Family) -> list[Any]:
    """The columns by the inputs' names, if those have any. Constants may be left out."""
    if not isinstance(family, Independent):
        return [column for _, column in labelled]
    names, found = named_columns(family), [label for label, _ in labelled]
    if not family.named and not any(matching(found, name) for name in names):
        return [column for _, column in labelled]
    fixed = {name: family.constants[at] for name, at in names.items() if at in [*family.constants]}
    length = len(labelled[0][1])
    filled = [(name, np.full(length, v)) for name, v in fixed.items() if not matching(found, name)]
    return labels.picked("The inputs of runs", labelled + filled, list(names))
