"""Data with names or an index is read by them, or refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lowerprev as lp
from lowerprev import labels, steps
from lowerprev.methods.surrogate.given import given_runs

X = 1.5 * np.random.default_rng(1).standard_normal((400, 2))
Y = X @ [1, 3]
FRAME = pd.DataFrame(X, columns=["a", "c"])
RESULTS = pd.Series(Y)
SOURCE = lp.Independent(a=stats.norm(0, 1.5), c=stats.norm(0, 1.5))
FAMILY = lp.Independent(a=lp.Normal(lp.Interval(0, 0.5)), c=stats.norm())
UNNAMED = lp.Independent(*FAMILY.inputs.values())


def upper(inputs, outputs=Y, source=SOURCE, family=FAMILY):
    return lp.reweight(inputs, outputs, source, family).upper


@pytest.fixture(scope="module")
def plain():
    return upper(X)


def test_the_upper_mean_from_a_shuffled_frame_with_other_spellings():
    x = 1.5 * np.random.default_rng(2).standard_normal((4000, 2))
    frame = pd.DataFrame({"C": x[:, 1], "A": x[:, 0]})
    outputs = frame.A + 3 * frame.C
    result = lp.reweight(frame.sort_values("A"), outputs, SOURCE, FAMILY, confidence=0.9999).upper
    assert 0.2 < result.low < 0.5 < result.high < 0.9


FORMS = {
    "capitals": (FRAME[["c", "a"]].rename(columns=str.upper), Y),
    "a space and another column": (FRAME.assign(y=Y)[["y", "c", "a"]].add_suffix(" "), Y),
    "sorted inputs": (FRAME.sort_values("c"), RESULTS),
    "sorted outputs": (FRAME, RESULTS.sort_values().to_frame("y")),
    "series in a dictionary": ({"C": FRAME.c.sort_values(), "a": FRAME.a}, RESULTS),
    "records": (FRAME[["c", "a"]].to_records(), Y),
    "a dataset": (FRAME[["c", "a"]].sort_values("a").to_xarray(), RESULTS),
    "a data array": (xr.DataArray(FRAME[["c", "a"]].sort_values("a")), RESULTS.to_xarray()),
    "counted columns": (pd.DataFrame(X).sort_values(0), RESULTS),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_runs_gives_what_plain_arrays_give(form, plain):
    assert repr(upper(*FORMS[form])) == repr(plain)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((FRAME.rename(columns={"c": "load"}),), "label 'c' once"),
        ((FRAME.set_axis(["A", "A "], axis=1),), "label 'a' once"),
        ((FRAME, RESULTS.set_axis(RESULTS.index + 1)), "cannot be paired"),
        ((FRAME.set_axis(FRAME.index // 2), RESULTS.set_axis(FRAME.index[::-1] // 2)), "paired"),
        ((X, Y, lp.Independent(C=stats.norm(), A=stats.norm(0, 2))), "Use one order"),
        ((X, Y, lp.Independent(load=stats.norm(), wind=stats.norm(0, 2))), "same names"),
    ],
)
def test_labels_that_do_not_fit_are_refused(arguments, words):
    with pytest.raises(lp.InputError, match=words):
        upper(*arguments)


def test_a_family_without_names_takes_them_from_elsewhere_or_says_that_it_cannot(plain):
    nameless = lp.Independent(*SOURCE.inputs.values())
    for frame, source in [
        (FRAME[["c", "a"]], SOURCE),
        (pd.DataFrame({"X1": X[:, 1], "x0": X[:, 0]}), nameless),
        (pd.DataFrame(X)[[1, 0]], nameless),
    ]:
        result = upper(frame, Y, source, UNNAMED)
        assert (result.value, result.warnings) == (plain.value, plain.warnings)
    assert "['a', 'c'] were taken" in upper(FRAME, Y, nameless, UNNAMED).warnings[0]


MATRIX = pd.DataFrame([[1, 0.5, 0.1], [0.5, 1, 0.2], [0.1, 0.2, 1]], list("abc"), list("abc"))


@pytest.mark.parametrize(
    "matrix",
    [
        MATRIX,
        MATRIX.loc[list("bca")].rename(columns=str.upper),
        MATRIX.to_dict(),
        MATRIX.reset_index(drop=True),
        MATRIX.set_axis(range(3), axis=1),
        xr.DataArray(MATRIX),
    ],
)
def test_a_labelled_correlation_matrix_follows_the_names(matrix):
    copula = lp.GaussianCopula(**dict.fromkeys("cab", stats.norm()), correlation=matrix)
    expected = MATRIX.loc[list("cab"), list("cab")]
    np.testing.assert_array_equal(copula.space.parameters["correlation"], expected)


def test_the_mean_product_under_such_a_copula():
    copula = lp.GaussianCopula(**dict.fromkeys("cab", stats.norm()), correlation=MATRIX)
    result = lp.upper_prevision(lambda x: x[:, 1] * x[:, 2], copula, confidence=0.9999, rng=1)
    assert 0.45 < result.low < 0.5 < result.high
    with pytest.raises(lp.InputError, match="label 'd'"):
        lp.GaussianCopula(**dict.fromkeys("abd", stats.norm()), correlation=MATRIX)


def test_weights_are_paired_with_values_by_their_index():
    values, logs = RESULTS, RESULTS / 10
    expected = lp.quantiles.cdf(Y, [0, 3], log_weights=Y / 10)
    found = lp.quantiles.cdf(values.sort_values(), [0, 3], log_weights=logs)
    np.testing.assert_array_equal(found, expected)


def test_options_for_each_input_follow_their_names():
    shifted = lp.precise.tilted(SOURCE, pd.Series({"c": 1, "a": 0}))
    assert shifted.inputs["c"].space.parameters["mu"] == 1.5**2
    with pytest.raises(lp.InputError, match="Use one order"):
        lp.precise.expectation(
            np.sum, SOURCE, proposal=lp.Independent(c=shifted.inputs["c"], a=stats.norm())
        )
    swapped = lp.Importance(proposal=lp.Independent(c=stats.norm(), a=stats.norm()))
    with pytest.raises(lp.InputError, match="Use one order"):
        lp.upper_prevision(pytest.fail, FAMILY, method=swapped)

    def estimate(limits):
        method = lp.Importance(uniform_share=0.5, uniform_range=limits)
        return lp.upper_prevision(lambda x: x[:, 0], FAMILY, method=method, n=16, N=2, rng=1).value

    box = pd.DataFrame({"c": [-1, 1], "a": [-3, 4]})
    assert estimate(box) == estimate((box.iloc[0], box.iloc[1])) == estimate([[-3, -1], [4, 1]])


def test_the_limits_of_a_set_are_paired_by_their_labels():
    simplex = lp.Simplex(pd.Series({"p": 0.1, "q": 0.0}), pd.Series({"q": 1.0, "p": 0.3}))
    assert simplex.high.tolist() == pytest.approx([0.3, 0.9])
    A = pd.DataFrame({"u": [-1, 0, 1], "v": [0, -1, 1]}, ["u≥0", "v≥0", "sum"])
    b = pd.Series({"sum": 3, "u≥0": 0, "v≥0": 0})
    region = lp.Polytope(A, b, pd.DataFrame({"v": [1], "u": [0]}), [1])
    assert [*region.low, *region.high] == pytest.approx([0, 1, 2, 1])


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(st.permutations(range(6)), st.permutations(range(6)))
def test_rows_keep_their_partners_in_any_order(first, second):
    values = pd.Series(np.arange(6.0), list("uvwxyz"))
    left, right = labels.aligned(("a", values.iloc[first]), ("b", -values.iloc[second]))
    np.testing.assert_array_equal(left.to_numpy(), -right.to_numpy())


X3 = 1.5 * np.random.default_rng(3).standard_normal((1000, 3))
FLAT = pd.DataFrame(X3, columns=["u", "v", "c"])
SHIFTING, WIDE = lp.Normal(lp.Interval(0, 1)), stats.norm(0, 1.5)


def nested(u, v, c, group=lp.Independent, **options):
    return lp.Independent(g=group(u=u, v=v, **options), k=2.0, c=c)


NESTED, NESTED_SOURCE = nested(SHIFTING, stats.norm(), stats.norm()), nested(WIDE, WIDE, WIDE)
NESTED_FORMS = {
    "a frame for the group": {"g": FLAT[["v", "u"]], "c": FLAT.c},
    "a shuffled frame for it": {"c": FLAT.c, "G": FLAT[["v", "u"]].sort_values("u")},
    "a dictionary for it": {"g": {"V": FLAT.v, "u": FLAT.u}, "c": FLAT.c},
    "an array for it": {"c": FLAT.c, "g": X3[:, :2]},
    "a flat table": FLAT[["c", "v", "u"]].assign(k=2),
    "dotted names": FLAT[["c", "v", "u"]].rename(columns={"u": "g.u", "v": "g.v"}),
    "two levels": pd.concat({"c": FLAT[["c"]], "g": FLAT[["v", "u"]]}, axis=1),
}


@pytest.mark.parametrize("form", NESTED_FORMS)
def test_names_count_at_every_depth(form):
    options = {"confidence": 0.9999}
    result = lp.reweight(NESTED_FORMS[form], 3 * FLAT.u, NESTED_SOURCE, NESTED, **options).upper
    assert 2 < result.low < 3 < result.high < 4
    assert repr(result) == repr(lp.reweight(X3, 3 * FLAT.u, NESTED_SOURCE, NESTED, **options).upper)


@pytest.mark.parametrize("form", NESTED_FORMS)
def test_runs_for_a_surrogate_are_read_at_every_depth(form):
    x, y = given_runs((NESTED_FORMS[form], FLAT.index.to_series()), steps.Problem(np.sum, NESTED))
    np.testing.assert_array_equal(x[y[0].argsort()], np.insert(X3, 2, 2.0, axis=1))


@pytest.mark.parametrize("place", ["named", "by position"])
def test_a_flat_table_serves_a_copula_among_other_inputs(place):
    copula = lp.GaussianCopula(u=SHIFTING, v=stats.norm(), correlation=0.3)
    family = (
        lp.Independent(g=copula, c=WIDE) if place == "named" else lp.Independent(copula, c=WIDE)
    )
    source = lp.Independent(u=WIDE, v=WIDE, c=WIDE)
    flat, plain = (upper(x, FLAT.u, source, family) for x in (FLAT[["v", "c", "u"]], X3))
    assert repr(flat) == repr(plain)


def test_inputs_without_names_take_what_the_others_leave():
    family = lp.Independent(lp.Independent(u=SHIFTING, v=stats.norm()), WIDE)
    source = lp.Independent(WIDE, WIDE, WIDE)
    result = upper(FLAT[["c", "v", "u"]], FLAT.u, source, family)
    assert result.value == upper(X3, FLAT.u, source, family).value
    assert "['c'] were taken" in result.warnings[0]


TWINS = lp.Independent(g=lp.Independent(u=WIDE), h=lp.Independent(u=WIDE), c=WIDE)


@pytest.mark.parametrize(
    ("inputs", "source", "family", "words"),
    [
        ({"g": FLAT[["u", "c"]], "c": FLAT.c}, NESTED_SOURCE, NESTED, r"\['g'\].*label 'v'"),
        ({"g": X3, "c": FLAT.c}, NESTED_SOURCE, NESTED, "must have 2 columns"),
        (FLAT[["u", "c"]], NESTED_SOURCE, NESTED, "label 'v' once"),
        (FLAT, TWINS, TWINS, "fits two inputs.*'g.u', 'h.u'"),
        (X3, lp.Independent(g=lp.Independent(v=WIDE, u=WIDE), c=WIDE), NESTED, "one order"),
        (X3, lp.Independent(v=WIDE, u=WIDE, c=WIDE), NESTED, "one order"),
        (FLAT.assign(w=1), nested(WIDE, WIDE, WIDE, w=3.0), nested(WIDE, WIDE, WIDE, w=3.0), "g.w"),
    ],
)
def test_names_that_do_not_fit_are_refused_at_every_depth(inputs, source, family, words):
    with pytest.raises(lp.InputError, match=words):
        upper(inputs, FLAT.u, source, family)


def test_tilts_and_proposals_follow_nested_names():
    tilted = lp.precise.tilted(NESTED_SOURCE, {"c": 0, "g": {"v": 0, "u": 2}})
    assert tilted.ppf(np.full((1, 4), 0.5)).tolist() == [[4.5, 0, 2, 0]]
    swapped = lp.Independent(g=lp.Independent(v=WIDE, u=WIDE), c=WIDE)
    with pytest.raises(lp.InputError, match="one order"):
        lp.upper_prevision(np.sum, NESTED, method=lp.Importance(proposal=swapped))
