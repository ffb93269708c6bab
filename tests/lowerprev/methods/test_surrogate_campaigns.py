"""`surrogate` with the runs of a journal, and in few rounds."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from beam_cases import (
    SAFEST,
    SURE,
    Counted,
    chances,
    family,
    holds,
    simulate,
    system,
    width,
    yielding,
)
from scipy import stats

import lowerprev as lp
from lowerprev import steps

REUSE = {"method": lp.Surrogate(reuse=True), **SURE}
UNIT = lp.Normal(lp.Interval(0, 1))


@pytest.fixture(scope="module")
def first_campaign(tmp_path_factory):
    path = tmp_path_factory.mktemp("campaign") / "runs.sqlite"
    beam = lp.pointwise(Counted(), named=True, journal=path, version="1")
    result = lp.upper_prevision(lp.Event(beam.then(yielding)), family(), budget=120, **REUSE)
    assert holds(result, chances()[0])
    assert "n=6," in result.method
    return path


@pytest.fixture
def journal(first_campaign, tmp_path):
    return shutil.copy(first_campaign, tmp_path)


def beam_with(journal, model=None):
    return lp.pointwise(model or Counted(), named=True, journal=journal, version="1")


def test_a_second_question_spends_its_runs_on_the_correction(journal):
    result = lp.upper_prevision(system(beam_with(journal)), family(), budget=60, **REUSE)
    assert holds(result, chances()[2])
    assert width(result) < 0.2
    assert "n=6," in result.method
    assert "the 120 training runs" in result.assumptions[0]
    # With the same seed as before, it must still correct at points that it has not learnt from.
    assert len(lp.read_journal(journal)) == 120 + result.evaluations == 180


def test_one_seed_corrects_at_other_points_after_other_old_runs(journal):
    problem = steps.Problem(system(beam_with(journal)), family(), "upper")
    method, seed = REUSE["method"], np.random.SeedSequence(1)
    plan = steps.prepare(problem, method, 3, seed)
    other = replace(plan, state=plan.state | {"salt": plan.state["salt"] + 1})
    first, again, second = (
        steps.replicate(problem, method, own, seed, 0, 1).holdout for own in (plan, plan, other)
    )
    assert first == again != second


def test_runs_at_another_size_teach_and_do_not_mislead(journal):
    result = lp.upper_prevision(system(beam_with(journal)), family(1.1), budget=60, **REUSE)
    assert holds(result, chances(1.1)[2])
    assert width(result) < 0.5
    assert len(lp.read_journal(journal)) == 120 + result.evaluations <= 180


class Killed(BaseException):
    pass


class Mortal(Counted):
    """It has the title of its base in the journal."""

    __name__, lives = "Counted", np.inf

    def __call__(self, load, modulus, side):
        if len(self.calls) >= self.lives:
            raise Killed
        return super().__call__(load, modulus, side)


@pytest.mark.long
@pytest.mark.parametrize("lives", [8, 45])
def test_the_same_call_resumes_to_the_same_result(journal, tmp_path, lives):
    def call(path, model):
        return lp.upper_prevision(system(beam_with(path, model)), family(1.05), budget=60, **REUSE)

    whole, model = call(shutil.copy(journal, tmp_path / "other"), Mortal()), Mortal()
    model.lives = lives
    with pytest.raises(Killed):
        call(journal, model)
    resumed = call(journal, Mortal())
    assert (resumed.value, resumed.low, resumed.high) == (whole.value, whole.low, whole.high)
    assert len(lp.read_journal(journal)) == 120 + whole.evaluations


def test_both_bounds_train_once_and_keep_to_the_budget(tmp_path):
    model = lp.pointwise(lambda x: 4 - x, journal=tmp_path / "runs.sqlite")
    lower, upper = lp.both_previsions(lp.Event(model), UNIT, budget=120, **REUSE)
    assert holds(lower, stats.norm.sf(4))
    assert holds(upper, stats.norm.sf(3))
    assert lower.assumptions == upper.assumptions
    assert upper.evaluations == 120
    quantile = lp.upper_quantile(model, UNIT, 0.9, budget=60, **REUSE | {"confidence": 0.99})
    assert holds(quantile, 4 + stats.norm.ppf(0.9))


def test_old_runs_that_failed_are_counted_or_named(tmp_path):
    model = lp.pointwise(lambda x: np.nan if x > 5 else 4 - x, journal=tmp_path / "runs.sqlite")
    model(np.linspace(-4, 8, 61))
    result = lp.upper_prevision(lp.Event(model), UNIT, budget=60, on_failure="bound", **REUSE)
    assert holds(result, stats.norm.sf(3))
    assert holds(result, stats.norm.sf(3) - stats.norm.sf(4))
    safe = lp.Normal(lp.Interval(-3, -2))
    result = lp.upper_prevision(model, safe, budget=60, **REUSE)
    assert any("old runs that gave no value" in text for text in result.assumptions)


def test_the_runs_of_another_model_are_not_reused(journal):
    other = lp.pointwise(
        lambda load, modulus, side: simulate(2 * load, modulus, side), named=True, journal=journal
    )
    result = lp.upper_prevision(system(other), family(1.25), budget=60, **REUSE)
    assert "the 30 training runs" in result.assumptions[0]


@pytest.mark.parametrize(
    ("gamble", "sizes", "message"),
    [
        (lambda path: lp.pointwise(abs), {}, "has none. Give pointwise or Program a journal"),
        (lambda path: np.abs, {}, "has none"),
        (lambda path: lp.pointwise(abs, journal=path), {"N": 4}, "N must be .* at least 10"),
        (lambda path: lp.Event(np.sin) | lp.Event(np.cos), {}, "one model behind all"),
    ],
)
def test_what_reuse_cannot_do_is_refused(gamble, sizes, message, tmp_path):
    with pytest.raises(lp.InputError, match=message):
        lp.upper_prevision(gamble(tmp_path / "runs.sqlite"), UNIT, **sizes, **REUSE)


@pytest.mark.parametrize("rounds", [2, 4])
def test_both_bounds_wait_no_more_often_than_allowed(rounds):
    model, method = Counted(), lp.Surrogate(rounds=rounds)
    lower, upper = lp.both_previsions(
        system(lp.named(model)), family(), method=method, budget=150, **SURE
    )
    assert len(model.calls) == rounds
    assert sum(model.calls) == upper.evaluations == 150
    assert holds(upper, chances()[2])
    assert holds(lower, chances(**SAFEST)[2])


@pytest.mark.parametrize(
    ("inputs", "options", "exact"),
    [
        ({"shift": 1.0}, {"n": 3, "N": 25}, 2),
        ({"shift": 1.0}, {"budget": 60, "on_failure": (-9, 9)}, 2),
        pytest.param({"shift": lp.Interval(0, 2)}, {"budget": 60}, 3, marks=pytest.mark.long),
    ],
)
def test_no_option_adds_a_round(inputs, options, exact):
    calls = []

    @lp.named
    def model(x, shift):
        calls.append(len(x))
        return x + shift

    method = lp.Surrogate(rounds=3)
    result = lp.upper_prevision(
        model, lp.Independent(x=UNIT, **inputs), method=method, **options, **SURE
    )
    assert len(calls) == 3
    assert sum(calls) == result.evaluations
    assert holds(result, exact)


def test_given_runs_are_checked_within_the_first_round():
    calls, x = [], np.linspace(-3, 3, 30)
    method = lp.Surrogate(rounds=2, runs=(x, 2 * x))
    result = lp.upper_prevision(
        lambda x: calls.append(x) or 2 * x, UNIT, method=method, budget=60, **SURE
    )
    assert len(calls) == 2
    assert holds(result, 2)
    with pytest.raises(lp.InputError, match=r"rounds must be .* at least 2"):
        lp.Surrogate(rounds=1)
