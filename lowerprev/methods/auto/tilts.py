"""The cross-entropy step: tilts of one member towards the points that decide its expectation.

In the member's normal scores a tilt is a unit normal with a shifted mean. A failure region can
have several parts, so a small mixture of them is fitted.
"""

import numpy as np

from lowerprev import weights
from lowerprev.arrays import Array
from lowerprev.families import Family
from lowerprev.sampling import Component, Member

_MOST_TILTS = 4
_MOST_POINTS = 512
_STEPS = 6
# A part of the failure region that looks small may only be undersampled.
_LEAST_SHARE = 0.125


def fit_tilts(
    family: Family, t: Array, state: Array, log_target: Array
) -> tuple[dict[Component, float], float]:
    """Tilts of the member `t` that match the points (1, d, P) with the given log-weights, (P,).

    Also returns a spread at which the member itself reaches those points from every direction.
    """
    useful = np.flatnonzero(log_target > -np.inf)
    logs = _tempered(log_target[useful], 8 + 2 * family.width)
    # Systematic resampling keeps the fit quick and unbiased.
    ticks = (np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS
    drawn = np.searchsorted(np.cumsum(weights.normalised(logs)), ticks)
    chosen, counts = np.unique(np.minimum(drawn, len(useful) - 1), return_counts=True)
    low, high = family.scores(state[..., useful[chosen]], t)
    # A discrete point stands for a range of scores, with most of its mass at the end nearer 0.
    scores = np.nan_to_num(np.clip(0, low, high)[0].T)
    mass, ess = counts / _MOST_POINTS, min(float(weights.ess(logs)), _MOST_POINTS)
    means, shares, fit = _fit(scores, mass, (mass @ scores)[None])
    while len(means) < _MOST_TILTS:
        seed = scores[(np.log(mass) - fit).argmax()]
        more, more_shares, better = _fit(scores, mass, np.vstack([means, seed]))
        # Akaike's criterion, doubled; and a gain of 0.1 in log density is not worth a part.
        if mass @ (better - fit) < max(2 * (family.width + 1) / ess, 0.1):
            break
        means, shares, fit = more, more_shares, better
    tilts: dict[Component, float] = {
        Member.at(t, shift): max(round(8 * share) / 8, _LEAST_SHARE)
        for shift, share in zip(means, shares, strict=True)
    }
    return tilts, float(np.sqrt(max(mass @ (scores**2).mean(axis=1), 1)))


def _tempered(logs: Array, least: float) -> Array:
    """Flatten the weights until `least` points count, so that no single one leads the fit."""
    logs = logs - logs.max()
    for _ in range(40):
        if weights.ess(logs) >= min(least, len(logs) / 2):
            break
        logs = logs * 0.7
    return np.asarray(logs)


def _fit(scores: Array, mass: Array, means: Array) -> tuple[Array, Array, Array]:
    """EM for unit normals: their means, their shares, and the log density at each point."""
    shares = np.full(len(means), 1 / len(means))
    for _ in range(_STEPS if len(means) > 1 else 1):
        logs = np.log(shares) - ((scores[:, None] - means) ** 2).sum(axis=-1) / 2
        owned = weights.normalised(logs) * mass[:, None]
        shares = np.maximum(owned.sum(axis=0), 1e-12)
        means = owned.T @ scores / shares[:, None]
    return means, shares, weights.log_sum(logs)
