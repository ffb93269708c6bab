"""From a stage's findings to a proposal: where its points would narrow the interval most."""

from typing import NamedTuple

import numpy as np

from lowerprev.arrays import AnyArray, Array
from lowerprev.methods.auto.plane import beyond_plane
from lowerprev.methods.auto.sample import PilotSample
from lowerprev.methods.auto.stage import Stage
from lowerprev.methods.auto.tails import WIDEST, far_out, widened
from lowerprev.methods.auto.tilts import Tilts, fit_tilts
from lowerprev.problem import Problem
from lowerprev.sampling import Member, Shares, combined
from lowerprev.weights import ess, log_sum, normalised

# The shares of one to four members in focus. Powers of a half suit Sobol points.
_FOCUS_SHARES = ((1,), (2, 1), (1, 1, 1), (2, 2, 1, 1))
# A member is served too if this many standard errors would carry it past the optimum.
_NOISE_REACH = 2.5
# For a rare event: the shares of the tilts, the members in focus widened and plain, and the cover
# plain and widened. Plain points tell least while it is sought, and once sharp tilts serve it.
_USUAL, _SEEKING, _SERVED = (4, 1, 1, 1, 1), (8, 4, 1, 1, 2), (12, 1, 1, 1, 1)
PLAIN_SHARE = _USUAL[2] / sum(_USUAL)
# A rare event counts as found when this many points effectively make up its estimate.
ENOUGH_HITS = 20
# With a limit state it is enough that no single point makes up the estimate.
FEWEST_HITS = 2
# The share for values that are far out, of a gamble that is not decided by them.
_FAR_SHARE = 1 / 8
# With fewer inputs a few failing points show the direction by themselves.
_FEWEST_FOR_PLANE = 3
# The points nearest to a rare value lead a tilt: few, to get far in a stage, but enough to fit.
_ELITE_SHARE, _FEWEST_ELITE = 1 / 80, 4
# Until a point hits, each stage widens the members by the next of these factors.
_EXPLORING_SPREADS = (2.0, 3.0, 4.0, 6.0, 8.0)
# A wide copy must differ from the member.
_NARROWEST_COPY = 2
# Three quarters of the points go to the members in focus, and the rest to the cover.
_IN_FOCUS, _ON_COVER = 6, 2
# Near the smallest double, where products of weights underflow.
_LOG_SMALLEST = -600.0
# Ratios of densities are kept to what single precision can sum.
_LOG_RATIOS = -5, 30
# A mode that is unlikely at one member may decide at another, so this share is spread evenly.
_EVEN_SHARE = 1 / 4
# The log of the ratio to the likeliest mode below which another is no longer sought.
_NEGLIGIBLE = -14.0
# A point is unserved if the tilts favour it this much less than a usual one. Such points get a
# share of the tilts, until so many of them show that they hold under a hundredth of the whole.
_LOG_UNSERVED, _SCOUT_SHARE, _MEASURED, _SLIGHT = np.log(100), 1 / 4, 10, 0.01


class Options(NamedTuple):
    """Whether a pilot may `tilt` towards a rare event, and `probe` the tails of other gambles.

    It is `fitted` if the replications will see the very gamble that the pilot sees, and not one at
    another setting of interval inputs or a surrogate's model. Only then can it fit that closely.
    """

    tilt: bool
    probe: bool = False
    fitted: bool = False


class Mode(NamedTuple):
    """The pilot's points weighted towards one failure mode, or until it is `reached`, near it."""

    logs: Array
    log_mass: float
    reached: bool
    closeness: Array | None


class Focus(NamedTuple):
    """The parts that serve one member: itself, and for a rare event its tilts and a wide copy.

    `unsure` is the share of the event that may lie in regions of which little is known yet.
    """

    plain: Shares
    tilts: Shares
    wide: Shares
    spread: float
    unsure: float = 0.0


class Planner:
    """One proposal for samples of `n` points, judged on the pilot's `pooled` points.

    It is `final` if the replications will draw from it, and else it is for the pilot's next stage.
    """

    def __init__(
        self,
        problem: Problem,
        pooled: PilotSample,
        defensive: Shares,
        n: int,
        options: Options,
        *,
        final: bool,
    ) -> None:
        self._problem, self._pooled, self._defensive = problem, pooled, defensive
        self._n, self._tilt, self._probe, self._final = n, options.tilt, options.probe, final
        self._sharp = options.fitted and problem.statistic == "mean"
        self.unsure = 0.0  # as in `Focus`, for the optimum

    def shares(self, stage: Stage, number: int) -> Shares:
        """The proposal after so many stages."""
        shares = self._for_members(stage, number)
        if stage.rare or not self._probe:
            return shares
        logs = self._pooled.log_weights.at(stage.tau[None])[0, 0]
        far = far_out(self._pooled, logs, np.abs(stage.values - stage.centre), self._n)
        if far is None or (self._final and far.excess < 1):
            return shares
        tilts = far.tilts(self._problem.family, stage.tau, self._pooled)
        return combined((1 - _FAR_SHARE, shares), (_FAR_SHARE, tilts))

    def explores(self, stage: Stage) -> bool:
        """Whether a rare event is still to be found."""
        return stage.rare and self._tilt and stage.hits < ENOUGH_HITS

    def _for_members(self, stage: Stage, number: int) -> Shares:
        """Serve the optimum, then each candidate whose noise would pull the envelope past it."""
        width = _EXPLORING_SPREADS[min(number, len(_EXPLORING_SPREADS)) - 1]
        foci = [self._focus(stage, stage.tau, width)]
        shares, self.unsure = self._mixed(stage, foci), foci[0].unsure
        if self.explores(stage) and not (self._final and stage.hits > FEWEST_HITS):
            return shares
        members = np.vstack([stage.tau, stage.candidates])
        gaps, sizes, squares = self._terms(stage, members)
        open_to_help = np.arange(len(members)) > 0
        while True:
            errors = sizes * self._errors(squares, shares)
            overshoots = _NOISE_REACH * (errors - 2 * errors[0]) - gaps
            overshoots = np.where(open_to_help, np.nan_to_num(overshoots), 0)
            worst = int(overshoots.argmax())
            if overshoots[worst] <= 0:
                return shares
            if len(foci) == len(_FOCUS_SHARES):
                # More members need help than can be served, so the cover gets half of the points.
                return combined((2, shares), (1, self._defensive)) if not stage.rare else shares
            foci.append(self._focus(stage, members[worst], width))
            open_to_help[worst] = False
            shares = self._mixed(stage, foci)

    def _terms(self, stage: Stage, members: Array) -> tuple[Array, Array, AnyArray]:
        """Each member's least likely gap to the first, and its terms w (f − c) / P.

        The terms come as their largest size, (M,), and their squares over its square, (M, P).
        """
        centred, pooled = stage.values - stage.centre, self._pooled
        with np.errstate(divide="ignore"):
            log_terms = pooled.log_weights.times(np.log(np.abs(centred) / pooled.size)[None])
        sizes, terms = np.empty(len(members)), np.empty((len(members), pooled.size), np.float32)
        for _, part, top, relative in log_terms.rough(members):
            sizes[part], terms[part] = np.exp(np.minimum(top[0], -_LOG_SMALLEST)), relative[0]
        estimates = sizes * (terms @ np.sign(centred).astype(np.float32))
        estimates += self._problem.offset(members)
        squares = np.square(terms, out=terms)
        gaps = self._problem.sign * (estimates - estimates[0]) - sizes * np.sqrt(
            squares.sum(axis=1)
        )
        return np.maximum(gaps, 0), sizes, squares

    def _errors(self, squares: AnyArray, shares: Shares) -> Array:
        """Each member's standard error, over its size, from n independent points of the mixture."""
        ratios = np.exp(
            np.clip(self._pooled.log_proposal - self._pooled.log_density(shares), *_LOG_RATIOS)
        )
        variances = (squares @ ratios.astype(np.float32)).astype(float)
        return np.asarray(np.sqrt(variances * self._pooled.size / self._n))

    def _focus(self, stage: Stage, t: Array, width: float) -> Focus:
        plain: Shares = {Member.at(t): 1}
        if not (stage.rare and self._tilt):
            return Focus(plain, plain, plain, 1.0)
        targets = self._targets(stage, t)
        if not targets:
            wide: Shares = {Member.at(t, spread=width): 1}
            return Focus(plain, wide, wide, width)
        family, state = self._problem.family, self._pooled.state
        fits = [self._fitted(t, target) for target in targets]
        shares = _shares_of_modes(targets)
        spread = max(round(sum(shares * [own.spread for own in fits])), _NARROWEST_COPY)
        if not any(target.reached for target in targets):
            spread = max(spread, WIDEST)
        broad = [own.broad for own in fits]
        stray, unsure = self._unserved(t, combined(*zip(shares, broad, strict=True)), targets)
        each = (
            own.sharp if self._sharp and target.reached else own.broad
            for own, target in zip(fits, targets, strict=True)
        )
        tilts = combined(*zip(shares, each, strict=True))
        if stray is not None:
            scouts = fit_tilts(family, t, state, stray).broad
            tilts = combined((1 - _SCOUT_SHARE, tilts), (_SCOUT_SHARE, scouts))
        return Focus(plain, tilts, {Member.at(t, spread=spread): 1}, spread, unsure)

    def _fitted(self, t: Array, target: Mode) -> Tilts:
        """Tilts to one mode's points. While those are few, a flat boundary takes half of them."""
        family, pooled = self._problem.family, self._pooled
        tilts = fit_tilts(family, t, pooled.state, target.logs)
        few = not target.reached or ess(target.logs) < max(ENOUGH_HITS, family.width)
        if not few or target.closeness is None or family.width < _FEWEST_FOR_PLANE:
            return tilts
        if (plane := beyond_plane(family, t, pooled, target.closeness)) is None:
            return tilts
        broad, sharp = (combined((1, own), (1, {plane: 1})) for own in tilts[:2])
        return Tilts(broad, sharp, tilts.spread)

    def _unserved(self, t: Array, tilts: Shares, targets: list[Mode]) -> tuple[Array | None, float]:
        """The log-weights of rare points that the tilts miss, if they may matter; and `unsure`."""
        if not (reached := [own.logs for own in targets if own.reached]):
            return None, 0.0
        logs, pooled = np.max(reached, axis=0), self._pooled
        gain = pooled.log_density(tilts) - pooled.log_density({Member.at(t): 1})
        found = np.isfinite(logs)
        stray = found & (gain < normalised(logs[found]) @ gain[found] - _LOG_UNSERVED)
        if not stray.any():
            return None, 0.0
        own, share = np.where(stray, logs, -np.inf), float(normalised(logs) @ stray)
        if ess(own) >= _MEASURED:
            return own if share > _SLIGHT else None, 0.0
        # Points that were not aimed hit every region. In many dimensions their weights say next to
        # nothing, and only their numbers can be compared.
        if (blind := found & ~pooled.aimed).any() and ess(logs[blind]) < _MEASURED:
            return own, max(share, float(stray[blind].mean()))
        return (own, share) if share > _SLIGHT else (None, 0.0)

    def seeks_a_mode(self, stage: Stage) -> bool:
        """Whether a system has a failure mode that is not yet reached, and may matter."""
        return stage.modes is not None and not all(
            t.reached for t in self._targets(stage, stage.tau)
        )

    def _targets(self, stage: Stage, t: Array) -> list[Mode]:
        """Where the member's rare values lie, for each failure mode by itself."""
        logs = self._pooled.log_weights.at(t[None])[0, 0]
        elite = max(int(_ELITE_SHARE * self._pooled.size), _FEWEST_ELITE)
        elite = min(elite, self._pooled.size - 1)
        targets = []
        for closeness in [stage.closeness] if stage.modes is None else stage.modes:
            relevance, reached = np.abs(stage.values - stage.centre), True
            if closeness is not None:
                relevance = relevance if stage.modes is None else relevance * (closeness <= 0)
                # Until enough points fail, those that come nearest stand in for them.
                level = np.partition(closeness, elite)[elite]
                if (relevance > 0).sum() < elite and level < closeness.max():
                    relevance, reached = (closeness <= level).astype(float), False
            with np.errstate(divide="ignore"):
                target = np.where(logs > _LOG_SMALLEST, logs + np.log(relevance), -np.inf)
            if np.isfinite(target).any():
                targets.append(Mode(target, float(log_sum(target)), reached, closeness))
        floor = max((own.log_mass for own in targets if own.reached), default=-np.inf) + _NEGLIGIBLE
        return [own for own in targets if own.reached or own.log_mass > floor]

    def _mixed(self, stage: Stage, foci: list[Focus]) -> Shares:
        def all_of(kind: str) -> Shares:
            shares = _FOCUS_SHARES[len(foci) - 1]
            return combined(*((s, getattr(f, kind)) for s, f in zip(shares, foci, strict=True)))

        if not (stage.rare and self._tilt):
            return combined((_IN_FOCUS, all_of("plain")), (_ON_COVER, self._defensive))
        # Other members may fail elsewhere, so the defensive mixture looks into its tails too.
        wide = widened(self._defensive, min(foci[0].spread, WIDEST))
        groups = all_of("tilts"), all_of("wide"), all_of("plain"), self._defensive, wide
        shares = _SERVED if self._sharp else _USUAL
        if self.explores(stage):
            shares = _USUAL if self._final else _SEEKING
        return combined(*zip(shares, groups, strict=True))


def _shares_of_modes(targets: list[Mode]) -> Array:
    """Shares by probability. A mode that is not reached counts as no more than the likeliest."""
    masses = np.array([own.log_mass for own in targets])
    most = max((own.log_mass for own in targets if own.reached), default=masses.min())
    return _EVEN_SHARE / len(targets) + (1 - _EVEN_SHARE) * normalised(np.minimum(masses, most))
