"""All points of the pilot as one sample from the mixture of all its stages."""

import copy
from collections import Counter, defaultdict

import numpy as np

from lowerprev.arrays import Array, Mask
from lowerprev.problem import Observation, Problem
from lowerprev.sampling import Component, Member, Mixture, Shares
from lowerprev.sampling.components import is_tilted, log_densities
from lowerprev.sampling.mixture import COMPONENTS_AT_ONCE, mixture_log_density
from lowerprev.sampling.noise import draw_noise
from lowerprev.weights.likelihood import Likelihood


class PilotSample:
    """The pilot's `state` (1, d, P), what was `seen` there, and their `log_weights`."""

    state: Array
    seen: Observation
    log_weights: Likelihood
    log_proposal: Array

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._stages: list[tuple[Array, Likelihood, Observation]] = []
        self._counts: Counter[Component] = Counter()
        self._densities: dict[Component, Array] = defaultdict(lambda: np.empty(0))
        # The points that come from a shifted part, and those from a shifted or widened one.
        self.aimed, self._tilted = np.empty((2, 0), dtype=bool)

    @property
    def size(self) -> int:
        """The number of points P."""
        return self._counts.total()

    @property
    def plain(self) -> Mask:
        """The points that were not sent into the tails; all points, if there are no others."""
        return ~self._tilted | self._tilted.all()

    def copy(self) -> "PilotSample":
        """The same points, to which more can be added on trial."""
        other = copy.copy(self)
        other._stages, other._counts = [*self._stages], self._counts.copy()
        other._densities = copy.copy(self._densities)
        return other

    def add(self, shares: Shares, count: int, rng: np.random.Generator) -> None:
        """Draw and evaluate `count` more points."""
        family = self._problem.family
        mixture = Mixture.of(family, shares, count)
        state = mixture.draw(draw_noise(rng, "sobol", family.width, count))
        self.keep(mixture, state, self._problem.observe(state))

    def keep(self, mixture: Mixture, state: Array, new: Observation) -> None:
        """Add points of the `mixture` that have been evaluated."""
        family, counts = self._problem.family, [*mixture.counts.values()]
        self._stages.append((state, Likelihood.of(family, state), new))
        self._counts.update(mixture.counts)
        shifted = [isinstance(part, Member) and bool(part.shift) for part in mixture.counts]
        self.aimed = np.append(self.aimed, np.repeat(shifted, counts))
        self._tilted = np.append(self._tilted, np.repeat([*map(is_tilted, mixture.counts)], counts))
        states, _, seen = zip(*self._stages, strict=True)
        self.state = np.concatenate(states, axis=-1)
        # With controls subtracted, the values are no longer those of an event.
        is_event = seen[0].margins is not None and not self._problem.coefficients
        has_modes = is_event and seen[0].modes is not None
        self.seen = Observation(
            np.hstack([s.values for s in seen]),
            all(s.boolean for s in seen),
            np.hstack([s.margins for s in seen]) if is_event else None,
            np.concatenate([s.modes for s in seen], axis=-1) if has_modes else None,
        )
        self.log_proposal = self.log_density(self._counts)
        self.log_weights = Likelihood.of(family, self.state).over(self.log_proposal[None])

    def log_density(self, shares: Shares) -> Array:
        """The log density (P,) of a mixture at the pooled points."""
        end = 0
        for state, likelihood, _ in self._stages:
            end += state.shape[-1]
            new = [part for part in shares if len(self._densities[part]) < end]
            for start in range(0, len(new), COMPONENTS_AT_ONCE):
                some = new[start : start + COMPONENTS_AT_ONCE]
                for part, own in zip(some, log_densities(some, likelihood, state)[0], strict=True):
                    self._densities[part] = np.concatenate([self._densities[part], own])
        total, known = sum(shares.values()), (self._densities[part] for part in shares)
        return mixture_log_density((s / total for s in shares.values()), known)
