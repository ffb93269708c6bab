"""What the search minimises, and a memory for objectives whose every value is dear."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Self

import numpy as np

from lowerprev.arrays import Array, Index


class Objective(ABC):
    """B functions on the set, one for each sample, to be minimised."""

    @property
    def smooth(self) -> bool:
        """Whether `slope` is available."""
        return False

    @abstractmethod
    def at(self, t: Array) -> Array:
        """The values (B, M) at the members `t`, (M, k) or (B, M, k)."""

    def screen(self, t: Array) -> Array:
        """The same for many members (M, k). It may trade half the digits for speed."""
        return self.at(t)

    def slope(self, t: Array) -> tuple[Array, Array]:
        """The values (B,) and gradients (B, k) at one member for each sample, (B, k)."""
        raise NotImplementedError("Only a smooth objective has a gradient.")

    def take(self, rows: Index) -> Self:
        """The functions of the given samples. An objective of one sample stays as it is."""
        return self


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
