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

    A lone failure at the edge of the runs counts in both, until more runs surround it.
    """

    in_a_region: Mask
    rate: float


def failures(x: Array, has_failed: Mask) -> Failures:
    """Those among the runs at the standardised points (n, d)."""
    rows = np.flatnonzero(has_failed)
    nearest = np.argsort(squared_distances(x[rows], x), axis=1)[:, 1 : FAILURES.neighbours + 1]
    steps = x[nearest] - x[rows, None]
    directions = steps / np.maximum(np.linalg.norm(steps, axis=-1, keepdims=True), 1e-12)
    is_good = ~has_failed[nearest]
    pull = np.linalg.norm((directions * is_good[..., None]).sum(axis=1), axis=-1)
    is_surrounded, share = pull < FAILURES.one_sided * is_good.sum(axis=1), 1 - is_good.mean(axis=1)
    is_by_chance = is_surrounded & (share <= FAILURES.by_chance)
    in_a_region = has_failed.copy()
    in_a_region[rows[is_by_chance]] = False
    lone = int((is_by_chance | (share == 0)).sum())
    # The upper end of Jeffreys's 95% interval.
    rate = float(betaincinv(lone + 0.5, len(x) - lone + 0.5, 0.975)) if lone else 0.0
    return Failures(in_a_region, rate)
