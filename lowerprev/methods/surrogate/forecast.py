"""What the emulator says of one output at some points."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from lowerprev.arrays import Array
from lowerprev.methods.surrogate.settings import PLANNING

# The least standard error. Its inverse and its square are both finite.
SMALLEST_ERROR = np.finfo(float).tiny ** 0.5
# So many standard errors leave no doubt.
_SURE = 99.0


class Forecast(NamedTuple):
    """The `mean` and its standard `error`, in arrays of one shape.

    If the output jumps, `rival` is the prediction for the other side of the jump, and the point is
    clear of that side by `rival_u` standard errors.
    """

    mean: Array
    error: Array
    rival: Array
    rival_u: Array

    @classmethod
    def smooth(cls, mean: Array, error: Array) -> Self:
        """That of an output with no jump."""
        return cls(mean, error, mean, np.full(mean.shape, np.inf))

    def above(self, level: float) -> Array:
        """By how many standard errors the output lies above a level. It is negative below."""
        error = np.maximum(self.error, SMALLEST_ERROR)
        side = np.where(self.mean > level, 1, -1)
        own, rival = (side * (value - level) / error for value in (self.mean, self.rival))
        # A value that is surely on the level counts as below it.
        surely_on = np.where(self.error == 0, -side * _SURE, 0)
        own, rival = (np.where(u == 0, surely_on, u) for u in (own, rival))
        # The side is wrong if the mean errs, or if the point is the rival's and that lies across.
        return np.asarray(side * np.minimum(own, np.maximum(rival, self.rival_u)))

    def shifted(self, errors: float) -> Array:
        """The furthest value within so many standard errors, on the side of their sign."""
        is_further = (self.rival_u < abs(errors)) & (errors * (self.rival - self.mean) > 0)
        return np.where(is_further, self.rival, self.mean) + errors * self.error

    def mapped(self, function: Callable[[Array], Array]) -> Self:
        """The forecast of a function of the output.

        Its error is taken over the output's plausible range, since a slope would miss a kink.
        """
        mean, reach = function(self.mean), PLANNING.plausible
        ends = np.array([function(self.mean + z * self.error) for z in (-reach, reach)])
        error = np.abs(ends - mean).max(axis=0) / reach
        return type(self)(mean, error, function(self.rival), self.rival_u)
