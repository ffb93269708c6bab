"""A journal repeats no finished run, and never answers for a changed model."""

import contextlib
import math
import os
import shutil
import sqlite3
import subprocess
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from slow_models import calls, furnished, killed_at_random
from sweep_tools import started

import lowerprev as lp
from lowerprev import steps

X = np.array([1.0, 2.0])
SOURCE = """
import functools, types
import numpy as np, pandas as pd
from scipy import interpolate, stats

TABLE, LIMITS, NAMES = np.arange(3.0), {"most": 5}, {"steel", "iron", "tin"}
CURVE = interpolate.UnivariateSpline(np.arange(9.0), np.arange(9.0) ** 4)
LAW, FRAME = stats.norm(0, 1), pd.DataFrame({"k": [1.5]})

class Material:
    factor = 2
    def __init__(self, modulus): self.modulus = modulus
    @property
    def stiff(self): return self.modulus * self.factor

@functools.cache
def helper(x, power=2): return x**power

def make(offset):
    def model(x):
        return helper(x) + offset + TABLE[1] + LIMITS["most"] + len(NAMES) + STEEL.stiff + (
            CURVE(x) + LAW.mean() + FRAME.k[0] + sum(7 * j for j in range(2)))
    return model

STEEL, model = Material(10), make(4)
"""
CHANGES = [
    ("arange(3.0)", "arange(1, 3.0)"),
    ('"most": 5', '"most": 6'),
    (', "tin"', ""),
    ("norm(0, 1)", "norm(1, 1)"),
    ("[1.5]", "[2.5]"),
    ("factor = 2", "factor = 3"),
    ("modulus * self", "modulus / self"),
    ("power=2", "power=3"),
    ("7 * j", "8 * j"),
    ("Material(10)", "Material(11)"),
    ("** 4", "** 5"),
    ("make(4)", "make(5)"),
]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(furnished(tmp_path))


def defined(source):
    exec(source, space := {"__name__": "__main__"})
    return space["model"]


def journalled(model, **options):
    with warnings.catch_warnings(action="ignore"):
        return lp.pointwise(model, journal="runs.sqlite", **options)(X)


def saved(name, text):
    Path(name).write_text(text)
    os.utime(name, (time.time() - 10,) * 2)


@pytest.mark.parametrize(("old", "new"), CHANGES)
def test_a_changed_model_never_reads_old_runs(old, new):
    before, after = defined(SOURCE), defined(SOURCE.replace(old, new))
    journalled(before)
    with pytest.warns(UserWarning, match="2 runs of another version"):
        assert (
            lp.pointwise(after, journal="runs.sqlite")(X) == [*map(after, X)] != [*map(before, X)]
        )


@pytest.mark.long
def test_the_same_model_reads_them_in_another_process_and_after_a_comment():
    journalled(defined(SOURCE))
    for seed in (1, 2):
        call = (
            "import lowerprev as lp\nlp.pointwise(model, journal='runs.sqlite')(np.array([1., 2.]))"
        )
        Path("script.py").write_text("# a comment\n" * seed + SOURCE + call)
        with started(Path("script.py"), PYTHONHASHSEED=seed) as process:
            assert process.communicate() == ("", "")
    assert len(lp.read_journal("runs.sqlite")) == 2


def area(*_):
    return float(Path("area").read_text())


def area_in_a_thread(x):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(area).result()


def wrapped_program():
    program = lp.Program(["sh", "-c", "cat area", "{{ x }}"], files="area", workers=2)
    return lambda x: program(x=x)


READERS = {
    "itself": lambda **own: lp.pointwise(area, workers=2, **own),
    "in a thread": lambda **own: lp.pointwise(area_in_a_thread, **own),
    "by a command": lambda **own: lp.pointwise(
        lambda x: float(subprocess.check_output("cat <area", shell=True)), **own
    ),
    "by a wrapped program": lambda **own: lp.pointwise(wrapped_program(), **own),
    "for a result": lambda **own: lp.Program(["true", "{{ x }}"], result=area, **own),
    "by its path": lambda **own: lp.Program(
        ["dd", f"if={Path('area').absolute()}", "count={{ x:d }}"], **own
    ),
}


@pytest.mark.filterwarnings("ignore:.*another version")
@pytest.mark.parametrize("reader", READERS)
def test_a_file_that_the_model_read_counts(reader):
    for value in (2, 3, 2):
        saved("area", str(value))
        assert list(READERS[reader](journal="runs.sqlite")(X)) == [value, value]
    assert len(lp.read_journal(".")) == 4


def test_a_module_counts_that_another_imports_during_a_run(monkeypatch):
    monkeypatch.syspath_prepend(".")
    saved("journal_outer.py", "import journal_inner")
    model = defined("def model(x):\n    import journal_outer\n    return x")
    for text in ("A = 1", "A = 22", "A = 22"):
        saved("journal_inner.py", text)
        model(1)
        journalled(model)
    assert len(lp.read_journal("runs.sqlite")) == 4


def test_nan_is_passed_on_and_tried_again(monkeypatch):
    for value in ("nan", "1"):
        monkeypatch.setenv("VALUE", value)
        found = journalled(lambda x: float(os.environ["VALUE"]) if x > 1 else 0.0)
        assert repr(found) == repr([0.0, float(value)])


def test_a_setting_in_a_users_module_counts(monkeypatch):
    monkeypatch.syspath_prepend(".")
    saved("journal_settings.py", "AREA = 2")
    import journal_settings

    for journal_settings.AREA in (2, 3):
        assert journalled(lambda x: x * journal_settings.AREA)[0] == journal_settings.AREA


def test_a_version_vouches_for_an_edit_that_the_spot_check_passes():
    x = np.arange(2.0, 9.0)
    lp.pointwise(lambda x: x, journal="runs.sqlite", version="1")(x)
    edited = lp.pointwise(lambda x: x + (x == 5), journal="runs.sqlite", version="1")
    assert edited(x) == x.tolist()
    with pytest.warns(UserWarning, match="another version"):
        assert lp.pointwise(edited, version="2")(x)[3] == 6


def test_a_program_under_another_name_is_told_of_its_runs():
    for name in ("one", "two"):
        os.symlink(shutil.which("expr"), name)
    one, two = (
        lp.Program([Path(name).absolute(), "{{ x:d }}"], journal="runs.sqlite")
        for name in ("one", "two")
    )
    assert one(x=3) == 3
    with pytest.warns(UserWarning, match="1 runs of one, which differs from two only in its name"):
        assert two(x=3) == 3


def test_a_version_never_makes_two_models_one():
    def beam(result):
        script = "echo {{ x }}0 > stress; echo {{ x }}e-3 > sag"
        return lp.Program(["sh", "-c", script], result=result, journal="runs.sqlite", version="1")

    with warnings.catch_warnings(action="ignore"):
        for _ in range(2):
            assert beam("stress")(x=X).tolist() == [1, 2]
            assert beam("sag")(x=X).tolist() == [1e-3, 2e-3]
    assert len(lp.read_journal("runs.sqlite")) == 4


@pytest.mark.long
def test_nor_two_limit_states_that_agree_at_their_extremes():
    def bound(**options):
        parts = lambda x: 9 - x, lambda x: -1 if abs(x) < 0.2 else 9 - x
        first, second = (lp.Event(lp.pointwise(own, **options)) for own in parts)
        return lp.upper_prevision(first | second, lp.Normal(), method="importance", n=64, rng=1)

    assert bound(journal="runs.sqlite", version="1").value == bound().value > 0


def test_under_one_version_two_indicators_are_doubted():
    journalled(lambda x: x > 1.5, version="1")
    with pytest.warns(UserWarning, match="only 0 and 1"):
        lp.pointwise(lambda x: x > 1.6, journal="runs.sqlite", version="1")(X)


def test_the_warning_names_the_version_that_keeps_the_runs():
    journalled(lambda x: x)
    with pytest.warns(UserWarning, match="version=") as caught:
        lp.pointwise(lambda x: x + 0, journal="runs.sqlite")(X[:1])
    assert journalled(lambda x: x * 1, version=str(caught[0].message).split("'")[-2]) == [1, 2]
    assert len(lp.read_journal("runs.sqlite")) == 3


@pytest.mark.filterwarnings("ignore:.*another version")
@pytest.mark.parametrize("changed", ["deck", "data", "run"])
def test_a_changed_program_never_reads_old_runs(changed):
    files = {"deck": "{{ x:d }}1", "data": "1", "run": "#!/bin/sh\ncat deck data; echo 1"}
    values = []
    for edit in ("1", "1", "2"):
        for name, text in files.items():
            saved(name, text.replace("1", edit) if name == changed else text)
        Path("run").chmod(0o755)
        values.append(
            lp.Program(["./run"], templates="deck", files="data", journal="runs.sqlite")(x=5)
        )
    assert values[0] == values[1] != values[2]
    assert len(lp.read_journal("runs.sqlite")) == 2


def test_runs_under_way_beside_a_failure_are_kept_and_the_failure_is_tried_again(monkeypatch):
    monkeypatch.setenv("BROKEN", "1")
    monkeypatch.setenv("CALLS", "calls.txt")
    model = lp.pointwise(
        defined(Path("model.py").read_text() + "model = margin"),
        named=True,
        workers=3,
        journal="runs.sqlite",
    )
    columns = {"a": np.arange(9.0), "b": 2.0 * (np.arange(9) == 4)}
    with pytest.raises(RuntimeError, match="mesh"):
        model(**columns)
    assert len(lp.read_journal("runs.sqlite")) == len(calls("calls.txt"))
    monkeypatch.delenv("BROKEN")
    good = lp.read_journal("runs.sqlite").dropna(subset="value")
    checked = [f"{a} 0.0" for a in (good.a.min(), good.a.max())]
    assert model(**columns) == (3 - columns["a"]).tolist()
    twice = {point for point, count in calls("calls.txt").items() if count > 1}
    assert twice == {"4.0 2.0", *checked}


@pytest.mark.parametrize(
    ("failure", "within", "recalled"),
    [
        ("crashed", None, False),
        ("crashed", math.inf, True),
        ("timed out", 5, True),
        ("timed out", 6, False),
        ("was killed", math.inf, False),
    ],
)
def test_which_failures_are_tried_again(failure, within, recalled):
    with contextlib.closing(steps.Journal("runs.sqlite")) as journal:
        journal.put("m", [(1.0, steps.Run(math.nan, 5.0, failure, "failed"))])
        assert journal.get("m", [1.0], failed_within=within) == [None]  # nothing has succeeded
        journal.put("m", [(2.0, steps.Run(1.0, 5.0))])
        assert bool(journal.get("m", [1.0], failed_within=within)[0]) == recalled


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.floats(allow_nan=False), st.one_of(st.floats(allow_nan=False), st.booleans()))
def test_every_bit_comes_back(tmp_path_factory, point, value):
    with contextlib.closing(steps.Journal(tmp_path_factory.mktemp("j") / "runs")) as journal:
        journal.put("m", [(point, steps.Run(value, 1.0))])
        found, beside = journal.get("m", [point, math.nextafter(point, 0.5 if point != 0.5 else 1)])
    assert (repr(found.value), beside) == (repr(value), None)


def test_a_file_that_is_no_journal_is_left_alone():
    saved("notes.txt", "my notes, which are long enough to have a header" * 9)
    with contextlib.closing(sqlite3.connect("mine.db")) as base:
        base.execute("CREATE TABLE runs (x)")
    for name in ("notes.txt", "mine.db"):
        before = Path(name).read_bytes()
        with pytest.raises(lp.InputError, match="another path"):
            lp.pointwise(abs, journal=name)(X)
        assert Path(name).read_bytes() == before


@pytest.mark.long
@pytest.mark.parametrize("kind", ["program", "function"])
def test_ten_kills_repeat_only_the_runs_under_way_and_a_spot_check(kind, tmp_path):
    command, rng = (Path("library.py"), kind, 3, 100), np.random.default_rng(1)
    calm = killed_at_random(furnished(tmp_path / "calm"), command, 0, 100, rng, NAP=0)
    assert killed_at_random(tmp_path, command, 10, 100, rng, NAP=0.1) == calm
    assert len(calls("calls.txt")) == 100
    assert calls("calls.txt").total() <= 100 + 10 * (3 + 1)  # three workers and a spot check
