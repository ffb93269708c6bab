"""The method `surrogate`."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reliability
from cases import REFERENCE
from harness import SURE, Counted, assert_covers, assert_holds, assert_mean
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from stated_problems import STATED

import lowerprev as lp
from lowerprev import Independent, Interval, Normal, steps
from lowerprev.methods.surrogate import band, kriging

OPTIONS = {"method": "surrogate", "confidence": SURE, "rng": 1}
TWO = Independent(a=Normal(Interval(-0.2, 0.2)), b=Normal())
sf = stats.norm.sf
PLANE = sf([3.7, 3.3])
# A few times the largest median width of a group's lower and upper bounds, over their values.
# At 100 runs about half of RP77's lower intervals are very wide, so their median can leap.
WIDEST = {
    ("RP77", 100): (12_000, 2),
    ("RP77", 300): (0.5, 0.3),
    ("RP25", 100): (15, 7),
    ("RP25", 300): (0.1, 0.15),
}


def plane(x):
    return 3.5 - x[:, 0]


def solved(name, bound, **options):
    problem, exact = reliability.problem(name, bound)
    return getattr(lp, f"{bound}_prevision")(
        problem.gamble, problem.family, **OPTIONS | options
    ), exact


@pytest.mark.parametrize("name", reliability.OWN)
def test_the_stated_references_are_right(name):
    stated = [reliability.problem(name, bound)[1] for bound in ("lower", "upper")]
    assert stated == pytest.approx(reliability.OWN[name](), rel=1e-4, abs=0)


@pytest.mark.parametrize("name", ["RP22", "RP28", "RP111", "RP38", "RP107", *reliability.OWN])
@pytest.mark.long
def test_300_runs_give_a_narrow_interval(name):
    result, exact = solved(name, "upper")
    assert_holds(result, exact, 1)
    assert result.evaluations == 300
    assert "no failure region that the 150 training runs" in result.assumptions[0]


@pytest.mark.long
@pytest.mark.parametrize("budget", [100, 300])
@pytest.mark.parametrize("names", [("RP77",), ("RP25", "four_branch", "pocket")], ids="-".join)
def test_coverage_where_the_model_jumps_or_has_kinks(names, budget):
    seeds = range(30 // len(names))
    found = [
        solved(name, bound, budget=budget, confidence=0.95, rng=seed)
        for name in names
        for bound in ("lower", "upper")
        for seed in seeds
    ]
    assert_covers(*zip(*found, strict=True))
    widths = np.reshape([(r.high - r.low) / exact for r, exact in found], (len(names), 2, -1))
    assert (np.median(widths, axis=-1) <= WIDEST[names[0], budget]).all()


@pytest.mark.parametrize("name", ["cosine", "beta_entropy", "dirichlet_linear"])
def test_smooth_expectations_are_far_narrower_than_with_auto(name):
    case = REFERENCE[name]
    plain = case.solve(budget=300, confidence=SURE, rng=1)
    assert_holds(
        case.solve(budget=300, **OPTIONS),
        case.exact(),
        (plain.high - plain.low) / 10 / abs(case.exact()),
    )


@pytest.mark.parametrize("event", [True, False])
@pytest.mark.long
def test_the_correction_is_unbiased_for_a_surrogate_of_another_model(event):
    def problem(limit):
        gamble = lp.Event(lambda x: limit - x) if event else (lambda x: np.cos(x) * limit)
        return steps.Problem(gamble, Normal(), "upper")

    method, seed = lp.Surrogate(), np.random.SeedSequence(1)
    preparation = steps.prepare(problem(2), method, 8, seed)
    found = steps.replicate(problem(1.9), method, preparation, seed, 0, 150)
    wrong, right = sf([2, 1.9]) if event else np.array([2, 1.9]) / np.e**0.5
    assert_mean(found.holdout, right)
    with pytest.raises(AssertionError):
        assert_mean(found.holdout, wrong)


def test_a_surrogate_that_is_sure_and_wrong_is_found_out():
    method, seed = lp.Surrogate(), np.random.SeedSequence(1)
    problem = steps.Problem(lp.Event(plane), TWO, "upper")
    preparation = steps.prepare(problem, method, 15, seed)
    other = replace(problem, gamble=lp.Event(lambda x: np.minimum(plane(x), 1.5 - np.abs(x[:, 1]))))
    found = steps.replicate(other, method, preparation, seed, 0, 30)
    assert any(
        "surrogate was sure" in w for w in steps.explain(found, preparation.rule, 0.95, ["a.mu"])
    )


@settings(derandomize=True, deadline=None, max_examples=20, database=None)
@given(st.integers(0, 1000))
def test_systematic_sampling_gives_each_point_its_chance(seed):
    rng = np.random.default_rng(seed)
    chances, order = np.append(rng.dirichlet([5] * 8) * 2, 1), rng.permutation(9)
    picks = np.array([band.systematic(chances, order, 3, rng) for _ in range(2000)])
    assert all(len({*row}) == 3 for row in picks)
    assert np.bincount(picks.ravel()) / 2000 == pytest.approx(chances, abs=5 * 0.5 / 2000**0.5)


def test_the_process_learns_lengths_and_noise_and_its_errors_are_fair():
    rng = np.random.default_rng(1)
    x, new = rng.normal(size=(150, 3)), rng.normal(size=(2000, 3))
    y, fresh = (
        np.sin(2 * p[:, 0]) + p[:, 1] * p[:, 2] + 0.05 * rng.normal(size=len(p)) for p in (x, new)
    )
    fit = kriging.fit(x, y, warps=False)
    logs, (mean, error, *_) = fit.covariance.logs, kriging.Kriging(x, y, fit).forecast(new)
    assert logs[0] < logs[1:3].min() - 1
    assert np.median(np.abs(mean - fresh)) < 0.05
    assert 0.9 < np.mean(np.abs(mean - fresh) < 2 * error) < 0.995


@pytest.mark.parametrize(("bound", "level"), [("upper", 0.999), ("lower", 0.02)])
@pytest.mark.long
def test_quantiles_and_superquantiles(bound, level):
    def growth(x):
        return np.exp(x.sum(axis=1) / 2)

    mu, s, z = (0.1 if bound == "upper" else -0.1), 0.5**0.5, stats.norm.ppf(level)
    assert_holds(
        getattr(lp, f"{bound}_quantile")(growth, TWO, level, **OPTIONS), np.exp(mu + s * z), 0.05
    )
    exact = np.exp(mu + s**2 / 2) * sf(z - s) / (1 - level)
    assert_holds(getattr(lp, f"{bound}_superquantile")(growth, TWO, level, **OPTIONS), exact, 0.05)


@pytest.mark.parametrize("name", ["resonance", "deflection_quantile", "system"])
@pytest.mark.long
def test_interval_inputs_and_systems(name):
    assert_holds(STATED[name].solve("upper", **OPTIONS), STATED[name].value("upper"), 0.3)


def test_an_event_that_is_nearly_sure():
    result = lp.lower_prevision(lp.Event(lambda x: -plane(x)), TWO, budget=100, **OPTIONS)
    assert_holds(result, 1 - PLANE[1], PLANE[1])


def test_both_bounds_train_once():
    model = Counted(plane)
    pair = lp.both_previsions(lp.Event(model), TWO, budget=300, **OPTIONS)
    for result, exact in zip(pair, PLANE, strict=True):
        assert_holds(result, exact, 0.3)
        assert result.evaluations == model.runs == 300
        assert result.method == "surrogate, n=10, N=10"


def test_runs_that_are_handed_over_replace_training_and_lead_to_a_hidden_region():
    def margin(x):
        return np.minimum(plane(x), 30 * (np.hypot(x[:, 0] + 2, x[:, 1] - 2) - 0.15))

    x = np.vstack(
        [3 * np.random.default_rng(1).normal(size=(90, 2)), [[-2, 2], [-2.1, 2], [-2, 1.9]]]
    )
    model, family = Counted(margin), Independent(a=Normal(), b=Normal())
    result = lp.upper_prevision(
        lp.Event(model),
        family,
        budget=300,
        **OPTIONS | {"method": lp.Surrogate(runs=(x, margin(x)))},
    )
    assert result.low <= sf(3.5) + stats.ncx2.cdf(0.15**2, 2, 8) <= result.high
    assert result.value > 1.4 * sf(3.5)
    assert result.evaluations == model.runs <= 300
    assert "n=19" in result.method


def test_runs_are_read_by_their_labels():
    family = Independent(a=Normal(Interval(0, 1)), k=2.0, b=Normal())
    x = np.random.default_rng(1).normal(size=(30, 2))
    y, table = x[:, 0] * 2 + x[:, 1], pd.DataFrame({"B": x[:, 1], "note": "ok", "a": x[:, 0]})
    forms = [(x, y), (np.insert(x, 1, 2, axis=1), y[:, None]), (table, pd.Series(y)[::-1])]
    found = {
        lp.upper_prevision(
            lambda x: x[:, 0] * 2 + x[:, 2], family, method=lp.Surrogate(runs=runs), n=3, N=2, rng=1
        ).high
        for runs in forms
    }
    assert len(found) == 1


def test_the_preparation_is_plain_numbers_even_for_infinite_limit_states():
    event = lp.Event(lambda x: np.where(x[:, 1] > 3, -np.inf, plane(x)))
    problem, method, seed = (
        steps.Problem(event, TWO, "upper"),
        lp.Surrogate(),
        np.random.SeedSequence(1),
    )
    preparation = steps.prepare(problem, method, 5, seed)
    json.dumps(json.loads(preparation.to_json()), allow_nan=False)
    stored = steps.Preparation.from_json(preparation.to_json())
    whole, part = (
        steps.replicate(problem, method, own, seed, first, 3)
        for own, first in ((preparation, 0), (stored, 2))
    )
    assert whole.envelope[2] == part.envelope[0]


def test_an_event_that_never_occurs_gives_a_warning_and_no_point():
    result = lp.upper_prevision(lp.Event(lambda x: 2 + np.sin(x[:, 0])), TWO, budget=100, **OPTIONS)
    assert result.low == 0 < result.high
    assert any("crossed the boundary" in warning for warning in result.warnings)


@pytest.mark.parametrize("value", [0.0, 7e-200])
def test_a_constant_model(value):
    result = lp.upper_prevision(lambda x: np.full(len(x), value), TWO, budget=60, **OPTIONS)
    assert result.low <= value <= result.high
    assert any("one value" in warning for warning in result.warnings)


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_units_do_not_matter(unit):
    family = Independent(Normal(Interval(1e9 - 0.2, 1e9 + 0.2)), Normal(0, 1e-30))
    event = lp.Event(lambda x: unit * (3.5 - (x[:, 0] - 1e9)))
    assert_holds(lp.upper_prevision(event, family, budget=100, **OPTIONS), PLANE[1], 0.5)


def test_without_tilt_the_model_stays_out_of_the_far_tails():
    def fragile(x):
        return np.where(np.abs(x[:, 1]) < 4.6, 1 - x[:, 0], np.nan)

    result = lp.upper_prevision(
        lp.Event(fragile), TWO, budget=100, **OPTIONS | {"method": lp.Surrogate(tilt=False)}
    )
    assert_holds(result, sf(0.8), 0.5)
    with pytest.raises(lp.GambleError, match=r"Surrogate\(tilt=False\)"):
        lp.upper_prevision(
            lp.Event(lambda x: np.where(np.abs(x[:, 1]) < 3, plane(x), np.nan)), TWO, **OPTIONS
        )


def test_a_boolean_gamble_is_refused_after_one_run():
    model = Counted(lambda x: plane(x) <= 0)
    with pytest.raises(lp.GambleError, match=r"limit state.*Event.*'auto'\.$"):
        lp.upper_prevision(model, TWO, **OPTIONS)
    assert model.runs == 1


@pytest.mark.parametrize(
    ("family", "options", "cause"),
    [
        (Independent(*[Normal()] * 51), {}, "up to 50 inputs.*'auto'"),
        (TWO, {"budget": 20_000}, "up to 10,000 runs.*'auto'"),
        (Independent(*[Normal()] * 10), {"budget": 60}, "at least 80"),
        (TWO, {"width": 0.1}, "Give a budget"),
        (TWO, {"controls": [lp.Control(plane, 3.5)]}, "Drop the controls"),
        (lp.FreePBox(Normal()), {}, "FreePBox.*'auto'"),
        (TWO, {"method": lp.Surrogate(runs=(np.ones((5, 3)), np.ones(5)))}, r"shape \(m, 2\)"),
        (TWO, {"method": lp.Surrogate(runs=(np.ones((1, 2)), [np.nan]))}, "outputs of runs"),
        (TWO, {"method": lp.Surrogate(runs=(np.ones((1, 2)), [True]))}, "booleans"),
        (TWO, {"method": lp.Surrogate(runs=({"a": [1], "c": [1]}, [1]))}, "label 'b'"),
    ],
)
def test_its_limits_are_stated_before_any_run(family, options, cause):
    model = Counted(plane)
    with pytest.raises(lp.InputError, match=cause):
        lp.upper_prevision(lp.Event(model), family, **OPTIONS | options)
    assert model.runs == 0


@pytest.mark.parametrize("name", ["RP28", "RP111"])
def test_auto_points_here_when_its_interval_is_of_no_use(name):
    result, _ = solved(name, "lower", method="auto", budget=300, confidence=0.95)
    assert result.high - result.low > result.value
    assert any("method='surrogate'" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "spoil",
    [lambda y: y + 1, np.negative, lambda y: 1.0 * (y <= 0), lambda y: np.append(y[:-1], 1e30)],
)
def test_runs_of_another_model_are_refused_after_a_few_runs(spoil):
    x, model = 2 * np.random.default_rng(1).normal(size=(60, 2)), Counted(plane)
    with pytest.raises(lp.GambleError, match="not this model's"):
        lp.upper_prevision(lp.Event(model), TWO, method=lp.Surrogate(runs=(x, spoil(plane(x)))))
    assert model.runs <= 4


@pytest.mark.parametrize("budget", [60, 100])
@pytest.mark.long
def test_values_of_interval_inputs_that_training_hardly_saw_are_allowed_for(budget):
    family = Independent(Normal(), Interval(0, 1), Interval(0, 1))
    result = lp.upper_prevision(
        lambda x: x[:, 0] + np.sin(9 * x[:, 1]) * np.sin(9 * x[:, 2]),
        family,
        budget=budget,
        **OPTIONS,
    )
    assert result.low <= 1 <= result.high


def test_a_low_quantile_of_a_positive_output():
    result = lp.lower_quantile(lambda x: np.exp(x.sum(axis=1)), TWO, 0.001, budget=100, **OPTIONS)
    assert_holds(result, np.exp(-0.2 + 2**0.5 * stats.norm.ppf(0.001)), 0.5)


def test_a_quantile_of_whole_numbers_warns():
    result = lp.upper_quantile(
        lambda x: x, lp.from_scipy(stats.poisson, mu=Interval(2, 4)), 0.95, budget=100, **OPTIONS
    )
    assert any("may jump" in warning for warning in result.warnings)
