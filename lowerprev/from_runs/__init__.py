"""Bounds over a family from a table of runs that were made already.

There is one sample and no replication, so the two ends of an interval are found in other ways than
a method's. The weights, the search and the warnings are the same parts.
"""

from lowerprev.from_runs.bounds import Bounds, reweight
from lowerprev.from_runs.runs import ImpossibleRun

__all__ = ["Bounds", "ImpossibleRun", "reweight"]
