"""Cubes that xarray has copied or joined."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
from sweep_tools import assert_identical, sweep

from lowerprev import InputError
from pipeline import analysis
from pipeline.cli import main
from pipeline.store import open_cube

SWEEP = ["family=cosine,beam", "method=importance,iterated", "n=16", "N=4", "repeats=3"]
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    for seed in (0, 1):
        sweep(folder / str(seed), *SWEEP, f"seed={seed}")
    return folder / "0", folder / "1"


def join(*stores, opener=open_cube, data_vars="all"):
    cubes = list(map(opener, stores))
    options = {"coords": "different", "compat": "equals", "join": "outer"}
    return xr.concat(cubes, "repeat", data_vars=data_vars, **options)


def printed(capsys, store):
    capsys.readouterr()
    assert main(["summary", str(store), "--format", "json"]) == 0
    out, error = capsys.readouterr()
    assert not error
    return json.loads(out)


@pytest.mark.parametrize("relabel", [False, True])
@pytest.mark.parametrize(("opener", "data_vars"), [(open_cube, "all"), (xr.open_zarr, "minimal")])
def test_a_join_counts_every_repeat(stores, relabel, opener, data_vars):
    joined = join(*stores, opener=opener, data_vars=data_vars)
    if relabel:
        joined = joined.assign_coords(repeat=np.arange(6))
    summary = analysis.summarise(joined).compute()
    assert (summary.complete == 6).all()
    assert (summary.missing == 0).all()
    lows = np.concatenate([analysis.intervals(store).low.values for store in stores], axis=-1)
    np.testing.assert_array_equal(analysis.intervals(joined).low, lows)
    np.testing.assert_allclose(summary.low, lows.mean(axis=-1))


@pytest.mark.parametrize("relabel", [False, True])
def test_a_join_of_sparse_cubes(tmp_path, relabel):
    for seed, repeats, N in (0, 2, 4), (1, 5, 6):
        common = [tmp_path / str(seed), "family=cosine", "method=importance", f"seed={seed}"]
        sweep(*common, "n=8", f"N={N}", "repeats=1")
        sweep(*common, "n=16", f"N={N}", f"repeats={repeats}")
    joined = join(tmp_path / "0", tmp_path / "1")
    if relabel:
        joined = joined.assign_coords(repeat=np.arange(7))
    summary = analysis.summarise(joined).compute().squeeze()
    assert summary.complete.values.tolist() == summary.repeats.values.tolist() == [2, 7]
    found = analysis.intervals(joined).complete.sel(n=8).squeeze().values
    assert np.flatnonzero(found).tolist() == [0, 2]


def test_a_join_of_different_or_equal_studies_says_so(stores, tmp_path):
    sweep(tmp_path / "upper", *SWEEP, "family.bound=upper")
    with pytest.raises(InputError, match="not of one problem"):
        analysis.summarise(join(stores[0], tmp_path / "upper"))
    sweep(tmp_path / "other", *SWEEP, "family=two_tails")
    with pytest.raises(InputError, match="do not describe the family two_tails"):
        analysis.summarise(join(stores[0], tmp_path / "other"))
    with pytest.warns(UserWarning, match="same seed"):
        analysis.summarise(join(stores[0], stores[0])).compute()


@pytest.mark.parametrize("options", [{}, {"consolidated": False}, {"zarr_format": 2}], ids=str)
def test_a_copy_reads_as_the_original(stores, tmp_path, options, capsys):
    cube, copy = xr.open_zarr(stores[0]), tmp_path / "copy.zarr"
    (cube.drop_encoding() if "zarr_format" in options else cube).to_zarr(copy, **options)
    assert printed(capsys, copy) == printed(capsys, stores[0])
    assert main(["status", str(copy)]) == 0
    assert "48 of 48" in capsys.readouterr().out
    assert main(["replay", str(copy), "family=beam", "method=iterated", "replication=2"]) == 0
    assert "The store has the same." in capsys.readouterr().out
    if "zarr_format" in options:
        with pytest.raises(InputError, match="Extend the original"):
            sweep(copy, *SWEEP, "N=5")
        assert printed(capsys, copy) == printed(capsys, stores[0])


def test_a_copy_can_be_extended(stores, tmp_path, capsys):
    xr.open_zarr(stores[0]).to_zarr(tmp_path / "copy")
    shutil.copytree(stores[0], tmp_path / "original")
    for name in ("copy", "original"):
        assert sweep(tmp_path / name, *SWEEP, "N=5")
        assert "Computed 12 " in capsys.readouterr().err
    assert_identical(tmp_path / "copy", tmp_path / "original")


def test_a_written_join_is_analysed_and_never_written_to(stores, tmp_path, capsys):
    store = tmp_path / "joined.zarr"
    join(*stores, opener=xr.open_zarr).load().to_zarr(store)
    assert [row["complete"] for row in printed(capsys, store)] == [6] * 4
    assert main(["summary", str(store)]) == main(["report", str(store)]) == 0
    for command in ["status", str(store)], ["run", *SWEEP, f"store={store}", "overwrite=true"]:
        assert main(command) == 2
        assert "was joined, cut or changed" in capsys.readouterr().err
    assert [row["complete"] for row in printed(capsys, store)] == [6] * 4


def test_a_pickled_copy_is_not_read(stores, tmp_path):
    xr.open_zarr(stores[0]).drop_encoding().to_zarr(tmp_path, zarr_format=2, consolidated=False)
    metadata = json.loads((path := tmp_path / "family" / ".zarray").read_text())
    path.write_text(json.dumps(metadata | {"compressor": {"id": "pickle"}}))
    with pytest.raises(InputError, match=r"is pickled|.pickle."):
        open_cube(tmp_path)
