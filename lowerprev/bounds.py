"""The entry points: lower and upper previsions, quantiles and superquantiles."""

from collections.abc import Sequence

from lowerprev.families import Family
from lowerprev.methods import Method, SelfNormalised
from lowerprev.problem import Control, Gamble, Problem
from lowerprev.problem.failures import OnFailure
from lowerprev.results.estimate import Estimate
from lowerprev.sampling.noise import Seed
from lowerprev.steps.coherent import solve_together
from lowerprev.steps.solve import solve


def lower_prevision(
    gamble: Gamble,
    family: Family,
    *,
    method: str | Method = "auto",
    n: int | None = None,
    N: int | None = None,
    budget: int | None = None,
    width: float | None = None,
    confidence: float = 0.95,
    rng: Seed = None,
    controls: Sequence[Control] = (),
    on_failure: OnFailure = "error",
    progress: bool | None = None,
) -> Estimate:
    """The least expectation of `gamble` over `family`, min_t E_t[f], with a confidence interval.

    The interval rests on the central limit theorem for N independent replications, so the gamble
    needs a finite variance. Read the result's `warnings`.

    Parameters
    ----------
    gamble
        Maps m points, (m,) for a scalar family and (m, d) otherwise, to (m,) numbers or booleans.
        See also `Event`, `named`, `pointwise` and `Program`.
    family
        The set of distributions.
    method
        "auto", "surrogate" (for a slow model), "two_level", "transform", "importance",
        "self_normalised" or "iterated", or one of their classes with options, such as
        `Iterated(inflation=5)`.
    n, N
        The size of a sample and the number of replications.
    budget
        The most points at which the gamble is evaluated, preparation included. It settles n and N
        where they are not given.
    width
        The width that the interval should not exceed, in place of n and N. Trial runs choose the
        size of a final one, all within `budget` (by default 10⁷).
    confidence
        The two-sided level of the interval.
    rng
        An int, a `SeedSequence` or a `Generator`.
    controls
        Control variates, each a `Control`. Fitting them costs n more evaluations.
    on_failure
        What a run does that crashes, times out or gives NaN. With "error" it ends the call. With
        "bound" it counts as outside the event for `low`, and as inside it for `high`. For any other
        gamble give the range (low, high) in which its value would have been.
    progress
        Whether to show the runs done and the time left. By default they appear after a few seconds,
        in a terminal or a notebook.
    """
    problem = Problem(gamble, family, "lower", controls=controls, on_failure=on_failure)
    return solve([problem], method, n, N, budget, width, confidence, rng, progress)[0]


def upper_prevision(
    gamble: Gamble,
    family: Family,
    *,
    method: str | Method = "auto",
    n: int | None = None,
    N: int | None = None,
    budget: int | None = None,
    width: float | None = None,
    confidence: float = 0.95,
    rng: Seed = None,
    controls: Sequence[Control] = (),
    on_failure: OnFailure = "error",
    progress: bool | None = None,
) -> Estimate:
    """The greatest expectation, max_t E_t[f] = −min_t E_t[−f]. Arguments as `lower_prevision`."""
    problem = Problem(gamble, family, "upper", controls=controls, on_failure=on_failure)
    return solve([problem], method, n, N, budget, width, confidence, rng, progress)[0]


def both_previsions(
    gamble: Gamble,
    family: Family,
    *,
    method: str | Method = "auto",
    n: int | None = None,
    N: int | None = None,
    budget: int | None = None,
    width: float | None = None,
    confidence: float = 0.95,
    rng: Seed = None,
    controls: Sequence[Control] = (),
    on_failure: OnFailure = "error",
    progress: bool | None = None,
) -> tuple[Estimate, Estimate]:
    """The lower and the upper prevision, from the same model runs where the method allows it.

    `budget` caps the runs for both together, and that total is the `evaluations` of each result.
    Each interval holds on its own. The arguments are those of `lower_prevision`.

    >>> import lowerprev as lp
    >>> lower, upper = lp.both_previsions(lambda x: x, lp.Normal(lp.Interval(1, 2)), rng=1)
    >>> round(lower.value, 2), round(upper.value, 2)
    (1.0, 2.0)
    """
    problems = [
        Problem(gamble, family, bound, controls=controls, on_failure=on_failure)
        for bound in ("lower", "upper")
    ]
    lower, upper = solve(problems, method, n, N, budget, width, confidence, rng, progress)
    return lower, upper


def lower_quantile(
    model: Gamble,
    family: Family,
    level: float,
    *,
    method: str | Method = "auto",
    n: int | None = None,
    N: int | None = None,
    budget: int | None = None,
    width: float | None = None,
    confidence: float = 0.95,
    rng: Seed = None,
    on_failure: OnFailure = "error",
    progress: bool | None = None,
) -> Estimate:
    """The least `level`-quantile of the model's output, min_t inf{y : P_t(f ≤ y) ≥ level}.

    Each replication optimises the quantile of a weighted sample. The interval's ends are order
    statistics of the replications, so the output may be discrete or have heavy tails. `model` is
    shaped as a gamble, and the keywords are those of `lower_prevision`.
    """
    problem = Problem(model, family, "lower", "quantile", level, on_failure=on_failure)
    return solve([problem], method, n, N, budget, width, confidence, rng, progress)[0]


def upper_quantile(
    model: Gamble,
    family: Family,
    level: float,
    *,
    method: str | Method = "auto",
    n: int | None = None,
    N: int | None = None,
    budget: int | None = None,
    width: float | None = None,
    confidence: float = 0.95,
    rng: Seed = None,
    on_failure: OnFailure = "error",
    progress: bool | None = None,
) -> Estimate:
    """The greatest `level`-quantile over the family. Arguments as `lower_quantile`."""
    problem = Problem(model, family, "upper", "quantile", level, on_failure=on_failure)
    return solve([problem], method, n, N, budget, width, confidence, rng, progress)[0]


def lower_superquantile(
    model: Gamble,
    family: Family,
    level: float,
    *,
    method: str | Method = "auto",
    n: int | None = None,
    N: int | None = None,
    budget: int | None = None,
    width: float | None = None,
    confidence: float = 0.95,
    rng: Seed = None,
    on_failure: OnFailure = "error",
    progress: bool | None = None,
) -> Estimate:
    """The least `level`-superquantile: min_t of q_t + E_t[(f − q_t)₊] / (1 − level).

    With q_t the quantile, this is the mean of the highest 1 − level of the output, also called the
    conditional value at risk. That tail needs a finite variance. Arguments as `lower_quantile`.
    """
    problem = Problem(model, family, "lower", "superquantile", level, on_failure=on_failure)
    return solve([problem], method, n, N, budget, width, confidence, rng, progress)[0]


def upper_superquantile(
    model: Gamble,
    family: Family,
    level: float,
    *,
    method: str | Method = "auto",
    n: int | None = None,
    N: int | None = None,
    budget: int | None = None,
    width: float | None = None,
    confidence: float = 0.95,
    rng: Seed = None,
    on_failure: OnFailure = "error",
    progress: bool | None = None,
) -> Estimate:
    """The greatest `level`-superquantile over the family. See `lower_superquantile`."""
    problem = Problem(model, family, "upper", "superquantile", level, on_failure=on_failure)
    return solve([problem], method, n, N, budget, width, confidence, rng, progress)[0]


def previsions(
    gambles: Sequence[Gamble],
    family: Family,
    *,
    method: SelfNormalised | None = None,
    n: int | None = None,
    N: int | None = None,
    budget: int | None = None,
    confidence: float = 0.95,
    rng: Seed = None,
    progress: bool | None = None,
) -> list[tuple[Estimate, Estimate]]:
    """The lower and the upper prevision of each gamble, as a list of pairs.

    All come from the same self-normalised samples, and each is the best over the optima that were
    found for any of them. So the `value`s are the envelope of one set of probability measures, and
    are coherent exactly (Theorem 14): they avoid sure loss, and lower ones are superadditive.
    Each interval holds on its own, not jointly.

    By default the samples are Sobol points from a mixture of members that reaches the whole set.
    `budget` caps the evaluations of each gamble. The other arguments are as `lower_prevision`.
    """
    return solve_together(gambles, family, method, (n, N, budget), confidence, rng, progress)
