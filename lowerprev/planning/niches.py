"""Small failure regions, found by the dips that they leave in the limit state around them.

The cross-entropy method follows the slope of the limit state, and passes such an island by. Yet it
may lie in the bulk and hold most of the probability. So every point whose margin is less than those
of all its neighbours is a *niche*, and gets a narrow tilt until it is clearly safe or holds too
little. This is the nearest-neighbour rule of topographical optimisation (Törn and Viitanen 1992).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from lowerprev.arrays import Array
from lowerprev.families import Family
from lowerprev.planning.cross_entropy import normal_scores
from lowerprev.planning.settings import NICHE, PROPOSAL
from lowerprev.sampling import Member


class Niche(NamedTuple):
    """A `tilt` to a dip, and the `mass` it may hold. It `is_open` while a neighbour is safe."""

    tilt: Member
    mass: float
    is_open: bool


def niches(family: Family, t: Array, state: Array, margins: Array, chance: float) -> list[Niche]:
    """Those among the points (1, d, P) that could matter beside the `chance` under the member t."""
    from scipy.spatial import KDTree

    z, is_continuous = normal_scores(family, t, state)
    d, is_safe = family.width, margins > 0
    count = NICHE.neighbours * (d + 1)
    if not is_continuous or is_safe.sum() <= count:
        return []
    tree, rows = KDTree(z), np.flatnonzero(np.isfinite(margins))
    # Most points have a lower one among their very nearest, which are much cheaper to find.
    for k in (d + 1, count):
        nearest = tree.query(z[rows], k + 1)[1][:, 1:]
        is_least = (margins[rows, None] < margins[nearest]).all(axis=1)
        rows, nearest = rows[is_least], nearest[is_least]

    found = []
    for row, others in zip(rows, nearest, strict=True):
        if margins[row] > NICHE.rises * (np.median(margins[others]) - margins[row]):
            continue
        radius = np.sort(np.linalg.norm(z[is_safe] - z[row], axis=1))[count]
        log_ball = d / 2 * np.log(radius**2 / 2 + 1e-300) - gammaln(d / 2 + 1)
        mass = float(np.exp(log_ball - z[row] @ z[row] / 2))
        if mass > PROPOSAL.slight_share * chance and (is_safe[row] or radius < NICHE.largest):
            tilt = Member.at(t, z[row], min(NICHE.spread * radius, 1))
            found.append(Niche(tilt, mass, bool(is_safe[others].any())))
    return sorted(found, key=lambda niche: -niche.mass)[: NICHE.most]
