"""The tuning constants of `surrogate`, each with its reason.

U is a prediction's distance from the boundary, in its own standard errors. `benchmarks/ablation.py`
measures what each mechanism is worth.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class KrigingSettings:
    """The Gaussian process. Variances are relative to that of its Matérn part."""

    # In standard deviations of an input: from the closest runs to where the input is idle.
    length_limits: tuple[float, float] = 0.03, 100.0
    # A trend may be absent or explain nearly all, and so may noise and a discrepancy.
    trend_limits: tuple[float, float] = 1e-4, 1e5
    noise_limits: tuple[float, float] = 1e-9, 10.0
    discrepancy_limits: tuple[float, float] = 1e-10, 1e6
    # A weak prior on the log lengths keeps a fit to few points from declaring an input idle.
    prior_spread: float = 1.5
    # A run whose leave-one-out residual is over two errors may lie on the flank of a small failure
    # region. Beyond this square of it, the error around the run rises with the residual's cube.
    usual_residual: float = 4.0
    # Of a warping's b and log c: far enough for outputs that span many orders of magnitude.
    shape_limits: tuple[tuple[float, float], ...] = (-20, 20), (-14, 3)
    # Steps of L-BFGS for a new fit, and for one that starts from the last.
    steps: tuple[int, int] = 60, 20
    # The cost of a fit grows with the cube of the runs, and this many settle its few parameters.
    most_runs: int = 200
    # In log likelihood. A transformation must be clearly better than none.
    transformation_penalty: float = 3.0
    # A class is no matter of chance, and this only keeps two close points from contradicting.
    class_noise: float = 1e-6


@dataclass(frozen=True)
class RegimeSettings:
    """When an output is split at a jump or a kink."""

    # Regimes grow as processes that are mostly or all but wholly a plane, and so cannot bend far.
    planes: tuple[float, ...] = 10.0, 1000.0
    # With more tied values an output is rounded. All its steps are then better taken as noise.
    most_plateaus: int = 4
    # Growth is tried from so many pairs of runs.
    seeds: int = 3
    # The regimes are fitted at most so often. In between, a run moves to the other one if that
    # predicts it better by this much in log likelihood.
    rounds: int = 3
    reluctance: float = 2.0
    # In log likelihood: the price of a second set of hyperparameters.
    least_gain: float = 6.0
    # A regime needs the runs that settle a plane, and enough to test it.
    spare_runs: int = 3
    # In standard errors. A step of a rounded output has about 2.5.
    clear: float = 5.0
    # The jump may lie along a bent line or a nearly straight one.
    boundary_planes: tuple[float, ...] = 1.0, 30.0, 1000.0


@dataclass(frozen=True)
class FailureSettings:
    """Which failed runs have nothing to do with their place."""

    # At the edge of a region half of a run's neighbours fail too. So many show that, ...
    neighbours: int = 12
    # ... and this share of them may fail by chance, if the others surround it.
    by_chance: float = 0.25


@dataclass(frozen=True)
class TrainingSettings:
    """Where the training runs go."""

    # Training takes as many runs as so many replications: half of the default budget.
    replications: int = 10
    # Runs that are handed over replace all but these, since they may be another model's.
    fewest_replications: int = 3
    # More runs would mostly cost time.
    most_runs: int = 400
    # Of a journal's runs the latest are reused. The error of a prediction costs their square.
    most_reused: int = 600
    # The first batch is this share of the runs, or two for each input and so many more.
    first_share: float = 0.2
    spare_runs: int = 8
    # Each later batch costs a fit and a pilot, and has a few runs for a parallel solver.
    batches: int = 9
    smallest_batch: int = 4
    # The transformations are chosen anew after every so many batches, since that is several fits.
    choice_interval: int = 3
    # The share of a batch that fills space. It rises once the boundary is learnt, as more runs
    # there would narrow nothing. That is when the doubt is below the share `learnt` of the event.
    exploring: float = 0.25
    exploring_once_learnt: float = 0.8
    learnt: float = 0.2
    # Where errors are unusually large, exploring runs lie closer: by up to the root of this.
    strongest_hint: float = 16.0
    # Exploring fills a ball of normal scores. Its radius is at first that of a chance of 3e-5, and
    # then a margin beyond the event's own distance. The limits are on the radius and that distance.
    first_radius: float = 4.0
    radius_margin: float = 0.7
    radius_limits: tuple[float, float] = 3.3, 8.0
    # Each batch is chosen among so many points, whose correlations are cheap to compute.
    candidates: int = 256
    # So many of the runs that are handed over are made again, to see that they are this model's.
    repeated: int = 4


@dataclass(frozen=True)
class PlanningSettings:
    """Sampling on the emulator, where points cost time but no runs."""

    # Between batches of training a rough plan serves: the points of a pilot and of an outer search.
    rough_points: int = 1024
    rough_outer_points: int = 2**12
    # The same for the final plan.
    pilot_points: int = 4096
    outer_points: int = 2**17
    # A replication's `points` keep their own error below 1% of a rare probability. With more than
    # `few_inputs` inputs they are doubled.
    points: int = 8192
    few_inputs: int = 3
    # What lies within so many of the emulator's errors is plausible.
    plausible: float = 2.0
    # A quantile's slope is taken between the levels that leave these shares of its tail.
    tail_shares: tuple[float, float] = 0.8, 1.25
    # A smooth density puts those two about equally far from the quantile, and not in this ratio.
    most_bend: float = 2.0
    # One gap between outputs in a thousand is so many times the mean of the five on either side.
    gap_ratio: float = 10.0
    # A replication's few runs can be shared among only so many settings of interval inputs, ...
    most_corrected: int = 2
    # ... which must be this share of the range apart to count as two.
    apart: float = 1 / 16
    # A proposal that keeps less than this share of its hits at a setting cannot judge it.
    hits_kept: float = 0.2


@dataclass(frozen=True)
class CorrectionSettings:
    """Where a replication's real runs go, and what it allows for."""

    # A point's error costs far more to compute than its prediction, so only so many can be run.
    candidates: int = 2048
    # A member matters as much as the optimum if the emulator puts it within this share of it.
    tolerance: float = 0.15
    # Doubt falls as exp(−U² / this). That is much slower than the chance of a wrong sign, Φ(−U),
    # since the emulator's errors are not to be trusted so far.
    doubt_scale: float = 4.5
    # It ends at this U. Else the bulk would outweigh a rare event, however safe it looked.
    certain: float = 4.0
    # However sure the emulator is, the runs test a band that holds this share of the rare mass.
    least_band: float = 0.2
    # Each training run tests the emulator too, by its residual. Above this ratio of those runs to
    # a replication's, as after reuse, `least_band` shrinks in proportion. The usual ratio is 10.
    well_tested: float = 30.0
    # This share of the runs goes evenly to all points above a negligible share of the band.
    anywhere: float = 0.1
    negligible: float = 1e-3
    # A mean is tested where the emulator is sure too: an error counts as this share of the usual.
    least_error: float = 0.3
    # A wrong sign beyond so many bands shows that the emulator cannot be trusted.
    far_bands: float = 8.0
    # Errors that a replication seldom shows move its mean and not its median, by up to about this
    # share of what one adds. A quantile's ends are order statistics, so they allow for it.
    mean_over_median: float = 0.5


KRIGING = KrigingSettings()
REGIMES = RegimeSettings()
FAILURES = FailureSettings()
TRAINING = TrainingSettings()
PLANNING = PlanningSettings()
CORRECTION = CorrectionSettings()
