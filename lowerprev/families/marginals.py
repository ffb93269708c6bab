"""The distribution functions of single coordinates of a family's points, where those are known."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, ndtr

from lowerprev.arrays import Array, Index
from lowerprev.families.base import Family
from lowerprev.families.dirichlet import Dirichlet
from lowerprev.families.independent import margins


class Marginal(NamedTuple):
    """The `cdf`, (M, m), at m values, for M choices (M, j) of its own `coordinates` of t."""

    coordinates: Index
    cdf: Callable[[Array, Array], Array]


def marginals(family: Family) -> dict[int, Marginal]:
    """The known marginals, by their rows of the decoded state."""
    found = {}
    for margin, rows, coordinates in margins(family):
        if isinstance(margin, Dirichlet):
            index, places = margin.space.index, np.arange(margin.space.size)
            for j in range(margin.width):
                own = [places[index["s"]]] if "s" in index else []
                own += [places[index["t"]][j]] if "t" in index else []
                found[rows.start + j] = Marginal(coordinates[own], partial(_share, margin, j))
        elif margin.dim is None and margin.invertible:
            found[rows.start] = Marginal(coordinates, partial(_scalar, margin))
    return found


def _scalar(margin: Family, x: Array, t: Array) -> Array:
    low, high = margin.ends(t)
    with np.errstate(all="ignore"):
        below = ndtr(margin.scores(margin.encode(x[None]), t)[1][..., 0, :])
    outside = x < low if margin.discrete else x <= low
    return np.where(outside, 0, np.where(x >= high, 1, below))


def _share(margin: Dirichlet, j: int, x: Array, t: Array) -> Array:
    """One share of a Dirichlet is a beta variate."""
    fixed, index = margin.space.values(margin.space.centre), margin.space.index
    s = t[:, :1] if "s" in index else fixed["s"]
    mean = t[:, -1:] if "t" in index else fixed["t"][j]
    return np.broadcast_to(betainc(s * mean, s * (1 - mean), x), (len(t), len(x)))
