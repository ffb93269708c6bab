"""Each reduction against a calculation that shares no code with it."""

import dataclasses
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from study_cubes import made_up
from sweep_tools import sweep

import lowerprev as lp
from lowerprev import steps
from pipeline import analysis
from pipeline.analysis import graph, measures, moments
from pipeline.analysis.cells import rows
from pipeline.store import open_cube


def summary_of(cube, **options):
    return analysis.summarise(cube, **options).compute(scheduler="synchronous")


def row_of(cube, **options):
    (row,) = rows(summary_of(cube, **options))
    return row


def theorem_12(cube, confidence=0.95):
    """The ends of a lower bound's intervals, from SciPy."""
    envelope, holdout = (cube[name].values[0, 0, 0] for name in ("envelope", "holdout"))
    ends = [
        stats.t.interval(confidence, x.shape[1] - 1, x.mean(axis=1), stats.sem(x, axis=1))
        for x in (envelope, holdout)
    ]
    return ends[0][0], ends[1][1]


def test_figures_of_intervals():
    cube = made_up(N=4, repeats=60, reference=-0.35)
    cube["holdout"][..., :10, :] -= 1.5  # empty intervals, which warn
    cube["ess"][..., 10:30, :] = 3  # a warning for too few effective points
    row, (low, high) = row_of(cube, confidence=0.6), theorem_12(cube, 0.6)
    value = cube.envelope.values[0, 0, 0].mean(axis=1)
    covers, width = (low <= -0.35) & (high >= -0.35), np.maximum(high - low, 0)
    warned = analysis.intervals(cube, confidence=0.6).warned.values.ravel()
    assert warned[:30].all()
    assert 0 < (~covers & ~warned).sum() < (~covers).sum()

    cost = 100 + cube.evaluations.values[0, 0, 0].sum(axis=1)
    means = {"value": value, "low": low, "high": high, "bias": value + 0.35, "width": width}
    for name, values in (means | {"evaluations": cost}).items():
        assert (row[name], row[f"{name}_se"]) == pytest.approx((values.mean(), stats.sem(values)))
    shares = {"coverage": covers, "empty": low > high, "silent_misses": ~covers & ~warned}
    for name, events in (shares | {"warned": warned}).items():
        assert 0 < events.mean() < 1
        expected = events.mean(), events.std() / 60**0.5
        assert (row[name], row[f"{name}_se"]) == pytest.approx(expected)
    assert row["median_width"] == pytest.approx(np.median(width))
    assert row["variance"] == pytest.approx(value.var(ddof=1))
    squares = (value + 0.35) ** 2
    assert row["rmse"] == pytest.approx(squares.mean() ** 0.5)
    assert row["rmse_se"] == pytest.approx(stats.sem(squares) / (2 * row["rmse"]))
    test = stats.binomtest(covers.sum(), 60, 0.6, alternative="less")
    assert row["coverage_p"] == pytest.approx(test.pvalue)


@pytest.mark.parametrize("bound", ["lower", "upper"])
def test_figures_of_replications(bound):
    cube = made_up(N=50, repeats=1, reference=0.1, bound=bound)
    row = row_of(cube)
    envelope, holdout, ess = (cube[name].values.ravel() for name in ("envelope", "holdout", "ess"))
    gap = (holdout - envelope) * (1 if bound == "lower" else -1)
    assert gap.mean() > 0
    means = {"envelope_bias": envelope - 0.1, "holdout_bias": holdout - 0.1, "gap": gap, "ess": ess}
    for name, values in means.items():
        assert (row[name], row[f"{name}_se"]) == pytest.approx((values.mean(), stats.sem(values)))
    for name, values in ("envelope", envelope), ("holdout", holdout):
        assert row[f"{name}_variance"] == pytest.approx(values.var(ddof=1))
        assert row[f"{name}_rmse"] == pytest.approx(np.mean((values - 0.1) ** 2) ** 0.5)
    for label, tau in zip("ab", cube.tau.values.reshape(-1, 2).T, strict=True):
        found = [row[name][label] for name in ("tau", "tau_se", "tau_sd")]
        assert found == pytest.approx([tau.mean(), stats.sem(tau), tau.std(ddof=1)])


@pytest.mark.parametrize("shared", [0, 1])
def test_standard_errors_are_the_spread_between_studies(shared):
    """With skewed values, and with a shift that all replications of a repeat share."""
    rng = np.random.default_rng(1)
    studies = rng.gamma(4, size=(400, 100, 5)) + shared * rng.normal(0, 2, (400, 100, 1))
    found = np.array(
        [
            [
                moments.mean(groups, 5),
                moments.variance(groups, 5),
                moments.rmse(groups, 5, 3.0),
                moments.median(groups[:, 0]),
                moments.share(groups[:, 0] > 4),
            ]
            for groups in map(moments.moments, studies)
        ]
    )
    # A standard deviation from 400 studies has a relative error of 3.5%.
    ratios = found[..., 1].mean(axis=0) / found[..., 0].std(axis=0)
    assert ratios == pytest.approx(1, abs=0.15)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.integers(1, 9), min_size=1, max_size=4), st.floats(-1e6, 1e6))
def test_merged_moments_are_those_of_the_whole(sizes, offset):
    values = offset + np.random.default_rng(0).exponential(size=(3, sum(sizes)))
    parts = [moments.moments(part) for part in np.split(values, np.cumsum(sizes)[:-1], axis=1)]
    centred = values - values.mean(axis=1, keepdims=True)
    expected = [values.mean(axis=1), *((centred**k).mean(axis=1) for k in (2, 3, 4))]
    assert moments.merged(parts, sizes) == pytest.approx(np.transpose(expected), abs=1e-6)


def test_any_level_and_any_number_of_replications():
    cube = made_up(N=20)
    found = analysis.intervals(cube, confidence=0.8, N=[5, 12]).compute()
    assert found.N.values.tolist() == [5, 12]
    for N in 5, 12:
        low, high = theorem_12(cube.isel(replication=slice(N)), 0.8)
        assert found.low.sel(N=N).values.ravel() == pytest.approx(low)
        assert found.high.sel(N=N).values.ravel() == pytest.approx(high)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"N": 9}, "the most is 8"),
        ({"N": [4, 9]}, "the most is 8"),
        ({"N": 1}, "N must be a whole number"),
        ({"N": []}, "No cell"),
        ({"confidence": 95}, "confidence must be"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(lp.InputError, match=message):
        analysis.summarise(made_up(), **options)


def test_a_summary_is_no_cube_and_a_cube_no_summary():
    with pytest.raises(lp.InputError, match="no whole cube"):
        analysis.summarise(analysis.summarise(made_up()))
    with pytest.raises(lp.InputError, match="Pass a summary"):
        analysis.rates(made_up())


def test_only_whole_repeats_count():
    cube = made_up(N=8, repeats=6)
    cube["status"][..., 1, 5:] = 0
    cube["envelope"][..., 1, 5:] = 1e9  # written, but not yet marked as done
    cube["preparation_status"][..., 4] = 0  # lost with a damaged chunk
    row = row_of(cube)
    assert [row[name] for name in measures.COUNTS] == [6, 4, 11, 0]
    whole = cube.isel(repeat=[0, 2, 3, 5])
    assert row["low"] == pytest.approx(theorem_12(whole)[0].mean())
    assert row["envelope"] == pytest.approx(float(whole.envelope.mean()))
    each = analysis.intervals(cube).compute()
    assert each.complete.values.ravel().tolist() == [True, False, True, True, False, True]
    assert (each.low.notnull() == each.complete).all()


@pytest.mark.parametrize("mark", ["status", "preparation_status"])
def test_a_failure_withholds_every_figure_of_its_cell(mark):
    cube = made_up(methods=("broken", "sound"))
    cube[mark][(0, 0, 0, 2, 7)[: cube[mark].ndim]] = 2
    broken, sound = rows(summary_of(cube))
    assert broken["failed"] == broken["missing"] == (1 if mark == "status" else 8)
    assert np.isnan(
        [broken[name] for name in measures.OF_INTERVALS + measures.OF_REPLICATIONS]
    ).all()
    assert sound["low"] < sound["high"]


def test_without_a_reference_the_gap_remains():
    row = row_of(made_up(N=400, reference=np.nan))
    assert np.isnan([row[name] for name in ("coverage", "bias", "envelope_rmse")]).all()
    assert abs(row["gap"] - 1.5 / 4) < 4 * row["gap_se"]


def test_infinite_replications_give_an_unbounded_interval():
    cube = made_up(N=4)
    cube["preparation"][:] = steps.Preparation(steps.Rule(sign=1, n=16, ranks=1)).to_json()
    cube["envelope"][..., 0] = -np.inf
    with warnings.catch_warnings(action="error"):
        row = row_of(cube)
    assert (row["low"], row["high"], row["coverage"], row["warned"]) == (-np.inf, np.inf, 1, 1)


@pytest.mark.parametrize("rule", [{}, {"guarded": 1}, {"pooled": 1}, {"ranks": 1}])
def test_long_repeats_in_pieces_give_the_same_figures(monkeypatch, rule):
    """Pieces keep only what the library reads, so this fails if the library reads more."""
    cube, rng = made_up(N=23, repeats=40), np.random.default_rng(2)
    plan = steps.Preparation(steps.Rule(sign=1, n=16, ess_floor=12.6, **rule))
    cube["preparation"][:] = plan.to_json()
    for name in "standard_error", "resolution":
        cube[name][:] = rng.exponential(size=cube[name].shape)
    cube["tail_index"][..., :12] = rng.uniform(0, 1.3, (40, 12))
    cube["flags"][:] = 4 * (rng.random(cube["flags"].shape) < 0.4)
    cube = cube.isel(repeat=slice(10))
    whole = summary_of(cube)
    assert 0 < whole.warned.item() < 1
    monkeypatch.setattr(graph, "REPLICATIONS_PER_TASK", 10)
    pieces = summary_of(cube)
    assert pieces.warnings.item() == whole.warnings.item()
    xr.testing.assert_allclose(pieces.drop_vars("warnings"), whole.drop_vars("warnings"))


def test_chunks_and_selections_change_nothing(monkeypatch):
    cube = made_up(families=("f", "g"), n=(64, 16), N=6, repeats=7)
    whole = summary_of(cube)
    assert whole.n.values.tolist() == [16, 64]
    choice = {"family": "g", "method": "m", "n": 64}
    xr.testing.assert_allclose(summary_of(cube.sel(choice)), whole.sel(choice))
    monkeypatch.setattr(graph, "REPLICATIONS_PER_TASK", 24)
    chunked = cube.chunk(repeat=3, replication=4, parameter=1).transpose("replication", ...)
    xr.testing.assert_allclose(summary_of(chunked), whole)


def test_nothing_is_read_until_it_is_asked_for():
    cube, read = made_up(families=("f", "g")).chunk(family=1), []

    def spy(block, block_id=None):
        read.append(block_id[0])
        return block

    data = cube.envelope.data
    cube["envelope"] = cube.envelope.copy(data=data.map_blocks(spy, meta=data._meta))
    summary = analysis.summarise(cube)
    assert dask.is_dask_collection(summary)
    assert read == []
    summary.sel(family="g").compute(scheduler="synchronous")
    assert read == [1]


def test_a_summary_can_be_saved_and_analysed_again(tmp_path):
    summary = summary_of(made_up(n=(16, 64, 256)))
    part = summary[["repeats", "complete", "gap", "gap_se", "tau", "warnings"]]
    with warnings.catch_warnings(action="ignore"):  # zarr's note on consolidated metadata
        part.to_zarr(tmp_path / "summary.zarr")
    saved = xr.load_dataset(tmp_path / "summary.zarr", engine="zarr")
    xr.testing.assert_allclose(analysis.rates(saved, "gap"), analysis.rates(summary, "gap"))


def test_a_store_gives_the_intervals_and_warnings_of_the_library(tmp_path):
    """A sparse cube: each family has its own parameters, and each method its own n and N."""
    store = tmp_path / "s.zarr"
    sweep(store, "family=beam,cosine", "method=auto,iterated", "budget=1500", "repeats=2")
    cube = open_cube(store).compute()
    summary, each = summary_of(store), analysis.intervals(cube).compute()
    assert (summary.repeats > 0).sum() == 4 < summary.repeats.size
    for row in rows(summary):
        assert list(row["tau"]) == {"beam": ["mu", "sigma"], "cosine": ["mu"]}[row["family"]]
        where = {dim: row[dim] for dim in ("family", "method", "n")}
        texts = []
        for repeat in 0, 1:
            cell = cube.sel(where).sel(repeat=repeat, parameter=list(row["tau"]))
            cell = cell.isel(replication=slice(row["N"]))
            plan = steps.Preparation.from_json(cell.preparation.item())
            names = [field.name for field in dataclasses.fields(steps.Replications)]
            replications = steps.Replications(**{name: cell[name].values for name in names})
            found = each.sel(where).sel(N=row["N"], repeat=repeat)
            expected = steps.interval(replications, plan.rule, 0.95)
            assert [found[name].item() for name in ("value", "low", "high")] == list(expected)
            texts.append(plan.warnings + steps.explain(replications, plan.rule, 0.95, row["tau"]))
            assert found.warned.item() == bool(texts[-1])
        assert row["warnings"] == "\n".join(texts[0] or texts[1])


def test_the_rate_of_an_rmse_is_the_weighted_fit_of_logarithms_and_finds_the_truth():
    n = np.array([16, 64, 256, 1024])
    summary = summary_of(made_up(n=n, N=200, repeats=1)).squeeze()
    fit = analysis.rates(summary, "envelope_rmse")
    size, error = summary.envelope_rmse.values, summary.envelope_rmse_se.values
    weights, x, y = (size / error) ** 2, np.log(n), np.log(size)
    x = x - np.average(x, weights=weights)
    assert fit.rate == pytest.approx((weights * x * y).sum() / (weights * x**2).sum())
    assert fit.rate_se == pytest.approx((weights * x**2).sum() ** -0.5 * max(fit.misfit, 1))
    assert abs(fit.rate + 0.5) < 4 * fit.rate_se


def test_the_rate_of_a_bias_is_the_weighted_fit_of_all_signed_figures():
    n = np.array([16, 64, 256, 1024, 4096])
    summary = summary_of(made_up(n=n, N=200, repeats=1)).squeeze()
    summary["envelope_bias"][-1] = 0.001  # on the wrong side of zero, within its error
    summary["envelope_bias_se"][-1] = 0.02
    fit = analysis.rates(summary, "envelope_bias")
    bias, error = summary.envelope_bias.values, summary.envelope_bias_se.values
    (c, rate), covariance = optimize.curve_fit(
        lambda n, c, rate: c * n**rate, n, bias, (-1, -0.5), error, absolute_sigma=True
    )
    assert (fit.rate, fit.constant, fit.points) == pytest.approx((rate, -c, 5), rel=1e-4)
    assert fit.rate_se == pytest.approx(covariance[1, 1] ** 0.5 * max(fit.misfit, 1), rel=0.05)


def test_without_a_rate_a_note_says_why():
    summary = summary_of(made_up(n=(16, 64, 256), N=200, repeats=1)).squeeze()
    few = analysis.rates(summary.isel(n=[0, 1]), "envelope_bias")
    summary["envelope_bias"] = summary.envelope_bias_se * [5, -1, 1]
    faint = analysis.rates(summary, "envelope_bias")
    assert np.isnan([few.rate, faint.rate]).all()
    assert "needs three values of n" in few.note.item()
    assert "too near zero" in faint.note.item()


def test_a_curve_that_is_no_power_widens_the_error():
    cube = made_up(n=(16, 64, 256, 1024), N=400, repeats=1)
    straight = analysis.rates(summary_of(cube), "envelope_bias")
    cube["envelope"] -= 0.1
    bent = analysis.rates(summary_of(cube), "envelope_bias")
    assert bent.misfit.item() > 3 > straight.misfit.item()
    assert bent.rate_se.item() > straight.rate_se.item()


def test_the_best_split_is_the_narrowest_that_covers():
    cube = made_up(n=(4, 16, 64, 256, 1024), N=256, repeats=30)
    for cell in cube.attrs["cells"]:
        cell["N"] = max(1024 // cell["n"], 4)  # the last has four times the total
    widths = {
        n: np.median(
            np.diff(theorem_12(cube.sel(n=[n]).isel(replication=slice(1024 // n))), axis=0)
        )
        for n in (4, 16, 64, 256)
    }
    first, second = sorted(widths, key=widths.get)[:2]
    best = analysis.best_split(summary_of(cube)).squeeze()
    assert [best[name] for name in ("n", "N", "total", "candidates")] == [
        first,
        1024 / first,
        1024,
        4,
    ]
    assert best.median_width == pytest.approx(widths[first])
    assert 16 < best.n_low <= first <= best.n_high
    for name in "envelope", "holdout":
        cube[name].loc[{"n": first}] += 1
    best = analysis.best_split(summary_of(cube), 1024).squeeze()
    assert (best["n"], best.excluded) == (second, 1)
