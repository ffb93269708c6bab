"""Points that fill space, whatever the emulator expects there.

Later ones are chosen by the maximin distance (Johnson, Moore and Ylvisaker 1990).
"""

import numpy as np
from scipy.special import ndtr, ndtri

from lowerprev.arrays import Array
from lowerprev.methods.surrogate.target import as_rows
from lowerprev.problem import Problem
from lowerprev.sampling.noise import draw_noise

# Ranks are padded by this share at each end, so that a known point beyond them all has a score.
_PADDING = 1 / 16


def in_a_ball(problem: Problem, count: int, radius: float, rng: np.random.Generator) -> Array:
    """Points (m, d) of members all over the set, with their scores spread evenly within `radius`.

    A radius of 0 gives the members' own points.
    """
    family = problem.family
    noise = draw_noise(rng, "sobol", family.width + 1, count)[0]
    z = noise[:-1]
    if radius:
        # The radii of a uniform disc. In a uniform ball of many dimensions all lie at its edge.
        fractions = ndtr(noise[-1]) ** (1 / min(family.width, 2))
        # The radius is along one direction, and each other one adds its usual square of 1.
        z = z / np.linalg.norm(z, axis=0) * fractions * np.sqrt(radius**2 + family.width - 1)
    members = rng.permutation(family.space.design(count))
    members = members[np.arange(count) % len(members)]
    return as_rows(problem, family.draw_each(z[None], members))


def maximin(candidates: Array, known: Array, count: int, weights: Array) -> Array:
    """The candidates, one by one, with the most weight × squared distance from all known points."""
    ordered = np.sort(candidates, axis=0)

    def scores(points: Array) -> Array:
        # By ranks, so that the far end of one heavy tail does not take every run.
        ranks = np.transpose([*map(np.searchsorted, ordered.T, points.T)])
        return np.asarray(ndtri((ranks / len(candidates) + _PADDING) / (1 + 2 * _PADDING)))

    places, chosen = scores(candidates), []
    distances = ((places[:, None] - scores(known)) ** 2).sum(axis=-1).min(axis=1)
    for _ in range(count):
        best = int((weights * distances).argmax())
        chosen.append(best)
        distances = np.minimum(distances, ((places - places[best]) ** 2).sum(axis=-1))
    return np.asarray(candidates[chosen])
