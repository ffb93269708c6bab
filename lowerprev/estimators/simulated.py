"""Samples drawn under each member itself. They need no weights, but each member costs n points."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Self

import numpy as np

from lowerprev.arrays import Array, Index
from lowerprev.errors import InputError
from lowerprev.estimators.pairing import MemberEstimate, estimate_member, flags_of
from lowerprev.families import Family
from lowerprev.problem import Problem
from lowerprev.sampling.noise import draw_noise
from lowerprev.search import Memo, Objective

# Gives the noise for a number of members of one sample: (members, d, n), or (1, d, n) for all.
Source = Callable[[int], Array]

_POINTS_AT_ONCE = 2**16


class Simulated(Objective):
    """θ̂(t) = the statistic of f(x_t(V)), for B sources of noise V. No member is run twice."""

    def __init__(self, problem: Problem, sources: list[Source], n: int) -> None:
        self.problem, self.n = problem, n
        self._samples = [(source, Memo()) for source in sources]

    def estimate(self, t: Array) -> MemberEstimate:
        """The estimates at one member for each sample, (B, k)."""
        return MemberEstimate(*self._table(t[:, None])[:, 0].T)

    def evaluations(self) -> Index:
        return np.array([self.n * len(known) for _, known in self._samples])

    def at(self, t: Array) -> Array:
        return self.problem.sign * self._table(t)[..., 0]

    def take(self, rows: Index) -> Self:
        part = copy.copy(self)
        part._samples = [self._samples[row] for row in rows]
        return part

    def _table(self, t: Array) -> Array:
        """The fields of the estimates, (B, M, fields)."""
        t = np.broadcast_to(t, (len(self._samples), *t.shape[-2:]))
        pairs = zip(self._samples, t, strict=True)
        return np.array(
            [memo.at(own, partial(self._run, s), self._chunks) for (s, memo), own in pairs]
        )

    def _run(self, source: Source, members: Array) -> Array:
        return np.transpose(simulate(self.problem, source(len(members)), members))

    def _chunks(self, members: int) -> Iterator[slice]:
        size = max(_POINTS_AT_ONCE // self.n, 1)
        return (slice(start, start + size) for start in range(0, members, size))


def simulate(problem: Problem, noise: Array, members: Array) -> MemberEstimate:
    """Estimate from the noise (B or 1, d, n) under the members, (B, k) or (k,)."""
    state = problem.family.draw(noise, members)
    batch = np.broadcast_shapes(noise.shape[:1], members.shape[:-1])
    seen = problem.observe(np.broadcast_to(state, (*batch, *noise.shape[1:])))
    values = seen.values if problem.statistic == "mean" else np.sort(seen.values, axis=-1)
    equal = np.full(values.shape, 1 / values.shape[-1])
    offset = problem.offset(members)
    return estimate_member(
        problem,
        equal,
        values,
        flags=flags_of(seen),
        centre=None,
        offset=offset,
        attained=seen.attained,
    )


def fixed_source(z: Array) -> Source:
    """The same noise, (d, n), for every member."""
    return lambda members: z[None]


def fresh_source(seed: int, sampling: str, d: int, n: int) -> Source:
    """Independent noise for each member."""
    rng = np.random.default_rng(seed)
    return lambda members: draw_noise(rng, sampling, d, n, members)


def require_sampleable(family: Family) -> None:
    """Refuse a family whose members cannot be drawn from."""
    if not family.sampleable:
        raise InputError(
            "This method samples the family's members, and the family defines no ppf. Define "
            "ppf, or use SelfNormalised(proposal=...) with a distribution that can be sampled."
        )
