"""The options and the two steps of the method `surrogate`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lowerprev.errors import InputError
from lowerprev.families.conditional import held
from lowerprev.methods.auto import Auto, contenders
from lowerprev.methods.auto.proposal import Options
from lowerprev.methods.auto.weighting import Sampler, Weighting, merged
from lowerprev.methods.base import Replicator, Searching
from lowerprev.methods.surrogate import diagnostics, plans
from lowerprev.methods.surrogate.correction import corrected
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.given import given_runs
from lowerprev.methods.surrogate.plans import Planning
from lowerprev.methods.surrogate.rivals import MOST_CORRECTED, with_rivals
from lowerprev.methods.surrogate.target import Target
from lowerprev.methods.surrogate.training import trained
from lowerprev.problem import Problem
from lowerprev.results.records import Flag, Preparation, Replications
from lowerprev.results.signs import SLOW_MODEL
from lowerprev.sampling.noise import Streams

# Training takes as many runs as ten replications, up to where more would mostly cost time. Runs
# that are handed over replace all but the last of these shares.
_TRAINING, _MOST_TRAINING, _LEAST_TRAINING = 10, 400, 3
# The points on the surrogate: of a pilot in training, of the last pilots, and of a replication with
# few inputs and with more. The last two keep their own error near 1% of a rare probability.
_ROUGH, _PILOT, _FEW_INPUTS, _POINTS, _MORE_POINTS = 1024, 4096, 3, 8192, 16384
# The points of a search over interval inputs, in training and at its end.
_ROUGH_SURVEY, _SURVEY = 2**12, 2**17


@dataclass(frozen=True, kw_only=True)
class Surrogate(Searching):
    """For a slow model: learn a surrogate from half of the runs, and correct it with the others.

    Each replication samples the surrogate and runs the real model at n of its points, so that its
    estimate is unbiased whatever the surrogate says. It takes up to 20 inputs and 10,000 runs, by
    default 300. An event must be stated by its limit state. Read the result's `assumptions`.

    Parameters
    ----------
    runs
        A pair (inputs, outputs) of runs that you have already. They may lie anywhere, are used for
        training only, and do not count towards the budget. For an `Event` the outputs are the
        values of its limit state.
    tilt
        Whether the model may be run far in the tails.
    screen, starts, bias
        As for `Auto`.

    Examples
    --------
    >>> import lowerprev as lp
    >>> failure = lp.Event(lambda x: 20 - x**2)
    >>> load = lp.Normal(lp.Interval(0.5, 1))
    >>> result = lp.upper_prevision(failure, load, method=lp.Surrogate(), budget=100, rng=1)
    >>> round(result.value, 5), result.evaluations
    (0.00026, 100)
    """

    name = "surrogate"
    default_sizes = 15, 10
    most_runs = 10_000
    prepares_once = True

    runs: Any = None
    tilt: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_booleans("tilt")
        if self.runs is not None and not (
            isinstance(self.runs, list | tuple) and len(self.runs) == 2
        ):
            raise InputError("runs must be a pair (inputs, outputs).")

    @property
    def seeks_rare_values(self) -> bool:
        return self.tilt

    def check(self, problem: Problem, n: int) -> None:
        Auto().check(problem, n)
        diagnostics.require_suitable(problem, self.costs(problem, n)[0] + self._known(problem))
        if n > _POINTS // 8:
            raise InputError(
                f"surrogate takes n up to {_POINTS // 8}. Raise N, or use method='auto'."
            )

    def costs(self, problem: Problem, n: int) -> tuple[int, int]:
        training = max(_TRAINING * n - self._known(problem), _LEAST_TRAINING * n)
        return min(training, _MOST_TRAINING), n

    def prepare(self, problem: Problem, n: int, rng: np.random.Generator) -> Preparation:
        training, rng = rng.spawn(2)
        emulator, spent = self._trained(problem, n, training)
        points = _POINTS if problem.family.width <= _FEW_INPUTS else _MORE_POINTS
        planning = Planning(self._weighting, points, _PILOT, _SURVEY, rng)
        target, scale = planning.aimed(problem, emulator)
        cheap = target.cheap(emulator)
        if held(problem.family).any():
            plan = planning.survey(cheap)
            target = plans.sided(target, plan)
            plan = with_rivals(plan, target, emulator, planning)
        else:
            plan = planning.pilot(cheap)
            target = plans.sided(target, plan)
            wider = map(planning.pilot, plans.surroundings(target, emulator))
            plan = merged(problem.family, [plan, *wider])[0]
        shift = target.threshold
        if problem.statistic == "quantile" and problem.level:
            shift, stretch = emulator.unscaled(shift)
            scale *= stretch
            shift -= scale * (1 - problem.level)
        rule = replace(
            plan.rule, n=float(n), ess_floor=0.0, resolution=scale * plan.rule.resolution
        )
        path_value = shift + scale * plan.path_value
        if problem.statistic == "quantile" and target.inverted:
            # Its replications are quantiles already, and each side errs outwards by as much.
            rule = replace(rule, ranks=1.0, holdout_share=0.5)
            shift, scale = 0.0, 1.0
        return replace(
            plan,
            rule=rule,
            evaluations=spent,
            path_value=path_value,
            warnings=(
                *diagnostics.doubts(target, emulator),
                *(w.removesuffix(SLOW_MODEL) for w in plan.warnings),
            ),
            assumptions=(*diagnostics.assumptions(target, len(emulator.x)), *plan.assumptions),
            state={
                "emulator": emulator.state,
                "target": [target.threshold, target.flipped, target.inverted],
                "scale": [shift, scale],
                "points": points,
                "plan": plan.state,
            },
        )

    def replicator(self, problem: Problem, preparation: Preparation) -> Replicator:
        state, n = preparation.state, int(preparation.rule.n)
        emulator, target = Emulator.from_state(state["emulator"]), Target(problem, *state["target"])
        cheap, correct = target.cheap(emulator), partial(corrected, target, emulator)
        if "contenders" in state["plan"]:
            count = min(len(state["plan"]["contenders"]), MOST_CORRECTED)
            shares = [len(part) for part in np.array_split(np.arange(n), count)]
            finer = [partial(correct, runs=share) for share in shares]
            own = contenders.replicator(self._weighting, cheap, state["plan"], finer)
        else:
            sampler = Sampler(self._weighting, problem.family, state["plan"], state["points"])
            own = partial(correct, sampler, cheap, runs=n)

        def replicate(streams: Streams) -> Replications:
            result = replace(own(streams), evaluations=np.full(len(streams), n))
            if (hope := state["plan"].get("hope")) is not None:
                beyond = problem.sign * np.minimum(
                    problem.sign * result.envelope, problem.sign * hope
                )
                result = replace(result, envelope=beyond)
            return result if problem.level is None else _scaled(result, *state["scale"])

        return replicate

    def _known(self, problem: Problem) -> int:
        return len(given_runs(self.runs, problem)[0])

    def _trained(self, problem: Problem, n: int, rng: np.random.Generator) -> tuple[Emulator, int]:
        """The surrogate, and the runs that it took now. Problems that share runs share it too."""
        if problem.shared and problem.shared.learnt:
            return problem.shared.learnt, 0
        bounds = ("lower", "upper") if problem.shared else (problem.bound,)
        size, planning = (
            self.costs(problem, n)[0],
            Planning(self._weighting, _ROUGH, _ROUGH, _ROUGH_SURVEY, rng),
        )
        problems = [replace(problem, bound=bound) for bound in bounds]
        learnt = trained(problems, planning, size, given_runs(self.runs, problem))
        if problem.shared:
            problem.shared.learnt = learnt
        return learnt, size

    @property
    def _weighting(self) -> Weighting:
        return Weighting(self, Options(self.tilt))


def _scaled(result: Replications, shift: float, slope: float) -> Replications:
    """From the mean that stands for a quantile or superquantile, back to that."""
    return replace(
        result,
        envelope=shift + slope * result.envelope,
        holdout=shift + slope * result.holdout,
        standard_error=slope * result.standard_error,
        resolution=slope * result.resolution,
        flags=(result.flags & ~np.int8(Flag.BOOLEAN)).astype(np.int8),
    )
