"""Runs that are handed to `surrogate` only help to train it, however wrong they are."""

import numpy as np
import pytest
from harness import SURE, assert_covers, assert_holds
from scipy import stats
from scipy.optimize import check_grad

import lowerprev as lp
from lowerprev import Independent, Interval, Normal
from lowerprev.methods.surrogate import kriging
from lowerprev.methods.surrogate.process import Covariance
from lowerprev.methods.surrogate.warping import Warping

FAMILY = Independent(fy=Normal(Interval(340, 360), 25), P=Normal(Interval(1900, 2100), 250))
LEVER = 120 / 31.2**2
EXACT = stats.norm.sf((340 - LEVER * 2100) / np.hypot(25, LEVER * 250))


def margin(x, t=31.2):
    return x[:, 0] - 120 * x[:, 1] / t**2


# Each is too near to the model, at the runs that are made again, to be refused.
OTHER_MODELS = {
    "thicker": lambda x: margin(x, 31.45),
    "thinner": lambda x: margin(x, 30.95),
    "wrong at the boundary": lambda x: margin(x) + 12 * np.exp(-((margin(x) / 10) ** 2)),
    "never failing there": lambda x: np.where(np.abs(margin(x)) < 20, 20, margin(x)),
}


def solved(name, count, seed, confidence):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.normal(350, 50, count), rng.normal(2000, 500, count)])
    method = lp.Surrogate(runs=(x, OTHER_MODELS[name](x)))
    options = {"method": method, "budget": 100, "confidence": confidence, "rng": seed}
    return lp.upper_prevision(lp.Event(margin), FAMILY, **options)


@pytest.mark.parametrize("name", OTHER_MODELS)
@pytest.mark.long
def test_fresh_runs_overrule_those_of_another_model(name):
    assert_holds(solved(name, 300, 1, SURE), EXACT, 1)


@pytest.mark.long
def test_their_intervals_hold():
    results = [solved(name, 150, seed, 0.95) for name in OTHER_MODELS for seed in range(16)]
    assert_covers(results, EXACT)


@pytest.mark.parametrize("given", [0, 12])
def test_the_gradient_of_the_fit(given, monkeypatch):
    errors = []

    def minimize(loss, start, **options):
        errors.append(check_grad(lambda p: loss(p)[0], lambda p: loss(p)[1], start))
        return type("Found", (), {"x": start, "fun": 0})

    monkeypatch.setattr("scipy.optimize.minimize", minimize)
    x = np.random.default_rng(1).normal(size=(25, 2))
    y = np.sin(x).sum(axis=1) + (np.arange(25) < given) * x[:, 0]
    start = kriging.Fit(Covariance(np.array([1.0, 2.0]), noise=1e-2), Warping(2.0, 1.0))
    kriging.fit(x, y, start, given)
    assert errors[0] < 1e-3
