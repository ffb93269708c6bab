"""A small failure region in the bulk is found by the dip around it."""

import hard_problems as hard
import numpy as np
import pytest
from harness import SURE, assert_covers, assert_holds

import lowerprev as lp
from lowerprev.planning.niches import niches

PLANE = lp.Independent(lp.Normal(), lp.Normal())
POINTS = np.random.default_rng(1).normal(size=(1, 2, 400))


def found(margin, chance=1e-4):
    return niches(PLANE, np.empty(0), POINTS, margin(*POINTS[0]), chance)


def dip(depth):
    return lambda a, b: 40 - a - depth / (1 + ((a + 1) ** 2 + (b - 1) ** 2) / 0.25)


def test_a_dip_gets_a_narrow_tilt():
    (niche,) = found(dip(40))
    assert np.linalg.norm(np.subtract(niche.tilt.shift, [-1, 1])) < 0.2
    assert niche.tilt.spread < 0.3
    assert niche.is_open


def test_a_dip_that_is_too_shallow_or_too_unlikely_gets_none():
    assert not found(dip(5))
    assert not found(lambda a, b: dip(40)(a + 9, b))


@pytest.mark.parametrize("budget", [2000, 32_768])
def test_an_island_counts(budget):
    case = hard.island()
    assert_holds(case.solve(budget=budget, confidence=SURE, rng=1), case.exact, 40 / budget**0.5)


@pytest.mark.long
def test_its_intervals_hold():
    case = hard.island()
    assert_covers([case.solve(rng=seed) for seed in range(60)], case.exact)
