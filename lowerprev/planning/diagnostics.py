"""What planning says where a family's tails, or the size of its set, put a limit on it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from lowerprev.caveats import Caveat
from lowerprev.errors import GambleError, InputError, WrongOutputType
from lowerprev.families import Family
from lowerprev.families.independent import margins
from lowerprev.planning.plans import Local
from lowerprev.planning.settings import PILOT
from lowerprev.problem import Problem
from lowerprev.results.signs import SLOW_MODEL
from lowerprev.sampling import Component, Member
from lowerprev.sets.space import Space

# A tilt to this normal score puts a telling share of its points where 1 − u has no digits left.
_ROUNDED_SCORE = 6.8
# A design of 64 vertices nearly always has each combination of the ends of so many coordinates.
_MOST_FLAT = 4

NO_LOSS_WHERE_UNDEFINED = (
    "The gamble has no large loss on a rare event where the model fails. It failed far in the "
    "tails, so auto sent no more points there."
)


def rare_values(hits: float, on_surrogate: bool) -> Caveat:
    text = (
        f"The result hangs on rare values, and only {hits:.2g} points of the pilot effectively "
        f"showed them (below {PILOT.enough_hits}). The interval is widened to allow for an event "
        "too rare to be seen, but may miss a large loss on one. Raise the budget, or state an "
        "event by its limit state with Event."
    )
    return Caveat(text if on_surrogate else text + SLOW_MODEL, "rare_values")


def undefined_tail(mass: float) -> Caveat:
    text = (
        f"Rare values far in the tails add about {mass:.2g} to the mean, but the model fails at "
        "other points so far out, and auto sent no more there. The interval may miss the true "
        "value. Make the model return a number there, or give its range as on_failure."
    )
    return Caveat(text, "undefined_tail")


def without_cdf(family: Family) -> Iterator[Caveat]:
    """The remedy for a rare event that was not sought, if a user's own family is the reason."""
    kinds = [type(leaf.family) for leaf in family.leaves if not leaf.family.invertible]
    for name in dict.fromkeys(kind.__name__ for kind in kinds if kind.scores is Family.scores):
        text = (
            f"{name} defines no cdf, so auto could not move its points towards a rare event. "
            "Define cdf as the inverse of ppf."
        )
        yield Caveat(text, "no_cdf")


def beyond_rounding(family: Family, parts: Iterable[Component]) -> Iterator[Caveat]:
    """Whether the proposal is tilted to where an input's upper tail is lost to rounding."""
    shifts = np.array([part.shift for part in parts if isinstance(part, Member) and part.shift])
    if not len(shifts):
        return
    rounding = [rows for leaf, rows, _ in margins(family) if leaf.rounds_upper_tail]
    if any(shifts[:, rows].max() > _ROUNDED_SCORE for rows in rounding):
        text = (
            "The event lies in an upper tail of less than 1e-11, where the cdf and ppf of its "
            "input round to 1: the interval may miss the true value. State that input with the "
            "opposite sign, so that the event lies in its lower tail."
        )
        yield Caveat(text, "rounding")


def local_search(problem: Problem, n: int, local: Local, on_surrogate: bool) -> Caveat:
    space, condition = problem.family.space, ""
    if not any(block.finite for block, _ in space.blocks):
        shape = "convex" if problem.sign > 0 else "concave"
        condition = (
            f"holds if the {problem.statistic} is {shape} or linear in the parameters, and else "
        )
    remedy = "Raise the budget, split the set, or compare with method='transform'."
    if on_surrogate:
        remedy = "Split the set, or fix the parameters that matter least."
    text = (
        f"The set is too large to reweight over with n={n}, so the bound rests on a local search "
        f"only, in {local.ratio:.2g} of its size around {space.describe(local.member)}. The "
        f"interval {condition}may miss a better optimum. {remedy}"
    )
    return Caveat(text, "local_search")


@contextmanager
def tails_explained(has_tilted: Callable[[], bool], method: str = "auto") -> Iterator[None]:
    """Add a remedy to an error of the model that points far in the tails may have caused."""
    try:
        yield
    except Exception as error:
        is_misuse = isinstance(error, InputError) and not isinstance(error, GambleError)
        if is_misuse or isinstance(error, WrongOutputType) or not has_tilted():
            raise
        remedy = (
            f"{method} was drawing points far in the tails to look for a rare event; "
            f"{method.title()}(tilt=False) turns that off."
        )
        if isinstance(error, GambleError):
            raise GambleError(f"{error} {remedy}") from error
        error.add_note(f"({remedy})")
        raise


def too_few_settings(settings: Space) -> Caveat:
    text = (
        f"The budget is too small to compare enough values of {', '.join(settings.labels)}: the "
        "interval may miss a better one. Raise the budget, or fix the inputs that matter least."
    )
    return Caveat(text, "outer_search")


def flat_inputs(settings: Space, flat: tuple[int, ...]) -> Iterator[Caveat]:
    """Whether the `flat` coordinates may matter together, at a vertex that was not tried."""
    if len(flat) > _MOST_FLAT and not settings.lists_every_vertex:
        text = (
            f"The model did not respond to {', '.join(settings.labels[j] for j in flat)} one at a "
            "time, and they have too many combinations to try. If it is flat there and responds "
            "to several together, the interval may miss the true value. Make constants of those "
            "that do not matter, or of those whose worst end you know."
        )
        yield Caveat(text, "outer_search")


def outer_assumptions(settings: Space) -> tuple[str, ...]:
    """What a search over interval inputs takes on trust. A list that was tried whole needs none."""
    if settings.enumerable:
        return ()
    return (
        f"The bound has no narrow peak, dip or ridge between the values of "
        f"{', '.join(settings.labels)} that the search compared.",
    )
