"""Points so far in the tails that the model need not be defined there.

A method that seeks a rare event runs the model where no member has mass to speak of, such as at a
negative strength. Whatever stands in for a failure there moves a probability by no more than the
mass of all points that are as remote. Beyond a limit on that mass, the failure ends the call.
"""

import math
from typing import Any

import numpy as np

from lowerprev.arrays import AnyArray, Array, Index
from lowerprev.errors import GambleError, InputError
from lowerprev.families import Family
from lowerprev.families.remoteness import tail_mass
from lowerprev.problem.calls import Gamble, as_column, not_finite
from lowerprev.running.run import failed_row

# An interval allows for a point that no replication showed. This share of one adds little to that.
_SHARE_OF_A_POINT = 0.1
# However small the samples, a failure at a likelier point should stop a slow model at once.
_MOST_MASS = 1e-3


def negligible_mass(deciding: float, n: int) -> float:
    """What is negligible for samples of n points, if so much probability decides the answer."""
    return min(_SHARE_OF_A_POINT * min(deciding, 0.5) / n, _MOST_MASS)


class Excuse:
    """Passes over failures at points whose `tail_mass` is at most `limit`, and notes the nearest.

    `least` and `most` are the range of the gamble's values so far.
    """

    def __init__(self, family: Family, limit: float) -> None:
        self.family, self.limit = family, limit
        self.mass, self.point = 0.0, np.empty(0)
        self.error: BaseException | None = None
        self.least, self.most = math.inf, -math.inf

    def grant(self, point: Array, mass: float, error: BaseException) -> None:
        """Take note of the failure at a point, or raise it if the point is not remote."""
        if mass > self.limit:
            raise error
        if self.error is None or mass > self.mass:
            self.mass, self.point, self.error = mass, point.copy(), error


class Excusing:
    """A function whose failures an `excuse` may cover. They give NaN, or with `fill` a median."""

    def __init__(
        self, function: Gamble, excuse: Excuse, *, is_limit_state: bool, fill: bool
    ) -> None:
        self.__wrapped__, self._excuse = function, excuse
        self._is_limit_state, self._fill = is_limit_state, fill
        self._name = "The limit state" if is_limit_state else "The gamble"

    def __call__(self, x: Array) -> Any:
        excuse, values = self._excuse, self._tried(x)
        if values.dtype.kind == "f" and (undefined := np.isnan(values)).any():
            if undefined.all() and self._fill and excuse.error:
                raise excuse.error
            defined = values[~undefined]
            if self._fill:
                values[undefined] = np.quantile(defined, 0.5, method="lower")
        else:
            defined = values
        if len(defined) and not self._is_limit_state:
            excuse.least = min(excuse.least, float(defined.min()))
            excuse.most = max(excuse.most, float(defined.max()))
        return values

    def _tried(self, x: Array) -> AnyArray:
        """The values, with NaN where a failure is excused."""
        raised = False
        waiting, found = [np.arange(len(x))], []
        while waiting:
            rows = waiting.pop()
            try:
                result = self.__wrapped__(x[rows] if raised else x.copy())
            except (Exception, SystemExit) as error:
                raised = True
                waiting += [part for part in self._to_retry(x, rows, error) if len(part)]
            else:
                found.append((rows, self._checked(result, x[rows] if raised else x)))
        if not raised:
            return found[0][1]
        values = np.full(len(x), np.nan)
        for rows, part in found:
            values[rows] = part
        if self._fill and found and found[0][1].dtype == bool:
            return np.asarray(np.where(np.isnan(values), np.nanmedian(values), values) > 0.5)
        return values

    def _checked(self, result: Any, x: Array) -> AnyArray:
        values = as_column(result, x, self._name)
        bad = np.isnan(values) if self._is_limit_state else ~np.isfinite(values)
        if not bad.any():
            return values
        masses = tail_mass(self._excuse.family, x[bad])
        row = np.flatnonzero(bad)[masses.argmax()]
        error = not_finite(self._name, values[row], x[row], bad)
        self._excuse.grant(x[row], float(masses.max()), error)
        return np.where(bad, np.nan, values)

    def _to_retry(self, x: Array, rows: Index, error: BaseException) -> list[Index]:
        """The groups of rows to call again after an error, from last to first."""
        if isinstance(error, InputError) and not isinstance(error, GambleError):
            raise error
        masses = tail_mass(self._excuse.family, x[rows])
        culprit = 0 if len(rows) == 1 else failed_row(error, x[rows])
        if culprit is not None:
            self._excuse.grant(x[rows[culprit]], float(masses[culprit]), error)
            # With halves, many failures cost no more than a sort.
            return [*np.array_split(rows[culprit + 1 :], 2)[::-1], rows[:culprit]]
        # A function of a whole array does not say which point it failed on.
        remote = masses <= self._excuse.limit
        if not remote.any():
            raise error
        if remote.all():
            return np.array_split(rows, 2)
        return [rows[remote], rows[~remote]]
