"""An input that is one fixed value, known only to lie in a set."""

import numpy as np

from lowerprev.arrays import Array
from lowerprev.families.base import Family
from lowerprev.sets import Coordinate, ParameterSet


class Unknown(Family):
    """Each member is certain of one value of the set. None has a density."""

    def __init__(self, values: ParameterSet | Coordinate) -> None:
        # A parameter without a name goes by that of its input.
        super().__init__(**{"": values})
        self.dim = None if isinstance(values, Coordinate) or values.scalar else len(values.low)

    def draw(self, z: Array, t: Array) -> Array:
        return self.ends(t)[0][..., None] + np.zeros(z.shape)

    def ends(self, t: Array) -> tuple[Array, Array]:
        value = self.space.values(t)[""].reshape(*t.shape[:-1], self.width)
        return value, value

    def __repr__(self) -> str:
        return repr(self.space.parameters[""])
