"""Run a method on a problem: once at given sizes, or until the interval is narrow enough."""

import math
from dataclasses import replace

import numpy as np

from lowerprev.errors import InputError
from lowerprev.methods import Method, as_method
from lowerprev.problem import Problem
from lowerprev.results.estimate import Estimate, summarise
from lowerprev.sampling.noise import Seed, as_seed, child
from lowerprev.steps.budget import cost, sizes
from lowerprev.steps.run import prepare, replicate
from lowerprev.validation import number_in, whole_number

_DEFAULT_CAP = 10**7
_FIRST_N = 128
_TRIAL_REPLICATIONS = 12
# Aiming below the width asked for makes it rare that a final run is too wide and is discarded.
_AIM = 0.7
_MOST_GROWTH = 16


def solve(
    problem: Problem,
    method: str | Method,
    n: int | None,
    N: int | None,
    budget: int | None,
    width: float | None,
    confidence: float,
    rng: Seed,
) -> Estimate:
    """Validate everything, then estimate."""
    method, seed = as_method(method), as_seed(rng)
    confidence = number_in("confidence", confidence, 0, 1)
    if width is None:
        return _run(problem, method, *sizes(problem, method, n, N, budget), confidence, seed)
    if n is not None or N is not None:
        raise InputError("width chooses n and N itself. Give width, or n and N, but not both.")
    budget = _DEFAULT_CAP if budget is None else whole_number("budget", budget, 1)
    return _narrow(problem, method, number_in("width", width, 0), budget, confidence, seed)


def _run(
    problem: Problem, method: Method, n: int, N: int, level: float, seed: np.random.SeedSequence
) -> Estimate:
    preparation = prepare(problem, method, n, seed)
    replications = replicate(problem, method, preparation, seed, 0, N)
    return summarise(problem, method.name, preparation, replications, level)


def _narrow(
    problem: Problem,
    method: Method,
    width: float,
    budget: int,
    confidence: float,
    seed: np.random.SeedSequence,
) -> Estimate:
    """Trial runs choose the size of a fresh final run.

    Stopping at the first narrow interval would favour those whose variance is too small by chance.
    So whether a run is final is settled before it starts.
    """
    allowance = float(cost(problem, method, _FIRST_N, _TRIAL_REPLICATIONS))
    spent, final, history = 0, False, list[tuple[int, float]]()
    while True:
        # A run that leaves too little for a larger one takes all that is left.
        last = spent + 3 * allowance > budget
        n, N = sizes(problem, method, budget=budget - spent if last else int(allowance))
        result = _run(problem, method, n, N, confidence, child(seed, 2 + len(history)))
        spent += result.evaluations
        reached = abs(result.high - result.low)
        if last or (final and reached <= width):
            break
        history.append((cost(problem, method, n, N), reached))
        growth = _growth(history, _AIM * width)
        final = growth <= _MOST_GROWTH
        allowance = history[-1][0] * min(max(growth, 1), _MOST_GROWTH)
    shortfall = (
        f"The interval is {reached:.3g} wide, above the {width:g} asked for, and the budget of "
        f"{budget:,} evaluations is spent. The interval holds; raise the budget to narrow it.",
    )
    return replace(
        result, evaluations=spent, warnings=result.warnings + (shortfall if reached > width else ())
    )


def _growth(history: list[tuple[int, float]], aim: float) -> float:
    """The factor on the last cost that should bring the width to `aim`."""
    spent, width = history[-1]
    if not math.isfinite(width):
        return math.inf
    # Widths fall like cost^(−1/2) at worst, and like 1 / cost with Sobol points at best.
    rate = 0.5
    if len(history) > 1 and spent > 2 * history[-2][0] and 0 < width < history[-2][1] < math.inf:
        rate = math.log(history[-2][1] / width) / math.log(spent / history[-2][0])
    return float(min(width / aim, 1e100) ** (1 / min(max(rate, 0.5), 1)))
