"""Plan for interval inputs: search their settings, and keep those that may be best.

It is a multistart search followed by subset selection (Boesel, Nelson and Kim 2003).

1. Screening finds starting points, and a pilot at the best gives the first reference proposal.
2. A design of settings is estimated. One that looks best only because no point reaches its rare
   values gets a reference of its own.
3. The best local optima are refined, and whatever is significantly worse is dropped.
4. A last pilot at the best setting gives the replications their proposal and their holdout.
"""

from dataclasses import replace

import numpy as np

from lowerprev.arrays import Array
from lowerprev.families.conditional import Conditional
from lowerprev.planning import diagnostics
from lowerprev.planning.outer.compass import LocalOptimum, refine
from lowerprev.planning.outer.objective import Objective, Trial, best_of
from lowerprev.planning.outer.screening import has_no_better_neighbour, starting_points
from lowerprev.planning.planner import STARTS, Planner
from lowerprev.planning.plans import Candidate, Line, OuterPlan, Planned
from lowerprev.planning.settings import OUTER
from lowerprev.problem import Problem
from lowerprev.sets.space import Space

# A pilot's smallest stage is an eighth of it, and must still have a few points.
_SMALLEST_PILOT = 40
# A further reference must leave so many trials to make use of it.
_RESERVED_TRIALS = 12
# Runs of a multiple of this many points suit Sobol points in a mixture with shares of an eighth.
_SOBOL_RUN = 32


def plan_outer(
    planner: Planner, problem: Problem, n: int, size: int, rng: np.random.Generator
) -> Planned[OuterPlan]:
    """Spend `size` points, for replications of at most n points over all their settings."""
    family = Conditional(problem.family)
    space = family.settings
    screen = OUTER.design if planner.screen is None else planner.screen
    starts, design = planner.starts or STARTS, list(space.design(screen))
    screening = size // OUTER.screening_parts
    pilot = max(size // OUTER.pilot_parts, _SMALLEST_PILOT)
    m = _points_per_trial(space, len(design), starts, size - screening - 2 * pilot)
    objective = Objective(planner, problem, family, (m, n, size - pilot), rng)

    finer = max(2 * screen - 1, 0)
    promising = starting_points(objective, finer, screening, rng)[:starts]
    objective.add_reference(promising[0], pilot, rng)

    objective.at([*promising, *design], 0)
    is_complete = len(objective.at(design, 0)) == len(design)
    further = max(size // OUTER.further_parts, OUTER.smallest_further)
    _add_references(objective, promising, further, rng)

    dips = _local_minima(objective)
    spacing = max(screen - 1, 1) ** (-1 / max(space.freedom, 1))
    optima = _refined(objective, dips[:starts], min(spacing, 0.5) / 2)
    candidates = _candidates(objective, optima, dips)
    affordable = _affordable(candidates, n)
    is_complete &= affordable == candidates
    points = n // sum(candidate.size for candidate in affordable)
    if points >= 4 * _SOBOL_RUN:
        points -= points % _SOBOL_RUN

    best = optima[0].best
    proposals = [reference.sampler.plan for reference in objective.references]
    start = proposals[best.reference] if objective.is_served(best) else None
    at_best = family.at(best.setting)
    last = planner.plan(
        replace(problem, family=at_best), points, pilot + objective.left, rng, start
    )
    affordable[0] = affordable[0]._replace(proposal=len(proposals))
    plan = OuterPlan(points, [*proposals, last.plan], affordable)

    warnings = [*last.report.warnings, *diagnostics.flat_inputs(space, optima[0].flat)]
    if not is_complete:
        warnings.append(diagnostics.too_few_settings(space))
    report = replace(
        last.report,
        rule=replace(last.report.rule, n=float(n)),
        evaluations=size,
        path=at_best.member(last.report.path),
        warnings=tuple(warnings),
        assumptions=diagnostics.outer_assumptions(space),
    )
    return Planned(plan, report)


def _points_per_trial(space: Space, design: int, starts: int, points: int) -> int:
    """Share out the `points` among the trials of the `design` and of the refinement."""
    trials, continuous = design + starts, int(space.continuous.sum())
    if continuous:
        trials += OUTER.refining_trials + OUTER.trials_per_input * continuous
    # Listed values need no refining, but the further references need their half.
    return max(min(points // trials, points // 2 // design), OUTER.fewest_points)


def _add_references(
    objective: Objective, promising: list[Array], size: int, rng: np.random.Generator
) -> None:
    """Run pilots at the settings that may be best, but whose rare values no proposal reaches."""

    def may_be_best(trial: Trial, best: Trial) -> bool:
        if trial is not best and trial.is_dominated_by(best):
            return False
        was_promising = any(np.array_equal(trial.setting, setting) for setting in promising)
        return was_promising or not trial.is_worse(best, OUTER.ruled_out)

    needed = size + _RESERVED_TRIALS * objective.m
    while len(objective.references) < OUTER.most_references and objective.left >= needed:
        best = best_of(objective.trials)
        unserved = [
            trial.setting
            for trial in objective.trials
            if not objective.is_served(trial) and may_be_best(trial, best)
        ]
        homes = np.array([reference.setting for reference in objective.references])
        distances = [objective.space.distance(homes, setting).min() for setting in unserved]
        if not any(distances):
            return
        objective.add_reference(unserved[int(np.argmax(distances))], size, rng)


def _local_minima(objective: Objective) -> list[Trial]:
    """The trials with no better neighbour, best first."""
    space = objective.space
    trials = sorted(objective.trials, key=lambda trial: trial.score)
    settings = np.array([trial.setting for trial in trials])
    distances = (((settings[:, None] - settings) / space.scale) ** 2).sum(axis=-1)
    neighbours = np.argsort(distances, axis=1, kind="stable")[:, : 1 + 2 * space.freedom]
    is_minimum = has_no_better_neighbour(space, settings, np.arange(len(trials)), neighbours)
    return [trials[j] for j in np.flatnonzero(is_minimum)]


def _refined(objective: Objective, starts: list[Trial], step: float) -> list[LocalOptimum]:
    """The local optima that may be best, best first."""
    optima: list[LocalOptimum] = []
    for start in starts:
        optimum = refine(objective, start, step, optima[0].best if optima else None)
        if optimum:
            optima.append(optimum)
            optima.sort(key=lambda found: found.best.score)
    return optima


def _candidates(
    objective: Objective, optima: list[LocalOptimum], dips: list[Trial]
) -> list[Candidate]:
    """The best optimum, and all that is not significantly worse nor answered for by another."""
    best = optima[0].best
    candidates, kept = [_candidate(objective.space, optima[0])], [best]
    trials = sorted(objective.trials, key=lambda trial: trial.score)
    for optimum in optima[1:] + [LocalOptimum(trial, {}, 0.0) for trial in trials]:
        trial = optimum.best
        if trial.is_worse(best, OUTER.ruled_out, optimum.slack):
            continue
        if not optimum.brackets and any(map(trial.is_dominated_by, kept)):
            continue
        # A bracket answers for its own slopes, but not for another dip within it.
        is_on_a_slope = not optimum.brackets and not any(trial is dip for dip in dips)
        if not any(_spans(other, trial.setting, is_on_a_slope) for other in candidates):
            candidates.append(_candidate(objective.space, optimum))
            kept.append(trial)
    return candidates


def _candidate(space: Space, optimum: LocalOptimum) -> Candidate:
    """The optimum, with two more settings inside each of its brackets."""
    here, lines = optimum.best.setting, []
    for j, bracket in optimum.brackets.items():
        # Half way to each end, or if it lies on one end, at the thirds of the way to the other.
        ends = [end for end in bracket if end != here[j]]
        parts = 2 if len(ends) == 2 else 3
        places = [here[j] + (end - here[j]) * i / parts for end in ends for i in range(1, parts)]
        settings = np.tile(here, (len(places), 1))
        settings[:, j] = places
        settings = space.project(settings)
        if len({here[j], *settings[:, j]}) == 3:
            lines.append(Line(j, settings.tolist(), bracket))
    return Candidate(here.tolist(), optimum.best.reference, lines)


def _spans(candidate: Candidate, setting: Array, to_the_brackets: bool) -> bool:
    """Whether a setting lies between those of the candidate, or else within its brackets."""
    low, high = np.array([candidate.setting] * 2)
    for j, others, bracket in candidate.lines:
        places = bracket if to_the_brackets else [low[j], *(other[j] for other in others)]
        low[j], high[j] = min(places), max(places)
    return bool(((low <= setting) & (setting <= high)).all())


def _affordable(candidates: list[Candidate], n: int) -> list[Candidate]:
    """The most promising candidates, as far as their settings fit a replication of n points."""
    room = max(n // OUTER.fewest_points, 1)
    count = int((np.cumsum([candidate.size for candidate in candidates]) <= room).sum())
    first, *others = candidates[: max(count, 1)]
    if first.size > n // 2:
        first = first._replace(lines=[])
    return [first, *others]
