"""SciPy's new-style distributions, such as `stats.Normal(mu=0, sigma=1)`, in the classic form."""

from typing import Any

import numpy as np

from lowerprev.arrays import Array

# The classic name of each method, and the new one.
_METHODS = {
    "logpdf": "logpdf",
    "cdf": "cdf",
    "sf": "ccdf",
    "ppf": "icdf",
    "isf": "iccdf",
    "median": "median",
    "support": "support",
}


def is_new_style(dist: Any) -> bool:
    """Whether it is such a distribution or its class. SciPy exports no base class for them."""
    return all(hasattr(dist, name) for name in _METHODS.values())


class NewStyle:
    """Answers to the classic methods. A class takes its parameters in each call, as they do."""

    def __init__(self, dist: Any) -> None:
        self._dist = dist
        kind = dist if isinstance(dist, type) else type(dist)
        self.name = kind.__name__ if dist is kind else str(dist)
        self._methods = dict(_METHODS)
        self._discrete = any(base.__name__ == "DiscreteDistribution" for base in kind.__mro__)
        if self._discrete:
            self._methods["logpmf"] = "logpmf"

    def __getattr__(self, name: str) -> Any:
        if name not in _METHODS and not (name == "logpmf" and self._discrete):
            raise AttributeError(name)

        def method(*at: Array, **parameters: Any) -> Any:
            dist = self._dist(**parameters) if isinstance(self._dist, type) else self._dist
            # Between whole numbers the new discrete distributions interpolate.
            steps = self._discrete and name in ("cdf", "sf")
            return getattr(dist, self._methods[name])(*(map(np.floor, at) if steps else at))

        return method
