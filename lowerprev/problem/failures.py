"""Runs that fail, where those are to count against each end of the interval.

A failed run goes through the library as NaN. `Stakes` says between which values it could have been.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from lowerprev.arrays import Array
from lowerprev.errors import GambleError, InputError
from lowerprev.problem.calls import Gamble, as_column
from lowerprev.problem.events import Event
from lowerprev.running.pointwise import AUDIENCE, Fault
from lowerprev.running.run import CRASHED, GAVE_NAN, located, rows_holding
from lowerprev.sets import Interval
from lowerprev.validation import finite_array

OnFailure = str | Interval | Sequence[float]

# If so many runs fail and none succeeds, the model is broken, and the budget is better kept.
_HOPELESS = 16
RANGE = "give the range in which its value lies, as in on_failure=(0, 100)"


class Stakes(NamedTuple):
    """The `least` and the `most` that a failed run of a gamble, or of a limit state, could give.

    With `boolean` the gamble must be an indicator.
    """

    least: float
    most: float
    boolean: bool = False

    @classmethod
    def of(cls, on_failure: Any, gamble: Gamble, statistic: str) -> Self | None:
        """What `on_failure` says; None if a failed run is an error."""
        if isinstance(on_failure, Interval):
            on_failure = on_failure.low[0], on_failure.high[0]
        if not isinstance(on_failure, list | tuple) or len(on_failure) != 2:
            if on_failure not in ("error", "bound"):
                raise InputError(
                    f"on_failure must be 'error', 'bound' or (low, high), not {on_failure!r}."
                )
            if on_failure == "error":
                return None
            if isinstance(gamble, Event):
                return cls(-math.inf, math.inf)
            if statistic != "mean":
                raise InputError(f"on_failure='bound' is for events. For a {statistic}, {RANGE}.")
            return cls(0.0, 1.0, True)
        least, most = finite_array("The range on_failure", on_failure).tolist()
        if least > most:
            raise InputError(f"The range on_failure must rise. Write ({most:g}, {least:g}).")
        return cls(least, most)


class Lost(NamedTuple):
    """The `kind` of a failed run, and a `message` that completes "The run …"."""

    kind: str
    message: str


class Casualties:
    """The runs that have failed, by their points. With `wary`, all may not fail from the start."""

    def __init__(self, *, wary: bool) -> None:
        self.lost: dict[tuple[float, ...], Lost] = {}
        self._patience = _HOPELESS if wary else math.inf

    def add(self, x: Array, lost: dict[int, Lost]) -> None:
        """Take note of a sample, whose rows in `lost` have failed."""
        for row, own in sorted(lost.items()):
            self.lost.setdefault(tuple(np.ravel(x[row]).tolist()), own)
        self._patience -= len(x) if len(lost) == len(x) else -math.inf
        if self._patience <= 0:
            point, first = next(iter(self.lost.items()))
            raise GambleError(
                f"All of the first {len(self.lost)} runs failed, so the model needs mending. "
                f"The run at {located(point)} {first.message.rstrip('.')}."
            )


class Tolerant:
    """A function that gives NaN where a run fails, and tells the `casualties`."""

    def __init__(self, function: Gamble, casualties: Casualties, *, is_limit_state: bool) -> None:
        self.__wrapped__, self._casualties, self._infinite = function, casualties, is_limit_state

    def __call__(self, x: Array) -> Any:
        values, lost = self._tried(x)
        bad = np.isnan(values) if self._infinite else ~np.isfinite(values)
        for row in np.flatnonzero(bad).tolist():
            kind = GAVE_NAN if np.isnan(values[row]) else f"gave {values[row]}"
            lost.setdefault(row, Lost(kind, kind))
        self._casualties.add(x, lost)
        return np.where(bad, np.nan, values) if lost else values

    def _tried(self, x: Array) -> tuple[Any, dict[int, Lost]]:
        faults: list[list[Fault]] = []
        token = AUDIENCE.set(AUDIENCE.get()._replace(faults=faults))
        try:
            values = as_column(self.__wrapped__(x.copy()), x)
        except (Exception, SystemExit) as error:
            if isinstance(error, InputError):
                raise
            if len(x) == 1:
                message = f"raised {type(error).__name__}: {error}"
                return np.full(1, np.nan), {0: Lost(CRASHED, message)}
            # A function of a whole array does not say which point it failed on.
            half = len(x) // 2
            (first, early), (second, late) = self._tried(x[:half]), self._tried(x[half:])
            return np.concatenate([first, second]), early | {half + j: v for j, v in late.items()}
        finally:
            AUDIENCE.reset(token)
        return _with_faults(x, values, faults)


def _with_faults(x: Array, values: Any, calls: list[list[Fault]]) -> tuple[Any, dict[int, Lost]]:
    """Code around a model may hide the NaN of a failed run, as a comparison does.

    It may also reorder or convert the points, so a run is traced to its row by its inputs' values.
    """
    if not calls:
        return values, {}
    values = values.astype(float)
    lost: dict[int, Lost] = {}
    for faults in calls:
        hidden = np.isnan(values).sum() < len(faults)
        for point, run in faults:
            found = rows_holding(x, point)
            if hidden and not found:
                raise GambleError(
                    f"The run at {located(point)} failed, and the function around the model turned "
                    "its NaN into a number. Have it return NaN for that point."
                )
            kept = (j for j in found if hidden or np.isnan(values[j]))
            lost |= dict.fromkeys(kept, Lost(run.failure, run.message))
    values[[*lost]] = np.nan
    first = Lost(calls[0][0].run.failure, calls[0][0].run.message)
    return values, dict.fromkeys(np.flatnonzero(np.isnan(values)).tolist(), first) | lost
