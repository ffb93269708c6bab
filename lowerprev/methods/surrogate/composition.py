"""A gamble that is a known function of a model's outputs, learnt output by output.

The least of two smooth margins has a kink, and a clipped one has a plateau. A Gaussian process
follows neither. So the outputs are learnt, and the user's own function is applied to the
predictions, as for composite functions in Bayesian optimisation (Astudillo and Frazier 2019).
"""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from lowerprev.arrays import Array, Index
from lowerprev.methods.surrogate.censoring import Plateaus
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.forecast import Forecast
from lowerprev.problem import Problem
from lowerprev.problem.events import functions
from lowerprev.problem.names import columns_of_models
from lowerprev.running.outputs import Derived


class Composition(NamedTuple):
    """The J `functions` of a problem, the K `outputs` that they take, and the models' `columns`."""

    functions: list[Derived]
    outputs: list[Derived]
    columns: list[int]
    is_vector: bool

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """None if the limit states are to be learnt as they are."""
        each = functions(problem.gamble)
        derived = [function for function in each if isinstance(function, Derived)]
        # A quantile needs the plateaus and the warping of the gamble itself.
        if len(derived) < len(each) or problem.functional.is_ordinal:
            return None
        outputs = {
            (id(f.model), name): Derived(f.model, name) for f in derived for name in f.outputs
        }
        taken, dim = columns_of_models(problem.gamble), problem.whole.dim
        columns = range(dim or 1) if taken is None else sorted(taken)
        return cls(derived, [*outputs.values()], [*columns], bool(dim)) if outputs else None

    def places(self, j: int) -> dict[str, int]:
        """Where the outputs that function j takes stand among all, by their names."""
        function = self.functions[j]
        return {
            str(output.function): k
            for k, output in enumerate(self.outputs)
            if output.model is function.model and output.function in function.outputs
        }


class ComposedEmulator(Emulator):
    """An emulator of the functions with the values `y`, made of an `inner` one of the outputs."""

    def __init__(self, composition: Composition, x: Array, y: Array, inner: Emulator) -> None:
        self.composition, self.inner = composition, inner
        self.x, self.y, self.given, self.plateaus = x, y, 0, Plateaus()
        self.has_failures, self.lone_failure_rate = inner.has_failures, inner.lone_failure_rate
        self.hyperparameters, self.is_ordinal = [], False

    @classmethod
    def trained(
        cls,
        composition: Composition,
        x: Array,
        y: Array,
        positive: list[bool],
        earlier: Emulator | None,
        *,
        afresh: bool,
    ) -> Self:
        """From the values of the functions and then of the outputs, (J + K, n)."""
        values, outputs = np.split(y, [len(composition.functions)])
        inner = Emulator.fitted(
            x[:, composition.columns],
            np.where(np.isnan(values).any(axis=0), np.nan, outputs),
            [positive[column] for column in composition.columns],
            earlier.inner.hyperparameters if isinstance(earlier, cls) else [],
            afresh=afresh,
            given=0,
            censors=False,
            is_ordinal=False,
        )
        return cls(composition, x, values, inner)

    def without_lone_failures(self) -> Emulator:
        return type(self)(self.composition, self.x, self.y, self.inner.without_lone_failures())

    def forecast(self, x: Array, j: int) -> Forecast:
        if j == len(self.y):
            return self.inner.forecast(self._taken(x), len(self.inner.y))
        each = self._propagated(x, j).values()
        if not each:
            return Forecast.smooth(self._applied(x, j, {}), np.zeros(len(x)))
        means, errors, rivals, rival_u = np.stack([*each], axis=1)
        # Of several jumps the nearest counts.
        nearest = rival_u.argmin(axis=0), np.arange(len(x))
        return Forecast(means[0], np.hypot.reduce(errors), rivals[nearest], rival_u[nearest])

    def shifted(self, x: Array, j: int, shift: float = 0.0) -> Array:
        x = x.reshape(len(x), -1)
        if shift or j == len(self.y):
            return self.forecast(x, j).shifted(shift)
        places = self.composition.places(j).values()
        return self._applied(x, j, {k: self.inner.shifted(self._taken(x), k) for k in places})

    def correlation(self, x: Array, processes: Index) -> Array:
        # At each point, the output that matters is the one whose error moves the function most.
        inner = np.full(len(x), len(self.inner.y))
        for j in np.unique(processes[processes < len(self.y)]):
            rows = processes == j
            each = self._propagated(x[rows], j)
            errors = {k: one.error for k, one in each.items()} or {0: np.zeros(rows.sum())}
            inner[rows] = np.array([*errors])[np.argmax([*errors.values()], axis=0)]
        return self.inner.correlation(self._taken(x), inner)

    def _taken(self, x: Array) -> Array:
        return x[:, self.composition.columns]

    def _propagated(self, x: Array, j: int) -> dict[int, Forecast]:
        """Function j, with the error that each of its outputs causes by itself."""
        places = self.composition.places(j).values()
        each = {k: self.inner.forecast(self._taken(x), k) for k in places}
        means = {k: forecast.mean for k, forecast in each.items()}

        def of_one(k: int, values: Array) -> Array:
            return self._applied(x, j, means | {k: values})

        return {k: forecast.mapped(partial(of_one, k)) for k, forecast in each.items()}

    def _applied(self, x: Array, j: int, predictions: dict[int, Array]) -> Array:
        """Function j of the outputs' predictions. It is finite even where the function is not."""
        points = x if self.composition.is_vector else x[:, 0]
        outputs = {name: predictions[k] for name, k in self.composition.places(j).items()}
        with np.errstate(all="ignore"):
            values = self.composition.functions[j].of(points, outputs).astype(float)
        known = self.y[j][np.isfinite(self.y[j])]
        middle, most = np.median(known) if len(known) else 0.0, np.abs(known).max(initial=1)
        return np.asarray(np.nan_to_num(values, nan=middle, posinf=most, neginf=-most))
