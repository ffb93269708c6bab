"""Dividing a budget of evaluations among the preparation, n and N."""

from collections.abc import Callable

from lowerprev.errors import InputError
from lowerprev.methods import Method
from lowerprev.problem import Problem
from lowerprev.sampling.memory import require_memory
from lowerprev.validation import whole_number

# Large samples find the optimum and suit Sobol points; ten replications give a sound variance.
_FEWEST_REPLICATIONS = 10
_SMALLEST_N = 4
_LARGEST_N = 2**17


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
    require_memory(problem.family, n, memory)
    method.check(problem, n)
    return n, N


def cost(problem: Problem, method: Method, n: int, N: int) -> int:
    """The most evaluations that one interval can take."""
    preparation, replication = method.costs(problem, n)
    return preparation + n * bool(problem.controls) + N * replication


def _largest(affordable: Callable[[int], bool], capped: bool) -> int:
    n = _SMALLEST_N
    while affordable(2 * n) and not (capped and n >= _LARGEST_N):
        n *= 2
    return n
