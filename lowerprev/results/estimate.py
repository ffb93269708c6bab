"""The one result type."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from scipy.special import ndtri

from lowerprev.arrays import Array
from lowerprev.caveats import Caveat, as_caveats
from lowerprev.errors import InputError
from lowerprev.problem import Problem
from lowerprev.results import display, failed
from lowerprev.results.diagnostics import explain, failed_records, measures, typical_tau
from lowerprev.results.limits import interval
from lowerprev.results.records import Preparation, Replications
from lowerprev.results.tally import tally
from lowerprev.sets.space import describe


def _none() -> Array:
    return np.empty(0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """An estimate with its confidence interval. It prints as a few lines, or a table in a notebook.

    Attributes
    ----------
    value, low, high
        The estimate and the ends of the interval. If low > high the interval is `empty`.
    confidence, guarantee
        The interval's level, and the sense in which it holds, such as "asymptotic".
    quantity, method
        What was estimated and how, as text.
    parameters
        The member that attains the bound, by name.
    ess, evaluations
        The mean effective sample size at the optimum, and all points given to the gamble.
    warnings
        Reasons for doubt, each with a remedy. Empty when all is well. Each is a string that also
        has a stable `code`, and `may_miss`, which is False if the interval is only wide.
    assumptions
        What the interval takes on trust about the model and the inputs.
    diagnostics
        The figures behind the warnings: "tail_index" of the weights (NaN if they have no tail),
        "tau_spread" (a standard deviation, as a share of the set's size), the "gap" between
        envelope and holdout, and the replications' "skewness".
    envelope, holdout, tau
        The replications, (N,), and their optima, (N, k), in the order of `family.space.labels`.
    path, stop
        The optimum after each iteration or pilot stage, (steps, k), and why they ended.
    failed_runs, failed_points
        With `on_failure`: the number of runs that failed, and their points, shaped as a gamble's.
        The preparation and each replication keep up to 1,000 points.

    Examples
    --------
    >>> import lowerprev as lp
    >>> family = lp.Normal(mu=lp.Interval(0, 1))
    >>> result = lp.upper_prevision(lambda x: x, family, rng=1)
    >>> round(result.low, 1), round(result.high, 1), result.parameters, result.warnings
    (1.0, 1.0, {'mu': 1.0}, ())
    """

    value: float
    low: float
    high: float
    confidence: float
    quantity: str
    method: str
    ess: float
    evaluations: int
    guarantee: str = "asymptotic"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[Caveat, ...] = ()
    assumptions: tuple[str, ...] = ()
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    envelope: Array = field(default_factory=_none)
    holdout: Array = field(default_factory=_none)
    tau: Array = field(default_factory=_none)
    path: Array = field(default_factory=_none)
    stop: str = ""
    failed_runs: int = 0
    failed_points: Array = field(default_factory=_none)

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", as_caveats(self.warnings))

    @property
    def empty(self) -> bool:
        """Whether the ends contradict each other."""
        return self.low > self.high

    @property
    def reliability_index(self) -> tuple[float, float, float]:
        """For a probability p, the index β = −Φ⁻¹(p) as (value, low, high).

        An upper probability gives the lower index. Where the interval reaches 0, its `high` is inf.

        >>> import lowerprev as lp
        >>> failure = lp.Event(lambda x: 4 - x)
        >>> result = lp.upper_prevision(failure, lp.Normal(lp.Interval(0, 1)), rng=1)
        >>> [round(index, 1) for index in result.reliability_index]
        [3.0, 3.0, 3.0]
        """
        if self.high < 0 or self.low > 1:
            raise InputError(
                f"Only a probability has a reliability index, and this {self.quantity} is "
                f"{self.value:.3g}. Bound an Event, or a gamble that returns booleans."
            )
        value, low, high = -ndtri(np.clip([self.value, self.high, self.low], 0, 1))
        return float(value), float(low), float(high)

    def to_dict(self) -> dict[str, Any]:
        """The result in the types of JSON, without the arrays of its replications and failed runs.

        An end that is unbounded, and any other figure that is not finite, is None. `codes` has
        the code of each warning.

        >>> import lowerprev as lp
        >>> found = lp.upper_prevision(lambda x: x, lp.Normal(lp.Interval(1, 2)), rng=1).to_dict()
        >>> found["quantity"], found["parameters"]
        ('upper prevision', {'mu': 2.0})
        """
        found = {f.name: getattr(self, f.name) for f in fields(self)}
        found["codes"] = [warning.code for warning in self.warnings]
        return {k: display.plain(v) for k, v in found.items() if not isinstance(v, np.ndarray)}

    def __repr__(self) -> str:
        value, ends = display.figures(self.value, self.low, self.high)
        lines = [f"{self.quantity}: {value}", f"{self._level}: {ends}", *self._notes]
        return "\n  ".join(lines)

    def _repr_html_(self) -> str:
        rows = [("estimate", self._level), display.figures(self.value, self.low, self.high)]
        return display.as_html(self.quantity, rows, self._notes)

    @property
    def _level(self) -> str:
        return f"{100 * self.confidence:g}% interval ({self.guarantee})"

    @property
    def _notes(self) -> list[str]:
        return [
            *([f"at {describe(self.parameters)}"] if self.parameters else []),
            f"{self.method}: {self.evaluations:,} evaluations"
            + ("" if np.isnan(self.ess) else f", effective sample size {self.ess:,.0f}")
            + (f", stopped on {self.stop}" if self.stop else ""),
            *display.remarks(self.assumptions, self.warnings),
        ]


def summarise(
    problem: Problem,
    method: str,
    preparation: Preparation,
    replications: Replications,
    confidence: float,
) -> Estimate:
    """The estimate from a method's two steps."""
    space, rule = problem.family.space, preparation.rule
    own = tally(replications)
    value, low, high = (float(x) for x in interval(own, rule, confidence))
    spread = float((replications.tau.std(axis=0) / space.scale).max(initial=0))
    records = failed_records(preparation, replications)
    return Estimate(
        value=value,
        low=low,
        high=high,
        confidence=confidence,
        quantity=f"{problem.bound} {problem.functional.title}",
        method=f"{method}, n={rule.n:.0f}, N={len(replications.tau)}",
        ess=float(replications.ess.mean()),
        evaluations=preparation.evaluations + int(replications.evaluations.sum()),
        parameters=problem.family.parameters_at(typical_tau(replications.tau)),
        warnings=(
            *explain(own, rule, confidence, space.labels, preparation),
            *preparation.warnings,
        ),
        assumptions=preparation.assumptions,
        diagnostics=measures(own, rule, confidence) | {"tau_spread": spread},
        envelope=replications.envelope,
        holdout=replications.holdout,
        tau=replications.tau,
        path=preparation.path,
        stop=preparation.stop,
        failed_runs=failed.count(records),
        failed_points=failed.points(records, problem.family),
    )
