"""Ways to state a gamble: point by point, with its inputs by name, or as a control variate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from lowerprev.arrays import Array
from lowerprev.problem.calls import Gamble, Pointwise, require_callable
from lowerprev.problem.events import Event
from lowerprev.problem.names import ByName, takes_names
from lowerprev.validation import number_in


@dataclass(frozen=True)
class Control:
    """A control variate: a cheap `function` of the points whose expectation is known.

    `mean` is that expectation: a number, or over a family a function that takes the dictionary of
    parameters by name, as arrays, and returns the expectation under each of those members.
    """

    function: Gamble
    mean: float | Callable[[dict[str, Array]], ArrayLike]

    def __post_init__(self) -> None:
        require_callable("A control's function", self.function)
        if not callable(self.mean):
            number_in("A control's mean, unless it is a function,", self.mean, -np.inf)


def pointwise(model: Callable[..., Any], *, named: bool = False) -> Gamble:
    """A gamble from a `model` that takes one point, a number or (d,), and returns one number.

    With `named` the model takes one number for each input, by its name.

    >>> import lowerprev as lp
    >>> family = lp.Independent(load=lp.Normal(lp.Interval(0, 1)), area=2.0)
    >>> stress = lp.pointwise(lambda load, area: load / area, named=True)
    >>> round(lp.upper_prevision(stress, family, budget=2048, rng=1).value, 1)
    0.5
    """
    require_callable("The model", model)
    if isinstance(model, Event):
        return model.wrapped(partial(pointwise, named=named))
    return ByName(Pointwise(model)) if named or takes_names(model) else Pointwise(model)


@overload
def named(model: Event) -> Event: ...
@overload
def named(model: Gamble) -> Gamble: ...
def named(model: Gamble) -> Gamble:
    """A gamble from a `model` that takes each input by its name, as a column of m values.

    The names are those of the family's inputs, and are checked before any run.

    >>> import lowerprev as lp
    >>> @lp.named
    ... def stress(load, area):
    ...     return load / area
    >>> family = lp.Independent(area=2.0, load=lp.Normal(lp.Interval(0, 1)))
    >>> round(lp.upper_prevision(stress, family, rng=1).value, 2)
    0.5
    """
    require_callable("The model", model)
    if isinstance(model, Event):
        return model.wrapped(named)
    return model if takes_names(model) else ByName(model)
