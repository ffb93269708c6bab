"""What the method `surrogate` refuses, assumes and warns of."""

from collections.abc import Iterator

import numpy as np

from lowerprev.arrays import Array
from lowerprev.caveats import Caveat
from lowerprev.errors import InputError
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.target import Target, target_type
from lowerprev.problem import Problem
from lowerprev.problem.failures import RANGE
from lowerprev.results.signs import BINARY_LIMIT_STATE

# Beyond this many inputs a few hundred runs tell a Gaussian process little.
_MOST_INPUTS = 50
# Training needs two runs for each input, and these besides.
_SPARE_RUNS = 16
# With fewer distinct outputs than this share of the runs, the output has atoms.
_DISTINCT = 0.8


def require_suitable(problem: Problem) -> None:
    """Refuse a problem beyond the method's limits."""
    width = problem.family.width
    target_type(problem)
    if problem.free.searched:
        raise InputError(
            f"surrogate cannot search each range of the FreePBox {problem.free.searched[0].name}. "
            "Give it a direction, if the model only rises or falls with it, or use method='auto'."
        )
    if width > _MOST_INPUTS:
        raise InputError(
            f"surrogate learns models of up to {_MOST_INPUTS} inputs, and this one has {width}. "
            "Use method='auto', or make constants of the inputs that matter least."
        )
    if problem.controls:
        raise InputError("The surrogate is a control variate already. Drop the controls.")
    if problem.is_event and not problem.functional.is_linear:
        raise InputError("An Event has only two values. For a quantile pass the model itself.")
    if problem.imputation and problem.imputation.boolean:
        raise InputError(
            f"With surrogate, on_failure='bound' is for an Event. For any other gamble, {RANGE}."
        )
    if problem.imputation and not problem.functional.is_linear:
        raise InputError(
            f"Failed runs can move a {problem.statistic} further than a surrogate can follow. "
            "Bound the probability of exceeding a value, or use method='auto'."
        )


def require_enough_training(problem: Problem, training: int) -> None:
    """Refuse too few runs to learn from. `training` counts given and old ones too."""
    width = problem.family.width
    least = 2 * width + _SPARE_RUNS
    if training < least:
        raise InputError(
            f"surrogate needs {least} runs to learn a model of {width} inputs, and has {training}. "
            f"Give a budget of at least {20 * -(-least // 10)} for one bound. No method gives a "
            "useful interval from fewer runs; method='auto' gives a wide one."
        )


def assumptions(target: Target, runs: int) -> Iterator[str]:
    """What the fresh runs cannot test."""
    problem = target.problem
    hidden = "failure region" if problem.is_event else "spike or jump"
    yield (
        f"The model has no {hidden} that the {runs} training runs give no hint of. Fresh runs "
        "correct the surrogate where it is in doubt, and only sample the rest."
    )
    if problem.imputation:
        yield "Runs fail only where, or about as often as, they were seen to."
    if problem.functional.is_ordinal and not target.inverts_cdf:
        yield "The model's output has a smooth density around that level."


def doubts(target: Target, emulator: Emulator) -> Iterator[Caveat]:
    """The warnings that the training runs give."""
    problem, fresh = target.problem, emulator.fresh_outputs
    outputs = fresh[:, ~np.isnan(fresh).any(axis=0)]
    if problem.is_event and outputs.size and np.isin(outputs, (0, 1)).all():
        yield BINARY_LIMIT_STATE
    if problem.functional.is_ordinal and _has_atoms(outputs[0]):
        text = (
            "The model's output takes some values often, so its quantile may jump, which a "
            "surrogate follows only roughly. The interval allows for the values that runs have "
            "given, but may miss one that none has. Bound the probability of exceeding a value, or "
            "use method='auto'."
        )
        yield Caveat(text, "atoms")
    has_crossed = outputs.size and target.is_rare(emulator.warped(outputs)).any()
    if target.is_indicator and not has_crossed:
        boundary = "boundary" if problem.is_event else "boundary of that level"
        text = (
            f"None of the {fresh.shape[1]} training runs crossed the {boundary}, so the "
            "surrogate only guesses where it lies: the interval may miss the true value. Raise the "
            "budget, or hand over a run that crossed it with Surrogate(runs=...)."
        )
        yield Caveat(text, "no_crossing")


def _has_atoms(y: Array) -> bool:
    return bool((y == np.round(y)).all()) or len(np.unique(y)) < _DISTINCT * len(y)
