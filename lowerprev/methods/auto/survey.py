"""The preparation for interval inputs: search their settings, and keep those that may be best.

1. A glance at a design of settings, with few points and no weights, places the first anchor.
2. The design is read with the anchors' proposals. A setting that looks best only because no point
   reaches its rare values gets an anchor of its own.
3. The best local optima are refined, and what is surely worse is dropped.
4. A last pilot at the best setting gives the replications their proposal and their holdout.
"""

from dataclasses import replace

import numpy as np

from lowerprev.arrays import Array, Index, Mask
from lowerprev.families.conditional import Conditional
from lowerprev.methods.auto import diagnostics
from lowerprev.methods.auto.basins import Basin, descend
from lowerprev.methods.auto.contenders import Contender
from lowerprev.methods.auto.readings import Reading, Readings
from lowerprev.methods.auto.weighting import Weighting
from lowerprev.problem import Problem
from lowerprev.results.records import Preparation
from lowerprev.sampling.noise import draw_noise
from lowerprev.search.boxes import LARGEST
from lowerprev.sets.space import Space

# The parts of the survey's points that go to the glance, to the first and to the last pilot, and
# to each further anchor. The readings get the rest, about half.
_GLANCE, _PILOT, _ANCHOR = 12, 8, 32
_MOST_ANCHORS = 7
# A pilot's smallest stage is an eighth of it.
_SMALLEST_PILOT = 40
# A further anchor is of use only if it can find a rare event, and leaves some readings.
_SMALLEST_ANCHOR, _RESERVE = 512, 12
# The settings besides the vertices that are read, and how many times as many get a glance.
_DESIGN, _GLANCED = 17, 2
_STARTS = 3
# The readings that refining takes, over all starts, and more for each continuous coordinate.
_TO_REFINE, _FOR_A_COORDINATE = 36, 10
# Fewer points cannot compare two settings.
_FEWEST_POINTS = 8
# A contender is dropped only if it is worse by this many standard errors.
_RULED_OUT = 3.0
# Spread so wide, the nearest quarter of the points lies some three standard deviations out.
_WIDE, _NEAREST = 2.5, 4
# Runs of a multiple of this many points suit Sobol points in a mixture with shares of an eighth.
_RUN = 32


def surveyed(
    weighting: Weighting, problem: Problem, n: int, size: int, rng: np.random.Generator
) -> Preparation:
    """Spend `size` points, for replications of at most n points over all their settings."""
    family = Conditional(problem.family)
    space, options = family.settings, weighting.method
    screen = _DESIGN if options.screen is None else options.screen
    starts, pilot = options.starts or _STARTS, max(size // _PILOT, _SMALLEST_PILOT)
    pool = size - size // _GLANCE - 2 * pilot
    design = space.design(screen)
    free = int(space.continuous.sum())
    wanted = len(design) + starts + (free and _TO_REFINE + _FOR_A_COORDINATE * free)
    # Listed values need no refining, but the further anchors need their share.
    m = max(min(pool // wanted, pool // 2 // len(design)), _FEWEST_POINTS)
    readings = Readings(weighting, problem, family, m, n, rng)
    readings.left = size - pilot

    tilt = weighting.options.tilt and family.invertible
    hopes = _glance(
        readings, _GLANCED * (screen - 1) + 1 if screen else 0, size // _GLANCE, tilt, rng
    )
    readings.anchor(hopes[0], pilot, rng)
    hopes = hopes[:starts]
    readings.at([*hopes, *design], 0)
    complete = len(readings.at(list(design), 0)) == len(design)
    _anchor_more(readings, hopes, max(size // _ANCHOR, _SMALLEST_ANCHOR), rng)
    dips, spacing = _dips(readings), max(screen - 1, 1) ** (-1 / max(space.freedom, 1))
    basins = _basins(readings, dips[:starts], min(spacing, 0.5))
    contenders = _contenders(readings, basins, dips)

    # What does not fit a replication is the least promising.
    room = max(n // _FEWEST_POINTS, 1)
    fitting = max(int((np.cumsum([own.size for own in contenders]) <= room).sum()), 1)
    complete &= fitting == len(contenders) and contenders[0].size <= n // 2
    first, *others = contenders[:fitting]
    first = first._replace(lines=first.lines if first.size <= n // 2 else [])
    points = n // sum(own.size for own in (first, *others))
    points -= points % _RUN if points >= 4 * _RUN else 0

    best, proposals = basins[0].best, [anchor.state for anchor in readings.anchors]
    start = proposals[best.anchor] if readings.served(best) else None
    held = replace(problem, family=family.at(best.setting))
    last = weighting.prepare(held, points, pilot + readings.left, rng, start)
    first, proposals = first._replace(proposal=len(proposals)), [*proposals, last.state]
    warnings = [*last.warnings, *diagnostics.flat_survey(space, basins[0].flat)]
    if not complete:
        warnings.append(diagnostics.short_survey(space))
    return replace(
        last,
        rule=replace(last.rule, n=float(n)),
        evaluations=size,
        path=family.at(best.setting).member(last.path),
        warnings=tuple(warnings),
        assumptions=diagnostics.survey_assumptions(space),
        state={"points": points, "proposals": proposals, "contenders": [first, *others]},
    )


def _glance(
    readings: Readings, screen: int, size: int, tilt: bool, rng: np.random.Generator
) -> list[Array]:
    """The settings that look like local optima, best first."""
    design, neighbours = readings.space.graph(screen)
    if len(design) > size // _FEWEST_POINTS:
        design = design[rng.permutation(len(design))[: size // _FEWEST_POINTS]]
        neighbours = np.arange(len(design))[:, None]
    problems, m = [readings.problem(setting) for setting in design], size // len(design) // 2
    problem, family = problems[0], problems[0].family
    members = rng.choice(family.checked_members(), m)

    def look(spread: float) -> tuple[Array, Array, bool]:
        z = spread * draw_noise(rng, "sobol", family.width, m).T
        state = np.swapaxes(family.draw(z, members), 0, 2)
        with diagnostics.tails_explained(lambda: spread > 1):
            seen = [own.observe(state) for own in problems]
        readings.left -= m * len(design)
        nearness = [own.values if own.margins is None else -own.margins for own in seen]
        return np.vstack([own.values for own in seen]), np.vstack(nearness), seen[0].boolean

    values, _, boolean = look(1.0)
    chance = values.mean(axis=1)[(problem.sign * values.mean(axis=1)).argmin()]
    rare = tilt and boolean and min(chance, 1 - chance) * m < _FEWEST_POINTS / 2
    more, nearness, _ = look(_WIDE if rare else 1.0)
    if rare:
        ordered = np.sort(np.clip(nearness, -LARGEST, LARGEST), axis=1)
        tail = (
            ordered[:, -max(m // _NEAREST, 1) :]
            if chance < 0.5
            else ordered[:, : max(m // _NEAREST, 1)]
        )
        keys = [tail.mean(axis=1), more.mean(axis=1)]
    else:
        values = np.hstack([values, more])
        keys = [
            values.mean(axis=1)
            if problem.level is None
            else np.quantile(values, problem.level, axis=1)
        ]
    order = np.lexsort(problem.sign * np.array(keys))
    lowest = _local_optima(readings.space, design, np.argsort(order), neighbours)
    return [design[j] for j in order if lowest[j]]


def _local_optima(space: Space, settings: Array, scores: Array | Index, neighbours: Index) -> Mask:
    """Which settings have no better neighbour. One with other listed values is no neighbour."""
    listed = settings[:, ~space.continuous]
    alike = (listed[neighbours] == listed[:, None]).all(axis=-1)
    return np.asarray(~(alike & (scores[neighbours] < scores[:, None])).any(axis=1))


def _anchor_more(
    readings: Readings, hopes: list[Array], size: int, rng: np.random.Generator
) -> None:
    """Anchor the settings that may be best, but whose rare values no proposal reaches."""
    while len(readings.anchors) < _MOST_ANCHORS and readings.left >= size + _RESERVE * readings.m:
        anchored, best = np.array([own.setting for own in readings.anchors]), readings.best()
        doubtful = [
            (readings.space.distance(anchored, reading.setting).min(), reading)
            for reading in readings.known.values()
            if not readings.served(reading)
            and not (reading is not best and reading.dominated_by(best))
            if not reading.exceeds(best, _RULED_OUT)
            or any(np.array_equal(reading.setting, hope) for hope in hopes)
        ]
        distance, reading = max(doubtful, key=lambda pair: pair[0], default=(0, None))
        if reading is None or not distance:
            return
        readings.anchor(reading.setting, size, rng)


def _dips(readings: Readings) -> list[Reading]:
    """The readings with no better neighbour, best first."""
    space = readings.space
    known = sorted(readings.known.values(), key=lambda reading: reading.score)
    settings = np.array([reading.setting for reading in known])
    distances = (((settings[:, None] - settings) / space.scale) ** 2).sum(axis=-1)
    neighbours = np.argsort(distances, axis=1, kind="stable")[:, : 1 + 2 * space.freedom]
    lowest = _local_optima(space, settings, np.arange(len(known)), neighbours)
    return [reading for reading, low in zip(known, lowest, strict=True) if low]


def _basins(readings: Readings, starts: list[Reading], spacing: float) -> list[Basin]:
    """The refined local optima that may be best, best first."""
    basins: list[Basin] = []
    for start in starts:
        rival = basins[0].best if basins else None
        if basin := descend(readings, start, spacing / 2, rival):
            basins = sorted([*basins, basin], key=lambda own: own.best.score)
    return basins


def _contenders(readings: Readings, basins: list[Basin], dips: list[Reading]) -> list[Contender]:
    """The best basin, and all that is not surely worse. A bracket answers for its own slopes."""
    best, space = basins[0].best, readings.space
    contenders, kept = [Contender.of(space, basins[0])], [best]
    alone = sorted((Basin(r, {}, 0.0) for r in readings.known.values()), key=lambda b: b.best.score)
    for basin in basins[1:] + alone:
        reading = basin.best
        beaten = reading.exceeds(best, _RULED_OUT, basin.slack) or (
            not basin.brackets and any(map(reading.dominated_by, kept))
        )
        on_a_slope = not basin.brackets and not any(reading is dip for dip in dips)
        if not beaten and not any(own.spans(reading.setting, on_a_slope) for own in contenders):
            contenders.append(Contender.of(space, basin))
            kept.append(reading)
    return contenders
