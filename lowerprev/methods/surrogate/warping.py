"""A rising function of the output under which it is more nearly a Gaussian process.

The warping of Snelson, Rasmussen and Ghahramani (2004) is here Johnson's asinh((y − centre) /
scale). A centre beyond the outputs makes it a shifted logarithm, which suits a capacity less a
product of powers. A centre among them tames both tails. It keeps 0 at 0, and so the sign of a limit
state.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from lowerprev.arrays import AnyArray, Array


class Warping(NamedTuple):
    """A `scale` of 0 leaves the output as it is."""

    scale: float = 0.0
    centre: float = 0.0

    def applied(self, y: Array) -> Array:
        if not self.scale:
            return y
        warped = np.arcsinh((y - self.centre) / self.scale) + self._offset
        # Rounding must not move a value onto the boundary.
        return np.asarray(np.sign(y) * np.maximum(np.abs(warped), np.finfo(float).tiny))

    def undone(self, warped: Any) -> tuple[Any, Any]:
        """The values in the model's units, and the slope of that conversion."""
        if not self.scale:
            return warped, 1.0
        angle = warped - self._offset
        return self.centre + self.scale * np.sinh(angle), self.scale * np.cosh(angle)

    @classmethod
    def of_shape(cls, shape: Array, middle: float, spread: float) -> Self:
        """From the `shape` that `shaped` takes, for outputs that were standardised so."""
        skew, tails = shape[0], np.exp(shape[1])
        unit = spread / (skew**2 + tails**2)
        return cls(float(tails * unit), float(middle - skew * unit))

    def shape(self, middle: float, spread: float) -> Array:
        """The inverse of `of_shape`."""
        offset, scale = (middle - self.centre) / spread, self.scale / spread
        size = offset**2 + scale**2
        return np.array([offset / size, np.log(scale / size)])

    @property
    def _offset(self) -> float:
        return float(np.arcsinh(self.centre / self.scale))


def first_warpings(y: Array, spread: float) -> list[Warping]:
    """Where a fit may start: near the identity, or from a logarithm of the outputs' sizes."""
    sizes = np.abs(y[y != 0])
    # Nearer to the identity than this, the likelihood would have no slope in the scale.
    nearly_none = Warping(8 * spread, float(np.median(y)))
    return [nearly_none, Warping(float(np.median(sizes))), Warping(float(sizes.min()))]


def shaped(u: Array, shape: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Standardised outputs under the warping of a `shape`, and the logarithms of its slopes.

    The shape is the skew b and the logarithm of the tails c. The slope is 1 / √((1 + bu)² + (cu)²).
    So the identity lies at b = c = 0, where an optimiser can start, and not at an infinite scale.
    """
    skew, tails = shape[0], np.exp(shape[1])
    size = skew**2 + tails**2
    warped = (np.arcsinh((size * u + skew) / tails) - np.arcsinh(skew / tails)) / np.sqrt(size)
    return warped, -np.log((1 + skew * u) ** 2 + (tails * u) ** 2) / 2
