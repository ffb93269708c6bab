"""The settings of a family's interval inputs, as a grid on which every sample is run."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from lowerprev.arrays import Array, Index, Mask
from lowerprev.errors import InputError
from lowerprev.families import Family
from lowerprev.families.conditional import Conditional, held
from lowerprev.families.independent import names_of
from lowerprev.families.unknown import Unknown
from lowerprev.methods.auto.diagnostics import survey_assumptions

# The values of each interval when there is one, when there are two, and when there are more. The
# counts are odd so that the midpoint is among them, and three show a curvature.
_VALUES = (9, 5, 3)
_MOST_SETTINGS = 81


class SettingGrid:
    """`families` has the random part of `whole` at each setting; without any, `whole` itself."""

    def __init__(self, whole: Family) -> None:
        self.whole, self.families, self.assumptions = whole, [whole], tuple[str, ...]()
        self.held = np.zeros(whole.space.size, dtype=bool)
        self._axes: list[tuple[Array, bool]] = []
        self._settings = np.empty((1, 0))
        if not names_of(whole, Unknown):
            return
        family, self.held = Conditional(whole), held(whole)
        blocks = [block for block, _ in family.settings.blocks]
        count = _VALUES[min(sum(not block.finite for block in blocks), len(_VALUES)) - 1]
        self._axes = [
            (b.vertices, False) if b.finite else (np.linspace(b.low, b.high, count), True)
            for b in blocks
        ]
        size = math.prod(len(values) for values, _ in self._axes)
        if size > _MOST_SETTINGS or not all(block.finite or block.scalar for block in blocks):
            raise InputError(
                f"No weights reach between the values of {', '.join(family.settings.labels)}, so "
                f"each sample is run on a grid of them. That takes up to four intervals, and "
                f"{_MOST_SETTINGS} values in all. Fix some, or ask for single bounds with "
                "both_previsions."
            )
        rows = itertools.product(*(values for values, _ in self._axes))
        self._settings = np.array([np.concatenate(row) for row in rows])
        self.families = [family.at(setting) for setting in self._settings]
        self.assumptions = survey_assumptions(family.settings)

    def member(self, setting: int, t: Array) -> Array:
        """The members of the whole family, from those (..., k) at one setting."""
        family = self.families[setting]
        return family.member(t) if isinstance(family, Conditional) else t

    def allowed(self, pinned: Mask) -> Index:
        """The settings with the `pinned` coordinates of the whole family at their centre."""
        space = self.whole.space
        off = np.abs(self._settings - space.centre[self.held]) / space.scale[self.held]
        # The middle of evenly spaced values is the centre only up to rounding.
        return np.flatnonzero((off[:, pinned[self.held]] < 1e-6).all(axis=1))

    def lines(self, setting: int, allowed: Index) -> Iterator[dict[int, float]]:
        """Along each interval, the setting and its two nearest, with their places in steps."""
        shape = [len(values) for values, _ in self._axes]
        here = [*map(int, np.unravel_index(setting, shape))] if shape else []
        for axis, (values, continuous) in enumerate(self._axes):
            first, stride = (
                min(max(here[axis] - 1, 0), len(values) - 3),
                math.prod(shape[axis + 1 :]),
            )
            steps = sorted((j - here[axis] for j in range(first, first + 3)), key=abs)
            line = {setting + step * stride: float(step) for step in steps}
            if continuous and np.isin([*line], allowed).all():
                yield line
