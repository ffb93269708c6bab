"""What the search minimises, and a memory for objectives whose every value is dear."""

from collections.abc import Callable, Iterable
from typing import Protocol, Self

import numpy as np

from lowerprev.arrays import Array, Index


class Objective(Protocol):
    """B functions on the set, one for each sample, to be minimised."""

    @property
    def smooth(self) -> bool:
        """Whether `slope` is available."""

    def at(self, t: Array) -> Array:
        """The values (B, M) at the members `t`, (M, k) or (B, M, k)."""

    def screen(self, t: Array) -> Array:
        """The same for many members (M, k). It may trade half the digits for speed."""

    def slope(self, t: Array) -> tuple[Array, Array]:
        """The values (B,) and gradients (B, k) at one member for each sample, (B, k)."""

    def take(self, rows: Index) -> Self:
        """The functions of the given samples."""


class Memo(dict[bytes, Array]):
    """The figures of the members that one sample has been evaluated at."""

    def at(
        self,
        members: Array,
        compute: Callable[[Array], Array],
        chunks: Callable[[int], Iterable[slice]],
    ) -> Array:
        """The figures of the members (M, k). The new ones are computed, in `chunks` of them."""
        keys = [member.tobytes() for member in members]
        new = list({key: j for j, key in enumerate(keys) if key not in self}.values())
        for part in (new[chunk] for chunk in chunks(len(new))):
            self.update(zip((keys[j] for j in part), compute(members[part]), strict=True))
        return np.array([self[key] for key in keys])
