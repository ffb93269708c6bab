"""From a stage's findings to a proposal: a mixture whose points would narrow the interval most.

Most points serve the optimum. But the envelope is a minimum over members, so a member that is
nearly as good and poorly sampled would pull it outwards by its noise. Such candidates get points
too. A defensive mixture (Hesterberg 1995) keeps the weights of all other members bounded.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lowerprev.arrays import AnyArray, Array
from lowerprev.planning import rare_event
from lowerprev.planning.pooled import PooledSample
from lowerprev.planning.rare_event import LOG_SMALLEST, Components
from lowerprev.planning.settings import NICHE, PILOT, PROPOSAL, TAIL
from lowerprev.planning.stage import Stage
from lowerprev.planning.tail_probe import far_values, widened
from lowerprev.problem import Problem
from lowerprev.sampling import Member, Shares, combined

# Ratios of densities are kept to what single precision can sum.
_LOG_RATIOS = -5, 30


class Options(NamedTuple):
    """Whether a pilot may `tilt` towards a rare event, and `probe` the tails of other gambles.

    `same_gamble` if the replications will see the very gamble that the pilot sees, and not one at
    another setting of interval inputs. Only then can it fit that closely.
    """

    tilt: bool
    probe: bool = False
    same_gamble: bool = False
    on_surrogate: bool = False


class Proposal(NamedTuple):
    """A mixture's `shares`, and whether a part of a rare event is still being sought.

    `unexplored` is the share of that event in regions of which little is known yet.
    """

    shares: Shares
    is_seeking: bool
    unexplored: float


class _Terms(NamedTuple):
    """The terms w (f − c) / P of M members: their largest `sizes`, (M,), and relative `squares`.

    `gaps` is by how much each member is worse than the first, less its standard error.
    """

    gaps: Array
    sizes: Array
    squares: AnyArray


@dataclass(frozen=True)
class Proposer:
    """Proposes for samples of `n` points, from the `pooled` points and their `stage`."""

    problem: Problem
    pooled: PooledSample
    defensive: Shares
    n: int
    options: Options
    stage: Stage

    def propose(self, number: int, *, is_last: bool) -> Proposal:
        """The proposal after so many stages. The last one is for the replications."""
        stage, spreads = self.stage, PROPOSAL.exploring_spreads
        spread = spreads[min(number, len(spreads)) - 1]
        optimum = self._components(stage.tau, spread)
        shares = self._mixed([optimum], is_last)
        # Candidates cannot be compared before the event has been found.
        if not self._is_unfound or (is_last and stage.hits > PILOT.fewest_hits):
            shares = self._with_candidates(shares, optimum, spread, is_last)
        if self.options.probe and not stage.is_rare:
            shares = self._with_far_values(shares, is_last)
        is_seeking = self._is_unfound or bool(optimum.unexplored) or optimum.seeks_a_mode
        if self._explores and not is_last:
            shares, is_seeking = combined((1, shares), (1, widened(optimum.member, 2))), True
        return Proposal(shares, is_seeking, optimum.unexplored)

    @property
    def _tilts(self) -> bool:
        return self.stage.is_rare and self.options.tilt

    @property
    def _is_unfound(self) -> bool:
        return self._tilts and self.stage.hits < PILOT.enough_hits

    @property
    def _explores(self) -> bool:
        """Whether a rare event has been found, and too few points have looked for niches."""
        if not self._tilts or self._is_unfound or self.stage.margins is None:
            return False
        has_few_inputs = self.problem.family.width <= NICHE.most_inputs
        return has_few_inputs and self.pooled.size < NICHE.exploring_points

    def _components(self, t: Array, spread: float) -> Components:
        if self._tilts:
            # Tilts may hug the boundary only if that is the replications' too.
            family, is_thin = self.problem.family, self.options.same_gamble
            return rare_event.components(family, self.pooled, self.stage, t, spread, is_thin)
        member: Shares = {Member.at(t): 1}
        return Components(member, member, member, 1.0)

    def _mixed(self, served: list[Components], is_last: bool) -> Shares:
        """The mixture for these members, of which the first is the optimum."""

        def of_all(mixtures: list[Shares]) -> Shares:
            return combined(*zip(PROPOSAL.member_shares[len(served) - 1], mixtures, strict=True))

        members = of_all([each.member for each in served])
        if not self._tilts:
            return combined(*zip(PROPOSAL.plain_shares, (members, self.defensive), strict=True))
        groups = (
            of_all([each.tilts for each in served]),
            of_all([each.wide for each in served]),
            members,
            self.defensive,
            # Other members may fail elsewhere, so the defensive mixture looks into its tails too.
            widened(self.defensive, min(served[0].spread, PROPOSAL.wide_spread)),
        )
        shares = PROPOSAL.rare_shares
        if self._is_unfound and not is_last:
            shares = PROPOSAL.seeking_shares
        elif self.options.same_gamble and not self.stage.is_unseen:
            shares = PROPOSAL.thin_shares
        return combined(*zip(shares, groups, strict=True))

    def _with_candidates(
        self, shares: Shares, optimum: Components, spread: float, is_last: bool
    ) -> Shares:
        """Serve, one after another, the candidate whose noise would pull the envelope furthest."""
        members = np.vstack([self.stage.tau, self.stage.candidates])
        terms, served = self._terms(members), [optimum]
        is_unserved = np.arange(len(members)) > 0
        while True:
            errors = self._errors(terms, shares)
            # Noise up to twice the optimum's own is the price of any search.
            pulls = PROPOSAL.candidate_errors * (errors - 2 * errors[0]) - terms.gaps
            pulls = np.where(is_unserved & (pulls > 0), pulls, 0)
            if not pulls.any():
                return shares
            if len(served) == len(PROPOSAL.member_shares):
                break
            worst = int(pulls.argmax())
            served.append(self._components(members[worst], spread))
            is_unserved[worst] = False
            shares = self._mixed(served, is_last)
        if self.stage.is_rare:
            return shares
        # More members need points than can be served, so the defensive mixture gets half in all.
        return combined((2, shares), (1, self.defensive))

    def _terms(self, members: Array) -> _Terms:
        centred, pooled = self.stage.values - self.stage.centre, self.pooled
        with np.errstate(divide="ignore"):
            log_terms = pooled.log_weights.times(np.log(np.abs(centred) / pooled.size)[None])
        sizes = np.empty(len(members))
        terms = np.empty((len(members), pooled.size), np.float32)
        for _, part, top, relative in log_terms.rough(members):
            sizes[part] = np.exp(np.minimum(top[0], -LOG_SMALLEST))
            terms[part] = relative[0]
        estimates = sizes * (terms @ np.sign(centred).astype(np.float32))
        estimates += self.problem.offset(members)
        squares = np.square(terms, out=terms)
        errors = sizes * np.sqrt(squares.sum(axis=1))
        gaps = self.problem.sign * (estimates - estimates[0]) - errors
        return _Terms(np.maximum(gaps, 0), sizes, squares)

    def _errors(self, terms: _Terms, shares: Shares) -> Array:
        """Each member's standard error from n independent points of a new mixture, (M,)."""
        log_ratios = self.pooled.log_proposal - self.pooled.log_density(shares)
        ratios = np.exp(np.clip(log_ratios, *_LOG_RATIOS))
        variances = (terms.squares @ ratios.astype(np.float32)).astype(float)
        return np.asarray(terms.sizes * np.sqrt(variances * self.pooled.size / self.n))

    def _with_far_values(self, shares: Shares, is_last: bool) -> Shares:
        """Add tilts to values far in the tails. The replications get them only if they matter."""
        stage, pooled = self.stage, self.pooled
        distances = np.abs(stage.values - stage.centre)
        far = far_values(pooled, pooled.log_weights_at(stage.tau), distances, self.n)
        if far is None or (is_last and far.excess < 1):
            return shares
        tilts = far.tilts(self.problem.family, stage.tau, pooled)
        return combined((1 - TAIL.share, shares), (TAIL.share, tilts))
