"""Where the optimum is sought: the whole set, or a local region that follows the pilot's optimum.

Weights with the second moment m leave n / m effective points (Kong 1992). If a mixture of a few
members, the cover, keeps m modest at every member, one sample speaks for the whole set. If not, the
set is shrunk towards one member until that member's own points do (Troffaes 2018, §4).
"""

from typing import NamedTuple

import numpy as np

from lowerprev import sampling, weights
from lowerprev.arrays import Array
from lowerprev.estimators.reweighted import Reweighted
from lowerprev.families import Family
from lowerprev.planning.overfitting import search_overfits
from lowerprev.planning.plans import Local
from lowerprev.planning.settings import PROPOSAL, REGION
from lowerprev.sampling import Member, Mixture
from lowerprev.sampling.noise import draw_noise
from lowerprev.search import Search
from lowerprev.sets.space import Space

# The points that judge a region's size, and the places to which it may move. They cost no run.
_PROBES, _PLACES = 256, 8
# The mean of fewer random signs would look like overfitting by itself.
_FEWEST_SIGNS = 128
# A region this small is a point for all purposes.
_SMALLEST_RATIO = 1e-9


class Region(NamedTuple):
    """A `space` of members, and the `defensive` mixture whose weights there have that `moment`.

    `local` is None for the whole set.
    """

    space: Space
    defensive: sampling.Shares
    moment: float
    local: Local | None


def whole(family: Family, n: int, search: Search) -> Region | None:
    """The whole set, unless n points cannot speak for it."""
    cover = _cover(family, n)
    if cover.moment > _largest_moment(n):
        return None
    if search_overfits(family, cover, n, search, limit=1):
        return None
    return covered(family, n)


def is_doubtful_for_a_tail(family: Family, n: int, search: Search) -> bool:
    """Whether the search may overfit if it gains by any heavy point in a tail.

    The tilts serve the optimum alone, so other members have only the few defensive points.
    """
    points = max(n // sum(PROPOSAL.thin_shares), min(n, _FEWEST_SIGNS))
    return search_overfits(family, _cover(family, n), points, search, limit=0.5)


def covered(family: Family, n: int) -> Region:
    """The whole set, however badly n points speak for it."""
    cover = _cover(family, n)
    return Region(family.space, _on_every_support(family, cover.shares), cover.moment, None)


def around(family: Family, member: Array) -> Region:
    """The part of the set that one member's points reach."""
    local = Local(member, reach(family, member))
    shares = _on_every_support(family, {Member.at(member): 1})
    return Region(family.space.shrunk(*local), shares, REGION.local_moment, local)


def reach(family: Family, member: Array) -> float:
    """The ratio by which the set must shrink towards `member` for its points to serve all of it."""
    mixture = Mixture(family, {Member.at(member): _PROBES})
    state = mixture.draw(draw_noise(np.random.default_rng(0), "iid", family.width, _PROBES))
    log_weights = mixture.log_weights(state)
    ratio = 1.0
    while ratio > _SMALLEST_RATIO:
        vertices = family.space.shrunk(member, ratio).vertices()
        w = _PROBES * weights.plain(log_weights.at(vertices))
        if np.abs(w - 1).mean(axis=-1).max() <= REGION.largest_distance:
            break
        ratio *= 2**-0.5
    return ratio


def line_search(sample: Reweighted, local: Local, tau: Array) -> Array:
    """The best member on the line from the region's own through `tau`, as far as it is reached."""
    lengths = np.geomspace(1, 1 / local.ratio, _PLACES)[:, None]
    line = sample.problem.family.space.project(local.member + lengths * (tau - local.member))
    terms = weights.relative(sample.log_weights.at(line)[0])
    if sample.centre is not None:
        terms *= np.abs(sample.values - sample.centre)
    hits = weights.effective_size(terms)
    is_reached = np.logical_and.accumulate(hits >= REGION.hits_kept * hits[0])
    values = np.where(is_reached, sample.at(line)[0], np.inf)
    return np.asarray(line[values.argmin()])


def _cover(family: Family, n: int) -> sampling.Cover:
    # The cover gets a quarter of the points, and each of its members needs one.
    return sampling.cover(family, min(n // 4, REGION.most_members))


def _on_every_support(family: Family, shares: sampling.Shares) -> sampling.Shares:
    return sampling.with_hull(shares) if family.support_moves else shares


def _largest_moment(n: int) -> float:
    """The second moment of the weights up to which n points speak for the whole set."""
    return max(REGION.modest_moment, min(n / REGION.points_per_member, REGION.largest_moment))
