"""The box of the uniform part of a widened proposal."""

import numpy as np
from numpy.typing import ArrayLike

from lowerprev.errors import InputError
from lowerprev.families import Dirichlet, Family
from lowerprev.families.independent import margins
from lowerprev.sampling.components import Box
from lowerprev.sampling.support import Hull

# The default box reaches this many normal scores into the tails of every member.
_REACH = 3.0


def uniform_box(family: Family, limits: ArrayLike | None) -> Box:
    """Uniform between the `limits` (low, high), less what lies outside every member's support."""
    if any(isinstance(margin, Dirichlet) for margin, _, _ in margins(family)):
        raise InputError("A Dirichlet's points fill no box: use member_share, not uniform_share.")
    if limits is None:
        z = np.tile([-_REACH, _REACH], (family.width, 1))
        x = family.decode(family.draw(z, family.checked_members())).reshape(-1, *z.shape)
        low, high = x.min(axis=(0, 2)), x.max(axis=(0, 2))
    else:
        low, high = np.asarray(limits, dtype=float)
        if low.shape not in ((), (family.width,)):
            raise InputError(f"Each end of uniform_range must be 1 or {family.width} numbers.")
    least, most = Hull().ends(family)
    low, high, whole = np.maximum(low, least), np.minimum(high, most), discreteness(family)
    low, high = np.where(whole, np.ceil(low), low), np.where(whole, np.floor(high), high)
    if (high + whole <= low).any():
        raise InputError(
            f"uniform_range must run from low to high and meet the family's support, "
            f"{least.tolist()} to {most.tolist()}."
        )
    return Box(tuple(low.tolist()), tuple(high.tolist()), whole)


def discreteness(family: Family) -> tuple[bool, ...]:
    """For each coordinate of a point, whether it is discrete."""
    return tuple(margin.discrete for margin, _, _ in margins(family) for _ in range(margin.width))
