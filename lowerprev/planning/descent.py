"""For a set too large to reweight over: find one good member, from which the pilot moves on.

An additive trend tells the best member input by input, even among several basins. Where the family
has no marginals for that, its vertices are compared on common random numbers. Few points cannot
resolve a tail, so a member is judged there by E exp(λ h) / λ, for the normal scores h of the
outputs. That is Chernoff's bound on the tail, and a product over independent inputs.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from lowerprev.arrays import Array
from lowerprev.estimators.trend import Trend
from lowerprev.planning.control_variate import fit_trend, suits_a_trend
from lowerprev.planning.settings import PILOT, REGION, TREND
from lowerprev.problem import Observation, Problem
from lowerprev.sampling import Member
from lowerprev.sampling.noise import draw_noise

# With few parameters a design between the vertices is affordable; with more it is too sparse.
_FEW_PARAMETERS, _DESIGN = 4, 64


class Descent(NamedTuple):
    """A good `member`, the evaluations `spent`, and for a rare tail a `tilt` of it in that way."""

    member: Array
    spent: int
    tilt: Member | None = None


def descend(problem: Problem, size: int, rng: np.random.Generator) -> Descent:
    """Spend at most `size` evaluations."""
    family, space = problem.family, problem.family.space
    if suits_a_trend(problem):
        size = min(size, TREND.most_points)
        z = draw_noise(rng, "sobol", family.width, size)
        state = family.draw_each(z, rng.permutation(space.fill(size)))
        (values,), rate = _judged(problem, problem.observe(state))
        trend = fit_trend(problem, state, values, size, most_residual=1.0)
        if trend is None:
            return Descent(space.centre, size)
        terms = [term._replace(levels=_tilted(term.levels, rate)) for term in trend.terms]
        member = Trend(family, terms).optimum(problem.sign)
        if ndtr(-abs(rate)) > PILOT.rare:
            return Descent(member, size)
        slopes = np.linalg.lstsq(z[0].T, values, rcond=None)[0]
        return Descent(member, size, Member.at(member, rate * slopes))

    design = space.design(_DESIGN if space.freedom < _FEW_PARAMETERS else 0)
    members = np.vstack([space.centre, design])
    affordable = max(size // REGION.fewest_points, 1)
    members = members[:: int(np.ceil(len(members) / affordable))]
    z = draw_noise(rng, "sobol", family.width, size // len(members))
    values, rate = _judged(problem, problem.observe(family.draw(z, members)))
    best = (problem.sign * _tilted(values, rate).mean(axis=1)).argmin()
    return Descent(members[best], values.size)


def _judged(problem: Problem, seen: Observation) -> tuple[Array, float]:
    """The values h by which members are compared, and the rate λ, which is 0 for a plain mean."""
    from scipy.stats import rankdata

    if seen.margins is not None:
        outputs, level = -seen.margins, 1 - float(seen.values.mean())
    elif problem.level is not None:
        outputs, level = seen.values, problem.level
    else:
        return seen.values, 0.0
    ranks = rankdata(outputs).reshape(outputs.shape) / (outputs.size + 1)
    return ndtri(ranks), float(ndtri(np.clip(level, ranks.min(), ranks.max())))


def _tilted(values: Array, rate: float) -> Array:
    return np.expm1(rate * values) / rate if rate else values
