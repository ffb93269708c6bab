"""Where a function is flat, its values do not tell which end of a coordinate is better.

A monotone function has the same direction in every box, so other boxes can tell. What none has
shown is settled by trying the vertices in turn (the vertex method of interval analysis).
"""

from typing import NamedTuple

import numpy as np

from lowerprev.arrays import Array, Index, Mask

# A solver's noise may go against a direction by this share of the input's effect.
NOISE = 1e-3
# No search has the runs for the vertices of more coordinates, and their count must fit an integer.
_MOST_BITS = 40


class Slopes(NamedTuple):
    """The greatest `rise` and `fall` that were seen along each coordinate, (..., k)."""

    rise: Array
    fall: Array

    @property
    def increasing(self) -> Mask:
        return np.asarray(self.fall < NOISE * self.rise)

    @property
    def decreasing(self) -> Mask:
        return np.asarray(self.rise < NOISE * self.fall)

    @property
    def known(self) -> Mask:
        """The coordinates that have shown a direction, and only one."""
        return self.increasing | self.decreasing


class TiedVertices:
    """The vertices of each box in its `tied` coordinates, (B, n, k), of which `start` is tried.

    Coordinates whose direction is not `known` change fastest, so they are covered first.
    """

    def __init__(self, start: Array, tied: Mask, known: Mask) -> None:
        unknown = tied & ~known
        self.tied, self._start, self._unknown = tied, start, unknown.sum(axis=-1)
        later = self._unknown[..., None] + np.cumsum(tied & known, axis=-1)
        self._bits = np.minimum(np.where(unknown, np.cumsum(unknown, axis=-1), later), _MOST_BITS)
        # The last coordinate's ends were compared where the others are now.
        self._count = np.where(tied[..., :-1].any(axis=-1), _power(tied.sum(axis=-1)), 1)
        self._tried = np.ones(self._count.shape, dtype=np.int64)

    @property
    def pending(self) -> Mask:
        """The boxes, (B, n), that have vertices left to try."""
        return np.asarray(self._tried < self._count)

    @property
    def undecided(self) -> Mask:
        """The boxes in which even a monotone function may be lower at a vertex that is left."""
        return np.asarray(self.pending & (self._tried < _power(self._unknown)))

    def instead_of(self, planned: Array, best: Array, boxes: Mask) -> Array:
        """The `planned` positions, or in the given `boxes` the next vertex beside their `best`."""
        if not boxes.any():
            return planned
        flipped = (2 * self._tried[..., None] >> self._bits) & 1
        vertex = np.where(self.tied, np.abs(self._start - flipped), best)
        self._tried += boxes
        return np.where(boxes[..., None], vertex, planned)


def _power(bits: Index) -> Index:
    return np.asarray(1 << np.minimum(bits, _MOST_BITS), dtype=np.int64)
