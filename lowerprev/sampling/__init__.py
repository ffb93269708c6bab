"""Where the points come from.

`noise` gives each replication its own stream of standard normal numbers. A proposal turns those
into points: it is a `Mixture` of components, such as members of the family. `cover` finds members
that reach the whole set, and `support` refuses a proposal that leaves a part of it out.
"""

from lowerprev.sampling.components import Box, Component, External, Member
from lowerprev.sampling.cover import Cover, cover
from lowerprev.sampling.mixture import Mixture, Shares, combined
from lowerprev.sampling.support import (
    Hull,
    covers,
    out_of_reach,
    require_cover,
    require_density,
    with_hull,
)

__all__ = [
    "Box",
    "Component",
    "Cover",
    "External",
    "Hull",
    "Member",
    "Mixture",
    "Shares",
    "combined",
    "cover",
    "covers",
    "out_of_reach",
    "require_cover",
    "require_density",
    "with_hull",
]
