"""With `on_failure`, the interval holds whatever the failed runs would have given."""

import os
import time

import numpy as np
import pytest
from harness import SURE, fewest_hits
from scipy import stats
from slow_models import FAMILY, REGIONS, truths, with_holes

import lowerprev as lp

SOLVE = {"lower": lp.lower_prevision, "upper": lp.upper_prevision}
LOAD = lp.Normal(lp.Interval(0, 1))
sf = stats.norm.sf


def assert_spans(result, least, most, slack):
    """The interval holds both truths, and is not wider than they force by more than `slack`."""
    assert least - slack <= result.low <= least <= most <= result.high <= most + slack, result


def beyond(limit, values):
    return lambda x: np.where(x > limit, np.nan, values(x))


@pytest.mark.parametrize("bound", SOLVE)
@pytest.mark.parametrize(
    "method", ["auto", "surrogate", "importance", "self_normalised", "iterated", "transform"]
)
@pytest.mark.long
def test_failed_runs_count_against_each_end(method, bound):
    sizes = {"budget": 300} if method == "surrogate" else {"n": 1024, "N": 12}
    event = with_holes("a half-space")
    result = SOLVE[bound](
        event, FAMILY, method=method, on_failure="bound", confidence=SURE, rng=1, **sizes
    )
    assert_spans(result, *truths(bound), 0.015)
    assert len(result.failed_points) > 0
    assert REGIONS["a half-space"](*result.failed_points.T).all()
    assert f"{result.failed_runs:,} of the runs failed" in result.warnings[0]
    assert "b in [2.3" in result.warnings[0]


@pytest.mark.parametrize("seed", range(3))
def test_runs_that_fail_at_random_could_have_failed_anywhere(seed):
    """Two runs in a hundred fail wherever they lie, so all of that share may be the event."""
    event = lp.Event(lambda x: np.where(1e6 * x % 1 < 0.02, np.nan, 4 - x))
    options = {"method": "surrogate", "on_failure": "bound", "confidence": SURE, "rng": seed}
    result = lp.upper_prevision(event, LOAD, budget=400, **options)
    assert result.low <= 0.98 * sf(3)
    assert 0.98 * sf(3) + 0.02 <= result.high
    # Half of the rate is training's, so a replication in which no run happens to fail has that.
    assert result.envelope.min() >= 0.98 * sf(3) + 0.01


@pytest.mark.parametrize("method", ["auto", "surrogate", "iterated"])
def test_without_a_failure_nothing_changes(method):
    event = lp.Event(lp.named(lambda a, b: 2 - a - b))
    plain, ready = (
        lp.upper_prevision(event, FAMILY, method=method, budget=200, on_failure=how, rng=1)
        for how in ("error", "bound")
    )
    assert (plain.low, plain.high, plain.warnings) == (ready.low, ready.high, ready.warnings)


def test_every_way_to_fail_gives_the_same_interval():
    def model(a, b, fault):
        if b > 2.6:
            time.sleep(900 * (fault == "hang"))
            return os._exit(1) if fault == "die" else {"nan": np.nan, "none": None}[fault]
        return 2 - a

    def vectorised(a, b):
        assert (b <= 2.6).all()
        return 2 - a

    models = [
        lp.pointwise(lambda a, b, fault=fault: model(a, b, fault), named=True, timeout=2, workers=4)
        for fault in ("nan", "none", "hang", "die", "raise")
    ]
    options = {"method": "importance", "n": 128, "N": 2, "on_failure": "bound", "rng": 1}
    results = [
        lp.upper_prevision(lp.Event(m), FAMILY, **options) for m in (*models, lp.named(vectorised))
    ]
    assert results[0].failed_runs > 0
    assert len({(r.low, r.high, r.failed_runs) for r in results}) == 1
    assert "timed out" in results[2].warnings[0]


def test_each_failed_run_is_counted_once_for_both_bounds():
    seen = []

    def margin(x):
        seen.extend(x[x > 2.5])
        return beyond(2.5, lambda x: 2 - x)(x)

    pair = lp.both_previsions(
        lp.Event(margin), LOAD, budget=4096, on_failure="bound", confidence=SURE, rng=1
    )
    for result, mu in zip(pair, (0, 1), strict=True):
        assert_spans(result, sf(2 - mu) - sf(2.5 - mu), sf(2 - mu), 0.05)
        assert result.failed_runs == len(seen)


@pytest.mark.parametrize("method", ["auto", "surrogate"])
@pytest.mark.parametrize(("bound", "mu"), [("lower", 0), ("upper", 1)])
def test_a_number_needs_a_range(bound, mu, method):
    result = SOLVE[bound](
        beyond(3, lambda x: x), LOAD, method=method, on_failure=(-5, 20), confidence=SURE, rng=1
    )
    kept = mu * stats.norm.cdf(3 - mu) - stats.norm.pdf(3 - mu)
    assert_spans(result, kept - 5 * sf(3 - mu), kept + 20 * sf(3 - mu), 0.3)


def test_a_quantile_moves_by_the_share_that_failed():
    model = lp.named(lambda a, b: np.where(REGIONS["a half-space"](a, b), np.nan, a))
    result = lp.upper_quantile(model, FAMILY, 0.9, on_failure=lp.Interval(-99, 99), rng=1)
    assert_spans(result, *(0.3 + stats.norm.ppf(np.array([0.89, 0.9]) / 0.99)), 0.1)


def test_an_indicator_may_hold_nan():
    result = lp.upper_prevision(
        beyond(3, lambda x: x > 2), LOAD, on_failure="bound", confidence=SURE, rng=1
    )
    assert_spans(result, sf(1) - sf(2), sf(1), 0.02)


def test_a_system_fails_by_its_other_limit_state_all_the_same():
    system = lp.Event(beyond(2, lambda x: x + 9)) | lp.Event(lambda x: 3 - x)
    result = lp.upper_prevision(system, LOAD, on_failure="bound", confidence=SURE, rng=1)
    assert_spans(result, sf(2), sf(1), 0.02)


@pytest.mark.parametrize("direction", [None, "decreasing"])
def test_a_free_p_box(direction):
    event = lp.Event(beyond(3, lambda x: 2 - x))
    box = lp.FreePBox(LOAD, direction=direction)
    result = lp.upper_prevision(
        event, box, budget=2**17, on_failure="bound", confidence=SURE, rng=1
    )
    assert result.low <= sf(1) - sf(3) <= sf(1) <= result.high < 0.2


@pytest.mark.parametrize("method", ["auto", "surrogate"])
@pytest.mark.long
def test_a_value_of_an_interval_input_at_which_all_runs_fail(method):
    family = lp.Independent(a=lp.Normal(), gap=lp.Interval(0, 1))
    event = lp.Event(lp.named(lambda a, gap: np.where(abs(gap - 0.6) < 0.1, np.nan, 2 + gap - a)))
    lower, upper = (
        own(event, family, method=method, on_failure="bound", rng=1) for own in SOLVE.values()
    )
    assert (lower.low, upper.high) == (0, 1)
    assert lower.high >= sf(3)
    assert upper.low <= sf(2)


@pytest.mark.parametrize("fails", [lambda: 1 / 0, lambda: np.nan], ids=["raises", "nan"])
@pytest.mark.parametrize(
    "around",
    [
        lambda model, x: np.array(model(x)) > 5,
        lambda model, x: np.array(model(x[::-1]))[::-1] > 5,
        lambda model, x: [model([own])[0] > 5 for own in x],
        lambda model, x: np.array(model(x[::-1] + 0.0))[::-1] * 0,
    ],
)
def test_code_around_a_model_cannot_hide_its_failures(around, fails):
    model = lp.pointwise(lambda x: 1 if x < 2 else fails())
    options = {"budget": 4096, "on_failure": "bound", "confidence": SURE, "rng": 1}
    result = lp.upper_prevision(lambda x: around(model, x), LOAD, **options)
    assert_spans(result, 0, sf(1), 0.05)
    assert (result.failed_points >= 2).all()


@pytest.mark.parametrize("handler", [(), Exception])
def test_a_failure_is_found_behind_a_change_of_units_and_no_run_is_made_twice(handler):
    points = []

    def solver(x):
        points.append(x)
        return 1 / int(x < 2200)

    def around(x):
        try:
            return np.array(model(1100 * x)) > 5
        except handler:
            return np.zeros(len(x))

    model, options = lp.pointwise(solver), {"budget": 4096, "confidence": SURE, "rng": 1}
    result = lp.upper_prevision(around, LOAD, on_failure="bound", **options)
    assert_spans(result, 0, sf(1), 0.05)
    assert (result.failed_points >= 2).all()
    assert "raised ZeroDivisionError" in result.warnings[0]
    assert len(points) == result.evaluations


def test_a_width_that_failures_forbid_does_not_spend_the_budget():
    result = lp.upper_prevision(
        with_holes("a half-space"), FAMILY, width=1e-3, on_failure="bound", rng=1
    )
    assert result.evaluations < 10_000
    assert "Failed runs leave" in result.warnings[-1]


@pytest.mark.parametrize(
    ("gamble", "options", "words"),
    [
        (lambda x: x * np.nan, {}, "returned NaN.*on_failure='bound'"),
        (np.sin, {"on_failure": "bound"}, "gives numbers"),
        (np.sin, {"on_failure": "drop"}, "must be 'error', 'bound'"),
        (np.sin, {"on_failure": (2, 1)}, "must rise"),
        (np.sin, {"on_failure": "bound", "method": "surrogate"}, "for an Event"),
        (lp.Event(lp.pointwise(lambda x: x.typo)), {"on_failure": "bound"}, "All of the first"),
    ],
)
def test_refusals(gamble, options, words):
    with pytest.raises(lp.InputError, match=words):
        lp.upper_prevision(gamble, LOAD, **options)


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "budget", "seeds"), [("auto", 2000, 60), ("surrogate", 300, 20)]
)
def test_coverage_of_both_extremes(method, budget, seeds):
    hits = []
    for region in REGIONS:
        for seed in range(seeds):
            bound = list(SOLVE)[seed % 2]
            result = SOLVE[bound](
                with_holes(region),
                FAMILY,
                method=method,
                budget=budget,
                on_failure="bound",
                rng=seed,
            )
            # If no run failed, the interval speaks only of the model as it is elsewhere.
            least, most = truths(bound) if result.failed_runs else [truths(bound)[0] / 0.99] * 2
            hits.append(result.low <= least <= most <= result.high)
    assert sum(hits) >= fewest_hits(len(hits), 0.95)
