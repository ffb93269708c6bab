"""Runs that the user has already, as points and outputs that training can start from."""

from typing import Any

import numpy as np

from lowerprev import labels
from lowerprev.arrays import Array
from lowerprev.errors import GambleError, InputError
from lowerprev.families import Family
from lowerprev.families.by_name import by_input
from lowerprev.families.independent import constants
from lowerprev.methods.surrogate.target import run
from lowerprev.problem import Event, Problem
from lowerprev.problem.events import functions

# Every prediction costs time in proportion to the runs, and its error to their square.
_MOST_RUNS = 1000
# A repeated run may differ by this share of the outputs' spread, and in digits that were not saved.
_NOISE, _DIGITS = 0.05, 1e-3


def given_runs(runs: Any, problem: Problem) -> tuple[Array, Array]:
    """The points (m, d) and outputs (J, m) of the pair `runs`; none for None."""
    family = problem.family
    d = family.dim or 1
    is_event = isinstance(problem.gamble, Event)
    count = len(functions(problem.gamble))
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
    x, y = (
        _numbers("inputs", inputs, infinite=False),
        _numbers("outputs", outputs, infinite=is_event),
    )
    shapes = f"{x.shape} and {y.shape}"
    x, y = (a[:, None] if a.ndim == 1 else a for a in (x, y))
    fixed = constants(family)
    if x.shape[1:] == (family.width,) and fixed:
        x = np.insert(x, np.array([*fixed]) - np.arange(len(fixed)), [*fixed.values()], axis=1)
    if y.ndim != 2 or x.shape != (len(y), d) or y.shape[1] != count:
        raise InputError(
            f"For m runs of this problem, runs must hold inputs of shape (m, {d}) and outputs of "
            f"shape {f'(m, {count}), one for each limit state' if count > 1 else '(m,)'}, not "
            f"{shapes}."
        )
    if len(y) > _MOST_RUNS:
        raise InputError(
            f"A surrogate learns from at most {_MOST_RUNS:,} runs, and there are {len(y):,}. Hand "
            "over those nearest to failure, or use them all with reweight."
        )
    return x, y.T


def repeated(problem: Problem, x: Array, y: Array, count: int) -> tuple[Array, Array]:
    """Make `count` of the runs again, those with the extreme outputs among them.

    A gross difference is refused, as it is a slip of units or columns, and would teach nothing.
    """
    if not count:
        return x[:0], y[:, :0]
    rows = np.argsort(y[0], kind="stable")[np.linspace(0, len(x) - 1, count).round().astype(int)]
    fresh, old = run(problem, x[rows]), y[:, rows]
    with np.errstate(invalid="ignore"):
        spread = np.subtract(*np.quantile(y, [0.9, 0.1], axis=1, method="nearest"))[:, None]
        off = np.abs(fresh - old) > _NOISE * np.where(
            np.isfinite(spread), spread, 0
        ) + _DIGITS * np.abs(np.nan_to_num(fresh, posinf=0, neginf=0))
    if off.any():
        j, i = np.argwhere(off)[0]
        raise GambleError(
            f"The runs that were handed over are not this model's: run {rows[i]}, counting from 0, "
            f"has {old[j, i]:.6g} at x = {x[rows[i]].tolist()}, and the model gives "
            f"{fresh[j, i]:.6g}. Check their units and columns, leave out runs that crashed, or "
            "hand over none."
        )
    return x[rows], fresh


def _numbers(name: str, given: Any, *, infinite: bool) -> Array:
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} of runs must be numbers: {error}.") from None
    if len(bad := np.argwhere(np.atleast_1d(np.isnan(array) if infinite else ~np.isfinite(array)))):
        raise InputError(
            f"The {name} of runs are not finite in row {bad[0, 0]}, counting from 0. Leave that "
            "run out; here that does no harm."
        )
    return array


def _in_order(labelled: list[tuple[Any, Any]], family: Family) -> list[Any]:
    """The columns by the inputs' names, if those have any. Constants may be left out."""
    arranged = by_input("The inputs of runs", labelled, family)
    if arranged is None:
        return [column for _, column in labelled]
    length = len(arranged.inputs[0])
    return [
        np.full(length, constants(family)[j]) if column is None else column
        for j, column in enumerate(arranged.columns)
    ]
