"""The cross-entropy step: tilts of one member towards the points that decide its expectation.

In the member's normal scores a tilt is a normal with a shifted mean. A failure region can have
several parts, so a mixture of them is fitted. With many inputs a few points cannot place each
coordinate, so those that do not stand out are fitted together.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lowerprev import weights
from lowerprev.arrays import Array
from lowerprev.families import Family
from lowerprev.sampling import Component, Member

# The sizes of mixture that are tried, up to one part for each end of each input and at least four.
_SIZES, _FEWEST_TRIED = (1, 2, 3, 4, 6, 10, 16, 24, 32), 4
_MOST_POINTS = 512
_STEPS = 6
# A mixture twice as large must gain this much in log density.
_LEAST_GAIN = 0.1
# Shares are whole eighths, or finer with many parts: one that looks small may be undersampled.
_EIGHTHS = 8
# Pooling pays from three coordinates on (Stein).
_FEWEST_POOLED = 3
# A narrower tilt would leave too much of the region to the wide parts of the proposal.
_NARROWEST = 0.5
# Along a curved boundary the points spread out, but more than this is better served by two tilts.
_WIDEST = 1.5
# Behind a flat boundary three standard deviations out, a tilt this thin reaches 99% of the mass.
_THINNEST = 0.4
# A shorter shift has no direction to speak of.
_LEAST_SHIFT = 0.1


class Tilts(NamedTuple):
    """Tilts that are as `broad` as the member, and the same as `sharp` as the points allow.

    At the `spread`, the member itself reaches those points from every direction.
    """

    broad: dict[Component, float]
    sharp: dict[Component, float]
    spread: float


def fit_tilts(
    family: Family, t: Array, state: Array, log_target: Array, most: int = _SIZES[-1]
) -> Tilts:
    """At `most` so many tilts of `t` that match the points (1, d, P) with log-weights (P,)."""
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
    best = _best_fit(scores, mass, ess, most)
    parts = max(_EIGHTHS, 2 * len(best.shares))
    tilts = Tilts({}, {}, float(np.sqrt(max(mass @ (scores**2).mean(axis=1), 1))))
    # Tempering moves a tilt outwards, so only the true weights can tell how thin it may be.
    true = best.owned * weights.relative((log_target[useful] - logs)[chosen])[:, None]
    hits = min(float(weights.ess(log_target[useful])), _MOST_POINTS)
    for shift, spread, share, owned in zip(*best[:3], true.T, strict=True):
        sharp = part = Member.at(t, shift, spread if (spread != 1).any() else 1.0)
        if low is high and np.linalg.norm(shift) > _LEAST_SHIFT and owned.any():
            sharp = _sharpened(part, (scores - shift) / spread, owned / owned.sum(), hits * share)
        tilts.broad[part] = tilts.sharp[sharp] = max(round(parts * share), 1) / parts
    return tilts


def _sharpened(part: Member, residuals: Array, mass: Array, points: float) -> Member:
    """Beyond a boundary the density falls fast, so the points that count lie in a thin layer."""

    def deviation(variance: float, count: float) -> float:
        # Two standard errors more than the points show, as too thin a tilt costs far more.
        return float(np.sqrt(max(variance, 0) * (1 + 2 * np.sqrt(2 / max(count, 1)))))

    along = mass @ (residuals @ part.shift / np.linalg.norm(part.shift)) ** 2
    depth, others = min(max(deviation(along, points), _THINNEST), 1.0), residuals.shape[1] - 1
    if not 0 < others < _FEWEST_POOLED or part.spread != 1:
        return replace(part, depth=depth)
    across = deviation((mass @ (residuals**2).sum(axis=1) - along) / others, points * others)
    across = min(max(across, _NARROWEST), _WIDEST)
    return replace(part, spread=across, depth=depth / across)


def _tempered(logs: Array, least: float) -> Array:
    """Flatten the weights until `least` points count, so that no single one leads the fit."""
    logs = logs - logs.max()
    for _ in range(40):
        if weights.ess(logs) >= min(least, len(logs) / 2):
            break
        logs = logs * 0.7
    return np.asarray(logs)


class _Fit(NamedTuple):
    """K normals, the mass `owned` by each (P, K), the points' `logs`, and the `numbers` fitted."""

    means: Array
    spreads: Array
    shares: Array
    owned: Array
    logs: Array
    numbers: float


def _best_fit(scores: Array, mass: Array, ess: float, most: int) -> _Fit:
    """Grow a mixture from the points that it serves worst, and keep the size that pays best."""
    best = last = _fit(scores, mass, ess, (mass @ scores)[None])
    for size in _SIZES[1:]:
        if size > min(max(2 * scores.shape[1], _FEWEST_TRIED), len(scores), most):
            break
        means, logs = last.means, last.logs
        while len(means) < size:
            seed = scores[(np.log(mass) - logs).argmax()]
            means = np.vstack([means, seed])
            logs = np.maximum(logs, -((scores - seed) ** 2).sum(axis=1) / 2)
        last = _fit(scores, mass, ess, means)
        # Akaike's criterion, doubled.
        price = 2 * (last.numbers - best.numbers) / ess
        if mass @ (last.logs - best.logs) > max(
            price, _LEAST_GAIN * np.log2(size / len(best.means))
        ):
            best = last
    return best


def _fit(scores: Array, mass: Array, ess: float, means: Array) -> _Fit:
    """EM from the given means, for points that count as `ess` in all."""
    shares, spreads = np.full(len(means), 1 / len(means)), np.ones_like(means)

    def joint() -> Array:
        squares = scores**2 @ spreads.T**-2 - 2 * scores @ (means / spreads**2).T
        squares += ((means / spreads) ** 2).sum(axis=1)
        return np.asarray(np.log(shares) - np.log(spreads).sum(axis=1) - squares / 2)

    for _ in range(_STEPS if len(means) > 1 else 1):
        owned = weights.normalised(joint()) * mass[:, None]
        shares = np.maximum(owned.sum(axis=0), 1e-12)
        first, second = (owned.T @ scores**power / shares[:, None] for power in (1, 2))
        means, spreads, numbers = _pooled(first, second, np.maximum(ess * shares, 1)[:, None])
    logs = joint()
    owned = weights.normalised(logs) * mass[:, None]
    return _Fit(means, spreads, shares, owned, weights.log_sum(logs), numbers + len(means))


def _pooled(means: Array, squares: Array, points: Array) -> tuple[Array, Array, float]:
    """Shifts and spreads, (K, d), from the moments of so many `points`; and the numbers fitted.

    Coordinates whose means differ by no more than chance are drawn towards their common mean, and
    that towards 0 (James and Stein). They share a spread, if that is surely below 1.
    """
    d = means.shape[1]
    if d < _FEWEST_POOLED:
        return means, np.ones_like(means), means.size

    def mean_of(values: Array) -> Array:
        return np.asarray((values * alike).sum(axis=1, keepdims=True) / count)

    def kept(square: Array) -> Array:
        return np.asarray(1 - noise / np.maximum(square, noise))

    # Points from a wide proposal scatter more than the member's own.
    noise = np.maximum(np.median(squares - means**2, axis=1, keepdims=True), 1) / points
    # The largest of d squared normal scores is about 2 log d.
    alike = (means - np.median(means, axis=1, keepdims=True)) ** 2 < (2 * np.log(d) + 2) * noise
    count = np.maximum(alike.sum(axis=1, keepdims=True), 1)
    common = mean_of(means) * kept(mean_of(means) ** 2 * count)
    own = kept(mean_of((means - common) ** 2))
    shifts = np.where(alike, common + own * (means - common), means)
    variance, error = mean_of(squares - 2 * shifts * means + shifts**2), np.sqrt(2 / points / count)
    spread = np.sqrt(np.clip(variance * (1 + error), _NARROWEST**2, 1))
    spreads = np.where(alike & (count > 1) & (variance < 1 - 2 * error), spread, 1)
    return shifts, spreads, float((~alike).sum() + (1 + own * count).sum())
