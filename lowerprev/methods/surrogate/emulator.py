"""The surrogate of a model: one process for each limit state, on scales that suit the runs."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv

from lowerprev.arrays import Array, Index
from lowerprev.methods.surrogate import kriging
from lowerprev.methods.surrogate.censoring import Plateaus
from lowerprev.methods.surrogate.kriging import Kriging

# The cost of a fit grows with the cube of the runs, and this many settle its few parameters.
_MOST_RUNS_IN_A_FIT = 200
# In log likelihood. Another scale must be clearly better than the plain one.
_WORTHWHILE = 3.0
# The polynomial trend would overflow at points that a wide proposal draws from a heavy tail.
_FURTHEST = 1e6
# At the edge of a region where runs fail, half of a run's neighbours fail too. So none of this many
# is no accident. The chance of such lone failures is taken at its Clopper-Pearson limit.
_NEIGHBOURS, _SURENESS = 12, 0.975


class Form(NamedTuple):
    """A process's `logs`, and its scales.

    With `logarithmic`, positive inputs enter by their logarithms. With a `knee` above 0 the process
    models asinh(g / knee), which keeps the outputs' signs and order, and tames large ones.
    """

    logarithmic: bool
    knee: float
    logs: list[float]


class Emulator:
    """Learnt from the runs at the points `x`, (n, d), with the outputs `y`, (J, n).

    `positive`, (d,), marks the inputs that can only be positive. A failed run has NaN for its
    output. If any has, the emulator `fails`, and one more process learns where: it is 1 at a good
    run and −1 at a failed one. The first so many runs were `given` by the user. On its
    `plateaus`, `y` holds latent values.
    """

    def __init__(
        self,
        x: Array,
        y: Array,
        positive: list[bool],
        forms: list[Form],
        given: int,
        plateaus: Plateaus,
    ) -> None:
        self.x, self.y, self.positive, self.forms = x, y, positive, forms
        self.given, self.plateaus = given, plateaus
        self.fails = bool(np.isnan(y).any())
        self._processes = [
            Kriging(
                self._features(x[rows], form),
                _warped(_finite(own, own), form),
                np.array(form.logs),
                given,
            )
            for form, (rows, own) in zip(forms, _lessons(y), strict=True)
        ]

    @classmethod
    def learnt(
        cls,
        x: Array,
        y: Array,
        positive: list[bool],
        earlier: list[Form] | None,
        *,
        knees: tuple[float, ...],
        given: int,
        censors: bool,
    ) -> "Emulator":
        """Fit the `earlier` forms again, or else choose among all.

        A knee may lie at each of the quantiles `knees` of the outputs' sizes. If it `censors`, a
        floor or a ceiling of the output is learnt as such.
        """
        forms, plateaus = [], Plateaus()
        if censors:
            plateaus = Plateaus.of(x[given:], y[0, given:])
            features = _standardised(x, x, positive, Form(False, 0.0, []))
            y = plateaus.imputed(features, y[0], given)[None]
        for j, (rows, output) in enumerate(_lessons(y)):
            some = _for_a_fit(len(rows), given)
            finite = np.abs(output[np.isfinite(output) & (output != 0) & (j < len(y))])
            places = [0.0, *(np.quantile(finite, knees).tolist() if len(finite) else [])]
            options = [
                Form(log, knee, []) for log in sorted({False, any(positive)}) for knee in places
            ]
            fits = []
            for form in (earlier or [])[j : j + 1] or options:
                features = _standardised(x, x, positive, form)[rows[some]]
                values = _warped(_finite(output, output), form)[some]
                start = np.array(form.logs) if form.logs else None
                found = kriging.fit(features, values, start, int((some < given).sum()))
                stretch = np.log(form.knee * np.cosh(values)).sum() if form.knee else 0.0
                price = _WORTHWHILE * (form.logarithmic + bool(form.knee))
                fits.append(
                    (found.misfit + stretch + price, form._replace(logs=found.logs.tolist()))
                )
            forms.append(min(fits, key=lambda pair: pair[0])[1])
        return cls(x, y, positive, forms, given, plateaus)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Emulator":
        """The inverse of `state`."""
        x, y = (np.array(state[name], dtype=float) for name in "xy")
        forms = [Form(*form) for form in state["forms"]]
        plateaus = Plateaus(*state.get("plateaus", ()))
        return cls(x, y, state["positive"], forms, state.get("given", 0), plateaus)

    @property
    def state(self) -> dict[str, Any]:
        """All of it, in JSON's types."""
        y = [_finite(output, output).tolist() for output in self.y]
        runs = {"x": self.x.tolist(), "y": y, "given": self.given, "plateaus": self.plateaus}
        return runs | {"positive": self.positive, "forms": self.forms}

    @property
    def fresh_outputs(self) -> Array:
        """What the model gave in the runs that were made for training, (J, m)."""
        return np.clip(self.y[:, self.given :], *self.plateaus.limits)

    def has_ties(self, within: tuple[float, float] = (-np.inf, np.inf)) -> bool:
        """Whether fresh runs at different points gave one value, strictly `within` these limits."""
        x, y = self.x[self.given :], self.fresh_outputs[0]
        inside = (within[0] < y) & (y < within[1])
        return len(np.unique(y[inside])) < len(np.unique(x[inside], axis=0))

    def off_plateaus(self, value: float) -> float:
        """The nearest threshold for predictions that tells a plateau from what lies beside it."""
        floor, ceiling = _warped(np.array(self.plateaus.limits), self.forms[0])
        return float(np.clip(value, np.nextafter(floor, np.inf), ceiling))

    def in_units(self, predictions: Array) -> Array:
        """Predictions of the first output as the model would give them."""
        return np.asarray(np.clip(self.unscaled(predictions)[0], *self.plateaus.limits))

    def on_its_scale(self, y: Array) -> Array:
        """A model's outputs, (J, m), as the predictions give them."""
        rows = zip(y, self.y, self.forms, strict=False)
        return np.array([_warped(_finite(own, known), form) for own, known, form in rows])

    def unscaled(self, value: Any) -> tuple[Any, Any]:
        """Values of the first output in the model's units, and the slope of that conversion."""
        knee = self.forms[0].knee
        return (knee * np.sinh(value), knee * np.cosh(value)) if knee else (value, 1.0)

    def mean(self, x: Array, j: int) -> Array:
        """The prediction of output j at the points (m, d)."""
        return self._processes[j].mean(self._features(x, self.forms[j]))

    def one(self, x: Array, j: int) -> tuple[Array, Array]:
        """The same, with its errors."""
        return self._processes[j].predict(self._features(x, self.forms[j]))

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The predictions and the errors of all outputs, each (J, m)."""
        means, errors = zip(*(self.one(x, j) for j in range(len(self.y))), strict=True)
        return np.array(means), np.array(errors)

    def soundness(self, x: Array) -> tuple[Array, Array]:
        """The prediction that is at most 0 where a run would fail, and its errors."""
        if not self.fails:
            return np.full(len(x), np.inf), np.ones(len(x))
        return self.one(x, len(self.y))

    @cached_property
    def scatter(self) -> float:
        """A limit on the chance that a run fails for no reason that its place could tell.

        It is 0 if every failed run has another among its neighbours.
        """
        lost = np.asarray(np.isnan(self.y).any(axis=0))
        features = self._features(self.x, self.forms[-1])
        distances = ((features[lost, None] - features) ** 2).sum(axis=-1)
        nearest = np.argsort(distances, axis=1)[:, 1 : _NEIGHBOURS + 1]
        lone = int((~lost[nearest].any(axis=1)).sum())
        return float(betaincinv(lone + 1, len(lost) - lone, _SURENESS)) if lone else 0.0

    def correlation(self, x: Array, outputs: Index) -> Array:
        """How errors at the points go together, (m, m), for the output that matters at each."""
        together = np.zeros((len(x), len(x)))
        for j in np.unique(outputs):
            rows = np.flatnonzero(outputs == j)
            together[np.ix_(rows, rows)] = self._processes[j].correlation(
                self._features(x[rows], self.forms[j])
            )
        return together

    def _features(self, x: Array, form: Form) -> Array:
        return _standardised(x, self.x, self.positive, form)


def _for_a_fit(runs: int, given: int) -> Index:
    """Evenly spaced runs. Fresh ones have half of the places, however many were `given`."""
    fresh = min(runs - given, max(_MOST_RUNS_IN_A_FIT - given, _MOST_RUNS_IN_A_FIT // 2))
    old = np.linspace(0, given - 1, _MOST_RUNS_IN_A_FIT - fresh if given else 0)
    new = np.linspace(given, runs - 1, fresh)
    return np.unique(np.append(old, new).astype(int))


def _lessons(y: Array) -> list[tuple[Index, Array]]:
    """For each process, the runs that it learns from and their values."""
    lost = np.isnan(y)
    outputs = [*y, np.where(lost.any(axis=0), -1.0, 1.0)] if lost.any() else [*y]
    # With no good run at all, a process knows nothing, and `soundness` rules everywhere.
    outputs = [np.zeros(len(own)) if np.isnan(own).all() else own for own in outputs]
    return [(rows := np.flatnonzero(~np.isnan(own)), own[rows]) for own in outputs]


def _standardised(x: Array, known: Array, positive: list[bool], form: Form) -> Array:
    if form.logarithmic:
        tiny = np.finfo(float).tiny
        x, known = (np.where(positive, np.log(np.maximum(a, tiny)), a) for a in (x, known))
    low, high = known.min(axis=0), known.max(axis=0)
    unit = np.where(high > low, high - low, np.inf)
    spread = np.where(high > low, ((known - low) / unit).std(axis=0), 1) * unit
    return np.asarray(np.clip((x - known.mean(axis=0)) / spread, -_FURTHEST, _FURTHEST))


def _finite(values: Array, known: Array) -> Array:
    """Infinite limit states as the largest finite ones among the `known`, with their signs."""
    most = np.abs(known[np.isfinite(known)]).max(initial=0) or 1.0
    return np.where(np.isinf(values), np.sign(values) * most, values)


def _warped(values: Array, form: Form) -> Array:
    return np.arcsinh(values / form.knee) if form.knee else values
