"""Lower and upper expectations, probabilities and quantiles by Monte Carlo, with intervals."""

from lowerprev import precise, quantiles, theory
from lowerprev.bounds import (
    both_previsions,
    lower_prevision,
    lower_quantile,
    lower_superquantile,
    previsions,
    upper_prevision,
    upper_quantile,
    upper_superquantile,
)
from lowerprev.caveats import Caveat
from lowerprev.errors import GambleError, InputError
from lowerprev.families import (
    Dirichlet,
    Evidence,
    Family,
    FreePBox,
    GaussianCopula,
    Independent,
    Normal,
    OneOf,
    Uniform,
    from_data,
    from_moments,
    from_scipy,
    truncated,
)
from lowerprev.from_runs import ImpossibleRun, reweight
from lowerprev.many_bounds import CdfBounds, Sensitivity, cdf_bounds, sensitivity
from lowerprev.methods import (
    Auto,
    CustomMethod,
    Importance,
    Iterated,
    SelfNormalised,
    Surrogate,
    Transform,
    TwoLevel,
)
from lowerprev.problem import Control, Event, Offline, Program, named, pointwise
from lowerprev.results.estimate import Estimate
from lowerprev.running.journal import read_journal
from lowerprev.running.run_sheet import RunsNeeded
from lowerprev.sets import Interval, ParameterSet, Points, Polytope, Simplex
from lowerprev.steps.method_check import check_method

__version__ = "0.3.0"

__all__ = [
    "Auto",
    "Caveat",
    "CdfBounds",
    "Control",
    "CustomMethod",
    "Dirichlet",
    "Estimate",
    "Event",
    "Evidence",
    "Family",
    "FreePBox",
    "GambleError",
    "GaussianCopula",
    "Importance",
    "ImpossibleRun",
    "Independent",
    "InputError",
    "Interval",
    "Iterated",
    "Normal",
    "Offline",
    "OneOf",
    "ParameterSet",
    "Points",
    "Polytope",
    "Program",
    "RunsNeeded",
    "SelfNormalised",
    "Sensitivity",
    "Simplex",
    "Surrogate",
    "Transform",
    "TwoLevel",
    "Uniform",
    "both_previsions",
    "cdf_bounds",
    "check_method",
    "from_data",
    "from_moments",
    "from_scipy",
    "lower_prevision",
    "lower_quantile",
    "lower_superquantile",
    "named",
    "pointwise",
    "precise",
    "previsions",
    "quantiles",
    "read_journal",
    "reweight",
    "sensitivity",
    "theory",
    "truncated",
    "upper_prevision",
    "upper_quantile",
    "upper_superquantile",
]
