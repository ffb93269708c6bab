"""Where the optimum is sought: the whole set, or a region that follows the pilot's optimum."""

from typing import NamedTuple

import numpy as np

from lowerprev import sampling, weights
from lowerprev.arrays import Array
from lowerprev.estimators.reweighted import Reweighted
from lowerprev.families import Family
from lowerprev.methods.auto.descent import region_ratio
from lowerprev.methods.auto.sway import is_swayed
from lowerprev.sampling import Member
from lowerprev.search import Search
from lowerprev.sets.space import Space

# Every point is weighed against every member of the cover, which costs time.
_MOST_MEMBERS = 128
# Weights whose second moment is m leave n / m effective points. Each member should keep this many.
_POINTS_AT_EACH_MEMBER = 8
# The largest moment that is trusted at any n, and the one above which the probes are too few.
_MODEST_MOMENT, _LARGEST_MOMENT = 12, 256
# From this many parameters on, the probes miss the largest weights, and the search finds them.
_MANY_PARAMETERS, _MOMENT_WITH_MANY = 3, 32
# A second moment of the weights that is safely above what a local region allows.
_LOCAL_MOMENT = 2
# A region moves to the best of so many places that keep this share of the effective points.
_PLACES, _KEPT = 8, 1 / 4


class Region(NamedTuple):
    """A `space` of members, and the `defensive` mixture that reaches all of it with that `moment`.

    `local` is None for the whole set, and else the anchor and ratio by which it was shrunk.
    """

    space: Space
    defensive: sampling.Shares
    moment: float
    local: tuple[Array, float] | None


def whole(family: Family, n: int, search: Search) -> Region | None:
    """The whole set, unless n points cannot speak for it."""
    cover = _cover(family, n)
    large = cover.moment > _largest_moment(family.space, n) or is_swayed(family, cover, n, search)
    return None if large else covered(family, n)


def covered(family: Family, n: int) -> Region:
    """The whole set, however badly n points speak for it."""
    cover = _cover(family, n)
    return Region(family.space, _on_every_support(family, cover.shares), cover.moment, None)


def around(family: Family, anchor: Array) -> Region:
    """The part of the set that the anchor's own points reach."""
    ratio, shares = region_ratio(family, anchor), _on_every_support(family, {Member.at(anchor): 1})
    return Region(family.space.shrunk(anchor, ratio), shares, _LOCAL_MOMENT, (anchor, ratio))


def onward(sample: Reweighted, anchor: Array, ratio: float, tau: Array) -> Array:
    """The best member on the way from the anchor past `tau`, as far as the sample can tell."""
    lengths = np.geomspace(1, 1 / ratio, _PLACES)[:, None]
    line = sample.problem.family.space.project(anchor + lengths * (tau - anchor))
    terms = weights.relative(sample.log_weights.at(line)[0])
    if sample.centre is not None:
        terms *= np.abs(sample.values - sample.centre)
    hits = weights.effective_size(terms)
    known = np.logical_and.accumulate(hits >= _KEPT * hits[0])
    return np.asarray(line[np.where(known, sample.at(line)[0], np.inf).argmin()])


def _cover(family: Family, n: int) -> sampling.Cover:
    # The cover gets a quarter of the points, and each of its members needs one.
    return sampling.cover(family, min(n // 4, _MOST_MEMBERS))


def _on_every_support(family: Family, shares: sampling.Shares) -> sampling.Shares:
    return sampling.with_hull(shares) if family.support_moves else shares


def _largest_moment(space: Space, n: int) -> float:
    """The second moment of the weights up to which n points speak for the whole set."""
    trusted: float = _LARGEST_MOMENT
    if space.freedom >= _MANY_PARAMETERS:
        trusted = min(max(_MOMENT_WITH_MANY, n / _LARGEST_MOMENT), trusted)
    return max(_MODEST_MOMENT, min(n / _POINTS_AT_EACH_MEMBER, trusted))
