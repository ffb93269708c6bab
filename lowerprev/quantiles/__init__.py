"""The CDF, quantiles, superquantiles and exceedance probabilities of a plain or weighted sample.

The sample is given, and describes one distribution. Intervals come from `betting` for any size, or
from the Bayesian `bootstrap` for large ones.
"""

from lowerprev.quantiles.estimators import cdf, exceedance, quantile, superquantile

__all__ = ["cdf", "exceedance", "quantile", "superquantile"]
