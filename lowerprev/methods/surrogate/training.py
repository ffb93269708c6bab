"""Train the emulator in batches of runs: active learning, as in AK-MCS, with forced exploration.

An acquisition rule places most of a batch, where the emulator's doubt weighs most on the bound. The
rest fills space, to catch the emulator where it is sure and wrong.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from lowerprev.arrays import Array
from lowerprev.families import Family
from lowerprev.families.independent import constants
from lowerprev.methods.surrogate.acquisition import Acquisition
from lowerprev.methods.surrogate.composition import ComposedEmulator, Composition
from lowerprev.methods.surrogate.designs import in_a_ball, maximin
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.forecast import SMALLEST_ERROR
from lowerprev.methods.surrogate.given import Runs, repeated, rows_to_repeat
from lowerprev.methods.surrogate.planning import EmulatorPlanner, enlarged, held_at, optimistic
from lowerprev.methods.surrogate.predictions import Predictions, predict
from lowerprev.methods.surrogate.reuse import NO_PREMISE, OldRuns
from lowerprev.methods.surrogate.settings import TRAINING
from lowerprev.methods.surrogate.target import as_rows, as_taken, run, target_type
from lowerprev.planning.diagnostics import tails_explained
from lowerprev.planning.sampler import Sampler
from lowerprev.problem import Problem
from lowerprev.running.campaign import Logbook
from lowerprev.statistics import TailStatistic


class Schedule(NamedTuple):
    """Training takes up to `size` runs, in at most so many `batches` if those are limited.

    Old runs may end it sooner, at a multiple of `step` runs. If it is `patient`, each batch is one
    request, even where a first run by itself could have shown a mistake.
    """

    size: int
    step: int
    batches: int | None
    patient: bool


class Training:
    """The training of one emulator, for `problems` that differ in their bounds and take turns.

    It starts from the runs that the user has `given`, and the `old` ones of the model's journal.
    """

    def __init__(
        self,
        problems: list[Problem],
        composition: Composition | None,
        planner: EmulatorPlanner,
        given: Runs,
        old: OldRuns,
    ) -> None:
        self._problems, self._problem, self._composition = problems, problems[0], composition
        self._planner, self._given, self._old = planner, given, old
        self._may_tilt = planner.planner.options.tilt
        each = (_positive_inputs(problem.family, given.x, old) for problem in problems)
        self._positive = [*map(all, zip(*each, strict=True))]
        self._fresh = Runs(given.x[:0], given.y[:, :0])

    @property
    def spent(self) -> int:
        """The runs that it has made."""
        return len(self._fresh.x)

    def emulator(self, schedule: Schedule, acquire: Acquisition, book: Logbook) -> Emulator:
        """Make the runs, and learn from them."""
        batches = self._begin(schedule, book)
        emulator, first = self._fitted(None, afresh=True), self.spent
        # An old run counts as half of one that was chosen for this question.
        enough = schedule.size - len(self._old.runs.x) // 2
        for number, count in enumerate(batches, 1):
            problems = [self._problems[number % len(self._problems)]]
            if schedule.batches:
                problems = self._problems
            views = [_predictions(problem, emulator, self._planner) for problem in problems]
            is_indicator = target_type(self._problem).is_indicator
            if self.spent >= enough and (not is_indicator or all(map(_is_learnt, views))):
                count = min(count, -self.spent % schedule.step)
            x = self._fresh.x[:0]
            for problem, view, part in zip(
                problems, views, _shared(count, len(views)), strict=True
            ):
                done = self.spent - first + len(x)
                x = self._with_more(x, part, done, problem, view, emulator, acquire)
            x = book.kept_points(emulator.y.T, x)
            if not len(x):
                break
            self._run(x)
            is_due = number % TRAINING.choice_interval == 0 or number == len(batches)
            emulator = self._fitted(emulator, afresh=is_due or bool(schedule.batches))
        return emulator.without_lone_failures()

    def _begin(self, schedule: Schedule, book: Logbook) -> list[int]:
        """Run the first batch, which fills space. Returns the sizes of the others."""
        problem, given = self._problem, self._given
        again = rows_to_repeat(given, min(len(given.x), TRAINING.repeated, schedule.size // 4))
        size = schedule.size - len(again)
        first = _first_size(size, schedule.batches, problem.family.width, given, self._old)
        if first:
            # The two bounds take opposite ends of any free p-box.
            sides = {id(each.family): each for each in self._problems}.values()
            radius, rng = TRAINING.first_radius * self._may_tilt, self._planner.rng
            pairs = zip(sides, _shared(first, len(sides)), strict=True)
            x = np.vstack([in_a_ball(side, count, radius, rng) for side, count in pairs])
            x = book.kept_points(NO_PREMISE, x)
            if schedule.patient:
                with tails_explained(lambda: self._may_tilt, "surrogate"):
                    problem.run_ahead(as_taken(problem, np.vstack([given.x[again], x])))
            # The given runs may be wrong, so only fresh ones show which places have been tried.
            self._fresh = repeated(problem, given, again)
            # A gamble that gives booleans is refused, and should cost one run only.
            for part in (x,) if problem.is_event else (x[:1], x[1:]):
                self._run(part)
        count = min(TRAINING.batches, max((size - first) // TRAINING.smallest_batch, 1))
        if schedule.batches:
            count = min(count, schedule.batches - bool(first))
        return _shared(size - first, count) if count else []

    def _with_more(
        self,
        x: Array,
        count: int,
        done: int,
        problem: Problem,
        predictions: Predictions,
        emulator: Emulator,
        acquire: Acquisition,
    ) -> Array:
        """The points `x` of a batch and `count` more, after `done` that were chosen in this way."""
        if not count:
            return x
        rng, size = self._planner.rng, len(x) + count
        share, radius = _exploration(problem, emulator, predictions)
        # Rounding the running total keeps the share in small batches too.
        exploring = round(share * (done + count)) - round(share * done)
        x = np.vstack([x, predictions.x[acquire(predictions, emulator, count - exploring, rng)]])
        offered = max(TRAINING.candidates, 2 * count)
        candidates = in_a_ball(problem, offered, radius * self._may_tilt, rng)
        known = np.vstack([self._old.runs.x[: self._old.alike], self._fresh.x, x])
        return np.vstack(
            [x, maximin(candidates, known, size - len(x), _hints(emulator, candidates))]
        )

    def _run(self, x: Array) -> None:
        if len(x):
            outputs = self._composition.outputs if self._composition else ()
            with tails_explained(lambda: self._may_tilt, "surrogate"):
                self._fresh = self._fresh.joined(Runs(x, run(self._problem, x, outputs)))

    def _fitted(self, earlier: Emulator | None, *, afresh: bool) -> Emulator:
        """The emulator of all runs so far."""
        problem, given = self._problem, self._given
        runs = self._old.runs.joined(self._fresh) if len(self._old.runs.x) else self._fresh
        if not problem.imputation:
            # Without `on_failure`, a run that gave no value was excused as too remote to matter.
            is_defined = ~np.isnan(runs.y).any(axis=0)
            runs = Runs(runs.x[is_defined], runs.y[:, is_defined])
        if self._composition:
            known = *runs, self._positive
            return ComposedEmulator.trained(self._composition, *known, earlier, afresh=afresh)
        return Emulator.fitted(
            *given.joined(runs),
            self._positive,
            earlier.hyperparameters if earlier else [],
            afresh=afresh,
            given=len(given.x),
            censors=target_type(problem).censors,
            is_ordinal=target_type(problem).is_indicator,
        )


def _shared(runs: int, parts: int) -> list[int]:
    return [*map(len, np.array_split(range(runs), parts))]


def _first_size(size: int, batches: int | None, inputs: int, given: Runs, old: OldRuns) -> int:
    """The runs of the first batch. Given runs replace a part of them, and old ones any."""
    first = max(round(TRAINING.first_share * size), 2 * inputs + TRAINING.spare_runs)
    first = min(first, size // 2)
    first = max(first - len(given.x) // 2, min(first, TRAINING.smallest_batch))
    if old.alike >= 2 * first and not len(given.x):
        return 0
    return size if batches == 1 else first


def _positive_inputs(family: Family, given: Array, old: OldRuns) -> list[bool]:
    """Which columns of the points are never negative. A constant needs no logarithm."""
    low = family.ends(family.checked_members())[0].min(axis=0)
    fixed = constants(family)
    places = np.array([*fixed], dtype=int)
    has_varied = [value > 0 and (old.runs.x[:, j] != value).any() for j, value in fixed.items()]
    is_positive = np.insert(low >= 0, places - np.arange(len(places)), has_varied)
    return [*map(bool, is_positive & (np.vstack([given, old.runs.x]) >= 0).all(axis=0))]


def _is_learnt(predictions: Predictions) -> bool:
    """Whether more runs near the boundary would narrow nothing."""
    return predictions.doubtful_mass < TRAINING.learnt * predictions.rare_mass


def _predictions(problem: Problem, emulator: Emulator, planner: EmulatorPlanner) -> Predictions:
    """The emulator on a sample of all that may matter for the bound."""
    target, _ = planner.target(problem, emulator)
    setting = planner.best_setting(optimistic(target, emulator))
    pilot = planner.pilot(enlarged(target, emulator), setting)
    if target.with_rare_side(pilot.value).complement_is_rare != target.complement_is_rare:
        # So large an event may be the usual case, or only be made so by the emulator's errors.
        target = target.with_rare_side(planner.pilot(target.on(emulator), setting).value)
        if target.complement_is_rare:
            pilot = planner.pilot(enlarged(target, emulator), setting)
    held = held_at(problem, setting)
    sampler = Sampler(planner.planner, held.family, pilot.plan, planner.n)
    points = sampler.draw(planner.rng)
    log_weights = sampler.mixture.log_weights(points)
    return predict(target, emulator, as_rows(held, points), log_weights, sampler.members)


def _hints(emulator: Emulator, x: Array) -> Array:
    """By what factor each point's error is unusual, as it is on the flank of a small region."""
    errors = np.array([emulator.forecast(x, j).error for j in range(len(emulator.y))])
    usual = np.maximum(np.median(errors, axis=1, keepdims=True), SMALLEST_ERROR)
    return np.asarray(np.clip((errors / usual).max(axis=0), 1, TRAINING.strongest_hint))


def _exploration(
    problem: Problem, emulator: Emulator, predictions: Predictions
) -> tuple[float, float]:
    """The share of the next batch that fills space, and the radius of the ball that it fills."""
    kind, statistic = target_type(problem), problem.functional
    if not kind.has_boundary:
        return TRAINING.exploring, TRAINING.first_radius
    doubtful, rare = predictions.doubtful_mass, predictions.rare_mass
    share = TRAINING.exploring
    if kind.is_indicator and _is_learnt(predictions):
        share = TRAINING.exploring_once_learnt

    least, most = TRAINING.radius_limits
    chance = max(rare, doubtful, ndtr(-most))
    if isinstance(statistic, TailStatistic) and emulator.has_ties():
        # The emulator may take a whole plateau for the tail.
        chance = min(chance, statistic.tail_mass)
    radius = max(TRAINING.radius_margin - float(ndtri(min(chance, 0.5))), least)
    if isinstance(statistic, TailStatistic) and not np.ptp(emulator.fresh_outputs):
        # While every run has been on one plateau, only runs further out can tell more.
        return 1.0, radius + TRAINING.radius_margin
    return share, radius
