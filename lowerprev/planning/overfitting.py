"""Whether a search over the whole set would mostly find noise. Asking costs no further run.

With many parameters some member gives a single point most of the weight. No probe of the cover
finds that member, but the search does. So it is tried on values that are random signs, and what it
gains is the Rademacher complexity of the weights (Bartlett and Mendelson 2002). After a
pilot it can also be tried on the real values.
"""

from weakref import WeakKeyDictionary

import numpy as np

from lowerprev.arrays import Array
from lowerprev.estimators.reweighted import Reweighted
from lowerprev.families import Family
from lowerprev.planning.pooled import PooledSample
from lowerprev.planning.settings import PILOT, REGION
from lowerprev.problem import Observation, Problem
from lowerprev.sampling import Cover, Mixture
from lowerprev.sampling.noise import draw_noise
from lowerprev.search import Search

# The median of a few samples is taken, but one sample of this many points is costly enough.
_SAMPLES, _COSTLY = 3, 2**13

_KNOWN: WeakKeyDictionary[Family, dict[tuple[int, ...], float]] = WeakKeyDictionary()


def search_overfits(family: Family, cover: Cover, n: int, search: Search, limit: float) -> bool:
    """Whether noise would move the envelope of n points by over `limit` × the values' spread."""
    if family.space.freedom < REGION.parameters_to_overfit:
        return False
    known = _KNOWN.setdefault(family, {})
    key = n, search.screen, search.starts
    if key not in known:
        known[key] = _rademacher_complexity(family, cover, n, search)
    return known[key] > limit


def overfits_pilot(
    problem: Problem, pooled: PooledSample, tau: Array, centre: float, search: Search
) -> bool:
    """Whether on parts of the pilot's points the search beats `tau` by more than their noise."""
    # Every fourth Sobol point would have the same quarter of the first input.
    order, parts = np.random.default_rng(0).permutation(pooled.size), []
    for rows in order[: pooled.size - pooled.size % PILOT.parts].reshape(PILOT.parts, 1, -1):
        seen = Observation(pooled.seen.values[0, rows], pooled.seen.boolean, None)
        parts.append(Reweighted.of(problem, pooled.log_weights.reordered(rows), seen, centre))
    samples = Reweighted.joined(parts)
    best = samples.estimate(samples.optimise(search)).envelope
    usual = samples.estimate(np.tile(tau, (PILOT.parts, 1))).envelope
    with np.errstate(invalid="ignore"):
        return not problem.sign * (usual - best).mean() <= usual.std(ddof=1)


def _rademacher_complexity(family: Family, cover: Cover, n: int, search: Search) -> float:
    rng = np.random.default_rng(0)
    count = _SAMPLES if n < _COSTLY else 1
    mixture = Mixture.of(family, cover.shares, n)
    state = mixture.draw(draw_noise(rng, "iid", family.width, n, count))
    signs = Observation(rng.choice([-1.0, 1.0], (count, n)), False, None)
    problem = Problem(np.sign, family, "upper")
    noise = Reweighted.of(problem, mixture.log_weights(state), signs, 0.0)
    return float(np.median(noise.estimate(noise.optimise(search)).envelope))
