"""Checks of arguments, in the library's words, for it and for programs that are built on it."""

import difflib
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from lowerprev.arrays import Array
from lowerprev.errors import InputError

__all__ = ["matching", "name_key", "number_in", "one_of", "whole_number"]


def _is_number(value: object) -> bool:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:
        raise InputError("A number has over 308 digits, which is too large. Check it.") from None


def whole_number(name: str, value: object, least: int) -> int:
    """Refuse a value that is no whole number, or too small. 1e4 counts as whole.

    Parameters
    ----------
    name, value
        What the message calls the argument, and its value.
    least
        The least value that is allowed.

    Returns
    -------
    int
        The value.

    Examples
    --------
    >>> whole_number("n", 1e4, least=2)
    10000
    """
    if _is_number(value) and least <= (whole := int(value)) == value:  # type: ignore[call-overload]
        return int(whole)
    raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def number_in(
    name: str, value: object, low: float, high: float = math.inf, ends: str = "()"
) -> float:
    """Refuse a value that is no number within a range.

    Parameters
    ----------
    name, value
        What the message calls the argument, and its value.
    low, high, ends
        The range. A square bracket in `ends` admits that end.

    Returns
    -------
    float
        The value.

    Examples
    --------
    >>> number_in("share", 1, 0, 1, "(]")
    1.0
    """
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
    """Refuse a value outside `choices`, naming the nearest one.

    Parameters
    ----------
    name, value
        What the message calls the argument, and its value.
    choices
        The names that are allowed.

    Examples
    --------
    >>> one_of("bound", "lower", ["lower", "upper"])
    """
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        nearest = difflib.get_close_matches(str(value), choices, n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(choices)}.")


def name_key(name: object) -> str:
    """A name without letter case, spacing, quotes, or the # of numpy.savetxt.

    Parameters
    ----------
    name
        Any label.

    Returns
    -------
    str
        The form in which names are compared.

    Examples
    --------
    >>> name_key("# Wind_Load ")
    'windload'
    """
    text = f"{name:g}" if isinstance(name, float) else str(name)
    return re.sub(r"[\s_#'\"\ufeff\u200b-]", "", unicodedata.normalize("NFKC", text).casefold())


def matching(labels: Sequence[object], name: object) -> list[int]:
    """Where `name` stands among the labels: as it is written, or else by its `name_key`.

    Parameters
    ----------
    labels
        The labels to look through.
    name
        The name to find.

    Returns
    -------
    list of int
        The positions that match.

    Examples
    --------
    >>> matching(["run", "Wind load"], "wind_load")
    [1]
    """
    exact = [j for j, label in enumerate(labels) if label == name]
    key = name_key(name)
    return exact or [j for j, label in enumerate(labels) if label != "" and name_key(label) == key]
