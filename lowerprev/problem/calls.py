"""The one place where a user's function is called, and what it returns is checked."""

import inspect
import re
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from lowerprev import labels
from lowerprev.arrays import AnyArray, Array, Mask
from lowerprev.errors import GambleError, InputError
from lowerprev.running.pointwise import Pointwise
from lowerprev.running.run import REMEDY

Gamble = Callable[..., ArrayLike]

# Up to this many inputs, a copy column by column beats NumPy's, whose inner loop is then short.
_FEW_COLUMNS = 6
_OF_SHAPE = re.compile("array|broadcast|convert|dimension|sequence|shape|size|unpack")
_POINTWISE_HINT = (
    "If it takes one point at a time, wrap it in lowerprev.pointwise, or write `pointwise: true` "
    "in the problem's YAML file."
)
_NAMED_HINT = (
    "(If it takes each input by its name, wrap it in lowerprev.named, or write `named: true` in "
    "the problem's YAML file.)"
)


def require_callable(name: str, function: object) -> None:
    """Refuse anything but a function."""
    if not callable(function):
        raise InputError(f"{name} must be a function of the points, not {function!r}.")


def call(
    function: Gamble,
    samples: Array,
    name: str = "The gamble",
    *,
    allow_infinite: bool = False,
    allow_nan: bool = False,
) -> AnyArray:
    """`function` on each of B samples of n points: (B, n) floats, or booleans.

    Each sample is a call of its own, on a copy, so that no result depends on the batch and a
    function that writes to its argument does no harm.
    """
    results = []
    for x in _copied(samples):
        try:
            result = function(x)
        except (TypeError, ValueError, IndexError, AttributeError) as error:
            if isinstance(error, TypeError) and "required positional argument" in str(error):
                error.add_note(_NAMED_HINT)
                raise
            if isinstance(inspect.unwrap(function), Pointwise) or isinstance(error, InputError):
                raise
            if any(sign in str(error) for sign in ("truth value of an array", "Python scalars")):
                raise GambleError(
                    f"{name} failed on an array of {len(x)} points ({error}). {_POINTWISE_HINT}"
                ) from error
            # These are the errors that code written for one point meets on an array.
            if not isinstance(error, ValueError) or _OF_SHAPE.search(str(error)):
                error.add_note(f"({name} was given an array of {len(x)} points. {_POINTWISE_HINT})")
            raise
        results.append(as_column(result, x, name))
    values = np.array(results)
    if values.dtype == bool:
        return values
    values = values.astype(float, copy=False)
    bad = np.isnan(values) if allow_infinite else ~np.isfinite(values)
    if allow_nan:
        return np.where(bad, np.nan, values)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise not_finite(name, values[row, column], samples[row, column], bad[row])
    return values


def not_finite(name: str, value: float, point: Array, bad: Mask) -> GambleError:
    """The error for the `value` at a `point`, which is among the `bad` ones of its sample."""
    return GambleError(
        f"{name} returned {'NaN' if np.isnan(value) else value} at x = {point.tolist()} "
        f"({bad.sum()} of {len(bad)} points). Make it return a finite number for every point that "
        f"can be drawn. {REMEDY}"
    )


def _copied(samples: Array) -> Array:
    """A copy in C order."""
    if samples.ndim < 3 or samples.shape[-1] > _FEW_COLUMNS:
        return np.array(samples, order="C")
    copy = np.empty(samples.shape, samples.dtype)
    for j in range(samples.shape[-1]):
        copy[..., j] = samples[..., j]
    return copy


def as_column(result: ArrayLike, x: Array, name: str = "The model") -> AnyArray:
    """What a function returned for the points `x`, as (m,) numbers or booleans."""
    if type(result) is np.ndarray and result.shape == x.shape[:1] and result.dtype.kind in "bf":
        return result.copy()
    rows, counted = labels.index(result), range(len(x))
    if rows and set(rows) == set(counted) and rows != list(counted):
        raise GambleError(
            f"{name} returned rows whose index has the points in another order. End it with "
            ".sort_index() if the index numbers the points, or else with .to_numpy()."
        )
    if isinstance(result, np.ma.MaskedArray):
        result = np.ma.filled(result.astype(float), np.nan)
    try:
        # A copy, as a function may reuse its output buffer.
        values = np.array(result)
        if values.dtype == object and result is not None:
            values = values.astype(float)
    except (TypeError, ValueError):
        values = np.array(None)
    if values.dtype.kind not in "biuf":
        raise GambleError(f"{name} must return real numbers or booleans, not {result!r:.60}.")
    if values.shape not in ((len(x),), (len(x), 1), (1, len(x))):
        several = values.ndim > 1 and len(values) == len(x)
        remedy = "Return only the column that is to be bounded." if several else _POINTWISE_HINT
        raise GambleError(
            f"{name} returned shape {values.shape} for points of shape {x.shape}; it must return "
            f"shape ({len(x)},), one value for each point. {remedy}"
        )
    return values.ravel()
