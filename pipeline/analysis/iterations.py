"""The stored preparations: what they assume, and where their iterations end."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import xarray as xr

from lowerprev import steps
from pipeline.analysis.cells import parameters
from pipeline.arrays import Array
from pipeline.store import DONE, requested

_MOST_ENDINGS = 5
_MOST_REPEATS = 1000
_UNSETTLED = ("cycle", "limit")
# As a share of the range that the paths cover.
_NEAR = 0.2


class Ending(NamedTuple):
    """The `repeats` among `total` that stop alike, with their last τ and estimates."""

    family: str
    method: str
    n: int
    stop: str
    repeats: int
    total: int
    tau: dict[str, float]
    value: float
    variance: float

    @property
    def settled(self) -> bool:
        return self.stop not in _UNSETTLED


def iterating(cube: xr.Dataset, family: str) -> list[tuple[str, int]]:
    """The (method, n) of a family's cells that iterate to a fixed point."""
    methods = {m["label"] for m in cube.attrs["methods"] if m["definition"]["name"] == "iterated"}
    found = [(m, n) for f, m, n in requested(cube) if f == family and m in methods]
    order = cube["method"].values.tolist()
    return sorted(found, key=lambda cell: (order.index(cell[0]), cell[1]))


def endings(cube: xr.Dataset, family: str) -> list[Ending]:
    """How and where the iterations of a family's repeats end. Ends near one another are one."""
    labels, found = parameters(cube, family), []
    for method, n in iterating(cube, family):
        plans = preparations(cube, family, method, n)
        if len(plans) < 2:
            continue
        for group in sorted(_groups(plans), key=len, reverse=True)[:_MOST_ENDINGS]:
            tau = dict(zip(labels, np.mean([plan.path[-1] for plan in group], axis=0), strict=True))
            values = np.array([plan.path_value[-1] for plan in group])
            with np.errstate(invalid="ignore"):  # a quantile's estimate may be infinite
                figures = float(values.mean()), float(values.var())
            counts = len(group), len(plans)
            found.append(Ending(family, method, n, group[0].stop, *counts, tau, *figures))
    return found


def assumptions(cube: xr.Dataset, family: str) -> list[str]:
    """What a family's intervals take on trust. One preparation speaks for each method."""
    sizes = {method: n for own, method, n in requested(cube) if own == family}
    plans = (plan for cell in sizes.items() for plan in preparations(cube, family, *cell, most=1))
    return list(dict.fromkeys(text for plan in plans for text in plan.assumptions))


def preparations(
    cube: xr.Dataset, family: str, method: str, n: int, most: int = _MOST_REPEATS
) -> list[steps.Preparation]:
    """The finished preparations among a cell's first repeats."""
    cell = cube[["preparation", "preparation_status"]].sel(
        {"family": family, "method": method, "n": n}
    )
    stored = cell.isel(repeat=slice(most)).compute(scheduler="synchronous")
    texts = stored["preparation"].values[stored["preparation_status"].values == DONE]
    return [steps.Preparation.from_json(text) for text in texts]


def visited(plan: steps.Preparation) -> Array:
    """The members of an iteration, with its start."""
    start = plan.state.get("start")
    return plan.path if start is None else np.vstack([start, plan.path])


def _groups(plans: list[steps.Preparation]) -> list[list[steps.Preparation]]:
    """The plans by their stop, and settled ones also by wide gaps between their ends."""
    from scipy.cluster.hierarchy import fclusterdata

    reach = _NEAR * np.ptp(np.vstack([visited(plan) for plan in plans]), axis=0).max(initial=0)
    groups = defaultdict(list)
    for stop in dict.fromkeys(plan.stop for plan in plans):
        own = [plan for plan in plans if plan.stop == stop]
        places = np.zeros(len(own))
        if stop not in _UNSETTLED and len(own) > 1 and reach:
            places = fclusterdata([plan.path[-1] for plan in own], reach, "distance", "chebyshev")
        for plan, place in zip(own, places, strict=True):
            groups[stop, place].append(plan)
    return list(groups.values())
