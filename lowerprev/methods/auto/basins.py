"""From a good setting down to a local optimum, and a bracket around it that noise cannot fake."""

from typing import NamedTuple

import numpy as np

from lowerprev.arrays import Array
from lowerprev.methods.auto.readings import Reading, Readings

# Lengths are shares of a coordinate's range. At the finest, a smooth optimum is off by about 1e-5
# of the bound's variation.
_FINEST, _LONG = 2.0**-8, 2.0**-2
# A rise of this many standard errors is no accident.
SURE = 2.5
# Steps at one length, before it is halved all the same. Noise could keep a walk going for ever.
_MOST_MOVES = 3
# The readings that are kept back to bracket each coordinate.
_FOR_A_BRACKET = 4


class Basin(NamedTuple):
    """A local optimum. Along each coordinate in `brackets` the bound rises before those two ends.

    At the other coordinates it is settled: a listed value, or an end towards which the bound falls.
    `slack` is the most that the score could still fall within the brackets. The `flat` coordinates
    changed no output at all.
    """

    best: Reading
    brackets: dict[int, tuple[float, float]]
    slack: float
    flat: tuple[int, ...] = ()


def descend(readings: Readings, start: Reading, step: float, rival: Reading | None) -> Basin | None:
    """Compass search from `start`. It gives up, with None, once it is sure to lose to `rival`."""
    space, here = readings.space, start
    steps = dict.fromkeys(np.flatnonzero(space.continuous).tolist(), step)
    moves, moving = dict.fromkeys(steps, 0), set(steps)
    slacks = dict.fromkeys(steps, np.inf)
    # No design holds every vertex of many coordinates, and steps are slow to cross the set.
    for j in steps if rival is None and len(steps) > 2 else ():
        here = min([here, *_around(readings, here, j, 1.0)], key=lambda reading: reading.score)
    while moving and readings.left > _FOR_A_BRACKET * len(steps) * readings.m:
        before = here
        for j in sorted(moving):
            around = _around(readings, here, j, steps[j])
            if better := [reading for reading in around if reading.score < here.score]:
                here, moves[j] = min(better, key=lambda reading: reading.score), moves[j] + 1
                slacks[j] = np.inf
                # What is best for the other coordinates may have moved with this one.
                moving |= {i for i in steps if steps[i] >= steps[j] and moves[i] < _MOST_MOVES}
                if moves[j] < _MOST_MOVES:
                    continue
            elif _settled(readings, here, j, around):
                slacks[j] = 0
                moving.discard(j)
                continue
            elif around:
                slacks[j] = max(reading.score for reading in around) - here.score
            if steps[j] <= _FINEST or not (better or any(r.exceeds(here, SURE) for r in around)):
                moving.discard(j)
            else:
                steps[j], moves[j] = steps[j] / 2, 0
        here = _onward(readings, before, here) if len(steps) > 1 else here
        if rival and here.exceeds(rival, SURE, sum(slacks.values())):
            return None
    for block, part in space.blocks:
        if block.finite and not space.finite:
            options = np.tile(here.setting, (len(block.vertices), 1))
            options[:, part] = block.vertices
            here = min(
                [here, *readings.at(list(options), here.anchor)], key=lambda reading: reading.score
            )
    brackets, slack, flat = {}, 0.0, []
    for j, length in steps.items():
        around = _around(readings, here, j, length)
        if around and all(np.array_equal(reading.outputs, here.outputs) for reading in around):
            flat.append(j)
        if not _settled(readings, here, j, around):
            (low, below), (high, above) = (_end(readings, here, j, s * length) for s in (-1, 1))
            brackets[j], slack = (low, high), slack + max(below, above, 0)
    # Noise makes dips on the slopes of a basin. Such a dip's bracket reaches over the true optimum.
    if (
        rival
        and brackets
        and all(low <= rival.setting[j] <= high for j, (low, high) in brackets.items())
    ):
        others = np.delete(np.arange(space.size), [*brackets])
        if (here.setting[others] == rival.setting[others]).all() and rival.score <= here.score:
            return None
    return Basin(here, brackets, slack, tuple(flat))


def _onward(readings: Readings, before: Reading, here: Reading) -> Reading:
    """Go on the way that a whole sweep went, which follows a valley between the coordinates."""
    while (here.setting != before.setting).sum() > 1:
        found = readings.at(
            [readings.space.project(2 * here.setting - before.setting)], here.anchor
        )
        if not found or found[0].score >= here.score:
            break
        here = found[0]
    return here


def _moved(readings: Readings, here: Reading, j: int, length: float) -> list[Array]:
    """The setting one step along coordinate j, unless the set ends there."""
    space, setting = readings.space, here.setting.copy()
    setting[j] += length * space.scale[j]
    setting = space.project(setting)
    return [setting] if space.distance(setting, here.setting) > _FINEST**2 else []


def _around(readings: Readings, here: Reading, j: int, length: float) -> list[Reading]:
    return readings.at(
        [s for side in (-1, 1) for s in _moved(readings, here, j, side * length)], here.anchor
    )


def _settled(readings: Readings, here: Reading, j: int, around: list[Reading]) -> bool:
    """Whether the optimum is surely at this end of coordinate j, or j has no effect."""
    at_end = not all(_moved(readings, here, j, side * _FINEST) for side in (-1, 1))
    dominates = all(reading.dominated_by(here) for reading in around)
    same = all(here.dominated_by(reading) for reading in around)
    if not around or not (at_end or (dominates and same)):
        return False
    near = _around(readings, here, j, _FINEST) if at_end else []
    if near and near[0].exceeds(here, SURE):
        return True
    # An indicator seldom changes over a short step, so a long one must agree.
    if not dominates or not (far := _around(readings, here, j, _LONG)):
        return False
    if at_end:
        return bool(near) and all(reading.dominated_by(here) for reading in near + far)
    return all(r.dominated_by(here) and here.dominated_by(r) for r in far)


def _end(readings: Readings, here: Reading, j: int, length: float) -> tuple[float, float]:
    """Where on one side the bound has surely risen, or else the set ends; and by how much."""
    edge = float((readings.space.low if length < 0 else readings.space.high)[j])
    while moved := _moved(readings, here, j, length):
        if not (found := readings.at(moved, here.anchor)):
            return edge, np.inf
        if found[0].exceeds(here, SURE) or found[0].setting[j] == edge or abs(length) >= 1:
            return float(found[0].setting[j]), found[0].score - here.score
        length *= 2
    return float(here.setting[j]), 0.0
