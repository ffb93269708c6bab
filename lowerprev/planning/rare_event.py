"""The components that serve one member when rare values decide its expectation.

Tilts are fitted to the points that have failed. Until enough have, the *elite* points with the
least margins stand in for them, so that each stage gets nearer (the multilevel cross-entropy
method; Rubinstein and Kroese 2004). Each failure mode of a system is followed by itself.
"""

from typing import NamedTuple

import numpy as np

from lowerprev.arrays import Array
from lowerprev.families import Family
from lowerprev.planning.cross_entropy import Tilts, fit_tilts
from lowerprev.planning.design_point import design_point
from lowerprev.planning.niches import niches
from lowerprev.planning.pooled import PooledSample
from lowerprev.planning.settings import NICHE, PILOT, PROPOSAL, TILT
from lowerprev.planning.stage import Stage
from lowerprev.sampling import Member, Shares, combined
from lowerprev.weights import ess, log_sum, normalised

# Near the smallest double, where products of weights underflow.
LOG_SMALLEST = -600.0


class Components(NamedTuple):
    """A `member`, its `tilts`, and a `wide` copy of it whose noise has that `spread`.

    `unexplored` is the share of the event in regions of which little is known yet.
    """

    member: Shares
    tilts: Shares
    wide: Shares
    spread: float
    unexplored: float = 0.0
    seeks_a_mode: bool = False


class _Mode(NamedTuple):
    """Log-weights (P,) that pick one failure mode's points, or until it is reached its elite."""

    log_weights: Array
    log_mass: float
    is_reached: bool
    margins: Array | None


def components(
    family: Family, pooled: PooledSample, stage: Stage, t: Array, spread: float, is_thin: bool
) -> Components:
    """The components for the member `t`. If no point leads anywhere, it is widened by `spread`."""
    member: Shares = {Member.at(t): 1}
    modes = _modes(pooled, stage, t)
    if not modes:
        wide: Shares = {Member.at(t, spread=spread): 1}
        return Components(member, wide, wide, spread)

    fits = [_fitted(family, pooled, t, mode) for mode in modes]
    shares = _shares_of(modes)
    chosen = [
        fit.thin if is_thin and mode.is_reached else fit.broad
        for fit, mode in zip(fits, modes, strict=True)
    ]
    tilts = combined(*zip(shares, chosen, strict=True))

    broad, is_open = combined(*zip(shares, [fit.broad for fit in fits], strict=True)), False
    if stage.margins is not None and family.width <= NICHE.most_inputs:
        to_niches, share, is_open = _to_niches(family, t, pooled, stage.margins)
        tilts, broad = (combined((1 - share, own), (share, to_niches)) for own in (tilts, broad))
    outliers, unexplored = _outliers(pooled, t, broad, modes)
    if outliers is not None:
        to_outliers = fit_tilts(family, t, pooled.state, outliers).broad
        tilts = combined((1 - PROPOSAL.outlier_share, tilts), (PROPOSAL.outlier_share, to_outliers))

    reached = [mode.is_reached for mode in modes]
    # The wide copy must differ from the member, and by more while nothing has been reached.
    least = 2 if any(reached) else PROPOSAL.wide_spread
    spread = max(round(sum(shares * [fit.spread for fit in fits])), least)
    wide = {Member.at(t, spread=spread): 1}
    seeks_a_mode = is_open or (stage.modes is not None and not all(reached))
    return Components(member, tilts, wide, spread, unexplored, seeks_a_mode)


def _to_niches(
    family: Family, t: Array, pooled: PooledSample, margins: Array
) -> tuple[Shares, float, bool]:
    """The tilts to any niches, their share, and whether one of them is still open."""
    chance = float(normalised(pooled.log_weights_at(t)) @ (margins <= 0))
    found = niches(family, t, pooled.state, margins, chance)
    mass = sum(niche.mass for niche in found)
    share = float(np.clip(mass / (mass + chance), *NICHE.share_limits)) if found else 0.0
    tilts: Shares = {niche.tilt: np.sqrt(niche.mass) for niche in found}
    return tilts, share, any(niche.is_open for niche in found)


def _modes(pooled: PooledSample, stage: Stage, t: Array) -> list[_Mode]:
    """Where the member's rare values lie, for each failure mode that may matter."""
    logs = pooled.log_weights_at(t)
    elite = max(int(PROPOSAL.elite_share * pooled.size), PROPOSAL.fewest_elite)
    elite = min(elite, pooled.size - 1)
    modes = []
    for margins in [stage.margins] if stage.modes is None else stage.modes:
        relevance, is_reached = np.abs(stage.values - stage.centre), True
        if margins is not None:
            if stage.modes is not None:
                relevance = relevance * (margins <= 0)
            level = np.partition(margins, elite)[elite]
            if (relevance > 0).sum() < elite and level < margins.max():
                relevance, is_reached = (margins <= level).astype(float), False
        with np.errstate(divide="ignore"):
            picked = np.where(logs > LOG_SMALLEST, logs + np.log(relevance), -np.inf)
        if np.isfinite(picked).any():
            modes.append(_Mode(picked, float(log_sum(picked)), is_reached, margins))
    likeliest = max((mode.log_mass for mode in modes if mode.is_reached), default=-np.inf)
    floor = likeliest + PROPOSAL.negligible_mode
    return [mode for mode in modes if mode.is_reached or mode.log_mass > floor]


def _shares_of(modes: list[_Mode]) -> Array:
    """Shares by probability. A mode that is not reached counts as no more than the likeliest."""
    masses = np.array([mode.log_mass for mode in modes])
    most = max((mode.log_mass for mode in modes if mode.is_reached), default=masses.min())
    by_mass = normalised(np.minimum(masses, most))
    return PROPOSAL.even_share / len(modes) + (1 - PROPOSAL.even_share) * by_mass


def _fitted(family: Family, pooled: PooledSample, t: Array, mode: _Mode) -> Tilts:
    """Tilts to one mode's points. While those are few, a design point takes half of the tilts."""
    tilts = fit_tilts(family, t, pooled.state, mode.log_weights)
    if mode.margins is None or family.width < TILT.inputs_for_a_plane:
        return tilts
    tilt = design_point(family, t, pooled, mode.margins)
    are_many = mode.is_reached and ess(mode.log_weights) >= max(PILOT.enough_hits, family.width)
    # In many inputs no fitted tilt is wider than its member, as the outside of a sphere needs.
    if tilt is None or (are_many and np.max(tilt.spread) <= 1):
        return tilts
    broad = combined((1, tilts.broad), (1, {tilt: 1}))
    thin = combined((1, tilts.thin), (1, {tilt: 1}))
    return Tilts(broad, thin, tilts.spread)


def _outliers(
    pooled: PooledSample, t: Array, tilts: Shares, modes: list[_Mode]
) -> tuple[Array | None, float]:
    """The log-weights of failures that the tilts miss, if they may matter; and `unexplored`."""
    reached = [mode.log_weights for mode in modes if mode.is_reached]
    if not reached:
        return None, 0.0
    logs = np.max(reached, axis=0)
    has_failed = np.isfinite(logs)
    log_ratios = pooled.log_density(tilts) - pooled.log_density({Member.at(t): 1})
    usual = normalised(logs[has_failed]) @ log_ratios[has_failed]
    is_outlier = has_failed & (log_ratios < usual - PROPOSAL.outlier_log_ratio)
    if not is_outlier.any():
        return None, 0.0
    outliers = np.where(is_outlier, logs, -np.inf)
    share = float(normalised(logs) @ is_outlier)
    is_measured = ess(outliers) >= PROPOSAL.measured
    # Points that were not shifted hit every region. In many dimensions their weights say next to
    # nothing, and only their numbers can be compared.
    unshifted = has_failed & ~pooled.is_shifted
    if not is_measured and unshifted.any() and ess(logs[unshifted]) < PROPOSAL.measured:
        # The furthest of them show mostly how the boundary bends where it no longer matters.
        densities = pooled.log_density({Member.at(t): 1})
        nearer = unshifted & (densities >= np.median(densities[unshifted]))
        share = max(share, float(is_outlier[nearer].mean()))
    if share <= PROPOSAL.slight_share:
        return None, 0.0
    return outliers, 0.0 if is_measured else share
