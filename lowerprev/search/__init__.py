"""Finding the least value of many functions on a set at once, one for each sample.

The search screens the whole set, then refines the best few members. It knows nothing of
distributions: an objective is any function of the member.
"""

from lowerprev.search.multistart import Search
from lowerprev.search.objective import Memo, Objective

__all__ = ["Memo", "Objective", "Search"]
