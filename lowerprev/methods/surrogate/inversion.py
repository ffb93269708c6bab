"""Quantiles and superquantiles of a corrected sample, for an output with plateaus or jumps.

There the chance of exceeding one threshold does not tell how far away the quantile is. But a
corrected sample estimates that chance without bias at every threshold, so it can be inverted
(Woodruff 1952). It is a sample with signed weights: each real run adds its value, and takes away
its prediction.
"""

from dataclasses import replace
from typing import Literal, NamedTuple, Self

import numpy as np

from lowerprev.arrays import Array, Index
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.settings import CORRECTION, PLANNING
from lowerprev.methods.surrogate.target import ExcessTarget, Target
from lowerprev.results.records import Replications

# The gaps between outputs on either side, with which one is compared.
_NEIGHBOURS = 5


def has_smooth_density(
    emulator: Emulator, quantile: float, beside: list[float], error: float
) -> bool:
    """Whether training shows no atom, bend or gap near the surrogate's `quantile`.

    `beside` are the quantiles on either side. All is on the scale of the predictions.
    """
    shorter, longer = sorted(abs(other - quantile) for other in beside)
    if longer >= PLANNING.most_bend * shorter:
        return False
    low, high = emulator.unwarped(quantile + np.array([-1, 1]) * (longer + error))[0]
    floor, ceiling = emulator.plateaus.limits
    if low <= floor or high >= ceiling or emulator.has_ties(within=(floor, ceiling)):
        return False
    outputs = np.unique(emulator.fresh_outputs)
    gaps = np.diff(outputs)
    largest = np.inf
    if emulator.is_ordinal and not emulator.hyperparameters[0].split:
        # One smooth process errs at a jump by much of its size. A larger gap lies between batches.
        largest = PLANNING.gap_ratio * error * emulator.unwarped(quantile)[1]
    for j in np.flatnonzero((outputs[1:] > low) & (outputs[:-1] < high) & (gaps < largest)):
        below, above = gaps[max(j - _NEIGHBOURS, 0) : j], gaps[j + 1 : j + 1 + _NEIGHBOURS]
        if (
            len(below)
            and len(above)
            and gaps[j] > PLANNING.gap_ratio * np.append(below, above).mean()
        ):
            return False
    return True


class SignedSample(NamedTuple):
    """Values (P,), and their `weights` (M, P) under each of M members."""

    values: Array
    weights: Array

    def corrected(self, picked: Index, outputs: Array, counts: Array) -> Self:
        """With the real `outputs` of the `picked` points, each of which `counts` for so many."""
        moved = self.weights[:, picked] * counts
        values = np.concatenate([self.values, self.values[picked], outputs])
        return type(self)(values, np.hstack([self.weights, -moved, moved]))

    def quantile_limits(
        self, steps: Array, level: float, guard: float, ceiling: float
    ) -> tuple[Array, Array]:
        """Limits, each (M,), on a quantile of the upper tail, if that tail errs by `guard`.

        The estimated survival function is inverted at the rising `steps`, which are values that the
        model has given. The lower limit is the last at which it exceeds 1 − level + guard, less the
        length over which it dips below that. The upper is the first from which it stays at or below
        1 − level − guard.
        """
        tail = 1 - level
        reached = self._tails(self.weights, steps, "left") > tail + guard
        # One run in the bulk outweighs the tail between its value and its prediction. So only the
        # length of such a dip is taken off (monotone rearrangement).
        top = np.where(reached, steps, -np.inf).max(axis=1)
        dips = ~reached[:, 1:] & (steps[1:] < top[:, None])
        low = top - dips @ np.diff(steps)

        exceeded = self._tails(self.weights, steps, "right") > tail - guard
        if np.isfinite(ceiling):
            # The guard is for errors at the edge of the plateau, which stay below it.
            exceeded[:, -1] = self._tails(self.weights, steps[-1:], "right")[:, 0] > tail / 2
        passed = np.where(exceeded, np.arange(1, len(steps) + 1), 0).max(axis=1)
        return low, np.append(steps, np.inf)[passed]

    def superquantiles(self, steps: Array, level: float) -> Array:
        """The least of y + E(f − y)₊ / (1 − level) over the `steps` y, (M,)."""
        sums = self._tails(self.weights * self.values, steps, "right")
        excess = sums - steps * self._tails(self.weights, steps, "right")
        return np.asarray((steps + excess / (1 - level)).min(axis=1))

    def _tails(self, terms: Array, steps: Array, side: Literal["left", "right"]) -> Array:
        """The sums (M, steps) of the terms above each step; with "left", at or above it."""
        order = np.argsort(self.values, kind="stable")
        from_the_top = np.cumsum(terms[:, order[::-1]], axis=1)
        counts = len(order) - np.searchsorted(self.values[order], steps, side)
        return np.where(counts > 0, from_the_top[:, counts - 1], 0)


def inverted(
    result: Replications, target: Target, emulator: Emulator, sample: SignedSample, members: Array
) -> Replications:
    """One replication from its `sample`, whose first member is the holdout's.

    A quantile comes in the model's units, and a superquantile as an excess over the threshold.
    """
    sign, level = target.problem.sign, target.level
    steps, (floor, ceiling) = np.unique(emulator.fresh_outputs), emulator.plateaus.limits
    if isinstance(target, ExcessTarget):
        # A fixed threshold gives too much on average, and the sample's own best too little.
        least = (sample.superquantiles(steps, level) - target.threshold) * (1 - level)
        if sign > 0:
            return replace(result, envelope=np.minimum(result.envelope, least.min()))
        return replace(result, holdout=np.minimum(result.holdout, least[0]))
    guard = CORRECTION.mean_over_median * float(result.resolution[0])
    if level < 0.5:
        mirrored = SignedSample(-sample.values, sample.weights)
        high, low = np.negative(mirrored.quantile_limits(-steps[::-1], 1 - level, guard, -floor))
    else:
        low, high = sample.quantile_limits(steps, level, guard, ceiling)
    outer, inner = (low, high) if sign > 0 else (high, low)
    best = (sign * outer).argmin()
    return replace(result, envelope=outer[best, None], holdout=inner[:1], tau=members[best, None])
