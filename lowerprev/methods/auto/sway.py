"""Whether a search over the whole set would mostly find noise. Asking costs no model run.

With many parameters some member gives a single point most of the weight. No probe of the cover
finds that member, but the search does, so it is tried on random signs (a Rademacher average).
"""

from weakref import WeakKeyDictionary

import numpy as np

from lowerprev.estimators.reweighted import Reweighted
from lowerprev.families import Family
from lowerprev.problem import Observation, Problem
from lowerprev.sampling import Cover, Mixture
from lowerprev.sampling.noise import draw_noise
from lowerprev.search import Search

# With fewer parameters the cover's own moment tells.
_FEWEST_PARAMETERS = 12
# The median of a few samples is taken, but one sample of this many points is costly enough.
_SAMPLES, _POINTS = 3, 2**13
# Noise would then move the envelope by more than the gamble's own spread.
_MOST_GAIN = 1.0

_GAINS: WeakKeyDictionary[Family, dict[tuple[int, ...], float]] = WeakKeyDictionary()


def is_swayed(family: Family, cover: Cover, n: int, search: Search) -> bool:
    """Whether the `search` gains too much on n points of the `cover` whose values are noise."""
    if family.space.freedom < _FEWEST_PARAMETERS:
        return False
    gains, key = _GAINS.setdefault(family, {}), (n, search.screen, search.starts)
    if key not in gains:
        rng, count = np.random.default_rng(0), _SAMPLES if n < _POINTS else 1
        mixture = Mixture.of(family, cover.shares, n)
        state = mixture.draw(draw_noise(rng, "iid", family.width, n, count))
        signs = Observation(rng.choice([-1.0, 1.0], (count, n)), False, None)
        noise = Reweighted.of(
            Problem(np.sign, family, "upper"), mixture.log_weights(state), signs, 0.0
        )
        gains[key] = float(np.median(noise.estimate(noise.optimise(search)).envelope))
    return gains[key] > _MOST_GAIN
