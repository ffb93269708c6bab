"""Each preset shows its effect, at a small size."""

import numpy as np
import pytest
from scipy import stats
from sweep_tools import plan, sweep

from lowerprev import steps
from pipeline import analysis
from pipeline.analysis.cells import rows
from pipeline.analysis.iterations import endings
from pipeline.analysis.measures import UNDERCOVERS
from pipeline.histograms import Histograms
from pipeline.report.findings import findings
from pipeline.store import open_cube


@pytest.fixture
def study(tmp_path):
    def run(name, *overrides):
        assert sweep(tmp_path / "study.zarr", f"experiment={name}", *overrides)
        cube = open_cube(tmp_path / "study.zarr").compute(scheduler="synchronous")
        return cube, analysis.summarise(cube).compute(scheduler="synchronous")

    return run


def reported(cube, summary):
    ends = endings(cube, cube.family.values[0])
    found = findings(list(rows(summary)), ends, 0.95)
    return " ".join(text for f in found for text in (f.text, *(text for _, text in f.evidence)))


def test_the_bias_is_negative_shrinks_with_n_and_grows_with_the_set(study):
    sets = "family.distribution.mu.interval.0=1.5,-2"
    summary = study("bias", "method=importance", sets, "n=8,64", "N=1500")[1].squeeze()
    bias, error = summary.envelope_bias.values, summary.envelope_bias_se.values
    assert (bias < 3 * error).all()
    assert bias[1, 0] < bias[1, 1] - 3 * np.hypot(*error[1]) < 0
    assert (bias[1] < bias[0] - 3 * np.hypot(*error)).all()


def test_the_bias_grows_with_m_only_for_independent_samples(study):
    summary = study("log_m", "method.m=16,128", "N=150")[1].squeeze()
    # Every member has mean 0 and variance ½. A shared sample gives A cos 2t + B sin 2t, whose
    # amplitude has a Rayleigh distribution.
    x = np.linspace(-8, 8, 2001)
    maxima = [
        np.trapezoid(x * m * stats.norm.pdf(x) * stats.norm.cdf(x) ** (m - 1), x) for m in (16, 128)
    ]
    exact = -np.sqrt(0.5 / 64) * np.array([*maxima, *[stats.rayleigh.mean()] * 2])
    assert summary.method_m.values.tolist() == [16, 128, 16, 128]
    assert (np.abs(summary.envelope_bias - exact) < 4 * summary.envelope_bias_se).all()


def test_the_posters_naive_method_has_the_bias_of_two_equal_minima(study):
    # The two ends have the mean e⁻² cos 4 and the same variance, so the least has a closed form.
    summary = study("poster_log_m", "method.m=2", "N=2000")[1].squeeze()
    mean = np.exp(-2) * np.cos(4)
    spread = np.sqrt(((1 + np.exp(-8) * np.cos(8)) / 2 - mean**2) / 64)
    assert abs(summary.envelope - (mean - spread / np.sqrt(np.pi))) < 4 * summary.envelope_se


def test_the_posters_importance_sampling_draws_from_the_standard_normal():
    method = plan("experiment=poster_bias").entries["method"][1].built
    assert (method.name, method.proposal, method.inflation) == ("importance", {"mu": 0}, 1)


def test_the_error_falls_like_the_root_of_n(study):
    fit = analysis.rates(study("rate", "n=32,128,1024", "N=60")[1])
    assert fit.rate.size == 2
    assert (np.abs(fit.rate + 0.5) < 4 * fit.rate_se).all()
    assert (fit.rate < -0.3).all()


def test_no_n_is_large_enough_for_all_histograms(study):
    summary = study("inconsistent", "family.distribution.k=2,16", "n=2,16", "N=30")[1].squeeze()
    coarse, fine = summary.envelope.values
    assert (summary.reference == 0.501).all()
    assert max(coarse[0], *fine) < 0.003
    assert coarse[1] > 0.3


def test_the_histograms_have_the_stated_densities_and_means():
    family, x = Histograms(2), (np.arange(400) + 0.5) / 200
    t = np.array([[0.4995, 0.4995, 0.0005, 0.0005]])
    density = np.exp(family.logpdf(x, t=t))
    assert (density.mean() * 2, (density * x).mean() * 2) == pytest.approx((1, 0.501))
    assert (family.space.vertices() @ [0.25, 0.75, 1.25, 1.75]).max() == pytest.approx(1.499)
    below = np.cumsum(density) / 200 - density / 400
    assert family.ppf(below, t=t) == pytest.approx(x)


def test_the_iteration_cycles_or_settles_on_either_maximum(study):
    # One repeat in seven ends at the local maximum, so 60 of them hardly ever miss it.
    cube, summary = study("local_maximum", "n=1000", "N=2", "repeats=60")
    ends = endings(cube, "three_intervals")
    assert summary.cycled.item() > 0.1
    best, local = sorted((end for end in ends if end.settled), key=lambda end: end.tau["mu"])
    assert (best.tau["mu"], local.tau["mu"]) == pytest.approx((0, 3.6494), abs=0.25)
    # The estimate of a probability from 1,000 points has an error of 0.016.
    assert (best.value, local.value) == pytest.approx((0.548853, 0.452398), abs=0.05)
    assert "iterated cycles" in reported(cube, summary)
    assert f"{local.repeats} of 60 at mu=3." in reported(cube, summary)


def test_a_narrow_sample_fakes_a_minimum_at_the_ends_and_inflation_cures_it(study):
    cube, summary = study("false_minimum", "n=1000", "N=40", "repeats=1")
    narrow, wide = rows(summary)
    distance = np.abs(cube.tau.values).reshape(2, -1)
    assert (distance[0] == 7).mean() > 0.9
    assert narrow["envelope"] < 0.15
    assert "Effective sample size" in narrow["warnings"]
    assert distance[1].max() < 0.5
    assert abs(wide["envelope_bias"]) < 0.002 + 4 * wide["envelope_se"]
    assert not wide["warnings"]


def test_the_iteration_cycles_between_the_ends_until_the_variance_is_inflated(study):
    cube, summary = study("cycling", "n=100000", "N=2", "repeats=2")
    assert summary.cycled.values.ravel()[0] == 1
    assert set(np.abs(cube.path.isel(method=0, iteration=[0, 1]).values).ravel()) == {7}
    # 19 repeats in 20 settle.
    (cured,) = (end for end in endings(cube, "two_tails") if end.settled)
    assert cured.method == "iterated[inflation=5]"
    assert (cured.tau["mu"], cured.value) == pytest.approx((0, 0.4795), abs=0.04)


def test_the_coverage_study_has_every_method_and_exposes_a_bad_one(study):
    methods = {cell.method.variant.name for cell in plan("experiment=coverage").cells}
    assert methods == set(steps.METHODS) - {"surrogate"}  # which is for far smaller budgets
    choice = "family=dirichlet_linear", "method=auto,self_normalised"
    cube, summary = study("coverage", *choice, "n=32", "N=32", "repeats=8")
    sound, bad = rows(summary)
    assert bad["coverage_p"] < UNDERCOVERS < sound["coverage_p"]
    assert "self_normalised under-covers" in reported(cube, summary)


def test_the_best_split_lies_between_the_extremes(study):
    _, summary = study("split", "family=two_tails", "budget=2048", "n=16,128,512", "repeats=15")
    best = analysis.best_split(summary).squeeze()
    assert (best["n"], best["N"], best.candidates) == (128, 8, 3)
