"""What a method is: its options, and the two steps that one driver runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from lowerprev.arrays import Array
from lowerprev.errors import InputError
from lowerprev.estimators.lockstep import Stepwise
from lowerprev.families import Family
from lowerprev.problem import Problem
from lowerprev.results.records import Preparation, Replications, Rule, rule_for
from lowerprev.sampling.noise import SAMPLINGS, Streams
from lowerprev.search import Search
from lowerprev.sets.space import Space
from lowerprev.validation import number_in, one_of, whole_number

Replicator = Callable[[Streams], Replications]

# The search compares each of these members with every other, in memory.
_MOST_SCREENED = 100_000


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """The base of all methods.

    Parameters
    ----------
    bias
        A known limit β on the estimator's bias at any member. It widens both ends (Theorem 13).

    Examples
    --------
    >>> import lowerprev as lp
    >>> from lowerprev import steps
    >>> isinstance(lp.Auto(), steps.Method), steps.METHODS["auto"] is lp.Auto
    (True, True)
    """

    name: ClassVar[str]
    default_sizes: ClassVar[tuple[int, int]] = 1024, 16
    # Whether the preparation only guides the replications, so that a sketch of the problem serves.
    sketches: ClassVar[bool] = False
    # A method that is made for few runs has a limit on them, and takes any n, not just powers of 2.
    most_runs: ClassVar[int | None] = None
    # Whether the runs of one preparation serve both bounds.
    prepares_once: ClassVar[bool] = False
    # Whether it notes in a journal what it has decided, and so can wait for runs by hand.
    keeps_decisions: ClassVar[bool] = False
    # The fewest numbers that it was measured to hold at once for each point, besides its inputs'.
    numbers_for_a_point: ClassVar[int] = 3

    bias: float = 0.0

    def __init_subclass__(cls) -> None:
        # A subclass's own `prepare` must not be passed by for the steps of its parent.
        if "prepare" in vars(cls) and "preparing" not in vars(cls):
            cls.preparing = Method.preparing  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        self._set("bias", number_in("bias", self.bias, 0, ends="[)"))

    def check(self, problem: Problem, n: int) -> None:  # noqa: B027
        """Refuse a problem that the method does not suit, without calling the gamble."""

    @abstractmethod
    def costs(self, problem: Problem, n: int) -> tuple[int, int]:
        """The most evaluations that the preparation, and that one replication, can take."""

    @abstractmethod
    def prepare(self, problem: Problem, n: int, rng: np.random.Generator) -> Preparation:
        """Settle all that the replications share."""

    def preparing(
        self, problem: Problem, n: int, rng: np.random.Generator
    ) -> Stepwise[Preparation]:
        """`prepare`, in steps. A method whose searches many repeats can share yields them here."""
        yield from ()
        return self.prepare(problem, n, rng)

    @abstractmethod
    def replicator(self, problem: Problem, preparation: Preparation) -> Replicator:
        """The function that turns a batch of random streams into replications."""

    @property
    def seeks_rare_values(self) -> bool:
        """Whether it may run the model far in the tails of its own accord."""
        return False

    @property
    def fewest_replications(self) -> int:
        """The least N for which `costs` holds."""
        return 2

    def is_patient(self, problem: Problem) -> bool:
        """Whether each wait for results is dear, so that runs are asked for in large batches."""
        return False

    def points_ahead(self, problem: Problem, preparation: Preparation, streams: Streams) -> Array:
        """The points of these replications, if they are all to be run in one request; else none."""
        return np.empty(0)

    def default_budget(self, problem: Problem) -> int | None:
        """The model runs for a call that gives no size; None if `default_sizes` hold."""
        return None

    def typical(self, problem: Problem, preparation: Preparation, z: Array) -> Array:
        """States like those of the replications, from the noise (1, d, m)."""
        return problem.family.draw(z, problem.family.space.centre)

    def shares_samples(self, problem: Problem) -> bool:
        """Whether, after `together`, both bounds' replications are sure to have the same points."""
        return False

    def together(self, problem: Problem, preparations: list[Preparation]) -> list[Preparation]:
        """The preparations of both bounds, changed so that they draw the same points."""
        return preparations

    def rule(self, problem: Problem, n: int, **fields: float) -> Rule:
        """A rule with the fields that are the same for every method."""
        return rule_for(problem, n, bias=self.bias, **fields)

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _require_booleans(self, *names: str) -> None:
        for name in names:
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")


@dataclass(frozen=True, kw_only=True)
class Paired(Method):
    """A method whose replication takes two samples, χ and χ′.

    Parameters
    ----------
    sampling
        "iid", "sobol" (scrambled) or "antithetic". Each keeps a replication unbiased.
    pairing
        "fast" takes the holdout from χ′ at τ(χ). "exact" takes it from χ at τ(χ′): that needs a
        second search, and the interval is never empty.
    """

    sampling: str = "iid"
    pairing: str = "fast"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("sampling", self.sampling, SAMPLINGS)
        one_of("pairing", self.pairing, ("fast", "exact"))

    def rule(self, problem: Problem, n: int, **fields: float) -> Rule:
        return super().rule(problem, n, guarded=self.sampling == "sobol", **fields)


@dataclass(frozen=True, kw_only=True)
class Searching(Method):
    """A method that searches the whole set.

    Parameters
    ----------
    screen
        The members tried besides the vertices. None chooses by the number of parameters.
    starts
        How many of the best local optima among them are refined.
    """

    screen: int | None = None
    starts: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, least in (("screen", 0), ("starts", 1)):
            if getattr(self, name) is not None:
                self._set(name, whole_number(name, getattr(self, name), least))
        if (self.screen or 0) > _MOST_SCREENED:
            raise InputError(f"screen must be at most {_MOST_SCREENED:,}, not {self.screen:,}.")

    def search(self, space: Space, screen: int, starts: int, rounds: int) -> Search:
        """The search with the given defaults, unless the options say otherwise."""
        screen = screen if self.screen is None else self.screen
        return Search(space, screen, self.starts or starts, rounds)

    def global_search(self, family: Family) -> Search:
        """For a cheap θ̂. With three or more parameters no affordable design is dense."""
        freedom = family.space.freedom
        screen = {1: 32, 2: 96}.get(freedom, 2 * freedom)
        return self.search(family.space, screen, starts=3, rounds=10 + 2 * freedom)


def unbiased(name: str) -> str:
    """What the interval of a user's estimator takes on trust."""
    return f"The estimator {name} is unbiased at every member, or the option bias covers its bias."
