"""The errors that bad input raises, and the checks that several modules share."""

import difflib
import math
import numbers
from collections.abc import Iterable

import numpy as np

from lowerprev.arrays import Array


class InputError(ValueError):
    """An argument cannot be used. The message names the cause and the remedy."""


class GambleError(InputError):
    """The gamble returned something other than one finite number for each point."""


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an int; 1e4 counts as a whole number."""
    if _is_number(value) and least <= (whole := int(value)) == value:  # type: ignore[call-overload]
        return int(whole)
    raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def number_in(
    name: str, value: object, low: float, high: float = math.inf, ends: str = "()"
) -> float:
    """Return `value` as a float between `low` and `high`; a bracket in `ends` admits that end."""
    if _is_number(value):
        number = float(value)  # type: ignore[arg-type]
        if (
            low < number < high
            or (number, ends[0]) == (low, "[")
            or (number, ends[1]) == (high, "]")
        ):
            return number
    raise InputError(
        f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value!r}."
    )


def finite_array(name: str, value: object, *, allow_infinite: bool = False) -> Array:
    """Return a float copy of `value`, which must hold finite numbers only."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if (np.isnan(array) if allow_infinite else ~np.isfinite(array)).any():
        raise InputError(f"{name} must hold finite numbers only, not {value!r}.")
    return array


def one_of(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value outside `choices`, naming the nearest one."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        nearest = difflib.get_close_matches(str(value), choices, n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(choices)}.")
