"""Where among a sample's points an error of the surrogate would move the bound."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from lowerprev import weights
from lowerprev.arrays import Array, Index, Mask
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.plans import PLAUSIBLE
from lowerprev.methods.surrogate.target import Target
from lowerprev.weights.likelihood import Likelihood

# A member matters as much as the optimum if the surrogate puts it within this share of the bound.
_TOLERANCE = 0.15
# Doubt falls as exp(−u² / this) with the safety u: the root of the chance of a wrong sign, nearly.
_DOUBT = 4.5
# It ends at this safety. Else the bulk would outweigh a rare event, however safe it looked.
SAFE = 4.0


class Attention(NamedTuple):
    """The surrogate at m points.

    `mass` is a point's weight under the member that it could most easily make the optimum. It sums
    to about 1, and to `rare` over the points on the rare side of a boundary. `safety` and `outputs`
    are as `Target.safety` gives them, and `sizes` is by how much a wrong value would be wrong.
    `sound` marks the points at which a run is not expected to fail, even with its doubt.
    """

    x: Array
    y: Array
    errors: Array
    mass: Array
    rare: float
    safety: Array
    outputs: Index
    sizes: Array
    sound: Mask

    @property
    def doubt(self) -> Array:
        """The mass that may be on the wrong side."""
        return np.asarray(self.mass * _doubt(self.safety))


def attention(
    target: Target, emulator: Emulator, x: Array, log_weights: Likelihood, members: Array
) -> Attention:
    """Judge the points (m, d) of one sample for the `members`, of which the first is the best."""
    y, errors = emulator.predict(x)
    safety, outputs = target.safety(y, errors)
    values = target.values(y)
    sizes = np.ones(len(x)) if target.is_event else errors[0]
    mean, error = emulator.soundness(x)
    lost, clear = mean <= 0, np.abs(mean) / np.maximum(error, np.finfo(float).tiny ** 0.5)
    if emulator.fails:
        # Whether a run fails is one more sign that may be wrong, and the only one where it does.
        least, most = target.stakes(emulator)
        deciding = lost | (clear < safety)
        if not target.is_event:
            risk = (max(most, values.max()) - min(least, values.min())) * _doubt(clear)
            deciding, sizes = lost | (risk > sizes), np.where(lost, 0, sizes) + risk
        safety = np.where(deciding & target.is_event, clear, safety)
        outputs, values = np.where(deciding, len(y), outputs), np.where(lost, most, values)
    w = plain_weights(log_weights, members)
    if target.problem.level is None and not target.is_event:
        rare, tolerance = np.ones(len(x)), float(w[0] @ errors[0])
        estimates = w @ values / np.maximum(w.sum(axis=1), np.finfo(float).tiny)
    else:
        rare = (((target.margins(y) <= 0) != target.flipped) | lost).astype(float)
        doubted = ndtr(-safety) * (1 if target.is_event else errors[0])
        estimates = w @ (rare if target.is_event else values)
        tolerance = _TOLERANCE * float(estimates[0]) + float(w[0] @ doubted)
    gaps = np.abs(estimates - estimates[0]) / max(tolerance, np.finfo(float).tiny ** 0.5)
    mass = (w / (1 + gaps[:, None])).max(axis=0)
    sound = ~lost & (clear > PLAUSIBLE)
    return Attention(x, y, errors, mass, float(mass @ rare), safety, outputs, sizes, sound)


def plain_weights(log_weights: Likelihood, members: Array) -> Array:
    """The weights (M, m) of one sample under each member."""
    parts = log_weights.chunks(len(members))
    return np.vstack([weights.plain(log_weights.at(members[part])[0]) for part in parts])


def _doubt(safety: Array) -> Array:
    floor = np.exp(-(SAFE**2) / _DOUBT)
    return np.asarray((np.exp(-(np.minimum(safety, SAFE) ** 2) / _DOUBT) - floor) / (1 - floor))
