"""The estimator as a random function of the member, and what that says about its bias.

A replication keeps only that function's optimum. Here it is drawn whole, so that its covariance can
predict how far the envelope lies beyond the bound.
"""

from lowerprev.theory.bias import BiasBounds, bias_bounds
from lowerprev.theory.sampling import Curves, Landscape, curves, landscape

__all__ = ["BiasBounds", "Curves", "Landscape", "bias_bounds", "curves", "landscape"]
