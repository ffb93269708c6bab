"""A family from measurements: the distributions of one kind that the data do not rule out."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lowerprev import labels
from lowerprev.arrays import Array
from lowerprev.caveats import Caveat
from lowerprev.errors import InputError
from lowerprev.families.base import Family, Named
from lowerprev.families.deviance import LIKELIHOODS
from lowerprev.families.exponential import ExponentialFamily
from lowerprev.families.from_scipy import from_scipy
from lowerprev.families.moments import classic, hull
from lowerprev.families.reparametrised import Reparametrised, ReparametrisedExponential
from lowerprev.sets.confidence import ConfidenceRegion
from lowerprev.validation import number_in

# Two values settle both parameters, and leave nothing by which to judge them.
_FEWEST_VALUES = 3
# Values that agree to so many digits differ by rounding.
_ROUNDING = 1e-12
# The Anderson–Darling statistic of a right fit exceeds this in about 0.3% of data sets.
_BAD_FIT = 1.3
# Beyond these the limit is no longer simulated well, or the region is hardly more than the fit.
_CONFIDENCE = 0.5, 0.999


def from_data(dist: Any, measurements: ArrayLike, confidence: float = 0.95) -> Family:
    """The distributions of one kind that some independent measurements leave possible.

    An upper bound over this family is a confidence limit for the true value. At 0.95 it falls below
    that in about 2.5% of data sets or fewer, and likewise a lower bound above it. All such inputs
    of an `Independent` share one confidence region, and those from the same data move together.

    Parameters
    ----------
    dist
        `norm`, `lognorm`, `gumbel_r`, `gumbel_l`, `weibull_min` or `gamma`, from `scipy.stats`.
        Those for positive values begin at 0.
    measurements
        At least three numbers, such as a column of a data frame.
    confidence
        The two-sided level that is about the data, from 0.5 to 0.999.

    Returns
    -------
    Family
        A result gives the `mean` and the `std` of the member that attains it.

    Examples
    --------
    >>> import lowerprev as lp
    >>> from scipy import stats
    >>> strength = lp.from_data(stats.norm, [503, 460, 486, 466, 475])
    >>> round(lp.upper_prevision(lambda x: x < 400, strength, rng=1).value, 2)
    0.09
    """
    from scipy import stats

    dist = classic(dist)
    name = getattr(dist, "name", "")
    if name not in LIKELIHOODS or type(dist) is not type(getattr(stats, name)):
        raise InputError(
            f"from_data takes one of scipy.stats' {', '.join(LIKELIHOODS)}, without parameters, "
            f"and then the measurements; not {name or dist!r:.40}."
        )
    confidence = number_in("confidence", confidence, *_CONFIDENCE, ends="[]")
    x = _checked(measurements, dist)
    with np.errstate(all="ignore"):
        likelihood = LIKELIHOODS[name](x, confidence)
        corners = np.reshape(np.meshgrid([-1.0, 1], [-1.0, 0, 1]), (2, -1))
        reached = likelihood(dict(zip(("location", "spread"), corners, strict=True)))
    if not all(np.isfinite(values).all() for values in reached.values()):
        raise InputError(
            f"These {len(x)} values leave a {name} open to no end. Measure more, lower the "
            "confidence, or check them for a slip of units."
        )
    inner = from_scipy(dist, **{key: hull(values) for key, values in reached.items()})
    kind = _MeasuredExponential if isinstance(inner, ExponentialFamily) else _Measured
    title = f"from_data({name}, {x.tolist()}, confidence={confidence:g})"
    region = ConfidenceRegion([title])
    family = kind(title, inner, likelihood, location=region[0], spread=region[1])
    family.dist, family.x, family.confidence = dist, x, confidence
    for doubt in family.doubts("the input"):
        warnings.warn(doubt, stacklevel=2)
    return family


class _Measured(Reparametrised):
    """The members of `dist` that the sorted values `x` allow at this `confidence`."""

    dist: Any
    x: Array
    confidence: float

    def parameters_at(self, t: Array) -> Named:
        with np.errstate(all="ignore"):
            mean, variance = self.dist.stats(**self._translate(self.space.values(t)))
        return {"mean": float(mean), "std": float(np.sqrt(variance))}

    def assumptions(self, name: str) -> Iterator[str]:
        count, kind = len(self.x), self.dist.name
        yield f"The {count} measurements of {name} are independent draws from one {kind}."
        yield (
            f"The set is a {100 * self.confidence:g}% confidence region, which is about the data: "
            f"the true value lies beyond a bound in up to about {50 * (1 - self.confidence):g}% "
            "of data sets. The interval's own level is about the sampling alone."
        )

    def doubts(self, name: str) -> Iterator[Caveat]:
        fitted, n = self.dist(**self._translate(self.space.values(self.space.centre))), len(self.x)
        with np.errstate(all="ignore"):
            logs = fitted.logcdf(self.x) + fitted.logsf(self.x)[::-1]
        # With Stephens' factor for few values.
        statistic = (-n - (2 * np.arange(n) + 1) @ logs / n) * (1 + 0.75 / n + 2.25 / n**2)
        if statistic > _BAD_FIT:
            text = (
                f"A {self.dist.name} fits the {n} measurements of {name} badly (Anderson–Darling "
                f"{statistic:.3g}, above {_BAD_FIT}), so the true value may lie beyond the bounds. "
                "Look for a wrong value or coarse rounding, or try another distribution."
            )
            yield Caveat(text, "wrong_inputs")


class _MeasuredExponential(_Measured, ReparametrisedExponential):
    pass


def _checked(measurements: Any, dist: Any) -> Array:
    """The values in rising order, so that the order of a table's rows changes no bit."""
    if isinstance(measurements, str) or hasattr(measurements, "__fspath__"):
        raise InputError(
            "from_data takes the numbers. Read the file first, as by pandas.read_excel, or name it "
            "in YAML as data: {table: FILE, column: NAME}."
        )
    if (columns := labels.columns(measurements)) and len(columns) == 1:
        measurements = columns[0][1]
    try:
        x: Array = np.ma.filled(np.ma.asarray(measurements, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The measurements must be one list of numbers: {error}. "
            "If they have decimal commas, give pandas decimal=','."
        ) from None
    if x.size != max(x.shape, default=1):
        raise InputError(f"The measurements have the shape {x.shape}. Give one input's column.")
    x = x.ravel()
    if not np.isfinite(x).all():
        row = int(np.argmin(np.isfinite(x)))
        raise InputError(
            f"Measurement {row}, counting from 0, is {x[row]}. If it is the blank end of a short "
            "column, leave it out with .dropna(); to leave out a failed test biases the result."
        )
    if len(x) < _FEWEST_VALUES:
        raise InputError(
            f"from_data needs {_FEWEST_VALUES} measurements, and has {len(x)}. Measure more, or "
            "state what you know with from_moments."
        )
    if np.ptp(x) <= _ROUNDING * np.abs(x).max():
        raise InputError(
            f"All {len(x)} measurements are {x[0]:g}, which tells nothing of their spread. Give "
            "more digits, or state the input as a constant or an Interval."
        )
    if dist.a == 0 and x.min() <= 0:
        raise InputError(
            f"A {dist.name} has only positive values, and one measurement is {x.min():g}. Check "
            "it, or take norm, gumbel_r or gumbel_l."
        )
    return np.sort(x)
