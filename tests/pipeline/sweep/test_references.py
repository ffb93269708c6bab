"""An exact value stays with its own problem, and with no other."""

import numpy as np
import pytest
from sweep_tools import plan, sweep

from lowerprev import InputError
from pipeline import analysis
from pipeline.store import open_cube

SMALL = ["family=cosine", "method=importance", "n=8", "N=2"]
SIGMAS = "family.distribution.sigma=2,3"


def planned(*overrides):
    return [entry.record["reference"] for entry in plan(*overrides).entries["family"]]


def stored(store):
    return open_cube(store).reference.values.tolist()


@pytest.mark.parametrize(
    "swept",
    [
        "family.reference=0.1,0.2",
        "family.reference.lower=range(1,3)",
        "++family.reference={lower:1},{lower:2}",
    ],
)
def test_a_swept_reference_is_refused(swept):
    with pytest.raises(InputError, match="takes one value: a sweep would pair each exact value"):
        plan(*SMALL, SIGMAS, swept)


@pytest.mark.parametrize("bounds", ["lower,upper", "both"])
@pytest.mark.parametrize("value", [0, 0.5])
def test_one_number_is_not_taken_for_both_bounds(bounds, value):
    with pytest.raises(InputError, match="With both bounds, reference must be"):
        plan(*SMALL, f"family.bound={bounds}", f"family.reference={value}")


@pytest.mark.parametrize("given", ["family.reference.lower=-1", "family.reference={lower:-1}"])
def test_a_reference_for_one_bound_leaves_no_stale_one_for_the_other(given):
    both = [*SMALL, "family.bound=both", given]
    assert planned(*both) == pytest.approx([-1, np.exp(-2)])
    assert planned(*both, "family.distribution.sigma=2") == [-1, None]


@pytest.mark.parametrize(("sigma", "upper"), [(1, np.exp(-2)), (2, None)])
def test_nor_does_one_in_a_file(tmp_path, sigma, upper):
    keys = f"distribution: {{sigma: {sigma}}}, bound: both, reference: {{lower: -1}}"
    (tmp_path / "child.yaml").write_text(f"{{defaults: [cosine, _self_], {keys}}}")
    (tmp_path / "study.yaml").write_text(f"family: {{{keys}}}")
    assert planned(f"family={tmp_path}/child.yaml") == pytest.approx([-1, upper])
    assert planned(*SMALL, f"experiment={tmp_path}/study.yaml") == pytest.approx([-1, upper])


def test_a_stored_reference_stays_until_a_command_names_another(tmp_path):
    store = tmp_path / "s.zarr"
    assert sweep(store, *SMALL, SIGMAS)
    for sigma, value in (2, 0), (3, 0.5):
        assert sweep(
            store, *SMALL, f"family.distribution.sigma={sigma}", f"family.reference={value}"
        )
    assert sweep(store, *SMALL, SIGMAS, "repeats=2")
    assert stored(store) == [0, 0.5]

    with pytest.warns(UserWarning, match="is 0.5 in .* makes it 0.25"):
        assert sweep(store, *SMALL, "family.distribution.sigma=3", "family.reference=0.25")
    with pytest.warns(UserWarning, match="makes it null"):
        assert sweep(store, *SMALL, "family.distribution.sigma=2", "family.reference=null")
    np.testing.assert_equal(stored(store), [np.nan, 0.25])


def test_a_reference_of_zero_survives_pooling(tmp_path):
    stores = [tmp_path / "with.zarr", tmp_path / "without.zarr"]
    assert sweep(stores[0], *SMALL, "family.reference=0")
    assert sweep(stores[1], *SMALL, "family.reference=null", "seed=1")
    assert analysis.summarise(stores).reference.item() == 0
