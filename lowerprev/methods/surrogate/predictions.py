"""The emulator at a sample's points, and where an error of it would move the bound.

U = |prediction − boundary| / standard error is the U-function of AK-MCS (Echard, Gayton and Lemaire
2011): the emulator has the wrong side with the chance Φ(−U). Here each point also has a *mass*:
its largest importance weight over the members, each discounted by its gap from the optimum.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from lowerprev import weights
from lowerprev.arrays import Array, Index, Mask
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.forecast import SMALLEST_ERROR, Forecast
from lowerprev.methods.surrogate.settings import CORRECTION, PLANNING
from lowerprev.methods.surrogate.target import Target
from lowerprev.weights.likelihood import Likelihood


class Predictions(NamedTuple):
    """The emulator at m points."""

    x: Array  # (m, d)
    forecast: Forecast  # of the outputs, (J, m)
    mass: Array  # it sums to about 1
    rare_mass: float  # its sum on the rare side of the boundary
    u: Array  # 0 wherever any error matters
    process: Index  # the one that `u` is of
    loss: Array  # by how much a wrong value would be wrong
    is_feasible: Mask  # where it is not plausible that a run fails

    @property
    def y(self) -> Array:
        """The predicted outputs, (J, m)."""
        return self.forecast.mean

    @property
    def doubtful_mass(self) -> float:
        """The mass that may be on the wrong side."""
        return float((self.mass * _doubt(self.u)).sum())


def predict(
    target: Target,
    emulator: Emulator,
    x: Array,
    log_weights: Likelihood,
    members: Array,
    like: Predictions | None = None,
) -> Predictions:
    """Judge the points (m, d) of one sample for the `members`, of which the first is the best.

    Predictions that are `like` these but for their target or members save most of the work.
    """
    outputs = len(emulator.y)
    if like:
        forecast = like.forecast
    else:
        forecast = Forecast(*np.stack([emulator.forecast(x, j) for j in range(outputs)], axis=1))
    y, (u, process) = forecast.mean, target.u_function(forecast)
    values, loss = target.values(y), np.ones(len(x))
    if not target.is_indicator:
        jumps = np.abs(target.values(forecast.rival) - values)
        loss = forecast.error[0] + jumps * _doubt(forecast.rival_u[0])
    # The expected error of a value, before failed runs add to it.
    error_sizes = loss

    will_fail, is_feasible = np.zeros(len(x), dtype=bool), np.ones(len(x), dtype=bool)
    if emulator.has_failures:
        # Whether a run fails is one more sign that may be wrong, and the only one where it does.
        feasibility = emulator.forecast(x, outputs)
        will_fail, feasibility_u = feasibility.mean <= 0, np.abs(feasibility.above(0.0))
        is_feasible = ~will_fail & (feasibility_u > PLANNING.plausible)
        least, most = target.imputation(emulator)
        if target.is_indicator:
            decides = will_fail | (feasibility_u < u)
            u = np.where(decides, feasibility_u, u)
        else:
            risk = (max(most, values.max()) - min(least, values.min())) * _doubt(feasibility_u)
            decides = will_fail | (risk > loss)
            loss = np.where(will_fail, 0, loss) + risk
        process = np.where(decides, outputs, process)
        values = np.where(will_fail, most, values)

    w = plain_weights(log_weights, members)
    if target.has_boundary:
        is_rare = (target.is_rare(y) | will_fail).astype(float)
        estimates = w @ (is_rare if target.is_indicator else values)
        expected_error = float(w[0] @ (ndtr(-u) * error_sizes))
        tolerance = CORRECTION.tolerance * float(estimates[0]) + expected_error
    else:
        is_rare = np.ones(len(x))
        estimates = w @ values / np.maximum(w.sum(axis=1), np.finfo(float).tiny)
        tolerance = float(w[0] @ error_sizes)
    # A member counts the less, the further it is from being the optimum.
    gaps = np.abs(estimates - estimates[0]) / max(tolerance, SMALLEST_ERROR)
    mass = (w / (1 + gaps[:, None])).max(axis=0)
    return Predictions(x, forecast, mass, float(mass @ is_rare), u, process, loss, is_feasible)


def plain_weights(log_weights: Likelihood, members: Array) -> Array:
    """The weights (M, m) of one sample under each member."""
    parts = log_weights.chunks(len(members))
    return np.vstack([weights.plain(log_weights.at(members[part])[0]) for part in parts])


def _doubt(u: Array) -> Array:
    """A cautious chance of misclassification. It is 1 at the boundary, and 0 where certain."""
    floor = np.exp(-(CORRECTION.certain**2) / CORRECTION.doubt_scale)
    bell = np.exp(-(np.minimum(u, CORRECTION.certain) ** 2) / CORRECTION.doubt_scale)
    return np.asarray((bell - floor) / (1 - floor))
