"""What is asked: a bound of a statistic of a gamble over a family."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lowerprev.arrays import Array, Mask
from lowerprev.errors import InputError
from lowerprev.families import Family
from lowerprev.families.from_scipy import as_family
from lowerprev.problem.gambles import Control, Event, Gamble, call, require_callable
from lowerprev.validation import number_in, one_of


class Observation(NamedTuple):
    """The gamble on B samples of n points. `margins` is an event's limit state."""

    values: Array
    boolean: bool
    margins: Array | None

    @property
    def binary(self) -> Mask:
        """Which samples, (B,), have a limit state of only zeros and ones."""
        if self.margins is None:
            return np.zeros(len(self.values), dtype=bool)
        return np.asarray(((self.margins == 0) | (self.margins == 1)).all(axis=-1))


@dataclass(frozen=True)
class Problem:
    """The `bound` ("lower" or "upper") over `family` of a `statistic` of `gamble`.

    The statistic is "mean", or "quantile" or "superquantile" at `level`. `coefficients` belong to
    the `controls`; the preparation step fits them.
    """

    gamble: Gamble
    family: Family
    bound: str = "lower"
    statistic: str = "mean"
    level: float | None = None
    controls: Sequence[Control] = ()
    coefficients: Sequence[float] = ()

    def __post_init__(self) -> None:
        if isinstance(self.gamble, Family):
            raise InputError("The gamble comes first and the family second. Swap the two.")
        require_callable("The gamble", self.gamble)
        object.__setattr__(self, "family", as_family(self.family))
        one_of("bound", self.bound, ("lower", "upper"))
        one_of("statistic", self.statistic, ("mean", "quantile", "superquantile"))
        if self.statistic != "mean":
            object.__setattr__(self, "level", number_in("level", self.level, 0, 1))
        elif self.level is not None:
            raise InputError("A mean has no level. Drop it, or ask for a quantile.")
        if isinstance(self.controls, Control):
            object.__setattr__(self, "controls", (self.controls,))
        if not isinstance(self.controls, Sequence) or not all(
            isinstance(control, Control) for control in self.controls
        ):
            raise InputError("controls must be a list of Control(function, mean).")
        if self.controls and self.statistic != "mean":
            raise InputError("Control variates serve means only. Drop them for a quantile.")

    @property
    def sign(self) -> int:
        """The bound is the least value of sign × statistic."""
        return 1 if self.bound == "lower" else -1

    def observe(self, state: Array) -> Observation:
        """Evaluate the gamble, less its controls, on the states (B, d, n)."""
        x = self.family.points(state)
        margins = self.gamble.margins(x) if isinstance(self.gamble, Event) else None
        raw = call(self.gamble, x) if margins is None else margins <= 0
        values = raw.astype(float, copy=False)
        for control, coefficient in zip(self.controls, self.coefficients, strict=False):
            values = values - coefficient * call(control.function, x, "A control")
        return Observation(values, raw.dtype == bool, margins)

    def offset(self, t: Array) -> Array:
        """The expectation, (...), under the members (..., k), of what `observe` subtracts."""
        total = np.zeros(t.shape[:-1])
        for control, coefficient in zip(self.controls, self.coefficients, strict=False):
            mean = control.mean
            known = mean(self.family.space.values(t)) if callable(mean) else mean
            if np.shape(known) not in ((), total.shape) or not np.isfinite(known).all():
                raise InputError(
                    "A control's mean must be finite, with one value for each member. Its "
                    "parameters arrive as arrays, and a vector parameter has its own axis last."
                )
            total += coefficient * np.asarray(known, dtype=float)
        return total
