"""Whether a program's number formats keep enough digits for the inputs that they write.

Rounding an input moves a failure boundary by up to half a step. In a normal tail that changes the
probability by about the step over the standard deviation, times half the reliability index.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lowerprev.arrays import Array
from lowerprev.errors import InputError
from lowerprev.families import Family, FreePBox
from lowerprev.families.conditional import held
from lowerprev.families.independent import constants, margins
from lowerprev.problem.calls import Gamble
from lowerprev.problem.events import functions
from lowerprev.problem.names import ByName, match_of
from lowerprev.running.solver import Solver
from lowerprev.running.templates import MORE_DIGITS, Slot, spread_of

# As shares of an input's spread. A step above the first changes a small probability by a fifth, and
# is refused. One above the second may show in any interval, and the third over n in a narrow one.
_TOO_COARSE, _COARSE, _STEPS_IN_A_SAMPLE = 0.1, 0.02, 2.0
# A constant has no spread, so it is given the one that random inputs typically have.
_USUAL_COV = 0.05
_DRAWS = 64


class Rounding(NamedTuple):
    """The `step` to which a placeholder rounds an input, as a share of that input's spread."""

    slot: Slot
    step: float
    example: float

    def __str__(self) -> str:
        return (
            f"{self.slot.describe(self.example)}, a rounding step of {self.step:.2g} times the "
            "input's spread"
        )


def require_fine_formats(gamble: Gamble, family: Family) -> None:
    """Refuse a format that would make the program solve another problem."""
    for rounding in _roundings(gamble, family):
        if rounding.step > _TOO_COARSE:
            raise InputError(f"{rounding}, so the result would be wrong. {MORE_DIGITS}")


def coarse_formats(gamble: Gamble, family: Family, n: int) -> list[str]:
    """The warnings for formats whose rounding may show in an interval from samples of n."""
    return [
        f"{rounding}: the interval may miss the value for unrounded inputs. {MORE_DIGITS}"
        for rounding in _roundings(gamble, family)
        if rounding.step > min(_COARSE, _STEPS_IN_A_SAMPLE / n)
    ]


def _roundings(gamble: Gamble, family: Family) -> Iterator[Rounding]:
    for function in functions(gamble):
        match = match_of(function)
        # A function of the user's around a program may convert the inputs.
        if match is None or not isinstance(match.__wrapped__, ByName):
            continue
        solver = getattr(match.__wrapped__.__wrapped__, "model", None)
        if not isinstance(solver, Solver):
            continue
        for slot in solver.rounding_slots:
            columns = np.atleast_1d(np.arange(family.dim or 1)[match.columns[slot.name]])
            # An element that the input lacks is refused at the first run.
            for column in columns[slot.element or 0 :][:1]:
                yield from _worst(slot, *_values(family, int(column)))


def _worst(slot: Slot, values: Array, spreads: Array) -> Iterator[Rounding]:
    """The rounding for the member that it serves worst, if there is any."""
    errors = slot.errors(values)
    if errors.any():
        steps = 2 * errors.max(axis=1) / np.maximum(spreads, np.finfo(float).tiny ** 0.5)
        member = steps.argmax()
        yield Rounding(slot, float(steps[member]), float(values[member, errors[member].argmax()]))


def _values(family: Family, column: int) -> tuple[Array, Array]:
    """Typical values of one column under each of some members, (M, m), and their spreads (M,)."""
    fixed = constants(family)
    if column in fixed:
        return np.array([[fixed[column]]]), np.array([_USUAL_COV * abs(fixed[column])])
    row = column - sum(other < column for other in fixed)
    margin, rows, coordinates = next(each for each in margins(family) if row < each.rows.stop)
    members = margin.members if isinstance(margin, FreePBox) else margin
    if not members.sampleable:
        return np.zeros((1, 1)), np.ones(1)
    t = members.checked_members()
    noise = np.random.default_rng(0).standard_normal((members.width, _DRAWS))
    drawn = members.decode(members.draw(noise, t))
    values = np.broadcast_to(drawn, (len(t), *noise.shape))[:, row - rows.start]
    spreads = spread_of(values)
    if held(family)[coordinates].any():
        # An interval input has no spread of its own, and it is its range that must be told apart.
        spreads = np.maximum(spreads, np.ptp(np.median(values, axis=1)) / 2)
    return values, spreads
