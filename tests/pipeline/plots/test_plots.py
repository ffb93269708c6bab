"""The plots draw the figures that they are given, on the axes that they are given."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from study_cubes import made_up

import lowerprev as lp
from lowerprev import theory
from pipeline import analysis, plots

LABELS = ["_first", r"$\broken{$"]
FAMILY = lp.Normal(mu=lp.Interval(-2, 2), sigma=1)


@pytest.fixture(scope="module")
def cube():
    cube = made_up(methods=LABELS, n=(16, 64, 256), repeats=20)
    cube["envelope"][0, 1] += 0.25  # this method misses
    return cube.assign_coords(method_m=("method", [2.0, 8.0])).assign_attrs(
        swept={"method_m": {"key": "method.m"}}
    )


@pytest.fixture(scope="module")
def summary(cube):
    return analysis.summarise(cube).compute()


@pytest.fixture
def ax():
    return Figure().subplots()


def points(ax):
    """The (x, y) of each series with error bars."""
    return [np.array(container.lines[0].get_data(), float) for container in ax.containers]


@pytest.mark.parametrize(
    ("plot", "expected", "scale"),
    [
        (plots.intervals, lambda s: s.value, "linear"),
        (plots.bias, lambda s: abs(s.envelope_bias), "log"),
        (plots.rmse, lambda s: s.envelope_rmse, "log"),
        (plots.width, lambda s: s.median_width, "log"),
        (plots.width_against_cost, lambda s: s.median_width, "log"),
        (plots.coverage, lambda s: 100 * s.coverage, "linear"),
        (plots.ess, lambda s: 100 * s.ess / s.n, "linear"),
    ],
)
def test_each_plot_shows_its_figure_for_each_method(summary, ax, plot, expected, scale):
    assert plot(summary, ax) is ax
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", scale)
    assert points(ax)[0][1] == pytest.approx(expected(summary).values[0, 0].ravel())
    assert len(ax.get_legend().get_texts()) >= 2


def test_labels_are_neither_formulas_nor_hidden(summary, ax):
    plots.rmse(summary, ax)
    ax.figure.savefig(image := io.BytesIO(), format="svg")
    assert [text.get_text().strip() for text in ax.get_legend().get_texts()] == [
        label.replace("$", r"\$") for label in LABELS
    ]
    assert image.getvalue()


def test_with_one_size_the_methods_stand_below_one_another(summary, ax):
    plots.coverage(summary.sel(n=256), ax)
    assert [x.item() for x, _ in points(ax)] == pytest.approx(
        100 * summary.coverage.values[0, :, 2, 0]
    )
    # Of 20 intervals at 95%, fewer than 17 cover with a chance of 1.6%.
    (band,) = ax.patches
    assert (band.get_x(), band.get_width()) == (85, 15)


def test_a_figure_against_a_swept_key(summary, ax):
    plots.against(summary.sel(n=64).assign_coords(method=["a[m=2]", "a[m=8]"]), ax, key="method_m")
    ((x, y),) = points(ax)
    assert x.tolist() == [2, 8]
    assert y == pytest.approx(summary.envelope_bias.sel(n=64).values.ravel())


def test_the_zip_plot_puts_the_misses_on_top(cube, ax):
    each = analysis.intervals(cube.isel(method=1, n=0)).compute()
    each["low"] += 0.1
    plots.zip_plot(each, ax)
    covering, *missing = (np.array(lines.get_segments()) for lines in ax.collections)
    assert len(covering) == ((each.low <= 0) & (each.high >= 0)).sum() < 20
    assert (covering[:, 0, 0] <= 0).all()
    assert covering[..., 1].max() < min(lines[..., 1].min() for lines in missing if lines.size)


def test_the_optima_are_those_of_the_parameter_that_spreads_most(cube, ax):
    plots.optima(cube.isel(method=0, n=0), ax)
    assert ax.get_xlabel() == "optimum in b"
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(100)


def test_without_results_a_plot_says_so(cube, ax):
    empty = analysis.summarise(cube.assign(status=0 * cube.status)).compute()
    plots.intervals(empty, ax)
    assert ax.texts[0].get_text() == "No finished results"


def test_several_families_need_a_choice(ax):
    summary = analysis.summarise(made_up(families=("f", "g")))
    with pytest.raises(lp.InputError, match=r"sel\({'family': 'f'}\)"):
        plots.bias(summary, ax)


def test_the_curves_lie_beside_the_exact_one(ax):
    drawn = theory.curves(np.cos, FAMILY, n=8, N=3, m=5, rng=1)
    assert plots.curve(drawn, ax, exact=lambda t: np.cos(t) / np.e**0.5) is ax
    assert [line.get_ydata() for line in ax.lines[:3]] == pytest.approx(drawn.values)
    assert ax.lines[3].get_ydata().max() == pytest.approx(np.e**-0.5, abs=1e-4)
    plane = lp.Normal(mu=lp.Interval(0, 1), sigma=lp.Interval(1, 2))
    with pytest.raises(lp.InputError, match="one free parameter"):
        plots.curve(theory.curves(np.cos, plane, n=8, N=1, m=5), ax)


def test_the_contour_has_the_optima_and_the_path(ax):
    method = lp.Iterated(proposal={"mu": 1})
    landscape = theory.landscape(np.cos, FAMILY, method=method, bound="upper", n=50, m=9, rng=1)
    assert plots.contour(landscape, ax) is ax
    _, optima, cobweb = (line.get_xydata() for line in ax.lines)
    assert optima[:, 1] == pytest.approx(landscape.tau)
    assert cobweb[1::2] == pytest.approx(np.column_stack([landscape.path[:-1], landscape.path[1:]]))
