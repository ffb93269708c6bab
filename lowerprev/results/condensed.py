"""A repeat too long to hold in memory, kept as just what its interval and warnings need."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lowerprev.results.records import Replications

# Enough for the typical optimum and its spread, which only warnings use.
_TAUS_KEPT = 1024


def condense(part: Replications) -> Replications:
    """Keep the estimates and flags of consecutive replications, and only sums of the rest.

    The arrays are (..., N). The result is of use only to `rejoin`, which has an example.
    """
    fitted = np.isfinite(part.tail_index)
    return replace(
        part,
        ess=part.ess.sum(axis=-1),
        standard_error=(part.standard_error**2).sum(axis=-1),
        resolution=part.resolution.max(axis=-1),
        tail_index=np.array([np.where(fitted, part.tail_index, 0).sum(-1), fitted.sum(-1)]),
        evaluations=part.evaluations.sum(axis=-1),
        tau=part.tau[..., :_TAUS_KEPT, :].copy(),
    )


def rejoin(parts: Sequence[Replications]) -> Replications:
    """Replications that give the interval and warnings of all the condensed `parts` together.

    Each diagnostic becomes one number repeated, which takes no memory.

    >>> import lowerprev as lp
    >>> from lowerprev import steps
    >>> problem, method = steps.Problem(np.cos, lp.Normal()), lp.Importance()
    >>> seed = np.random.SeedSequence(1)
    >>> preparation = steps.prepare(problem, method, 16, seed)
    >>> parts = [steps.replicate(problem, method, preparation, seed, i, i + 4) for i in (0, 4)]
    >>> small = steps.rejoin([steps.condense(part) for part in parts])
    >>> whole = steps.Replications.joined(parts)
    >>> steps.interval(small, preparation.rule) == steps.interval(whole, preparation.rule)
    True
    """

    def every(name: str) -> list[Any]:
        return [getattr(part, name) for part in parts]

    kept = {name: np.concatenate(every(name), -1) for name in ("envelope", "holdout", "flags")}
    shape = kept["flags"].shape
    with np.errstate(invalid="ignore"):
        typical = {
            "ess": sum(every("ess")) / shape[-1],
            "standard_error": np.sqrt(sum(every("standard_error")) / shape[-1]),
            "resolution": np.max(every("resolution"), axis=0),
            "tail_index": np.divide(*np.sum(every("tail_index"), axis=0)),
            "evaluations": sum(every("evaluations")) // shape[-1],
        }
    kept |= {name: np.broadcast_to(np.asarray(v)[..., None], shape) for name, v in typical.items()}
    whole = Replications(**kept, tau=np.concatenate(every("tau"), axis=-2))
    if parts[0].failed_runs is None:
        return whole
    return whole.with_failed_runs(np.concatenate(every("failed_runs"), -1))
