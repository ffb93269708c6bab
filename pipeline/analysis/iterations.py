"""The stored iterations: step by step as in Troffaes's Tables 2 and 4, and where they end."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from lowerprev import steps
from lowerprev.arrays import Array
from pipeline.analysis.cells import parameters
from pipeline.analysis.text import ABSENT, Table, member, number
from pipeline.store import DONE, requested

_MOST_COLUMNS = 8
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


def iteration_tables(cube: xr.Dataset, family: str, most: int) -> Iterator[tuple[str, Table]]:
    """A title and a table for a typical repeat of up to `most` of a family's iterating cells."""
    labels = parameters(cube, family)
    for method, n in iterating(cube, family)[:most]:
        if plans := _plans(cube, family, method, n, slice(_MOST_REPEATS)):
            plan = _typical(plans)
            among = f", a typical one of {len(plans)} repeats" * (len(plans) > 1)
            yield f"{method} at n={n}{among}, stopped by: {plan.stop}", _table(plan, labels)


def endings(cube: xr.Dataset, family: str) -> list[Ending]:
    """How and where the iterations of a family's repeats end. Ends near one another are one."""
    labels, found = parameters(cube, family), []
    for method, n in iterating(cube, family):
        plans = _plans(cube, family, method, n, slice(_MOST_REPEATS))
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


def ending_table(ends: Sequence[Ending]) -> Table:
    """The endings as a table."""
    lines = [
        [end.method, str(end.n), end.stop, f"{end.repeats} of {end.total}"]
        + ([member(end.tau), number(end.value)] if end.settled else [ABSENT, ABSENT])
        for end in ends
    ]
    header = ["method", "n", "stopped by", "repeats", "at", "estimate"]
    return Table(header, lines, ("stopped by", "at")).without_blanks()


def _plans(
    cube: xr.Dataset, family: str, method: str, n: int, repeats: slice
) -> list[steps.Preparation]:
    cell = cube[["preparation", "preparation_status"]].sel(
        {"family": family, "method": method, "n": n}
    )
    stored = cell.isel(repeat=repeats).compute(scheduler="synchronous")
    texts = stored["preparation"].values[stored["preparation_status"].values == DONE]
    return [steps.Preparation.from_json(text) for text in texts]


def _typical(plans: list[steps.Preparation]) -> steps.Preparation:
    """Of the plans that stop in the commonest way, one nearest to their median end and length."""
    stop = statistics.mode(plan.stop for plan in plans)
    alike = [plan for plan in plans if plan.stop == stop]
    ends, lengths = np.array([p.path[-1] for p in alike]), np.array([len(p.path) for p in alike])
    distances = np.abs(ends - np.median(ends, axis=0)).sum(axis=1).round(9)
    return alike[int(np.lexsort([np.abs(lengths - np.median(lengths)), distances])[0])]


def _members(plan: steps.Preparation) -> Array:
    start = plan.state.get("start")
    return plan.path if start is None else np.vstack([start, plan.path])


def _groups(plans: list[steps.Preparation]) -> list[list[steps.Preparation]]:
    """The plans by their stop, and settled ones also by wide gaps between their ends."""
    from scipy.cluster.hierarchy import fclusterdata

    reach = _NEAR * np.ptp(np.vstack([_members(plan) for plan in plans]), axis=0).max(initial=0)
    groups = defaultdict(list)
    for stop in dict.fromkeys(plan.stop for plan in plans):
        own = [plan for plan in plans if plan.stop == stop]
        places = np.zeros(len(own))
        if stop not in _UNSETTLED and len(own) > 1 and reach:
            places = fclusterdata([plan.path[-1] for plan in own], reach, "distance", "chebyshev")
        for plan, place in zip(own, places, strict=True):
            groups[stop, place].append(plan)
    return list(groups.values())


def _table(plan: steps.Preparation, labels: list[str]) -> Table:
    members = _members(plan)
    # Of many parameters, those that move most say most.
    shown = np.sort(np.argsort(-np.ptp(members, axis=0), kind="stable")[:_MOST_COLUMNS])
    taus = [[number(value) for value in tau[shown]] for tau in members]
    lines = [["start", "", "", *taus.pop(0)]] if len(members) > len(plan.path) else []
    for step, (ess, value, tau) in enumerate(
        zip(plan.path_ess, plan.path_value, taus, strict=True)
    ):
        lines.append([str(step + 1), f"{ess:.3f}", number(value), *tau])
    return Table(["iteration", "ESS", "estimate", *(labels[j] for j in shown)], lines)
