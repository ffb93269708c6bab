"""`auto`'s two steps. Nothing that the pilot decides can bias a replication."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace

import numpy as np

from lowerprev import proposals
from lowerprev.arrays import Array
from lowerprev.errors import GambleError, InputError
from lowerprev.families import Family
from lowerprev.methods.auto.descent import descend_to_region
from lowerprev.methods.auto.pilot import Pilot
from lowerprev.methods.base import Replicator, Searching
from lowerprev.noise import Streams
from lowerprev.problem import Problem
from lowerprev.proposals import Component, Hull, Member, Mixture
from lowerprev.proposals.components import is_tilted, margins
from lowerprev.readings import replications
from lowerprev.records import Preparation, Replications
from lowerprev.reweighted import Reweighted
from lowerprev.search import Search
from lowerprev.simulated import require_sampleable
from lowerprev.space import Space

_MOST_MEMBERS = 128
_HULL_SHARE = 0.25
_POWER = 2.0
# At a smooth optimum the envelope errs four times as far as the holdout, whose pilot had 4n points.
_HOLDOUT_SHARE = 0.8
_FEWEST_EFFECTIVE_POINTS = 50 / 12
# A tilt to this normal score puts a telling share of its points where 1 − u has no digits left.
_ROUNDED_SCORE = 6.8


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
        proposals.require_cover(family, [widest])

    def costs(self, problem: Problem, n: int) -> tuple[int, int]:
        return max(min(4 * n, max(n, 2**15)), 64), n

    def prepare(self, problem: Problem, n: int, rng: np.random.Generator) -> Preparation:
        family, space = problem.family, problem.family.space
        size = left = self.costs(problem, n)[0]
        cover = proposals.cover(family, min(n // 4, _MOST_MEMBERS))
        warnings, region = [], None
        if cover.moment > _largest_moment(space, n):
            anchor, ratio, spent = descend_to_region(problem, size // 2, rng)
            space, region = space.shrunk(anchor, ratio), [anchor.tolist(), ratio]
            cover, left = proposals.Cover({Member.at(anchor): 1}, 2), size - spent
            warnings.append(_local_warning(problem, n, anchor, ratio))
        defence = cover.shares
        if family.support_moves:
            defence = proposals.combined((1 - _HULL_SHARE, defence), (_HULL_SHARE, {Hull(): 1}))
        tilt = self.tilt and family.invertible
        pilot = Pilot(problem, self._search(space), defence, cover.moment, n, tilt)
        with _tails_explained(lambda: pilot.tilted):
            plan = pilot.run(left, rng)
        last = pilot.stages[-1]
        if self.tilt and last.rare and (plan.warnings or last.constant):
            warnings += _without_cdf(family)
        parts = _mixture(problem, plan.shares, n).counts
        warnings += _beyond_rounding(family, parts)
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
                "region": region,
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
            with _tails_explained(lambda: any(is_tilted(part) for part in counts)):
                seen = problem.observe(points)
            sample = Reweighted.of(problem, mixture.log_weights(points), seen, state["centre"])
            tau = sample.optimise(replace(self._search(spaces[0]), hints=optimum))
            own, held = sample.read(tau), sample.read(np.tile(optimum, (len(tau), 1)))
            if ratio < 1:
                chance = seen.boolean and problem.statistic == "mean"
                inner = sample.read(sample.optimise(self._search(spaces[1])))
                far = _extended(problem.sign, own.envelope, inner.envelope, ratio, chance=chance)
                own = own._replace(envelope=far)
            result = replications(tau, own, held, sample.evaluations())
            return sample.annotate(result, streams.indices)

        return replicate

    def _search(self, space: Space) -> Search:
        screen = 32 if space.freedom < 2 else 48
        return self.search(space, screen, starts=3, rounds=10 + space.freedom)


def _largest_moment(space: Space, n: int) -> float:
    """The second moment of the weights up to which n points speak for the whole set."""
    # With many parameters the probes miss the largest weights, and the search finds them.
    trusted = 256 if space.freedom < 3 else min(max(32, n / 256), 256)
    return max(12, min(n / 8, trusted))


def _mixture(problem: Problem, shares: proposals.Shares, n: int) -> Mixture:
    """Rounding to n points must not drop the part that covers every support."""
    mixture = Mixture.of(problem.family, shares, n)
    if Hull() in shares and Hull() not in mixture.counts:
        return Mixture.of(problem.family, proposals.combined((n - 1, shares), (1, {Hull(): 1})), n)
    return mixture


def _without_cdf(family: Family) -> list[str]:
    """The remedy for a rare event that was not sought, if a user's own family is the reason."""
    lacking = (leaf.family for leaf in family.leaves if not leaf.family.invertible)
    return [
        f"{name} defines no cdf, so auto could not move its points towards a rare event. Define "
        "cdf as the inverse of ppf."
        for name in dict.fromkeys(
            type(f).__name__ for f in lacking if type(f).scores is Family.scores
        )
    ]


def _beyond_rounding(family: Family, parts: Iterable[Component]) -> list[str]:
    """Whether the proposal is tilted to where an input's upper tail is lost to rounding."""
    shifts = np.array([p.shift for p in parts if isinstance(p, Member) and p.shift])
    far = (rows for leaf, rows, _ in margins(family) if leaf.rounds_upper_tail and len(shifts))
    if not any(shifts[:, rows].max() > _ROUNDED_SCORE for rows in far):
        return []
    return [
        "The event lies in an upper tail of less than 1e-11, where the cdf and ppf of its input "
        "round to 1: the interval may miss the true value. State that input with the opposite "
        "sign, so that the event lies in its lower tail."
    ]


def _local_warning(problem: Problem, n: int, anchor: Array, ratio: float) -> str:
    space, shape = problem.family.space, "convex" if problem.sign > 0 else "concave"
    holds = f"holds if the {problem.statistic} is {shape} or linear in the parameters, and else "
    return (
        f"The set is too large to reweight over with n={n}, so the bound rests on a local search "
        f"only, in {ratio:.2g} of its size around {space.describe(anchor)}. The interval "
        + ("" if any(block.finite for block, _ in space.blocks) else holds)
        + "may miss a better optimum. Raise the budget, split the set, or compare with "
        "method='transform'."
    )


def _extended(sign: int, outer: Array, inner: Array, ratio: float, *, chance: bool) -> Array:
    """Carry the gain from half the region to all of it on to the whole set.

    For a convex objective the least value over a region is convex in the region's size.
    """
    steps = (1 - ratio) / (ratio / 2)
    with np.errstate(all="ignore"):
        linear = outer - sign * steps * np.fmax(sign * (inner - outer), 0)
        if not chance or sign > 0:
            return np.asarray(linear)
        # A small probability grows by factors, so it is carried on in its logarithm.
        return np.fmax(linear, np.minimum(outer * np.fmax(outer / inner, 1) ** steps, 1))


@contextmanager
def _tails_explained(tilted: Callable[[], bool]) -> Iterator[None]:
    try:
        yield
    except GambleError as error:
        if not tilted():
            raise
        raise GambleError(
            f"{error} auto was drawing points far in the tails to look for a rare event; "
            "Auto(tilt=False) turns that off."
        ) from error
