"""The family of the example without consistency (Decadt, de Cooman and De Bock)."""

from typing import Any

import numpy as np

import lowerprev as lp
from lowerprev.validation import whole_number
from pipeline.arrays import Array

# At a density of exactly 0 the logarithm has no slope for the search to follow.
_FLOOR = 1e-3


class Histograms(lp.Family):
    """The densities on [0, 2] that lie between 0.001 and 0.999 and are constant on 2k equal bins.

    The parameter `t` holds the bins' probabilities. An extreme point is high on half of the bins
    and low on the others, so one of them is low at every point of a sample of k or fewer.
    """

    def __init__(self, k: int) -> None:
        self.k = whole_number("k", k, 1)
        super().__init__(t=lp.Simplex(np.full(2 * self.k, _FLOOR / self.k), (1 - _FLOOR) / self.k))

    def logpdf(self, x: Array, /, **parameters: Any) -> Array:
        return np.asarray(np.log(self.k * _at(parameters["t"], self._bin(x))))

    def ppf(self, u: Array, /, **parameters: Any) -> Array:
        t = parameters["t"]
        below = np.cumsum(t, axis=-1)
        index = np.minimum((below < u[..., None]).sum(axis=-1), 2 * self.k - 1)
        rest = (_at(below, index) - u) / _at(t, index)
        return np.asarray((index + 1 - np.clip(rest, 0, 1)) / self.k)

    def support(self, /, **parameters: Any) -> tuple[float, float]:
        return 0.0, 2.0

    def _bin(self, x: Array) -> Array:
        return np.asarray(np.clip(self.k * x, 0, 2 * self.k - 1).astype(int))


def _at(vectors: Array, index: Array) -> Array:
    """One entry of the vectors (..., 1, 2k) for each index (..., n)."""
    shape = np.broadcast_shapes(vectors.shape[:-2], index.shape[:-1])
    rows = np.broadcast_to(vectors[..., 0, :], (*shape, vectors.shape[-1]))
    return np.take_along_axis(rows, np.broadcast_to(index, (*shape, index.shape[-1])), axis=-1)
