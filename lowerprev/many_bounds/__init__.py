"""Many bounds from one set of model runs: the output's p-box, and which imprecision matters."""

from lowerprev.many_bounds.cdf import CdfBounds, cdf_bounds
from lowerprev.many_bounds.effects import Sensitivity, sensitivity

__all__ = ["CdfBounds", "Sensitivity", "cdf_bounds", "sensitivity"]
