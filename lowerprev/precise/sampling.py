"""Draw weighted points for one distribution, from itself or from a mixture of proposals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lowerprev import weights
from lowerprev.arrays import Array
from lowerprev.errors import InputError, finite_array
from lowerprev.families import Family
from lowerprev.families.base import LOG_ZERO
from lowerprev.likelihood import Likelihood
from lowerprev.noise import draw_noise
from lowerprev.precise.distribution import as_precise
from lowerprev.proposals import External

Proposal = list[tuple[External, float]]


def as_proposal(
    target: Family, proposal: Any, shares: ArrayLike | None, *, normalise: bool
) -> Proposal:
    """The components that have a share; none if the target itself is sampled."""
    if proposal is None:
        if shares is not None:
            raise InputError("shares belong to a mixture. Give proposal=[first, second, …] too.")
        return []
    listed = isinstance(proposal, Sequence) and not isinstance(proposal, str)
    parts = [as_precise("A proposal", p, target) for p in (proposal if listed else [proposal])]
    if not parts:
        raise InputError("proposal is empty. List at least one distribution, or leave it out.")
    given = (
        np.full(len(parts), 1 / len(parts)) if shares is None else finite_array("shares", shares)
    )
    if given.shape != (len(parts),) or given.min() < 0 or abs(given.sum() - 1) > 1e-6:
        raise InputError(
            f"shares must be {len(parts)} numbers of at least 0 that sum to 1, not {shares!r}."
        )
    if len(parts) > 1 and not all(part.normalised for part in parts):
        raise InputError("The parts of a mixture need normalised densities. Add their constants.")
    if not normalise and not (target.normalised and parts[0].normalised):
        raise InputError("A density lacks its constant, so plain weights fail. Use normalise=True.")
    return [(External(p), float(s)) for p, s in zip(parts, given / given.sum(), strict=True) if s]


def draw(
    target: Family, proposal: Proposal, terms: int, group: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The states (1, d, n) and log-weights (n,) of independent groups of 1 or 2 points.

    The points of a group are neighbours, come from one component, and have opposite noise.
    """
    z = draw_noise(rng, "antithetic" if group == 2 else "iid", target.width, terms * group)
    if not proposal:
        return target.draw(z, target.space.centre), np.zeros(z.shape[-1])
    ends = group * np.cumsum(rng.multinomial(terms, [share for _, share in proposal]))
    runs = zip(proposal, np.split(z, ends[:-1], axis=-1), strict=True)
    state = np.concatenate([part.draw(target, run) for (part, _), run in runs if run.size], axis=-1)
    log_weights = Likelihood.of(target, state).at(target.space.centre[None])[0, 0]
    # The state of a point outside the target's support may be NaN.
    inside = log_weights > LOG_ZERO / 2
    kept = state[..., inside]
    likelihood = Likelihood.of(target, kept)
    logs = [part.log_density(likelihood, kept)[0] + np.log(share) for part, share in proposal]
    log_q = weights.log_sum(np.array(logs), axis=0)
    log_weights[inside] = np.where(log_q > LOG_ZERO / 2, log_weights[inside] - log_q, -np.inf)
    log_weights[~inside] = -np.inf
    return state, log_weights
