"""How far in the tails a point lies, under the member that it is nearest to.

Under any member the normal scores of independent inputs are standard normal. So the points whose
scores are as long have a χ² probability, and those with one score as large a Bonferroni bound.
"""

import numpy as np
from scipy.special import chdtrc, ndtr

from lowerprev.arrays import Array
from lowerprev.families.base import Family
from lowerprev.families.free import FreePBox
from lowerprev.families.independent import constants, margins


def tail_mass(family: Family, points: Array) -> Array:
    """For each of m points, a limit on any member's probability of all that is as remote, (m,)."""
    x = np.delete(points.reshape(len(points), -1), [*constants(family)], axis=1).T
    scores, scored = np.zeros(x.shape), 0
    for margin, rows, _ in margins(family):
        members = margin.members if isinstance(margin, FreePBox) else margin
        if members.invertible:
            scores[rows] = _least_scores(members, x[rows])
            scored += members.width
    if not scored:
        return np.ones(len(points))
    # The scores within one part may depend on each other, so only the largest counts (Šidák).
    squares = sum(scores[leaf.rows].max(axis=0) ** 2 for leaf in family.leaves)
    in_any_direction = chdtrc(scored, squares)
    along_one_input = 2 * scored * ndtr(-scores.max(axis=0))
    # The smaller of two such probabilities holds at twice its value.
    return np.asarray(np.minimum(2 * np.minimum(in_any_direction, along_one_input), 1))


def _least_scores(family: Family, x: Array) -> Array:
    """The least size of the score of each coordinate, (d, m), between those of the members."""
    members = family.checked_members()
    with np.errstate(all="ignore"):
        ends = family.scores(family.encode(x), members)
    low, high = (np.broadcast_to(np.nan_to_num(end), (len(members), *x.shape)) for end in ends)
    return np.asarray(np.abs(np.clip(0, low.min(axis=0), high.max(axis=0))))
