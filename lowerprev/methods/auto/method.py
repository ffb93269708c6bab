"""Cover, pilot, rare values, replications. Nothing before the last can bias a replication."""

from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np

from lowerprev import sampling
from lowerprev.arrays import Array
from lowerprev.errors import InputError
from lowerprev.estimators.pairing import replications
from lowerprev.estimators.reweighted import Reweighted
from lowerprev.estimators.simulated import require_sampleable
from lowerprev.methods.auto import diagnostics
from lowerprev.methods.auto.descent import REGION_MOMENT, descend_to_region, extended
from lowerprev.methods.auto.pilot import Pilot
from lowerprev.methods.base import Replicator, Searching
from lowerprev.problem import Problem
from lowerprev.results.records import Preparation, Replications
from lowerprev.sampling import Component, Hull, Member, Mixture
from lowerprev.sampling.components import is_tilted
from lowerprev.sampling.noise import Streams
from lowerprev.search import Search
from lowerprev.sets.space import Space

# The pilot's size in replications. Its stages start at one replication and double.
_PILOT_SIZE = 4
# A pilot only has to find where to sample, which more points than this hardly improve.
_LARGEST_PILOT = 2**15
# Its smallest stage is an eighth of it, and must still have a few points.
_SMALLEST_PILOT = 64
# Every point is weighed against every member of the cover, which costs time.
_MOST_MEMBERS = 128
# Veach's choice. It keeps a part's points from counting where another part is denser.
_POWER = 2.0
# At a smooth optimum the envelope errs four times as far as the holdout, whose pilot had 4n points.
_HOLDOUT_SHARE = 0.8
# Fifty effective points in all, over the default number of replications.
_FEWEST_EFFECTIVE_POINTS = 50 / 12
# Every replication searches the set, with the pilot's optimum as a hint, so a light search serves.
_SCREEN_OF_A_LINE, _SCREEN, _STARTS, _ROUNDS = 32, 48, 3, 10
# Weights whose second moment is m leave n / m effective points. Each member should keep this many.
_POINTS_AT_EACH_MEMBER = 8
# The largest moment that is trusted at any n, and the one above which the probes are too few.
_MODEST_MOMENT, _LARGEST_MOMENT = 12, 256
# From this many parameters on, the probes miss the largest weights, and the search finds them.
_MANY_PARAMETERS, _MOMENT_WITH_MANY = 3, 32


class Region(NamedTuple):
    """Where the optimum is sought, and the `defensive` mixture that reaches all of it.

    `local` is None for the whole set, and else the anchor and ratio by which it was shrunk.
    """

    space: Space
    defensive: sampling.Shares
    moment: float
    local: tuple[Array, float] | None
    evaluations: int


@dataclass(frozen=True, kw_only=True)
class Auto(Searching):
    """The centred estimator θ̂(t) = c + mean(w_t (f − c)) on scrambled Sobol points.

    A pilot chooses c and a proposal: most of it at the near-optimal members, or tilted to a rare
    event, and the rest on members that reach the whole set. θ̂ is unbiased at every member, so
    Theorem 12 applies exactly. The holdout is θ̂ at the pilot's optimum, so a replication costs
    only n evaluations; the pilot costs at most 4n. The family needs a normalised density.

    Parameters
    ----------
    tilt
        Whether points may be drawn far in the tails to find a rare event. Turn it off for a model
        that fails there.

    The other options are `screen`, `starts` and `bias`; see docs/auto.md.
    """

    name = "auto"
    default_sizes = 2048, 12

    tilt: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_booleans("tilt")

    def check(self, problem: Problem, n: int) -> None:
        family = problem.family
        if not family.normalised:
            raise InputError(
                "auto needs a normalised density. Use method='self_normalised' or 'iterated'."
            )
        require_sampleable(family)
        widest = Hull() if family.support_moves else Member.at(family.space.centre)
        sampling.require_cover(family, [widest])

    def costs(self, problem: Problem, n: int) -> tuple[int, int]:
        return max(min(_PILOT_SIZE * n, max(n, _LARGEST_PILOT)), _SMALLEST_PILOT), n

    def prepare(self, problem: Problem, n: int, rng: np.random.Generator) -> Preparation:
        family, size = problem.family, self.costs(problem, n)[0]
        # 1. Cover.
        region = _cover(problem, n, size // 2, rng)
        # 2. Pilot, and 3. rare values, towards which it tilts if it may.
        tilt = self.tilt and family.invertible
        pilot = Pilot(problem, self._search(region.space), region.defensive, region.moment, n, tilt)
        with diagnostics.tails_explained(lambda: pilot.tilted):
            plan = pilot.run(size - region.evaluations, rng)
        # 4. The mixture from which the replications draw.
        parts, last = _mixture(problem, plan.shares, n).counts, pilot.stages[-1]

        warnings = [diagnostics.local_warning(problem, n, *region.local)] if region.local else []
        if self.tilt and last.rare and (plan.warnings or last.constant):
            warnings += diagnostics.without_cdf(family)
        warnings += diagnostics.beyond_rounding(family, parts)
        return Preparation(
            rule=self.rule(
                problem,
                n,
                guarded=1,
                holdout_share=_HOLDOUT_SHARE,
                resolution=plan.resolution,
                ess_floor=min(n / 4, _FEWEST_EFFECTIVE_POINTS),
            ),
            evaluations=size,
            path=np.array([stage.tau for stage in pilot.stages]),
            path_ess=np.array([stage.ess for stage in pilot.stages]),
            path_value=np.array([stage.value for stage in pilot.stages]),
            warnings=(*warnings, *plan.warnings),
            state={
                "parts": [
                    [asdict(p) if isinstance(p, Member) else None, k] for p, k in parts.items()
                ],
                "centre": plan.centre,
                "optimum": plan.optimum.tolist(),
                "region": region.local and [region.local[0].tolist(), region.local[1]],
            },
        )

    def replicator(self, problem: Problem, preparation: Preparation) -> Replicator:
        family, state, n = problem.family, preparation.state, int(preparation.rule.n)
        counts: dict[Component, int] = {
            Member(tuple(p["t"]), tuple(p["shift"]), p["spread"]) if p else Hull(): count
            for p, count in state["parts"]
        }
        mixture, optimum = Mixture(family, counts, _POWER), np.array([state["optimum"]])
        spaces, ratio = [family.space], 1.0
        if state["region"]:
            anchor, ratio = np.array(state["region"][0]), state["region"][1]
            spaces = [family.space.shrunk(anchor, r) for r in (ratio, ratio / 2)]

        def replicate(streams: Streams) -> Replications:
            points = mixture.draw(streams.noise("sobol", 1, family.width, n)[:, 0])
            with diagnostics.tails_explained(lambda: any(is_tilted(part) for part in counts)):
                seen = problem.observe(points)
            sample = Reweighted.of(problem, mixture.log_weights(points), seen, state["centre"])
            tau = sample.optimise(replace(self._search(spaces[0]), hints=optimum))
            own, held = sample.estimate(tau), sample.estimate(np.tile(optimum, (len(tau), 1)))
            if ratio < 1:
                chance = seen.boolean and problem.statistic == "mean"
                inner = sample.estimate(sample.optimise(self._search(spaces[1])))
                far = extended(problem.sign, own.envelope, inner.envelope, ratio, chance=chance)
                own = own._replace(envelope=far)
            result = replications(tau, own, held, sample.evaluations())
            return sample.annotate(result, streams.indices)

        return replicate

    def _search(self, space: Space) -> Search:
        screen = _SCREEN_OF_A_LINE if space.freedom < 2 else _SCREEN
        return self.search(space, screen, _STARTS, _ROUNDS + space.freedom)


def _cover(problem: Problem, n: int, budget: int, rng: np.random.Generator) -> Region:
    """Cover the set. If n points cannot, spend at most `budget` to find a part that they can."""
    family, space = problem.family, problem.family.space
    # The cover gets a quarter of the points, and each of its members needs one.
    cover = sampling.cover(family, min(n // 4, _MOST_MEMBERS))
    local, spent = None, 0
    if cover.moment > _largest_moment(space, n):
        anchor, ratio, spent = descend_to_region(problem, budget, rng)
        space, local = space.shrunk(anchor, ratio), (anchor, ratio)
        cover = sampling.Cover({Member.at(anchor): 1}, REGION_MOMENT)
    shares = sampling.with_hull(cover.shares) if family.support_moves else cover.shares
    return Region(space, shares, cover.moment, local, spent)


def _largest_moment(space: Space, n: int) -> float:
    """The second moment of the weights up to which n points speak for the whole set."""
    trusted: float = _LARGEST_MOMENT
    if space.freedom >= _MANY_PARAMETERS:
        trusted = min(max(_MOMENT_WITH_MANY, n / _LARGEST_MOMENT), trusted)
    return max(_MODEST_MOMENT, min(n / _POINTS_AT_EACH_MEMBER, trusted))


def _mixture(problem: Problem, shares: sampling.Shares, n: int) -> Mixture:
    """Rounding to n points must not drop the part that covers every support."""
    mixture = Mixture.of(problem.family, shares, n)
    if Hull() in shares and Hull() not in mixture.counts:
        return Mixture.of(problem.family, sampling.combined((n - 1, shares), (1, {Hull(): 1})), n)
    return mixture
