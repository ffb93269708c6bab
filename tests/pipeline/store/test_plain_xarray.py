"""Stores and summaries in the hands of xarray alone."""

import shutil
import zipfile

import numpy as np
import pytest
import xarray as xr
from sweep_tools import RELEASES, arrays, sweep

from lowerprev import InputError
from pipeline import analysis
from pipeline.cli import main
from pipeline.store import open_cube

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*was begun with")

# A precise distribution has no parameter, and these methods do not iterate.
PRECISE = ["family=cosine", "family.distribution.mu=0", "method=importance", "n=8", "N=3"]
OTHER = ["family=beam", "method=transform", "method.sampling=iid,sobol", "n=16", "N=4"]
JOIN = {"join": "outer", "compat": "no_conflicts"}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    assert sweep(folder / "precise", *PRECISE)
    assert sweep(folder / "other", *OTHER)
    return folder / "precise", folder / "other"


def saved(data, store):
    path = f"{store}.copy"
    data.compute().to_zarr(path, mode="w")
    return xr.open_zarr(path)


SOURCES = {
    "store": xr.open_zarr,
    "cube": open_cube,
    "saved cube": lambda store: saved(open_cube(store), store),
    "summary": analysis.summarise,
    "saved summary": lambda store: saved(analysis.summarise(store), store),
}


@pytest.mark.parametrize("source", SOURCES)
def test_tables_masks_and_joins(stores, source):
    first, second = (SOURCES[source](store).compute(scheduler="synchronous") for store in stores)
    values = np.concatenate([data.envelope.values.ravel() for data in (first, second)])
    assert first.to_dataframe().envelope.tolist() == first.envelope.values.ravel().tolist()
    merged = xr.merge([first, second], **JOIN)
    joined = xr.concat([first, second], "family", data_vars="minimal", coords="minimal", **JOIN)
    for whole in merged, joined:
        assert set(whole.to_dataframe().envelope.dropna()) == set(values)
    masked = second.where(second.envelope == values[-1])
    assert set(masked.to_dataframe().envelope.dropna()) == {values[-1]}


def test_a_mask_works_lazily_and_the_analysis_says_that_it_needs_none(stores):
    cube = xr.open_zarr(stores[1])
    assert cube.sel(family="beam").bound.values == "upper"
    masked = cube.where(cube.status == 1)
    assert (masked.stop == "").all()
    with pytest.raises(InputError, match="without that mask"):
        analysis.summarise(masked)


def test_an_outer_join_along_the_repeats_can_be_analysed(stores, tmp_path):
    assert sweep(tmp_path / "more", *PRECISE, "n=8,16", "seed=1")
    cubes = [xr.open_zarr(store) for store in (tmp_path / "more", stores[0])]
    joined = xr.concat(cubes, "repeat", data_vars="minimal", coords="minimal", **JOIN)
    assert analysis.summarise(joined).complete.values.ravel().tolist() == [2, 1]


def test_real_parameters_and_iterations_take_the_place_of_the_placeholders(stores, tmp_path):
    store = shutil.copytree(stores[0], tmp_path / "store")
    words = "family=beam", "method=iterated", "n=8", "N=3"
    assert sweep(store, *words)
    assert sweep(tmp_path / "alone", *words)
    cube, alone = xr.open_zarr(store, chunks=None), xr.open_zarr(tmp_path / "alone", chunks=None)
    assert cube.parameter.values.tolist() == ["mu", "sigma"]
    for name in "tau", "path":
        assert cube[name].sel(family="cosine").isnull().all()
        xr.testing.assert_equal(cube[name].isel(family=[1], method=[1]), alone[name])


def test_a_store_of_an_earlier_release_works_as_a_cube_and_after_any_run(tmp_path, monkeypatch):
    with zipfile.ZipFile(RELEASES / "2aafbe8.zip") as archive:
        archive.extractall(tmp_path, [name for name in archive.namelist() if "slow/" in name])
    monkeypatch.chdir(tmp_path / "slow")
    (tmp_path / "slow" / "solve.sh").chmod(0o755)
    (store,) = tmp_path.glob("slow/outputs/*.zarr")
    before = arrays(store)
    assert before["iteration"].size == 0
    xr.open_zarr(store, chunks=None).load().to_zarr("copy.zarr")
    assert main(["status", "copy.zarr"]) == 1
    assert sweep("copy.zarr", "family=tolerant.yaml", "method=importance", "n=8", "N=4")
    for cube in open_cube(store), xr.open_zarr("copy.zarr"):
        table = cube.where(cube.status == 1).to_dataframe()
        assert (
            table.envelope.dropna().tolist() == before["envelope"][before["status"] == 1].tolist()
        )
