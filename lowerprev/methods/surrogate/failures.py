"""Runs that fail at random, told from those that fail in a region.

A region is learnt, and counts with its probability. A *lone* failure could have happened anywhere,
so it says nothing of its place, and only the rate of such failures counts.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from lowerprev.arrays import Array, Mask
from lowerprev.methods.surrogate.process import squared_distances
from lowerprev.methods.surrogate.settings import FAILURES


class Failures(NamedTuple):
    """Which runs may have failed `in_a_region`, and an upper limit on the `rate` of lone failures.

    A lone failure at the edge of the runs counts in both.
    """

    in_a_region: Mask
    rate: float


def failures(x: Array, has_failed: Mask) -> Failures:
    """Those among the runs at the standardised points (n, d)."""
    rows = np.flatnonzero(has_failed)
    nearest = np.argsort(squared_distances(x[rows], x), axis=1)[:, 1 : FAILURES.neighbours + 1]
    share = has_failed[nearest].mean(axis=1)
    is_by_chance = share <= FAILURES.by_chance
    for j in np.flatnonzero(is_by_chance):
        good = nearest[j][~has_failed[nearest[j]]]
        is_by_chance[j] = _surrounds(x[good] - x[rows[j]])
    in_a_region = has_failed.copy()
    in_a_region[rows[is_by_chance]] = False
    lone = int((is_by_chance | (share == 0)).sum())
    # The upper end of Jeffreys's 95% interval.
    rate = float(betaincinv(lone + 0.5, len(x) - lone + 0.5, 0.975)) if lone else 0.0
    return Failures(in_a_region, rate)


def _surrounds(points: Array) -> bool:
    """Whether 0 is a mixture of the points (m, d), as no point behind a flat boundary is."""
    from scipy.optimize import nnls

    matrix = np.vstack([points.T, np.ones(len(points))])
    return bool(nnls(matrix, np.eye(len(matrix))[-1])[1] < 1e-9)
