"""Independent inputs, side by side."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from lowerprev import labels
from lowerprev.arrays import Array, Index
from lowerprev.errors import InputError
from lowerprev.families.base import Family, Leaf
from lowerprev.families.from_scipy import as_family
from lowerprev.sets.space import Space
from lowerprev.validation import matching


class Independent(Family):
    """The product of families. A point holds their coordinates in the order given: (m, d).

    Each part is a family or a frozen SciPy distribution. Parts given by position are called x0,
    x1, …, and their parameters "x0.mu" and so on; a keyword gives the part its own name. The parts'
    parameters vary separately, even if one family is given twice.
    """

    def __init__(self, *families: Any, **named: Any) -> None:
        given = {f"x{j}": family for j, family in enumerate(families)}
        if clash := given.keys() & named.keys():
            raise InputError(f"{min(clash)} names an input given by position. Use another name.")
        self.inputs = {name: as_family(family) for name, family in (given | named).items()}
        self.named = bool(named)
        if not self.inputs:
            raise InputError(f"{type(self).__name__} needs at least one family.")
        super().__init__(
            **{
                f"{name}.{parameter}": value
                for name, family in self.inputs.items()
                for parameter, value in family.space.parameters.items()
            }
        )
        self.parts: list[Leaf] = []
        self.dim = 0
        for name, family in self.inputs.items():
            rows = slice(self.dim, self.dim + family.width)
            self.parts.append(Leaf(family, rows, _coordinates(family.space, self.space, name)))
            self.dim += family.width
        self.normalised = all(part.family.normalised for part in self.parts)

    @cached_property
    def leaves(self) -> list[Leaf]:
        return [
            Leaf(family, slice(at.start + rows.start, at.start + rows.stop), outer[inner])
            for part, at, outer in self.parts
            for family, rows, inner in part.leaves
        ]

    @property
    def sampleable(self) -> bool:
        return all(part.family.sampleable for part in self.parts)

    @property
    def invertible(self) -> bool:
        return all(part.family.invertible for part in self.parts)

    @property
    def smooth(self) -> bool:
        return all(part.family.smooth for part in self.parts)

    def draw(self, z: Array, t: Array) -> Array:
        return _stack(part.draw(z[..., rows, :], t[..., at]) for part, rows, at in self.parts)

    def decode(self, state: Array) -> Array:
        return _stack(part.decode(state[..., rows, :]) for part, rows, _ in self.parts)

    def encode(self, x: Array) -> Array:
        return _stack(part.encode(x[..., rows, :]) for part, rows, _ in self.parts)

    def log_density(self, state: Array, t: Array) -> Array:
        terms = (part.log_density(state[..., rows, :], t[..., at]) for part, rows, at in self.parts)
        return np.asarray(sum(terms))

    def scores(self, state: Array, t: Array) -> tuple[Array, Array]:
        pairs = [part.scores(state[..., rows, :], t[..., at]) for part, rows, at in self.parts]
        high = _stack(high for _, high in pairs)
        return (high if all(a is b for a, b in pairs) else _stack(low for low, _ in pairs)), high

    def ends(self, t: Array) -> tuple[Array, Array]:
        low, high = zip(*(part.ends(t[..., at]) for part, _, at in self.parts), strict=True)
        return np.concatenate(low, axis=-1), np.concatenate(high, axis=-1)

    def _listed(self) -> str:
        return ", ".join(f"{name}={family!r}" for name, family in self.inputs.items())


def input_names(family: Family) -> list[str] | None:
    """The names of a family's inputs, if the user gave any."""
    return list(family.inputs) if isinstance(family, Independent) and family.named else None


def by_input(subject: str, labelled: Sequence[tuple[Any, Any]], family: Family) -> list[Any] | None:
    """Labelled values in the order of the family's inputs; None if those have no names to match."""
    names: Sequence[Any] | None = input_names(family)
    if names is None:
        own = family.inputs if isinstance(family, Independent) else range(family.width)
        found = [label for label, _ in labelled]
        defaults = ([f"x{j}" for j in range(len(own))], list(range(len(own))))
        fitting = (each for each in defaults if all(matching(found, n) for n in each))
        names = next(fitting, None)
    return None if names is None else labels.picked(subject, labelled, names)


def require_same_order(subject: str, other: Family, family: Family, *, whole: bool = False) -> None:
    """Refuse a distribution that has one of the family's names for another input.

    With `whole`, all of its names must be the family's.
    """
    theirs, ours = input_names(other), input_names(family)
    if theirs and ours:
        places = [matching(theirs, name) for name in ours]
        if any(found != [j] and (found or whole) for j, found in enumerate(places)):
            raise InputError(
                f"{subject} lists the inputs as {theirs}, and the family as {ours}. Use one "
                "order, and the same names."
            )


def _stack(blocks: Iterable[Array]) -> Array:
    """Join blocks of rows. A precise part lacks the members' axes, so these are broadcast."""
    blocks = list(blocks)
    batch = np.broadcast_shapes(*(block.shape[:-2] for block in blocks))
    return np.concatenate([np.broadcast_to(b, (*batch, *b.shape[-2:])) for b in blocks], axis=-2)


def _coordinates(inner: Space, outer: Space, prefix: str) -> Index:
    """Where each coordinate of a part's t lies in the whole family's."""
    positions = np.empty(inner.size, dtype=np.intp)
    for name, at in inner.index.items():
        there = outer.index[f"{prefix}.{name}"]
        first, first_there = (i if isinstance(i, int) else i.start for i in (at, there))
        block = next(part for _, part in inner.blocks if part.start <= first < part.stop)
        positions[block] = np.arange(block.start, block.stop) + first_there - first
    return positions
