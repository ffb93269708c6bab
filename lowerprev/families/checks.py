"""Check a family when it is built: its keywords, and the methods of a user's own.

Weights are ratios of `logpdf` at points from `ppf`. If the two describe different distributions,
or some member is no distribution at all, every estimate is wrong and nothing later can tell.
"""

import inspect
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from lowerprev.arrays import Array, Mask
from lowerprev.errors import InputError

# `Family` calls these checks, so it cannot be imported here.
Family = Any

_DEFINING = ("logpdf", "ppf", "cdf", "support", "draw", "scores", "statistics", "terms")
# A `ppf` may solve an equation for each point, so many members get few points and few get many.
_MEMBERS, _POINTS = 64, 9
_INTEGRATED_MEMBERS, _INTEGRATION_POINTS, _BINS = 4, 512, 4
# Wide enough for a tabulated `ppf` and for a density with jumps. A wrong formula errs by more.
_MASS_TOLERANCE, _PROBABILITY_TOLERANCE = 0.1, 0.01
# The far tails of a correct family may underflow.
_TAIL = 0.02
_STEP, _MOST_CONDITION, _MOST_COORDINATES = 1e-5, 1e4, 20


class _Fault(Exception):
    """Holds what is wrong, and the member at which it is."""


def explain_keywords(error: TypeError, cls: type, keywords: Iterable[str]) -> None:
    """Add the right names to Python's complaint about a keyword, which gives only the wrong one."""
    taken = inspect.signature(cls).parameters
    unknown = set(keywords) - taken.keys()
    if not unknown or any(p.kind is p.VAR_KEYWORD for p in taken.values()):
        return
    note = f"{cls.__name__} takes {', '.join(taken) or 'no parameters'}."
    if unknown & {"mean", "std", "cov"}:
        note += " To state a distribution by its mean and its std or cov, use from_moments."
    error.add_note(note)


def check_own(family: Family) -> None:
    """Refuse a subclass whose members are invalid, or whose methods contradict each other."""
    cls = type(family)
    owners = (getattr(getattr(cls, name, None), "__module__", "lowerprev.") for name in _DEFINING)
    if all(owner.startswith("lowerprev.") for owner in owners):
        return
    if not hasattr(family, "space"):
        raise InputError(f"{cls.__name__}.__init__ must call super().__init__(**parameters).")
    members = _spread(family.checked_members(), _MEMBERS)
    try:
        with np.errstate(all="ignore"):
            _check_support(family, members)
            if family.sampleable:
                _check_points(family, members)
            if family.sampleable and family.has_density:
                some = np.vstack([family.space.centre, _spread(members, _INTEGRATED_MEMBERS - 1)])
                (_check_volume if family.dim else _check_mass)(family, some)
    except _Fault as fault:
        text, member = fault.args
        place = family.space.describe(member)
        raise InputError(f"{cls.__name__}{f' at {place}' if place else ''}: {text}") from None


def _spread(members: Array, most: int) -> Array:
    rows = np.linspace(0, len(members) - 1, min(most, len(members))).astype(int)
    return np.asarray(members[rows])


def _require(good: Mask | np.bool_, members: Array, text: str) -> None:
    """`good` has the members on its first axis."""
    if len(bad := np.flatnonzero(~np.reshape(good, (len(members), -1)).all(axis=1))):
        raise _Fault(text, members[bad[0]])


def _noise(family: Family, count: int) -> Array:
    """Evenly spread normal scores, (d, count), rising in the first coordinate."""
    z = ndtri(np.linspace(_TAIL, 1 - _TAIL, count))
    rng = np.random.default_rng(0)
    return np.array([z, *(rng.permutation(z) for _ in range(family.width - 1))])


def _states(family: Family, z: Array, members: Array) -> Array:
    return np.broadcast_to(family.draw(z, members), (len(members), *z.shape))


_INVALID = "Keep every set inside the range where the parameters give a distribution"


def _check_support(family: Family, members: Array) -> None:
    low, high = family.ends(members)
    valid = low <= high if family.discrete else low < high
    _require(valid, members, f"its support is empty. {_INVALID}.")


def _check_points(family: Family, members: Array) -> None:
    z = _noise(family, _POINTS)
    state = _states(family, z, members)
    x, (low, high) = family.decode(state), (end[..., None] for end in family.ends(members))
    slack = 1e-9 * np.abs(x)
    inside = (x >= low - slack) & (x <= high + slack)
    _require(inside, members, f"ppf gives points outside the support. {_INVALID}, or mend support.")
    if family.discrete:
        _require(x == np.round(x), members, "ppf of a discrete family must give whole numbers.")
    if family.has_density:
        logs = np.broadcast_to(family.log_density(state, members), (len(members), _POINTS))
        text = f"logpdf is not finite at points that ppf gives. {_INVALID}, or mend one of the two."
        _require(np.isfinite(logs), members, text)
    if family.dim is None:
        # A ppf may rise or fall, but one that turns round has passed through an empty member.
        steps = np.diff(x[:, 0])
        if (steps > 0).all(axis=1).any():
            text = f"ppf falls, while it rises for other members. {_INVALID}."
            _require(~(steps < 0).all(axis=1), members, text)
    if family.invertible:
        least, most = (ndtr(scores) for scores in family.scores(state, members))
        near = (least - _PROBABILITY_TOLERANCE <= ndtr(z)) & (
            ndtr(z) <= most + _PROBABILITY_TOLERANCE
        )
        # Where ppf is flat, on an atom, it has no inverse.
        flat = (x[..., None] == x[..., None, :]).sum(axis=-1) > 1
        text = "cdf is not the inverse of ppf. Mend one of the two, or leave out cdf."
        _require(near | (flat & (not family.discrete)), members, text)


def _check_mass(family: Family, members: Array) -> None:
    """Compare the density's mass with the share of evenly spread points, in a few bins."""
    count = _INTEGRATION_POINTS
    z = ndtri((np.arange(count) + 0.5) / count)[None]
    for member, x in zip(members, family.points(_states(family, z, members)), strict=True):
        x = np.sort(x)
        if family.discrete:
            at, shares = np.unique(x, return_counts=True)
            # A value that few points hit is not measured well.
            kept = shares >= 2 / _MASS_TOLERANCE
            masses = _density(family, at, member) * count
            ratios = masses[kept] / shares[kept]
        else:
            x = x[round(_TAIL * count) : -round(_TAIL * count)]
            steps = np.diff(x)
            masses = np.nan_to_num(_density(family, x[:-1] + steps / 2, member) * steps * count)
            bins = np.array_split(masses[steps > 0], _BINS)
            ratios = np.array([part.mean() for part in bins if len(part) > count / _BINS / 4])
        _judge(family, ratios, member)


def _density(family: Family, x: Array, member: Array) -> Array:
    logs = family.log_density(family.state(x[None]), member[None])[0]
    return np.asarray(np.exp(logs if family.normalised else logs - np.nanmax(logs)))


def _check_volume(family: Family, members: Array) -> None:
    """Where ppf is one to one, the density times the volume that it gives to a unit of u is 1."""
    d = family.width
    if family.discrete or d > _MOST_COORDINATES or not family.normalised:
        return
    z = _noise(family, _POINTS) + _STEP**0.5  # off the round numbers, where a ppf may jump
    state = _states(family, z, members)
    moved = [family.decode(_states(family, z + _STEP * e[:, None], members)) for e in np.eye(d)]
    slopes = np.moveaxis((np.array(moved) - family.decode(state)) / _STEP, (0, 2), (3, 2))
    logs = family.log_density(state, members) + ((z**2 + np.log(2 * np.pi)) / 2).sum(axis=0)
    for member, jacobians, own in zip(members, slopes, logs, strict=True):
        units = np.abs(jacobians).max(axis=-1, keepdims=True)
        # Points on a surface, such as shares that sum to 1, have no volume.
        if units.all() and np.linalg.cond(jacobians / units).max() < _MOST_CONDITION:
            ratios = np.exp(own + np.linalg.slogdet(jacobians)[1])
            # A ppf that reaches a point in several ways, as for a mixture, gives more than 1.
            ratio = np.median(ratios)
            _judge(family, np.array([ratio if family.invertible else min(ratio, 1)]), member)


def _judge(family: Family, ratios: Array, member: Array) -> None:
    """`ratios` are the density's masses over the points' shares, in some regions."""
    if not len(ratios):
        return
    proportional = bool((np.abs(ratios / ratios.mean() - 1) <= _MASS_TOLERANCE).all())
    if proportional and (abs(ratios.mean() - 1) <= _MASS_TOLERANCE or not family.normalised):
        return
    if proportional:
        raise _Fault(
            f"the density that logpdf gives has a mass of {ratios.mean():.3g} where the points of "
            "ppf have 1. Mend one of the two, or set normalised = False if a constant is lacking.",
            member,
        )
    raise _Fault("logpdf and ppf describe different distributions. Mend one of the two.", member)
