"""Control variates for the envelope estimators.

θ(t) = E_t[f − b·g] + b·E_t[g] for any b. The coefficients b come from points of their own, so the
replications stay unbiased.
"""

import numpy as np

from lowerprev.arrays import Array
from lowerprev.problem.calls import call
from lowerprev.problem.statement import Problem

_STEP = 1e-6


def fit_coefficients(problem: Problem, n: int, rng: np.random.Generator) -> list[float]:
    """Regress the gamble on its controls, at n points spread over the family's members."""
    family = problem.family
    members = rng.permutation(family.checked_members())
    t = members[np.arange(n) % len(members)]
    state = np.swapaxes(family.draw(rng.standard_normal((n, family.width, 1)), t), 0, 2)
    x = family.points(state)
    values = problem.observe(state).values[0]
    columns = np.column_stack([call(c.function, x, "A control")[0] for c in problem.controls])
    return [float(b) for b in regression(columns, values)]


def regression(columns: Array, values: Array) -> Array:
    """The b, (J,), with which values − columns @ b varies least; columns are (n, J)."""
    centred = columns - columns.mean(axis=0)
    # A control that is constant but for rounding must get no coefficient.
    size = np.abs(centred).max(axis=0)
    unit = np.where(size > 1e-12 * np.abs(columns).max(axis=0), size, np.inf)
    return np.asarray(
        np.linalg.lstsq(centred / unit, values - values.mean(), rcond=1e-10)[0] / unit
    )


def offset_gradient(problem: Problem, t: Array) -> Array:
    """The gradient (B, k) of `problem.offset`, by differences inside the set's box."""
    below, above, run = problem.family.space.nudged(t, _STEP)
    return np.asarray((problem.offset(above) - problem.offset(below)) / run)
