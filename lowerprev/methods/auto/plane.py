"""A tilt to the design point of a limit state that is nearly flat in the member's normal scores.

In many inputs a few failing points cannot show a direction, but every point's margin does.
"""

import numpy as np

from lowerprev.arrays import Array
from lowerprev.families import Family
from lowerprev.methods.auto.sample import PilotSample
from lowerprev.sampling import Member

# The points for each coefficient: the fewest that can judge a fit, and as many as are of use.
_FEWEST, _AMPLE = 2, 8
# The share of the margins' variance that a plane may leave.
_MOST_LEFT = 0.2
# In standard deviations from the points. A plane says little further away.
_LONGEST_STEP = 4.0


def beyond_plane(family: Family, t: Array, pooled: PilotSample, margins: Array) -> Member | None:
    """The tilt of the member `t` to where the latest `margins`, (P,), reach 0; if they are flat."""
    size, aimed = family.width + 1, np.flatnonzero(pooled.aimed)
    rows = (aimed if len(aimed) >= _FEWEST * size else np.flatnonzero(pooled.plain))[
        -_AMPLE * size :
    ]
    y = margins[rows]
    if len(rows) < _FEWEST * size or not np.isfinite(y).all() or y.min() == y.max():
        return None
    y = y / np.abs(y).max()
    z = np.nan_to_num(np.clip(0, *family.scores(pooled.state[..., rows], t))[0].T)
    middle = z.mean(axis=0)
    slope = np.linalg.lstsq(z - middle, y - y.mean(), rcond=None)[0]
    left = np.sum((y - y.mean() - (z - middle) @ slope) ** 2) / (len(rows) - size)
    if not left < _MOST_LEFT * y.var(ddof=1):
        return None
    direction = -slope / np.linalg.norm(slope)
    distance = middle @ direction + min(y.mean() / np.linalg.norm(slope), _LONGEST_STEP)
    return Member.at(t, distance * direction) if distance > 0 else None
