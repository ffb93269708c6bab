"""What a gamble shows on samples of points."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from lowerprev.arrays import Array, Mask
from lowerprev.problem.calls import Gamble, call
from lowerprev.problem.events import Event, Margins


class Observation(NamedTuple):
    """The gamble on B samples of n points.

    `margins` is an event's limit state, and `modes`, (B, J, n), that of each of its failure modes.
    Where a draw is a box that was searched, `attained` is the extreme that a run gave, `values`
    allows for what the search left, and `rough`, (B,), says that it passed a better optimum by.
    """

    values: Array
    boolean: bool
    margins: Array | None
    modes: Array | None = None
    attained: Array | None = None
    rough: Mask | bool = False

    @property
    def binary(self) -> Mask:
        """Which samples, (B,), have a limit state of only zeros and ones."""
        if self.margins is None:
            return np.zeros(len(self.values), dtype=bool)
        return np.asarray(((self.margins == 0) | (self.margins == 1)).all(axis=-1))


def observed(gamble: Gamble, x: Array, units: dict[int, Array] | None = None) -> Observation:
    """Run the gamble on B samples of points. `units` is as for `Margins`."""
    if isinstance(gamble, Event):
        known = Margins(x, units)
        margins = known.of(gamble)
        return Observation((margins <= 0).astype(float), True, margins, known.modes(gamble))
    raw = call(gamble, x)
    return Observation(raw.astype(float, copy=False), raw.dtype == bool, None)


class SharedRuns:
    """Runs of one gamble, kept so that a second problem need not repeat them.

    `saved` counts the points that were not run again. A method may keep what it has `learnt` here.
    """

    def __init__(self) -> None:
        self.saved = 0
        self.learnt: Any = None
        self._known: dict[bytes, Observation] = {}

    def observed(self, gamble: Gamble, x: Array) -> Observation:
        """As the function of that name, with each sample looked up first."""
        seen = []
        for sample in x:
            key = hashlib.blake2b(sample.tobytes()).digest()
            if key in self._known:
                self.saved += len(sample)
            else:
                self._known[key] = observed(gamble, sample[None])
            seen.append(self._known[key])
        values, boolean, *others = list(zip(*seen, strict=True))[:4]
        margins, modes = (None if own[0] is None else np.concatenate(own) for own in others)
        return Observation(np.concatenate(values), all(boolean), margins, modes)

    def forget(self) -> None:
        """Free the memory of runs that will not come again."""
        self._known.clear()
