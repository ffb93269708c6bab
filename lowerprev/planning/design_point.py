"""A tilt to the design point: the likeliest failure, for a limit state like a plane or a sphere.

The margins are fitted by least squares as a + b·z + c|z|² in the member's normal scores. With c = 0
this is the first-order reliability method (Hasofer and Lind 1974). An exponential tilt of that fit
is again a normal distribution, shifted and scaled, and the one whose mean margin is 0 is taken
(Siegmund 1976). In many inputs a few failing points cannot show it, but every point's margin does.
"""

import numpy as np

from lowerprev.arrays import Array
from lowerprev.families import Family
from lowerprev.planning.cross_entropy import normal_scores
from lowerprev.planning.pooled import PooledSample
from lowerprev.planning.settings import TILT
from lowerprev.sampling import Member

# The strengths of the tilt that are tried, for a gradient of length 1 at a usual point.
_STRENGTHS = np.geomspace(0.1, 100, 400)


def design_point(family: Family, t: Array, pooled: PooledSample, margins: Array) -> Member | None:
    """The tilt of the member `t` to where the latest `margins`, (P,), reach 0; if they fit."""
    d = family.width
    fewest, most = ((d + 1) * count for count in TILT.points_for_a_plane)
    rows = np.flatnonzero(pooled.is_shifted)
    if len(rows) < fewest:
        rows = np.flatnonzero(pooled.untilted)
    rows = rows[-most:]
    y = margins[rows]
    if len(rows) < fewest or not np.isfinite(y).all() or y.min() == y.max():
        return None

    y = y / np.abs(y).max()
    z, _ = normal_scores(family, t, pooled.state[..., rows])
    terms = np.column_stack([np.ones(len(y)), z, (z**2).sum(axis=1)])
    # A plane comes first, since a bend along its slope would be taken for a sphere.
    for count in (d + 1, d + 2):
        fit = np.zeros(d + 2)
        fit[:count] = np.linalg.lstsq(terms[:, :count], y, rcond=None)[0]
        if np.sum((y - terms @ fit) ** 2) / (len(y) - count) < TILT.flat_residual * y.var(ddof=1):
            break
    else:
        return None

    # The fit g is scaled to a mean squared gradient of 1. At strength s, φ(z) exp(−s g) is normal
    # with the variance 1 / (1 + 2cs) and the mean −s · variance · b.
    a, b, c = np.split(fit / np.sqrt(fit[1:-1] @ fit[1:-1] + 4 * d * fit[-1] ** 2), [1, -1])
    variances = 1 / np.clip(1 + 2 * c * _STRENGTHS, *np.flip(TILT.spread_limits) ** -2.0)
    shifts = -np.outer(_STRENGTHS * variances, b)
    means = a + shifts @ b + c * ((shifts**2).sum(axis=1) + d * variances)
    is_far = np.linalg.norm(shifts, axis=1) > np.linalg.norm(z.mean(axis=0)) + TILT.longest_step
    # Its spread and its step are limited. None serves if the margin is 0 already, or stays above.
    first = int(np.argmax((means <= 0) | is_far))
    return Member.at(t, shifts[first], np.sqrt(variances[first])) if first else None
