"""Which of a sample's points a replication runs: sampling with unequal probabilities.

The points are ordered by U. The *band* is the first of them, which hold the mass that is in doubt.
With that mass B, and the cumulative mass M_i up to point i, its chance to be run is

    π_i ∝ mass_i · loss_i / (1 + (M_i / B)²),

mixed with a small share that is spread evenly. A tail that fell with U instead would send most runs
to the bulk when an event is rare.
"""

from collections.abc import Sequence

import numpy as np

from lowerprev.arrays import Array, Index
from lowerprev.methods.surrogate.predictions import Predictions
from lowerprev.methods.surrogate.settings import CORRECTION
from lowerprev.methods.surrogate.target import Target

_TINY = np.finfo(float).tiny
# It keeps every chance above 0, and products of a few such numbers too.
_FLOOR = _TINY**0.25


class Band:
    """The points' `order` across the boundary, their `cumulative` mass, and the band's `mass`.

    `runs_for_one` is the number of training runs for each run of a replication.
    """

    def __init__(self, predictions: Predictions, target: Target, runs_for_one: float) -> None:
        self._predictions = predictions
        # Among points of equal U, those that are alike stand together.
        outputs = target.problem.sign * predictions.y[0]
        by_u = np.lexsort((outputs, predictions.u))
        self.cumulative = np.empty(len(by_u))
        self.cumulative[by_u] = np.cumsum(predictions.mass[by_u])
        # Errors have one sign on each side, so runs that are spread along this order cancel best.
        sides = np.where(target.margins(predictions.y) <= 0, -1, 1)
        self.order = np.lexsort((outputs, sides * predictions.u))
        if not target.is_indicator:
            self.cumulative[predictions.u == 0] = 0
        least = CORRECTION.least_band * predictions.rare_mass
        least *= min(CORRECTION.well_tested / runs_for_one, 1)
        self.mass = max(predictions.doubtful_mass, least, _FLOOR)

        nearness = predictions.mass / (1 + (self.cumulative / self.mass) ** 2)
        usual_loss = float(nearness @ predictions.loss) / max(nearness.sum(), _TINY)
        least_loss = max(CORRECTION.least_error * usual_loss, _FLOOR)
        self._priorities = nearness * np.maximum(predictions.loss, least_loss)

    def chances(self, runs: int) -> Array:
        """The inclusion probability of each point. They sum to `runs`."""
        mass, share = self._predictions.mass, CORRECTION.anywhere
        # The even share passes over points of negligible mass.
        evenly = np.minimum(mass * len(mass) / (CORRECTION.negligible * self.mass), 1) + _FLOOR
        shares = (1 - share) * self._priorities / max(self._priorities.sum(), _TINY)
        shares += share * evenly / evenly.sum()
        # A point whose chance would exceed 1 is taken for certain, and the others share the rest.
        is_certain = np.zeros(len(shares), dtype=bool)
        while True:
            others = shares * (runs - is_certain.sum()) / shares[~is_certain].sum()
            chances = np.where(is_certain, 1, others)
            if not (chances > 1).any():
                return chances
            is_certain |= chances > 1

    def step(self, runs: int) -> float:
        """What one wrong value within the band adds to a replication."""
        return float(self._priorities.sum() / (1 - CORRECTION.anywhere) / runs)


def mixed(bands: Sequence[Band], runs: int) -> tuple[Array, Index, Array]:
    """The chances and the order that serve several bands, and each one's step with them.

    A band's share goes with the root of its own step, which makes the sum of the steps least.
    Its step grows by the mean, over its own runs, of their chance alone over that in the mixture.
    """
    each = np.array([band.chances(runs) for band in bands])
    steps = np.array([band.step(runs) for band in bands])
    if len(bands) == 1:
        return each[0], bands[0].order, steps
    shares = np.sqrt(steps) + _FLOOR
    parts = each * (shares / shares.sum())[:, None]
    chances, owners = parts.sum(axis=0), parts.argmax(axis=0)
    ranks = np.array([np.argsort(band.order) for band in bands])[owners, np.arange(len(owners))]
    return chances, np.lexsort((ranks, owners)), steps * (each**2 / chances).sum(axis=1) / runs


def systematic(chances: Array, order: Index, runs: int, rng: np.random.Generator) -> Index:
    """Exactly `runs` points, each with its chance, spread evenly along `order` (Madow 1949)."""
    ends = np.cumsum(chances[order])
    ticks = (rng.random() + np.arange(runs)) * ends[-1] / runs
    return np.asarray(order[np.minimum(np.searchsorted(ends, ticks, side="right"), len(order) - 1)])
