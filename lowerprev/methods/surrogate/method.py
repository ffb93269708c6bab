"""The options and the two steps of the method `surrogate`."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lowerprev.arrays import Array
from lowerprev.errors import InputError
from lowerprev.methods.auto import Auto
from lowerprev.methods.base import Replicator, Searching
from lowerprev.methods.surrogate import diagnostics
from lowerprev.methods.surrogate.acquisition import ACQUISITIONS
from lowerprev.methods.surrogate.composition import Composition
from lowerprev.methods.surrogate.emulator import Emulator
from lowerprev.methods.surrogate.given import Runs, given_runs
from lowerprev.methods.surrogate.outer import outer_plan
from lowerprev.methods.surrogate.plan import SurrogatePlan
from lowerprev.methods.surrogate.planning import EmulatorPlanner, held_at, points_of_a_sample
from lowerprev.methods.surrogate.replication import CorrectedSampler, RunChooser
from lowerprev.methods.surrogate.reuse import OldRuns, campaign_of, logbook, old_runs, salted
from lowerprev.methods.surrogate.settings import PLANNING, TRAINING
from lowerprev.methods.surrogate.target import Target, as_taken
from lowerprev.methods.surrogate.training import Schedule, Training
from lowerprev.planning.outer.replication import outer_replicator
from lowerprev.planning.planner import Planner
from lowerprev.planning.plans import OuterPlan, Planned, SamplingPlan
from lowerprev.planning.proposal import Options
from lowerprev.planning.sampler import Sampler
from lowerprev.problem import Problem
from lowerprev.results.records import Flag, Preparation, Replications
from lowerprev.running.campaign import Logbook
from lowerprev.sampling.noise import Streams
from lowerprev.validation import one_of, whole_number


class Trained(NamedTuple):
    """An `emulator`, the runs `spent` on it, and the `runs` that are left for each replication.

    It has also learnt from the `old` runs, and the `book` has the decisions of its training.
    """

    emulator: Emulator
    spent: int
    runs: int
    old: OldRuns
    book: Logbook

    def assumptions(self, target: Target) -> tuple[str, ...]:
        """What the fresh runs of a `target` cannot test."""
        left_out = self.old.assumptions(target.problem)
        return *diagnostics.assumptions(target, len(self.emulator.x)), *left_out


@dataclass(frozen=True, kw_only=True)
class Surrogate(Searching):
    """For a slow model: train a surrogate on up to half of the runs, and correct it with more.

    Each replication samples the surrogate and runs the real model at n of its points, so that its
    estimate is unbiased whatever the surrogate says. It takes up to 50 inputs and 10,000 runs, by
    default 300. An event must be stated by its limit state. Read the result's `assumptions`.

    Parameters
    ----------
    runs
        A pair (inputs, outputs) of runs that you have already. They may lie anywhere, are used for
        training only, and do not count towards the budget. For an `Event` the outputs are the
        values of its limit state.
    reuse
        Whether to train on the runs that the model's journal has, from any question and at any
        values of constant inputs. The budget is for new runs, and the correction gets what training
        no longer needs. The same call with the same `rng` uses the same old runs again.
    rounds
        Wait for results at most so many times, at least twice, for runs in large batches.
    tilt
        Whether the model may be run far in the tails.
    acquisition
        The rule that picks training runs. The only one is "variance_reduction".
    screen, starts, bias
        As for `Auto`.

    Examples
    --------
    >>> import lowerprev as lp
    >>> failure = lp.Event(lambda x: 20 - x**2)
    >>> load = lp.Normal(lp.Interval(0.5, 1))
    >>> result = lp.upper_prevision(failure, load, method=lp.Surrogate(), budget=100, rng=1)
    >>> round(result.value, 5), result.evaluations
    (0.00026, 100)
    """

    name = "surrogate"
    default_sizes = 15, 10
    most_runs = 10_000
    prepares_once = keeps_decisions = True

    runs: Any = None
    tilt: bool = True
    acquisition: str = "variance_reduction"
    reuse: bool = False
    rounds: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_booleans("tilt", "reuse")
        if self.rounds is not None:
            self._set("rounds", whole_number("rounds", self.rounds, 2))
        one_of("acquisition", self.acquisition, ACQUISITIONS)
        is_pair = isinstance(self.runs, list | tuple) and len(self.runs) == 2
        if self.runs is not None and not is_pair:
            raise InputError("runs must be a pair (inputs, outputs).")

    @property
    def seeks_rare_values(self) -> bool:
        return self.tilt

    @property
    def planner(self) -> Planner:
        return Planner(Options(self.tilt, on_surrogate=True), self.screen, self.starts, self.bias)

    @property
    def fewest_replications(self) -> int:
        # Training takes its runs from so many replications, and `costs` cannot know of fewer.
        return TRAINING.replications if self.reuse else super().fewest_replications

    def check(self, problem: Problem, n: int) -> None:
        Auto().check(problem, n)
        diagnostics.require_suitable(problem)
        if not self.reuse:
            training = self.costs(problem, n)[0] + self._given(problem)
            diagnostics.require_enough_training(problem, training)
        elif len(problem.models) > 1:
            raise InputError(
                "reuse needs one model behind all limit states. Let one function return their "
                "values as a mapping, and make the limit states of it as model['name']."
            )
        # The runs must be a small part of a replication's points.
        most = PLANNING.points // 8 // (1 + self.reuse)
        if n > most:
            raise InputError(f"surrogate takes n up to {most}. Raise N, or use method='auto'.")

    def costs(self, problem: Problem, n: int) -> tuple[int, int]:
        if self.reuse:
            # Only the journal tells how many of them training will need.
            return 0, 2 * n
        usual, fewest = n * TRAINING.replications, n * TRAINING.fewest_replications
        return min(max(usual - self._given(problem), fewest), TRAINING.most_runs), n

    def prepare(self, problem: Problem, n: int, rng: np.random.Generator) -> Preparation:
        for_training, rng = rng.spawn(2)
        shared = problem.shared
        if shared is None:
            trained = self.trained([problem], n, for_training, samples=1)
        elif shared.learnt:
            trained = shared.learnt._replace(spent=0)
        else:
            both = [replace(problem, bound=bound) for bound in ("lower", "upper")]
            trained = shared.learnt = self.trained(both, n, for_training, samples=2)
        preparation = self._planned(problem.at_ends(), trained, rng)
        if trained.book.campaign is None:
            return preparation
        book = Logbook(trained.book.campaign, f"{trained.book.key} {problem.bound}")
        preparation = Preparation.from_json(book.kept(trained.emulator.y.T, preparation.to_json()))
        return replace(preparation, state=preparation.state | {"decision": book.key})

    def trained(
        self, problems: list[Problem], n: int, rng: np.random.Generator, *, samples: int
    ) -> Trained:
        """One emulator for the `problems`, which so many `samples` of replications will correct."""
        problems = [each.at_ends() for each in problems]
        problem, given = problems[0], given_runs(self.runs, problems[0])
        composition = None if len(given.x) else Composition.of(problem)
        book, old = Logbook(None, ""), OldRuns(Runs(given.x[:0], given.y[:, :0]))
        size, step = self.costs(problem, n)[0], TRAINING.replications * samples
        if self.reuse or problem.is_run_by_hand:
            (for_book,) = rng.spawn(1)
            options = vars(self) | {"runs": len(given.x), "n": n, "samples": samples}
            book = logbook(problems, options, for_book)
        if self.reuse:
            old = old_runs(problem, composition, book, for_book)
            size = min(2 * n // (samples + 1) * step, TRAINING.most_runs)
            diagnostics.require_enough_training(problem, size + len(given.x) + len(old.runs.x))

        sizes = PLANNING.rough_points, PLANNING.rough_points, PLANNING.rough_outer_points
        planner = EmulatorPlanner(self.planner, *sizes, salted(rng, old.salt))
        training = Training(problems, composition, planner, given, old)
        schedule = Schedule(size, step, self.rounds and self.rounds - 1, self.is_patient(problem))
        emulator = training.emulator(schedule, ACQUISITIONS[self.acquisition], book)
        runs = 2 * n - math.ceil(training.spent / step) if self.reuse else n
        return Trained(emulator, training.spent, runs, old, book)

    def is_patient(self, problem: Problem) -> bool:
        return self.rounds is not None or problem.is_run_by_hand

    def _planned(self, problem: Problem, trained: Trained, rng: np.random.Generator) -> Preparation:
        emulator, points = trained.emulator, points_of_a_sample(problem)
        sizes = points, PLANNING.pilot_points, PLANNING.outer_points
        planner = EmulatorPlanner(self.planner, *sizes, rng)
        target, slope = planner.target(problem, emulator)
        planned: Planned[SamplingPlan | OuterPlan]
        if problem.has_interval_inputs:
            target, planned = outer_plan(planner, target, emulator)
        else:
            first = planner.pilot(target.on(emulator))
            target = target.with_rare_side(first.value)
            planned = planner.with_doubtful_regions(first, target, emulator)

        report = planned.report
        shift, slope = target.linearisation(emulator, slope)
        resolution = slope * report.rule.resolution
        rule = replace(report.rule, n=float(trained.runs), ess_floor=0.0, resolution=resolution)
        path_value = shift + slope * report.path_value
        if target.gives_quantiles:
            # Each side errs outwards by as much, and needs no conversion.
            rule = replace(rule, ranks=1.0, holdout_share=0.5)
            shift, slope = 0.0, 1.0
        plan = SurrogatePlan(emulator, target, shift, slope, points, planned.plan, trained.old.salt)
        return replace(
            report,
            rule=rule,
            evaluations=trained.spent,
            path_value=path_value,
            warnings=(*diagnostics.doubts(target, emulator), *report.warnings),
            assumptions=(*trained.assumptions(target), *report.assumptions),
            state=plan.to_state(),
        )

    def replicator(self, problem: Problem, preparation: Preparation) -> Replicator:
        plan = SurrogatePlan.from_state(preparation.state, problem.at_ends())
        n = int(preparation.rule.n)
        samplers = self._samplers(plan, preparation)
        of_target: Replicator = samplers[0]
        if isinstance(plan.sampling, OuterPlan):
            emulated = plan.target.on(plan.emulator)
            of_target = outer_replicator(self.planner, emulated, plan.sampling, samplers)

        def replicate(streams: Streams) -> Replications:
            result = replace(of_target(streams), evaluations=np.full(len(streams), n))
            if problem.functional.is_linear:
                return result
            return _converted(result, plan.shift, plan.slope)

        return replicate

    def points_ahead(self, problem: Problem, preparation: Preparation, streams: Streams) -> Array:
        if not self.is_patient(problem):
            return super().points_ahead(problem, preparation, streams)
        plan = SurrogatePlan.from_state(preparation.state, problem.at_ends())
        samplers = self._samplers(plan, preparation)
        return as_taken(problem, np.vstack([s.sample(rng).x for s in samplers for rng in streams]))

    def _samplers(self, plan: SurrogatePlan, preparation: Preparation) -> list[CorrectedSampler]:
        """One, or with interval inputs one for each setting that gets a share of the runs."""
        key, sampling = preparation.state.get("decision", ""), plan.sampling
        book = Logbook(campaign_of(plan.target.problem) if key else None, key)
        emulated = plan.target.on(plan.emulator)
        if isinstance(sampling, OuterPlan):
            places = [
                (held_at(emulated, np.array(setting)), sampling.proposals[proposal])
                for setting, proposal, _ in sampling.candidates[: PLANNING.most_corrected]
            ]
        else:
            places = [(emulated, sampling)]
        shares = np.array_split(np.arange(int(preparation.rule.n)), len(places))
        return [
            CorrectedSampler(
                plan.target,
                Sampler(self.planner, held.family, proposal, plan.points),
                RunChooser(plan.emulator, held, len(share), book),
                plan.salt,
            )
            for (held, proposal), share in zip(places, shares, strict=True)
        ]

    def _given(self, problem: Problem) -> int:
        return len(given_runs(self.runs, problem).x)


def _converted(result: Replications, shift: float, slope: float) -> Replications:
    """From the mean that stands for a quantile or superquantile, back to that."""
    return replace(
        result,
        envelope=shift + slope * result.envelope,
        holdout=shift + slope * result.holdout,
        standard_error=slope * result.standard_error,
        resolution=slope * result.resolution,
        flags=(result.flags & ~np.int8(Flag.BOOLEAN)).astype(np.int8),
    )
