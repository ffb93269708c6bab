"""The tuning constants of planning, each with its reason.

Those of `Allowances` widen an interval. The rest decide where its points go and where the optimum
is sought. `benchmarks/ablation.py` measures what each mechanism is worth.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class RegionSettings:
    """When one sample speaks for the whole set, and how a part of it is found if not."""

    # Every point is weighed against every member of the cover, which costs time.
    most_members: int = 128
    # Weights whose second moment is m leave n / m effective points. Each member should keep these.
    points_per_member: int = 8
    # A moment up to this leaves enough points at any n.
    modest_moment: int = 12
    # Above this, the cover's probes are too few to estimate it.
    largest_moment: int = 256
    # One real run weighs as much as many points on a surrogate, so only so many of those count.
    most_on_a_surrogate: int = 2048
    # With fewer parameters than this, the moment alone shows whether a search would overfit.
    parameters_to_overfit: int = 12
    # A local region keeps the mean of |w − 1| below this: an effective size of about two thirds.
    largest_distance: float = 0.5
    # A second moment of the weights that is safely above what that allows.
    local_moment: int = 2
    # A region moves only as far as keeps this share of the hits.
    hits_kept: float = 1 / 4
    # With fewer points, comparing two members tells nothing.
    fewest_points: int = 16


@dataclass(frozen=True)
class PilotSettings:
    """How the pilot spends its points, and what it calls rare."""

    # The first stage takes one part in so many, so that two doublings spend all.
    parts: int = 4
    # While a rare event is being sought, many small stages get further than a few large.
    small_parts: int = 8
    # Its optimum only places the proposal and the holdout, so it needs few digits.
    tolerance: float = 1e-4
    # A gamble is rare below this (E|f − m|)² / E(f − m)² about its median m. For an event that is
    # its probability, and for a quantile its tail. A tilt gains little above it.
    rare: float = 0.15
    # A rare event counts as found with so many hits: an error of under a quarter.
    enough_hits: int = 20
    # Where a limit state leads the way, it is enough that no single point makes up the estimate.
    fewest_hits: int = 2


class RareShares(NamedTuple):
    """The shares of the five groups in a proposal for a rare event."""

    tilts: int
    wide_members: int = 1
    members: int = 1
    defensive: int = 1
    wide_defensive: int = 1


_USUAL, _THIN = RareShares(tilts=4), RareShares(tilts=12)
_SEEKING = RareShares(tilts=8, wide_members=4, wide_defensive=2)


@dataclass(frozen=True)
class ProposalSettings:
    """The shares of a proposal's parts. Powers of a half suit Sobol points."""

    # Of the optimum and up to three candidates.
    member_shares: tuple[tuple[int, ...], ...] = (1,), (2, 1), (1, 1, 1), (2, 2, 1, 1)
    # A candidate is served too if so many standard errors would carry it past the optimum.
    candidate_errors: float = 2.5
    # Of those members, and of the defensive mixture, whose share bounds every weight.
    plain_shares: tuple[int, int] = 6, 2
    # For a rare event. Untilted points tell least while it is sought, and once thin tilts serve it.
    rare_shares: RareShares = _USUAL
    seeking_shares: RareShares = _SEEKING
    thin_shares: RareShares = _THIN
    # Until a point hits, each stage widens the members by the next of these factors.
    exploring_spreads: tuple[float, ...] = 2.0, 3.0, 4.0, 6.0, 8.0
    # At this spread one point in fifteen passes 4.5 standard deviations in any given direction.
    wide_spread: int = 3
    # The elite of the cross-entropy method: few, to get far in one stage, but enough to fit.
    elite_share: float = 1 / 80
    fewest_elite: int = 4
    # A mode that is unlikely at one member may decide at another, so this share is spread evenly.
    even_share: float = 1 / 4
    # A mode is no longer sought below this log ratio to the likeliest, about a millionth.
    negligible_mode: float = -14.0
    # A failure is an outlier if the tilts favour it a hundred times less than a usual one.
    outlier_log_ratio: float = float(np.log(100))
    # Outliers get this share of the tilts, while they hold more than a slight share of the event.
    outlier_share: float = 1 / 4
    slight_share: float = 0.01
    # So many effective points measure a probability to within a third.
    measured: int = 10

    @property
    def untilted_share(self) -> float:
        """The share of the members themselves, where an event is rare."""
        return self.rare_shares.members / sum(self.rare_shares)


@dataclass(frozen=True)
class TiltSettings:
    """How tilts are fitted. Lengths are in standard deviations of the normal scores."""

    # The sizes of mixture that are tried, up to one part for each end of each input.
    sizes: tuple[int, ...] = 1, 2, 3, 4, 6, 10, 16, 24, 32
    # More points, or more steps of EM, would mostly cost time.
    most_points: int = 512
    em_steps: int = 6
    # A mixture twice as large must gain this much in mean log density.
    least_gain: float = 0.1
    # With fewer coordinates, shrinking them cannot pay (Stein).
    fewest_shrunk: int = 3
    # A narrower tilt leaves too much to the wide parts, and a wider one is better split in two.
    spread_limits: tuple[float, float] = 0.5, 1.5
    # Behind a flat boundary three deviations out, 2.3 of these on each side hold 99% of the mass.
    thinnest: float = 0.4
    # With fewer inputs a few failing points show the direction without a design point.
    inputs_for_a_plane: int = 3
    # For each coefficient, the fewest points that can judge a plane, and the most that are of use.
    points_for_a_plane: tuple[int, int] = 2, 8
    # A limit state is flat if a plane leaves less than this share of its variance.
    flat_residual: float = 0.2
    # A plane says little further than this from its points.
    longest_step: float = 4.0


@dataclass(frozen=True)
class NicheSettings:
    """The search for small failure regions. Lengths are in standard deviations."""

    # With more inputs a pilot's points lie too far apart to show a dip.
    most_inputs: int = 3
    # Until it has so many points, half of each stage is spread twice as widely to look for one.
    exploring_points: int = 400
    # On a slope so many neighbours for each corner of a simplex are seldom all higher.
    neighbours: int = 3
    # A dip may go on down by so many times its rise to its neighbours.
    rises: float = 4.0
    # An island of this radius is served by the usual tilts.
    largest: float = 0.7
    # At this share of its radius, about half of a tilt's points hit the island.
    spread: float = 0.6
    # So many niches are followed at once, with between these shares of the tilts.
    most: int = 3
    share_limits: tuple[float, float] = 1 / 8, 2 / 3


@dataclass(frozen=True)
class TailSettings:
    """The probe for a large loss on a rare event."""

    # It takes one part in so many of the pilot, and if it can, enough to hit 4.5 deviations out.
    parts: int = 32
    fewest_points: int = 64
    # The usual values are all but this share.
    unusual: float = 1 / 500
    # A value so many times as far out exceeds the interval's allowance for an unseen jump. For a
    # linear gamble it lies six standard deviations out.
    far: int = 2
    # One member's tail may hold this many times as much as that of the whole defensive mixture.
    unevenness: int = 4
    # The first tilts overshoot the boundary behind which far values lie, and each round mends that.
    rounds: int = 4
    # The share of the proposal for far values, which is small since they do not decide the mean.
    share: float = 1 / 8


@dataclass(frozen=True)
class TrendSettings:
    """The additive control variate."""

    # With fewer parameters the weights are even enough, and Sobol points do better without steps.
    fewest_parameters: int = 3
    # More points hardly improve a fit.
    most_points: int = 2**13
    # Fewer points for a knot, or more knots, would fit noise.
    points_per_knot: int = 6
    most_knots: int = 24
    # Independent inputs need about three sweeps of backfitting.
    sweeps: int = 6
    # A slight penalty on slopes lets a knot with no points follow its neighbours.
    stiffness: float = 1e-3
    # The error of the steps, like 1 / steps, must fall as the noise does: so many times √n.
    steps_per_root: float = 1.5
    # Fewer steps would not follow the knots.
    fewest_steps: int = 24
    # A search visits every step for each member, so all inputs share these.
    most_steps: int = 2048
    # A trend that leaves more of the variance is not worth its time.
    most_residual: float = 0.5


@dataclass(frozen=True)
class OuterSettings:
    """The search over interval inputs. Lengths are shares of an input's range."""

    # Screening, the first and the last pilot, and each further pilot take one part in so many of
    # the points. That leaves about half for comparing settings.
    screening_parts: int = 12
    pilot_parts: int = 8
    further_parts: int = 32
    # A further pilot needs so many points to find a rare event, and each makes comparisons dearer.
    smallest_further: int = 512
    most_references: int = 7
    # The settings that are compared besides the vertices; screening takes twice as fine a design.
    design: int = 17
    # Refining all starts takes about so many trials, and so many more for each continuous input.
    refining_trials: int = 36
    trials_per_input: int = 10
    # Fewer points cannot compare two settings.
    fewest_points: int = 8
    # A candidate is dropped only if it is worse by this many standard errors.
    ruled_out: float = 3.0
    # A rise of this many ends a bracket, which a replication tests again.
    significant: float = 2.5
    # At the finest step a smooth optimum is off by about 1e-5 of the bound's variation.
    finest_step: float = 2.0**-8
    # An indicator seldom changes over a short step, so one of this length must agree.
    long_step: float = 2.0**-2
    # Moves at one length before it is halved, since noise could keep a walk going for ever.
    most_moves: int = 3
    # The jackknife leaves out one of so many groups. It is slightly biased upwards, which is safe.
    groups: int = 16
    # A proposal serves a setting that keeps this share of the hits at its own.
    hits_kept: float = 0.4
    # Half of a ramp, in depths of a failing point. In a normal tail it adds 3–4% to a chance.
    ramp: float = 0.4
    # A ramp that changes a chance by more than this share is faded out.
    most_change: float = 0.3


@dataclass(frozen=True)
class Allowances:
    """What an interval allows for beyond the spread of its replications."""

    # At a smooth optimum the envelope errs four times as far as the holdout, whose pilot had 4n.
    holdout_share: float = 0.8
    # Fifty effective points in all, over the default number of replications.
    least_ess: float = 50 / 12
    # A found event may hide so many more hits. Each end of the interval moves by t · 1.5 / N, or
    # about 0.3, of such a jump: some three hits.
    unseen_hits: int = 10
    # From this many hits on, the replications' own largest terms say all that the pilot could.
    ample_hits: int = 100
    # It may also hide so many more regions like those that the pilot has only just met.
    unseen_regions: int = 4
    # A trend that chose a local region judged each other place by about one point in so many, ...
    points_per_place: int = 64
    # ... and the envelope allows for this many standard errors of that judgement.
    place_errors: int = 3


REGION = RegionSettings()
PILOT = PilotSettings()
PROPOSAL = ProposalSettings()
TILT = TiltSettings()
NICHE = NicheSettings()
TAIL = TailSettings()
TREND = TrendSettings()
OUTER = OuterSettings()
ALLOWANCE = Allowances()
