"""Check that an argument is one distribution, and no set of them."""

from typing import Any

from lowerprev.errors import InputError
from lowerprev.families import Family
from lowerprev.families.by_name import require_same_order
from lowerprev.families.from_scipy import as_family
from lowerprev.sampling import require_density
from lowerprev.sampling.box import discreteness


def as_precise(name: str, value: Any, like: Family | None = None) -> Family:
    """`value` as a family with one member, whose points are of the same kind as `like`'s."""
    distribution = as_family(value)
    require_density(distribution, name, at_points=True)
    if distribution.space.freedom:
        raise InputError(
            f"{name} must be one distribution, but {distribution!r} has a set for a parameter. "
            "Give a number for each."
        )
    if like is not None:
        require_same_order(name, distribution, like)
    if like is not None and discreteness(distribution) != discreteness(like):
        raise InputError(
            f"{name} has the coordinates {_kinds(distribution)}, and the distribution that it "
            f"stands in for has {_kinds(like)}. Make them agree."
        )
    return distribution


def _kinds(family: Family) -> str:
    return f"({', '.join('discrete' if whole else 'continuous' for whole in discreteness(family))})"
