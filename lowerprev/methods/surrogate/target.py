"""Every statistic as a *target*: the mean of a function of the model's outputs.

Only a mean can be corrected without bias. Near its optimum a quantile moves with the chance of
exceeding a fixed threshold (Bahadur 1966), and a superquantile with the mean excess over it. An
error in the threshold counts only in second order. Outputs here are on the emulator's scale.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from lowerprev.arrays import Array, Index
from lowerprev.errors import InputError, WrongOutputType
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.forecast import Forecast
from lowerprev.problem import Event, Gamble, Problem
from lowerprev.problem.events import leaves
from lowerprev.running.outputs import Derived


def as_rows(problem: Problem, state: Array) -> Array:
    """The points of one sample of states, always as (m, d)."""
    x = problem.points(state)[0]
    return np.asarray(x.reshape(len(x), -1))


def run(problem: Problem, x: Array, also: Sequence[Derived] = ()) -> Array:
    """The real model's outputs, (J, m), at the points (m, d). A run that may fail gives NaN."""
    return np.asarray(run_each(problem, x[None], also)[0])


def as_taken(problem: Problem, x: Array) -> Array:
    """Points (..., d) as the model takes them."""
    return x if problem.whole.dim else x[..., 0]


def run_each(problem: Problem, samples: Array, also: Sequence[Derived] = ()) -> Array:
    """The same for B samples of points: (B, J, m)."""
    values = problem.outputs(as_taken(problem, samples), also)
    if values.dtype == bool:
        raise WrongOutputType(
            "The gamble returned booleans, from which a surrogate cannot learn how near a failure "
            "is. Return the limit state g(x), which is at most 0 where the event occurs, and wrap "
            "it in Event (`event: true` in YAML). Or use method='auto'."
        )
    return np.swapaxes(values.reshape(-1, *samples.shape[:2]), 0, 1)


def prediction(emulator: Emulator, shift: float, j: int, x: Array) -> Array:
    """Output j, plus `shift` standard errors. It is NaN where a run fails, within as many."""
    values = emulator.shifted(x, j, shift)
    if emulator.has_failures:
        values[emulator.feasibility(x, -abs(shift)) <= 0] = np.nan
    return values


@dataclass(frozen=True)
class Target:
    """The target for a mean, which is the output itself, and the base of the others.

    `complement_is_rare` if the usual outcome lies beyond its boundary. It `inverts_cdf` if the
    output's density near the `threshold` is not known to be smooth.
    """

    problem: Problem
    threshold: float = 0.0
    complement_is_rare: bool = False
    inverts_cdf: bool = False

    # Whether an error matters only near or beyond a boundary, and whether only the side of it does.
    has_boundary: ClassVar[bool] = False
    is_indicator: ClassVar[bool] = False
    # Whether a floor or a ceiling of the output is learnt as censoring.
    censors: ClassVar[bool] = True

    @property
    def level(self) -> float:
        assert self.problem.level is not None
        return self.problem.level

    @property
    def gives_quantiles(self) -> bool:
        """Whether its replications are quantiles, and no longer means."""
        return self.inverts_cdf and self.is_indicator

    def values(self, y: Array) -> Array:
        """What is averaged, (m,), from the outputs (J, m)."""
        return np.asarray(y[0])

    def margins(self, y: Array) -> Array:
        """A limit state, (m,), that is at most 0 beyond the boundary."""
        return np.asarray(self.threshold - y[0])

    def is_rare(self, y: Array) -> Array:
        """Which outputs lie on the rare side of the boundary."""
        return np.asarray((self.margins(y) <= 0) != self.complement_is_rare)

    def u_function(self, forecast: Forecast) -> tuple[Array, Index]:
        """By how many errors each prediction is clear of mattering, and which output decides."""
        u = self._u(forecast.above(self.threshold)[0])
        return u, np.zeros(len(u), dtype=np.intp)

    def with_rare_side(self, estimate: float) -> Self:
        """The same, flipped if an `estimate` of its mean says so."""
        return self

    def linearisation(self, emulator: Emulator, slope: float) -> tuple[float, float]:
        """The statistic as shift + slope × mean in the model's units, from a warped `slope`."""
        return self.threshold, slope

    def imputed(self, y: Array, emulator: Emulator) -> tuple[Array, Array]:
        """The least and the most that could be averaged, for real outputs (J, m) with failures."""
        imputation = self.problem.imputation
        fills = (imputation.least, imputation.most) if imputation else (np.nan, np.nan)
        filled = [emulator.warped(np.where(np.isnan(y), fill, y)) for fill in fills]
        least, most = np.sort([self.values(outputs) for outputs in filled], axis=0)
        return least, most

    def imputation(self, emulator: Emulator) -> tuple[float, float]:
        """The same for one failed run."""
        least, most = self.imputed(np.full((len(emulator.y), 1), np.nan), emulator)
        return least[0], most[0]

    def on(self, emulator: Emulator, shift: float = 0.0) -> Problem:
        """This mean as a problem on the emulator, raised by `shift` of its standard errors."""
        problem = self.problem
        on_failure = problem.on_failure if emulator.has_failures else "error"
        gamble = self._gamble(emulator, shift)
        return Problem(gamble, problem.family, problem.bound, on_failure=on_failure)

    def statistic_on(self, emulator: Emulator, shift: float = 0.0) -> Problem:
        """The same for the problem's own quantile or superquantile."""
        gamble = partial(prediction, emulator, shift, 0)
        return replace(self.problem, gamble=gamble, shared=None, evaluator=None, failures=None)

    def _u(self, above: Array) -> Array:
        return np.zeros(len(above))

    def _gamble(self, emulator: Emulator, shift: float) -> Gamble:
        return lambda x: self.values(prediction(emulator, shift, 0, x)[None])


class ExcessTarget(Target):
    """For a superquantile: the excess over the threshold. An error matters anywhere above that."""

    has_boundary, censors = True, False

    def values(self, y: Array) -> Array:
        return np.asarray(np.maximum(y[0] - self.threshold, 0))

    def _u(self, above: Array) -> Array:
        return np.asarray(np.maximum(-above, 0))


class _Indicator(Target):
    has_boundary = is_indicator = True

    def values(self, y: Array) -> Array:
        return (self.margins(y) <= 0).astype(float)


class ExceedanceTarget(_Indicator):
    """For a quantile: whether the output reaches the threshold."""

    def _u(self, above: Array) -> Array:
        return np.asarray(np.abs(above))

    def linearisation(self, emulator: Emulator, slope: float) -> tuple[float, float]:
        threshold, stretch = emulator.unwarped(self.threshold)
        slope *= stretch
        return threshold - slope * (1 - self.level), slope

    def _gamble(self, emulator: Emulator, shift: float) -> Gamble:
        return Event(lambda x: self.threshold - prediction(emulator, shift, 0, x))


class BelowTarget(ExceedanceTarget):
    """For a CDF: whether the output is at most the threshold."""

    def margins(self, y: Array) -> Array:
        return np.asarray(y[0] - self.threshold)


class EventTarget(_Indicator):
    """For a probability: whether the event occurs. Each of its limit states is one output."""

    censors = False

    def margins(self, y: Array) -> Array:
        return np.asarray(self._event(lambda j, rows: rows[:, j]).margins(y.T[None])[0])

    def u_function(self, forecast: Forecast) -> tuple[Array, Index]:
        # A system's margin is that of one of its limit states, in errors as in units.
        each = forecast.above(0.0)
        u = self.margins(each)
        return np.abs(u), np.abs(each - u).argmin(axis=0)

    def with_rare_side(self, estimate: float) -> Self:
        return replace(self, complement_is_rare=estimate > 0.5)

    def _gamble(self, emulator: Emulator, shift: float) -> Gamble:
        # A lower limit state raises the probability.
        return self._event(partial(prediction, emulator, -shift))

    def _event(self, output: Callable[[int, Array], Array]) -> Event:
        """The event, with limit state j replaced by `output(j, x)`."""
        event = self.problem.gamble
        assert isinstance(event, Event)
        places = {id(leaf.limit_state): j for j, leaf in enumerate(leaves(event))}
        return event.wrapped(lambda limit_state: partial(output, places[id(limit_state)]))


_TARGETS = {"mean": Target, "quantile": ExceedanceTarget, "superquantile": ExcessTarget}


def target_type(problem: Problem) -> type[Target]:
    """The kind of target that stands for the problem's statistic."""
    if problem.statistic not in _TARGETS:
        raise InputError(f"surrogate cannot bound a {problem.statistic}. Use method='auto'.")
    return EventTarget if problem.is_event else _TARGETS[problem.statistic]
