"""Lower and upper expectations, probabilities and quantiles by Monte Carlo, with intervals."""

from lowerprev import precise, quantiles, theory
from lowerprev.bounds import (
    lower_prevision,
    lower_quantile,
    lower_superquantile,
    upper_prevision,
    upper_quantile,
    upper_superquantile,
)
from lowerprev.coherence import previsions
from lowerprev.errors import GambleError, InputError
from lowerprev.estimate import Estimate
from lowerprev.families import Dirichlet, Family, GaussianCopula, Independent, Normal, from_scipy
from lowerprev.gambles import Control, Event, pointwise
from lowerprev.methods import Auto, Importance, Iterated, SelfNormalised, Transform, TwoLevel
from lowerprev.reweighting import reweight
from lowerprev.sets import Interval, Points, Polytope, Simplex

__all__ = [
    "Auto",
    "Control",
    "Dirichlet",
    "Estimate",
    "Event",
    "Family",
    "GambleError",
    "GaussianCopula",
    "Importance",
    "Independent",
    "InputError",
    "Interval",
    "Iterated",
    "Normal",
    "Points",
    "Polytope",
    "SelfNormalised",
    "Simplex",
    "Transform",
    "TwoLevel",
    "from_scipy",
    "lower_prevision",
    "lower_quantile",
    "lower_superquantile",
    "pointwise",
    "precise",
    "previsions",
    "quantiles",
    "reweight",
    "theory",
    "upper_prevision",
    "upper_quantile",
    "upper_superquantile",
]
