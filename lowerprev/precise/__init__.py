"""Monte Carlo under one distribution: intervals, sample sizes and variance reduction.

With no set to search, the estimate is a mean of independent terms, and an interval can hold for
every sample size.
"""

from lowerprev.precise.critical import sample_size
from lowerprev.precise.estimator import expectation
from lowerprev.precise.tilting import best_tilt, tilted

__all__ = ["best_tilt", "expectation", "sample_size", "tilted"]
