"""An interval step by step, for programs that spread the work. The entry points run just these.

`sizes` validates, `prepare` runs once, `replicate` runs for any ranges of replications in any
order, and `interval`, `warned` and `explain` reduce the arrays.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lowerprev.budget import cost, require_memory, sizes
from lowerprev.controls import fit_coefficients
from lowerprev.diagnostics import explain, warned
from lowerprev.intervals import interval
from lowerprev.methods import METHODS, Method
from lowerprev.noise import Streams, child
from lowerprev.problem import Problem
from lowerprev.records import Preparation, Replications, Rule

__all__ = [
    "METHODS",
    "Method",
    "Preparation",
    "Problem",
    "Replications",
    "Rule",
    "cost",
    "explain",
    "interval",
    "prepare",
    "replicate",
    "sizes",
    "warned",
]

# A block of samples this large amortises Python's overhead and still fits the processor's cache.
_POINTS_PER_BLOCK = 2**16


def prepare(problem: Problem, method: Method, n: int, seed: np.random.SeedSequence) -> Preparation:
    """Run the method's iteration or pilot for samples of `n` points, on a stream of its own."""
    require_memory(problem, n)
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
