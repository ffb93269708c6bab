"""What `auto` says where a family's tails, or the size of its set, put a limit on it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from lowerprev.arrays import Array
from lowerprev.errors import GambleError, InputError
from lowerprev.families import Family
from lowerprev.families.independent import margins
from lowerprev.problem import Problem
from lowerprev.sampling import Component, Member
from lowerprev.sets.space import Space

# A tilt to this normal score puts a telling share of its points where 1 − u has no digits left.
_ROUNDED_SCORE = 6.8
# A design of 64 vertices nearly always has each combination of the ends of so many coordinates.
_MOST_FLAT = 4


def without_cdf(family: Family) -> list[str]:
    """The remedy for a rare event that was not sought, if a user's own family is the reason."""
    lacking = (leaf.family for leaf in family.leaves if not leaf.family.invertible)
    return [
        f"{name} defines no cdf, so auto could not move its points towards a rare event. Define "
        "cdf as the inverse of ppf."
        for name in dict.fromkeys(
            type(f).__name__ for f in lacking if type(f).scores is Family.scores
        )
    ]


def beyond_rounding(family: Family, parts: Iterable[Component]) -> list[str]:
    """Whether the proposal is tilted to where an input's upper tail is lost to rounding."""
    shifts = np.array([p.shift for p in parts if isinstance(p, Member) and p.shift])
    far = (rows for leaf, rows, _ in margins(family) if leaf.rounds_upper_tail and len(shifts))
    if not any(shifts[:, rows].max() > _ROUNDED_SCORE for rows in far):
        return []
    return [
        "The event lies in an upper tail of less than 1e-11, where the cdf and ppf of its input "
        "round to 1: the interval may miss the true value. State that input with the opposite "
        "sign, so that the event lies in its lower tail."
    ]


def local_warning(problem: Problem, n: int, anchor: Array, ratio: float) -> str:
    space, shape = problem.family.space, "convex" if problem.sign > 0 else "concave"
    holds = f"holds if the {problem.statistic} is {shape} or linear in the parameters, and else "
    return (
        f"The set is too large to reweight over with n={n}, so the bound rests on a local search "
        f"only, in {ratio:.2g} of its size around {space.describe(anchor)}. The interval "
        + ("" if any(block.finite for block, _ in space.blocks) else holds)
        + "may miss a better optimum. Raise the budget, split the set, or compare with "
        "method='transform'."
    )


@contextmanager
def tails_explained(tilted: Callable[[], bool], method: str = "auto") -> Iterator[None]:
    try:
        yield
    except Exception as error:
        misused = isinstance(error, InputError) and not isinstance(error, GambleError)
        if misused or not tilted() or "booleans" in str(error):
            raise
        remedy = (
            f"{method} was drawing points far in the tails to look for a rare event; "
            f"{method.title()}(tilt=False) turns that off."
        )
        if isinstance(error, GambleError):
            raise GambleError(f"{error} {remedy}") from error
        error.add_note(f"({remedy})")
        raise


def short_survey(settings: Space) -> str:
    """The warning that the budget did not reach every setting that it should have."""
    return (
        f"The budget is too small to compare enough values of {', '.join(settings.labels)}: the "
        "interval may miss a better one. Raise the budget, or fix the inputs that matter least."
    )


def flat_survey(settings: Space, flat: tuple[int, ...]) -> list[str]:
    """The warning that the `flat` coordinates may matter together, at an untried vertex."""
    if len(flat) <= _MOST_FLAT or settings.lists_every_vertex:
        return []
    return [
        f"The model did not respond to {', '.join(settings.labels[j] for j in flat)} one at a "
        "time, and they have too many combinations to try. If it is flat there and responds to "
        "several together, the interval may miss the true value. Make constants of those that do "
        "not matter, or of those whose worst end you know."
    ]


def survey_assumptions(settings: Space) -> tuple[str, ...]:
    """What a search over interval inputs takes on trust. A list that was tried whole needs none."""
    if settings.enumerable:
        return ()
    return (
        f"The bound has no narrow peak, dip or ridge between the values of "
        f"{', '.join(settings.labels)} that the search compared.",
    )
