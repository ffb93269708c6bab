"""Dividing a budget of evaluations among the preparation, n and N."""

import math
import os
from collections.abc import Callable

from lowerprev.errors import InputError, whole_number
from lowerprev.methods import Method
from lowerprev.problem import Problem

# Large samples find the optimum and suit Sobol points; ten replications give a sound variance.
_FEWEST_REPLICATIONS = 10
_SMALLEST_N = 4
_LARGEST_N = 2**17
# Every method holds a sample's noise, its points and the gamble's copy, in 8 bytes a number.
_BYTES_PER_COORDINATE = 3 * 8


def sizes(
    problem: Problem,
    method: Method,
    n: int | None = None,
    N: int | None = None,
    budget: int | None = None,
    *,
    memory: float | None = None,
) -> tuple[int, int]:
    """The sample size and the number of replications. The gamble is not called.

    Under a `budget`, n is the largest power of two that leaves ten replications (or the N given),
    and N uses the rest. A method that does not suit the problem is refused, and so is a sample
    that cannot fit in `memory` bytes, by default this machine's.
    """
    n = None if n is None else whole_number("n", n, 2)
    N = None if N is None else whole_number("N", N, 2)
    if budget is None:
        n, N = n or method.default_sizes[0], N or method.default_sizes[1]
    else:
        budget = whole_number("budget", budget, 1)
        least = N or (2 if n else _FEWEST_REPLICATIONS)
        n = n or _largest(lambda size: cost(problem, method, size, least) <= budget, N is None)
        if (needed := cost(problem, method, n, least)) > budget:
            raise InputError(
                f"{method.name} needs up to {needed:,} evaluations for n={n} and N={least}, above "
                f"the budget of {budget:,}. Raise the budget, or give a smaller n or N."
            )
        N = N or (budget - cost(problem, method, n, 0)) // method.costs(problem, n)[1]
    require_memory(problem, n, memory)
    method.check(problem, n)
    return n, N


def require_memory(problem: Problem, n: int, memory: float | None = None) -> None:
    """Refuse a sample of `n` points that cannot fit in `memory` bytes, or in this machine."""
    needed = n * problem.family.width * _BYTES_PER_COORDINATE
    if needed > (memory := _physical_memory() if memory is None else memory):
        raise InputError(
            f"A sample of n={n:,} points needs at least {needed / 1e9:,.1f} GB of memory, and "
            f"there is {memory / 1e9:,.1f} GB. Make n smaller, and N larger for the same cost."
        )


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows cannot be asked this way
        return math.inf


def cost(problem: Problem, method: Method, n: int, N: int) -> int:
    """The most evaluations that one interval can take."""
    preparation, replication = method.costs(problem, n)
    return preparation + n * bool(problem.controls) + N * replication


def _largest(affordable: Callable[[int], bool], capped: bool) -> int:
    n = _SMALLEST_N
    while affordable(2 * n) and not (capped and n >= _LARGEST_N):
        n *= 2
    return n
