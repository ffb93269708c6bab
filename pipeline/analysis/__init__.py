"""Reduce a stored cube to intervals and performance figures; see docs/analysis.md.

It computes, lazily and with the library's own functions. Showing is left to `plots` and `report`.
"""

from pipeline.analysis.export import to_csv, to_json
from pipeline.analysis.summary import intervals, summarise
from pipeline.analysis.trends import best_split, rates

__all__ = ["best_split", "intervals", "rates", "summarise", "to_csv", "to_json"]
