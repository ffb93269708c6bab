"""A first, rough ranking of many settings, on a few common points and with no weights.

It only finds starting points. A rare event shows in none of so few points, so its settings are
ranked by how near the points come to it.
"""

import numpy as np

from lowerprev.arrays import Array, Index, Mask
from lowerprev.planning.outer.objective import Objective
from lowerprev.planning.settings import OUTER
from lowerprev.sampling.noise import draw_noise
from lowerprev.search.boxes import LARGEST
from lowerprev.sets.space import Space


def starting_points(
    objective: Objective, count: int, size: int, rng: np.random.Generator
) -> list[Array]:
    """Of a design of `count` settings, those that look like local optima, best first.

    It spends at most `size` points.
    """
    design, neighbours = objective.space.graph(count)
    affordable = size // OUTER.fewest_points
    if len(design) > affordable:
        design = design[rng.permutation(len(design))[:affordable]]
        neighbours = np.arange(len(design))[:, None]
    m = size // len(design)
    problems = [objective.problem(setting) for setting in design]
    problem, family = problems[0], problems[0].family
    members = rng.choice(family.checked_members(), m)
    state = family.draw_each(draw_noise(rng, "sobol", family.width, m), members)
    objective.left -= m * len(design)
    observed = [each.observe(state) for each in problems]

    # The last key counts first.
    keys = [problem.functional.rough(np.vstack([seen.values for seen in observed]))]
    if observed[0].boolean:
        outputs = np.vstack([seen.outputs for seen in observed])
        ordered = np.sort(np.clip(outputs, -LARGEST, LARGEST), axis=1)
        quarter, chance = max(m // 4, 1), problem.sign * (problem.sign * keys[0]).min()
        nearest = ordered[:, -quarter:] if chance < 0.5 else ordered[:, :quarter]
        keys.insert(0, nearest.mean(axis=1))
    order = np.lexsort(problem.sign * np.array(keys))
    is_optimum = has_no_better_neighbour(objective.space, design, np.argsort(order), neighbours)
    return [design[j] for j in order if is_optimum[j]]


def has_no_better_neighbour(space: Space, settings: Array, ranks: Index, neighbours: Index) -> Mask:
    """Which settings are local optima. One with other listed values is no neighbour."""
    listed = settings[:, ~space.continuous]
    is_alike = (listed[neighbours] == listed[:, None]).all(axis=-1)
    return np.asarray(~(is_alike & (ranks[neighbours] < ranks[:, None])).any(axis=1))
