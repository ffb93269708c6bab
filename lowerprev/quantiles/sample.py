"""A checked sample of values with their likelihood ratios, in ascending order."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lowerprev import weights
from lowerprev.arrays import Array
from lowerprev.errors import InputError
from lowerprev.labels import aligned
from lowerprev.quantiles import betting

# The chance that true likelihood ratios are refused.
_FALSE_ALARM = 1e-6


@dataclass(frozen=True)
class WeightedSample:
    """Ascending `values` (n,) and their `log_weights`; `weighted` if the user gave those."""

    values: Array
    log_weights: Array
    weighted: bool

    @classmethod
    def of(cls, values: ArrayLike, log_weights: ArrayLike | None) -> "WeightedSample":
        """Check and sort a user's arrays."""
        values, log_weights = aligned(("values", values), ("log_weights", log_weights))
        y = column(numbers("values", values))
        if y.ndim != 1 or not y.size:
            raise InputError(f"values must have shape (n,) with n at least 1, not {y.shape}.")
        if log_weights is None:
            return cls(np.sort(y), np.zeros(len(y)), weighted=False)
        logs = column(numbers("log_weights", log_weights, allow_log_zero=True))
        if logs.shape != y.shape:
            raise InputError(
                f"log_weights must have the shape {y.shape} of values, not {logs.shape}."
            )
        if logs.max() == -np.inf:
            raise InputError("Every weight is 0. Sample where the target has density.")
        order = np.argsort(y, kind="stable")
        return cls(y[order], logs[order], weighted=True)

    @property
    def weights(self) -> Array:
        """The weights, scaled so that the largest is 1."""
        return weights.relative(self.log_weights)

    def ratios(self) -> Array:
        """The weights as likelihood ratios, whose expectation cannot exceed 1."""
        ratios = weights.plain(self.log_weights) * len(self.values)
        if betting.exceeds(ratios, 1, _FALSE_ALARM):
            raise InputError(
                f"The weights average {ratios.mean():.4g}, plainly above 1, so they are no "
                "likelihood ratios. Pass log p − log q with both densities normalised, or use "
                "interval='asymptotic', which needs no constants."
            )
        return ratios


def column(array: Array) -> Array:
    """(n,) for an array that came as (n, 1)."""
    return array[:, 0] if array.shape[1:] == (1,) else array


def numbers(name: str, given: ArrayLike, *, allow_log_zero: bool = False) -> Array:
    """`given` as floats. The first entry that is masked or not finite is named."""
    try:
        if np.iscomplexobj(given):
            raise TypeError("they are complex")
        if isinstance(given, np.ma.MaskedArray):
            given = np.ma.filled(given.astype(float), np.nan)
        array = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from error
    bad = ~(array < np.inf) if allow_log_zero else ~np.isfinite(array)
    if bad.any():
        first = tuple(np.argwhere(bad)[0].tolist())
        raise InputError(
            f"{name}{list(first) or ''} is {array[first]} ({bad.sum()} such entries). Give a "
            "finite number for each; leaving out runs that failed biases the result."
        )
    return array
