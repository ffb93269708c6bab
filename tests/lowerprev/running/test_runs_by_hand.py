"""`Offline`: a model whose runs the user makes, and tells."""

import contextlib
import pickle
import shutil
import sqlite3

import numpy as np
import pandas as pd
import pytest
from beam_cases import SURE, chances, family, holds, simulate, system, width
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lowerprev as lp
from lowerprev.methods.surrogate import kriging
from lowerprev.running.told import _is_rounding
from lowerprev.sampling import noise

LOAD = lp.Independent(load=lp.Normal(lp.Interval(99, 101), 10), side=2.0)
OPTIONS = {"method": lp.Surrogate(rounds=2), "budget": 60, **SURE}


def needed(call):
    with pytest.raises(lp.RunsNeeded) as caught:
        call()
    return caught.value.points


def campaign(call, solver, results):
    """The call's result, and the tables that it asked for."""
    tables = []
    while True:
        try:
            return call(), tables
        except lp.RunsNeeded as error:
            tables.append(error.points)
            assert len(tables) < 12
            solver.tell(error.points.assign(**results(error.points)))


@pytest.fixture
def solver(tmp_path):
    return lp.Offline(outputs=["stress", "sag"], journal=tmp_path / "runs.sqlite")


@pytest.fixture
def call(solver):
    return lambda **more: lp.upper_prevision(solver["stress"], LOAD, **OPTIONS | more)


@pytest.fixture
def table(call):
    points = needed(call)
    return points.assign(stress=points["load"] / 2, sag=1.0)


def test_each_step_may_be_taken_on_a_machine_with_other_last_bits(tmp_path, monkeypatch):
    fit, ndtri, sizes = kriging.fit, noise.ndtri, []
    for step in range(5):
        # A fit magnifies a last bit to about this.
        def other_fit(x, *arguments, step=step, **options):
            found = fit(x, *arguments, **options)
            logs = found.covariance.logs + 1e-2 * step
            return found._replace(covariance=found.covariance.of_logs(logs, x.shape[1]))

        monkeypatch.setattr(kriging, "fit", other_fit)
        monkeypatch.setattr(
            noise, "ndtri", lambda z, out, k=step: ndtri(z, out=out) * (1 + 4e-16 * k)
        )
        path = tmp_path / f"{step}.sqlite"
        if step:
            shutil.move(tmp_path / f"{step - 1}.sqlite", path)
        solver = lp.Offline(["stress", "sag"], path, inputs=["load", "modulus", "side"])
        try:
            method = lp.Surrogate(rounds=4)
            result = lp.upper_prevision(system(solver), family(), method=method, budget=100, **SURE)
        except lp.RunsNeeded as error:
            points = error.points
            outputs = simulate(points["load"], points["modulus"], points["side"])
            sizes.append(solver.tell(points.assign(**outputs).round(3).iloc[::-1]))
    assert list(points) == ["run", "load", "modulus", "side"]
    assert len(sizes) == 4
    assert sum(sizes) == result.evaluations == 100
    assert holds(result, chances()[2])
    assert width(result) < 0.3


def test_results_may_come_in_parts_and_again(solver, call, table):
    blanks = table.copy()
    blanks.loc[10:, ["stress", "sag"]] = np.nan
    assert solver.tell(blanks) == 10
    assert needed(call)["run"].tolist() == table["run"][10:].tolist()
    assert solver.tell(table.round(2)[["sag", "stress", "run"]].to_dict("list")) == len(table) - 10
    assert solver.tell(pd.concat([table, table])) == 0
    result, (last,) = campaign(
        call, solver, lambda points: {"stress": points["load"] / 2, "sag": 1}
    )
    assert holds(result, 50.5)
    assert len(last) + len(table) == 60


@pytest.mark.parametrize(
    ("column", "change", "message"),
    [
        ("load", lambda load: load + 0.01, "Run 4 has load = .* was asked for at"),
        ("load", lambda load: round(load, -2), "Run 4 has load"),
        ("side", lambda side: 2.5, "Run 4 has side = 2.5"),
        ("run", lambda run: 999, "Run 999 was never asked for"),
        ("run", lambda run: None, "no number in the column `run`"),
        ("run", lambda run: 5, "Run 5 has load"),
        ("sag", lambda sag: None, "Run 4 has nothing for sag"),
        ("stress", lambda stress: "#DIV/0!", "Run 4 has '#DIV/0!' for stress"),
    ],
)
def test_a_faulty_row_is_named_and_nothing_is_recorded(solver, table, column, change, message):
    faulty = table.astype(object)
    faulty.loc[3, column] = change(faulty.loc[3, column])
    with pytest.raises(lp.InputError, match=message):
        solver.tell(faulty)
    assert solver.tell(table) == len(table)


def test_a_contradiction_needs_replace(solver, table, tmp_path):
    other = table.assign(stress=table["stress"] + 0.001)
    with pytest.raises(lp.InputError, match="an earlier row has"):
        solver.tell(pd.concat([table, other]))
    solver.tell(table)
    for contradiction in (other, table.assign(stress="failed")):
        with pytest.raises(lp.InputError, match=r"the journal has .* with replace"):
            solver.tell(contradiction)
    assert solver.tell(other[:2], replace=True) == 2
    stresses = lp.read_journal(tmp_path / "runs.sqlite")["stress"]
    assert sorted(stresses) == sorted([*other["stress"][:2], *table["stress"][2:]])


def test_a_failed_run_ends_the_call_unless_it_is_bounded_or_made_again(solver, call, table):
    likeliest = (table["load"] - 100).abs().idxmin()
    marked = table.astype(object)
    marked.loc[likeliest, ["stress", "sag"]] = "Failed", None
    solver.tell(marked)
    with pytest.raises(lp.GambleError, match="was marked as failed"):
        call()
    assert len(needed(lambda: call(on_failure=(0, 100)))) == 30
    assert solver.tell(table) == 1
    assert len(needed(call)) == 30


@settings(deadline=None, derandomize=True)
@given(st.floats(-1e12, 1e12).filter(lambda x: abs(x) > 1e-12), st.integers(1, 17))
def test_any_rounding_is_recognised(x, digits):
    assert _is_rounding(float(f"{x:.{digits}g}"), x)
    assert _is_rounding(float(f"{x:.{digits}f}"), x)
    assert _is_rounding(float(np.float32(x)), x)
    assert not _is_rounding(float(f"{x * 1.01:.5g}"), x)


def test_a_second_question_reuses_runs_by_hand_and_ranks_in_few_rounds(solver):
    def results(points):
        return {"stress": points["load"] / 2, "sag": points["load"] / 10}

    options = OPTIONS | {"method": lp.Surrogate(rounds=2, reuse=True)}
    campaign(lambda: lp.upper_prevision(solver["stress"], LOAD, **options), solver, results)
    sags = lp.Event(solver.then(lambda sag: 12 - sag))
    effects, tables = campaign(lambda: lp.sensitivity(sags, LOAD, **options), solver, results)
    assert [*map(len, tables)] == [60]
    assert holds(effects["load.mu"], stats.norm.sf(1.9) - stats.norm.sf(2.1))


def test_another_question_shares_the_first_runs_and_not_the_plan(solver, tmp_path):
    high, low = (
        lp.Event(solver.then(f)) for f in (lambda sag: 12 - sag, lambda stress: 65 - stress)
    )
    first = needed(lambda: lp.upper_prevision(high | low, LOAD, **OPTIONS))
    solver.tell(first.assign(stress=first["load"] / 2, sag=first["load"] / 10))
    moved = lp.Event(solver.then(lambda sag: 11 - sag)) | low
    tables = [
        needed(lambda event=event: lp.upper_prevision(event, LOAD, **OPTIONS))
        for event in (high | low, high & low, moved)
    ]
    assert [table["load"].median() for table in tables] == pytest.approx([120, 130, 110], abs=2)


def test_a_damaged_plan_is_noticed_and_the_told_runs_stay(solver, call, table, tmp_path):
    solver.tell(table)
    second = needed(call)
    with contextlib.closing(sqlite3.connect(tmp_path / "runs.sqlite")) as base, base:
        base.execute("UPDATE decisions SET decision = '[0]' WHERE rowid = 2")
    with pytest.warns(UserWarning, match="damaged"):
        assert needed(call).equals(second)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: lp.upper_prevision(s["stress"], LOAD, rng=1), "Use method='surrogate'"),
        (lambda s: lp.cdf_bounds(s["stress"], LOAD, rng=1), "Use method='surrogate'"),
        (lambda s: lp.upper_prevision(s["stress"], LOAD, method="surrogate"), "such as rng=1"),
        (lambda s: lp.upper_prevision(s["stres"], LOAD, **OPTIONS), "Did you mean 'stress'"),
        (lambda s: lp.upper_prevision(s, LOAD, **OPTIONS), "Choose one"),
        (lambda s: lp.upper_prevision(lambda x: s(x), LOAD, **OPTIONS), "cannot be called"),
        (lambda s: s.tell([1, 2]), "takes a data frame"),
        (lambda s: s.tell({"run": [1]}), "no journal"),
        (lambda s: lp.Offline([], "a.sqlite"), "list of different names"),
        (lambda s: lp.Offline(["run"], "a.sqlite"), "Rename that output"),
        (lambda s: lp.Offline(["a"], None), "journal must be"),
    ],
)
def test_a_mistake_shows_before_any_run_is_asked_for(solver, ask, message):
    with pytest.raises(lp.InputError, match=message):
        ask(solver)


def test_inputs_need_no_names_and_all_of_it_can_be_pickled(solver):
    copy = pickle.loads(pickle.dumps(solver))
    with pytest.raises(lp.RunsNeeded) as caught:
        lp.upper_prevision(copy["sag"], lp.Normal(lp.Interval(0, 1)), **OPTIONS)
    points = pickle.loads(pickle.dumps(caught.value)).points
    assert list(points) == ["run", "x"]
    assert solver.tell(points.assign(stress=0, sag=1)) == 30
