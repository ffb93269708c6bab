"""Pick the points whose runs would remove the most variance where the sign is in doubt.

This is the targeted integrated mean square error (Picheny, Ginsbourger, Roustant, Haftka and Kim
2010), on posterior correlations. Those do not depend on a run's result, so a whole batch can be
picked greedily before any of it is run.
"""

import numpy as np

from lowerprev.arrays import Index
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.predictions import Predictions
from lowerprev.methods.surrogate.settings import CORRECTION, TRAINING

# A point's priority falls as exp(−U² / this). That is slower than the chance of a wrong sign,
# Φ(−U), so that runs spread along the boundary. Where the sign is certain, it falls faster.
_SCALE, _STEEPNESS = 3, 4
# No point counts for more than this many average ones, so that a batch spreads out.
_LARGEST_PRIORITY = 8
# The correlations have few digits, so no run is taken to settle a point wholly.
_NUGGET = 1e-2


def variance_reduction(
    predictions: Predictions, emulator: Emulator, count: int, rng: np.random.Generator
) -> Index:
    """Up to `count` points, each the best given that those before it are run."""
    # The square of a larger U could overflow.
    u = np.minimum(predictions.u, 1e100)
    beyond = np.clip(u, CORRECTION.certain, 99) - CORRECTION.certain
    with np.errstate(divide="ignore"):
        logs = np.log(predictions.mass * predictions.loss) - u**2 / _SCALE - beyond**2 * _STEEPNESS
    # Gumbel noise makes the top few a sample without replacement, in proportion to the priorities.
    candidates = np.argsort(-(logs + rng.gumbel(size=len(logs))))[: TRAINING.candidates]
    logs = logs[candidates]
    if not np.isfinite(logs[0]):
        return candidates[:0]
    priorities = np.exp(logs - logs.max())
    priorities = np.minimum(priorities / priorities.sum(), _LARGEST_PRIORITY / len(logs)) + 1e-12

    covariance = emulator.correlation(predictions.x[candidates], predictions.process[candidates])
    chosen: list[int] = []
    for _ in range(min(count, len(candidates))):
        variances = np.abs(np.diag(covariance)) + _NUGGET
        gains = priorities @ covariance**2 / variances
        gains[chosen] = -np.inf
        best = int(gains.argmax())
        chosen.append(best)
        explained = np.outer(covariance[best], covariance[best]) / variances[best]
        covariance = np.clip(covariance - explained, -1, 1)
    return np.asarray(candidates[chosen])
