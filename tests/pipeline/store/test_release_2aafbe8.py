"""The stores and journals that 2aafbe8 wrote stay whole. Never remake the archive.

It holds the users' projects, the figures that the release gave, and its commands in made_by.sh.
The inputs of the slow models are whole numbers, so a call asks for the same runs on any machine.
"""

import json
import runpy
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sweep_tools import RELEASES, arrays, sweep

import lowerprev as lp
from pipeline.cli import main
from pipeline.store import DONE, layout, open_cube

pytestmark = pytest.mark.filterwarnings("ignore:.*was begun with")

STUDY, SLOW = "cube.zarr", "outputs/sweep-293374cd.zarr"
SLOW_SWEEP = ["family=strict.yaml,tolerant.yaml", "method=importance", "n=8", "N=4"]
STUDY_SETTINGS = ["seed=3", "confidence=0.9", "n=16"]
STUDY_SWEEPS = [
    "family=cosine method=glob(*)",
    "family=mast.yaml method=importance,iterated method.sampling=iid,sobol n=16,32 repeats=2",
    "family=normal_quantile family.statistic=quantile,superquantile family.level=0.8 "
    "method=auto,surrogate",
    "family=rod.yaml method=auto,transform",
    "family=beam method=surrogate n=8",
    "family=mast.yaml method=self_normalised repeats=3",
]
each_store = pytest.mark.parametrize(("project", "store"), [("study", STUDY), ("slow", SLOW)])


@pytest.fixture
def enter(tmp_path, monkeypatch):
    """Unpack one of the projects, and go there."""

    def enter(project):
        with zipfile.ZipFile(RELEASES / "2aafbe8.zip") as archive:
            own = [name for name in archive.namelist() if name.startswith(f"{project}/")]
            archive.extractall(tmp_path, own)
        for script in tmp_path.glob("*/*.sh"):
            script.chmod(0o755)
        monkeypatch.chdir(tmp_path / project)

    return enter


def assert_kept(before, after):
    """Every finished replication and every preparation is as it was."""
    for name, (dims, _) in layout.variables({"families": [{layout.FAILED_RUNS: True}]}).items():
        if name in before and name != "error":
            done = before["status" if "replication" in dims else "preparation_status"] == DONE
            now = after[name][tuple(map(slice, before[name].shape))]
            np.testing.assert_equal(now[done].tolist(), before[name][done].tolist(), err_msg=name)


@each_store
def test_a_store_opens_whole(enter, project, store):
    enter(project)
    stored = arrays(store)
    with warnings.catch_warnings(action="error"):
        cube = open_cube(store).compute(scheduler="synchronous")
        assert set(xr.open_zarr(store, chunks=None).variables) == set(stored)
    assert set(cube.variables) == set(stored)
    for name, values in stored.items():
        if values.size:
            np.testing.assert_equal(cube[name].values.tolist(), values.tolist(), err_msg=name)


@each_store
def test_a_store_gives_the_figures_that_it_gave(enter, project, store, capsys):
    enter(project)
    assert main(["summary", store, "--format", "json"]) == 0
    rows = json.loads(capsys.readouterr().out)
    for now, then in zip(rows, json.loads(Path("summary.json").read_text()), strict=True):
        assert now.keys() >= then.keys()
        assert len(now["warnings"]) == len(then.pop("warnings"))
        for name, figure in then.items():
            # A standard error is held to its level, by simulation, and not to its old value.
            if not name.endswith("_se"):
                assert now[name] == pytest.approx(figure), (then["family"], then["method"], name)
    assert main(["status", store]) == 1


def test_the_study_is_finished_and_extended_from_its_own_preparations(enter):
    enter("study")
    before = arrays(STUDY)
    for words in STUDY_SWEEPS:
        assert sweep(STUDY, *STUDY_SETTINGS, "N=7", *words.split())
    assert main(["status", STUDY]) == 0
    after = arrays(STUDY)
    assert_kept(before, after)
    assert after["status"].shape == (*before["status"].shape[:4], 7)
    prepared = before["preparation_status"] == DONE
    assert (after["status"][prepared] == DONE).all()
    assert not np.isnan(after["envelope"][prepared]).any()


def test_the_streams_are_those_of_the_study(enter):
    enter("study")
    choice = {"family": "mast", "method": "importance", "n": 16}
    words = "family=mast.yaml", "method=importance", "N=4", "repeats=2"
    assert sweep("anew.zarr", *STUDY_SETTINGS, *words)
    old, anew = (open_cube(store).envelope.sel(choice).values for store in (STUDY, "anew.zarr"))
    np.testing.assert_allclose(anew, old[:2, :4], rtol=1e-5)


def test_the_slow_sweep_makes_only_the_runs_that_its_journal_lacks(enter):
    enter("slow")
    before, runs = arrays(SLOW), lp.read_journal(SLOW)
    kept = (runs.failure == "") | runs.model.str.startswith("tolerant")
    assert (len(runs), kept.sum()) == (125, 123)
    # The command finds the store by its default name.
    assert main(["run", *SLOW_SWEEP, "cluster=serial"]) == 0
    now = lp.read_journal(SLOW)
    # A run that is made again gets a new row, with another time.
    pd.testing.assert_frame_equal(now[: kept.sum()], runs[kept].reset_index(drop=True))
    assert set(now.model) == set(runs.model)
    assert 2 <= len(now) - kept.sum() <= 5
    assert sweep(SLOW, *SLOW_SWEEP, "N=5")
    assert_kept(before, arrays(SLOW))
    assert (arrays(SLOW)["status"] == DONE).all()


@pytest.mark.parametrize(("kind", "count"), [("function", 96), ("program", 48)])
def test_a_journal_gives_its_runs_and_takes_more(enter, kind, count):
    enter("python")
    project, path = runpy.run_path("models.py"), f"{kind}.sqlite"
    runs = lp.read_journal(path)
    assert len(runs) == count
    options = {}
    if kind == "function" and sys.version_info[:2] != (3, 11):
        # A function's identity holds its bytecode, which changes with Python.
        options["version"] = runs.model[0].removeprefix("margin ")
    model, good = project[kind](**options), runs[runs.failure == ""]
    result = project["bound"](model)
    values = model(supply=good.supply.to_numpy(), demand=good.demand.to_numpy())
    pd.testing.assert_frame_equal(lp.read_journal(path), runs)
    assert list(values) == list(good.value)
    then = json.loads(Path("intervals.json").read_text())[kind == "program"]
    assert [result.low, result.value, result.high] == pytest.approx(then, rel=1e-5)

    project["bound"](model, N=4)
    now = lp.read_journal(path)
    pd.testing.assert_frame_equal(now[:count], runs)
    assert set(now.model) == set(runs.model)
    assert count < len(now) <= count + 16
