"""The two steps of an interval: `prepare` once, and `replicate` in any ranges and any order."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lowerprev.methods import Method
from lowerprev.problem import Problem
from lowerprev.problem.controls import fit_coefficients
from lowerprev.results.records import Preparation, Replications
from lowerprev.sampling.memory import require_memory
from lowerprev.sampling.noise import Streams, child

# A block of samples this large amortises Python's overhead and still fits the processor's cache.
_POINTS_PER_BLOCK = 2**16


def prepare(problem: Problem, method: Method, n: int, seed: np.random.SeedSequence) -> Preparation:
    """Run the method's iteration or pilot for samples of `n` points, on a stream of its own."""
    require_memory(problem.family, n)
    rng = np.random.default_rng(child(seed, 0))
    coefficients = fit_coefficients(problem, n, rng) if problem.controls else []
    preparation = method.prepare(replace(problem, coefficients=coefficients), n, rng)
    return replace(
        preparation,
        rule=replace(preparation.rule, warned=float(bool(preparation.warnings))),
        evaluations=preparation.evaluations + n * bool(coefficients),
        state=preparation.state | {"coefficients": coefficients},
    )


def replicate(
    problem: Problem,
    method: Method,
    preparation: Preparation,
    seed: np.random.SeedSequence,
    start: int,
    stop: int,
) -> Replications:
    """The replications `start` to `stop` − 1, with the `seed` that `prepare` had.

    Replication i is the same to the last bit however the range is split.
    """
    problem = replace(problem, coefficients=preparation.state["coefficients"])
    replicator = method.replicator(problem, preparation)
    return Replications.joined(
        [replicator(streams) for streams in blocks(seed, int(preparation.rule.n), start, stop)]
    )


def blocks(seed: np.random.SeedSequence, n: int, start: int, stop: int) -> Iterator[Streams]:
    """The replications' streams in blocks, so that memory does not grow with N."""
    size = max(_POINTS_PER_BLOCK // n, 1)
    for first in range(start, stop, size):
        yield Streams(child(seed, 1), range(first, min(first + size, stop)))
