"""What the preparation of `surrogate` keeps. The keys of its stored form are fixed for good."""

from typing import Any, NamedTuple, Self

import numpy as np

from lowerprev.methods.surrogate.censoring import Plateaus
from lowerprev.methods.surrogate.composition import ComposedEmulator, Composition
from lowerprev.methods.surrogate.emulator import Emulator, Hyperparameters, finite
from lowerprev.methods.surrogate.kriging import Fit
from lowerprev.methods.surrogate.process import Covariance
from lowerprev.methods.surrogate.regimes import Split
from lowerprev.methods.surrogate.target import Target, target_type
from lowerprev.methods.surrogate.warping import Warping
from lowerprev.planning.plans import OuterPlan, SamplingPlan, State, read_plan
from lowerprev.problem import Problem


class SurrogatePlan(NamedTuple):
    """The `sampling` of a `target` on the `emulator`, with so many `points` in a replication.

    The problem's statistic is `shift` + `slope` × the target's mean. `salt` is as in `reuse`.
    """

    emulator: Emulator
    target: Target
    shift: float
    slope: float
    points: int
    sampling: SamplingPlan | OuterPlan
    salt: int = 0

    def to_state(self) -> State:
        target = self.target
        state = {
            "emulator": _written(self.emulator),
            "target": [target.threshold, target.complement_is_rare, target.inverts_cdf],
            "scale": [self.shift, self.slope],
            "points": self.points,
            "plan": self.sampling.to_state(),
        }
        return state | {"salt": self.salt} if self.salt else state

    @classmethod
    def from_state(cls, state: State, problem: Problem) -> Self:
        target = target_type(problem)(problem, *state["target"])
        emulator = _read(state["emulator"], problem, is_ordinal=target.is_indicator)
        sampling = read_plan(state["plan"])
        shift, slope = state["scale"]
        return cls(emulator, target, shift, slope, state["points"], sampling, state.get("salt", 0))


def _written(emulator: Emulator) -> State:
    runs = {"x": emulator.x.tolist(), "y": [finite(row, row).tolist() for row in emulator.y]}
    if isinstance(emulator, ComposedEmulator):
        return runs | {"outputs": _written(emulator.inner)}
    return runs | {
        "given": emulator.given,
        "plateaus": emulator.plateaus,
        "positive": emulator.positive,
        "forms": [*map(_written_form, emulator.hyperparameters)],
    }


def _written_form(hyperparameters: Hyperparameters) -> list[Any]:
    """[log_inputs, scale, logs, centre], and for a split its regimes, fits, kink and plane."""

    def written(fit: Fit) -> list[Any]:
        return [fit.warping.scale, fit.covariance.logs.tolist(), fit.warping.centre]

    log_inputs, fit, split = hyperparameters
    form = [log_inputs, *written(fit)]
    if split:
        form += [split.regimes, [*map(written, split.fits)], split.kink, split.plane]
    return form


def _read(stored: State, problem: Problem, *, is_ordinal: bool) -> Emulator:
    x, y = np.array(stored["x"], dtype=float), np.array(stored["y"], dtype=float)
    if "outputs" in stored:
        composition = Composition.of(problem)
        assert composition
        inner = _read(stored["outputs"], problem, is_ordinal=False)
        return ComposedEmulator(composition, x, y, inner)
    return Emulator(
        x=x,
        y=y,
        positive=stored["positive"],
        hyperparameters=[_read_form(form, x.shape[1]) for form in stored["forms"]],
        given=stored.get("given", 0),
        plateaus=Plateaus(*stored.get("plateaus", ())),
        is_ordinal=is_ordinal,
    ).without_lone_failures()


def _read_form(form: list[Any], d: int) -> Hyperparameters:
    def read(scale: float, logs: list[float], centre: float = 0.0) -> Fit:
        return Fit(Covariance.of_logs(np.array(logs), d), Warping(scale, centre))

    split = None
    if form[4:]:
        regimes, fits, kink, plane = form[4:]
        split = Split(regimes, [read(*fit) for fit in fits], kink, plane)
    return Hyperparameters(form[0], read(*form[1:4]), split)
