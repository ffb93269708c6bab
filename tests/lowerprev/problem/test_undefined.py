"""A model that is undefined where no member has mass to speak of."""

import math

import numpy as np
import pytest
from harness import SURE, assert_holds
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import lowerprev as lp
from lowerprev import FreePBox, Independent, Interval, Normal, steps
from lowerprev.families.remoteness import tail_mass

pytestmark = pytest.mark.filterwarnings("ignore:invalid value encountered")

OPTIONS = {"confidence": SURE, "rng": 1}
STRENGTH, SHEAR = Normal(Interval(30, 34), 3), Normal(Interval(2.5, 3), 0.4)
FAMILY = Independent(fc=STRENGTH, V=SHEAR)


def margin(x):
    return np.sqrt(x[:, 0]) - x[:, 1]


def below(y, fc, V):
    """P(√fc − V ≤ y) for these two means."""

    def term(strength):
        return stats.norm.pdf(strength, fc, 3) * stats.norm.sf(strength**0.5 - y, V, 0.4)

    return integrate.quad(term, 0, 70, points=[15, 22, 30], epsabs=0)[0]


LOWER, UPPER = below(0, 34, 2.5), below(0, 30, 3)


def test_the_call_goes_on_and_says_so():
    pair = lp.both_previsions(lp.Event(margin), FAMILY, **OPTIONS)
    for result, exact in zip(pair, (LOWER, UPPER), strict=True):
        assert_holds(result, exact, 0.6)
        assert "failed far in the tails" in result.assumptions[0]
        assert (result.warnings, result.failed_runs) == ((), 0)


@pytest.mark.parametrize("options", [{}, {"journal": "runs.sqlite"}])
def test_a_model_that_raises_gives_the_same_with_no_run_made_twice(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    points = []

    def simulate(fc, V):
        points.append((fc, V))
        return math.sqrt(fc) - V

    versioned = options | {"version": "1"} if options else {}
    gambles = (
        margin,
        lp.pointwise(simulate, named=True, **versioned),
        lambda x: [math.sqrt(fc) - V for fc, V in x],
    )
    found = [lp.upper_prevision(lp.Event(g), FAMILY, budget=2048, **OPTIONS) for g in gambles]
    assert len({(result.low, result.high) for result in found}) == 1
    assert_holds(found[0], UPPER, 2)
    assert min(points)[0] < 0
    assert len(points) == found[1].evaluations


def test_every_question_goes_on():
    quantile = lp.lower_quantile(margin, FAMILY, UPPER, confidence=0.999, rng=1)
    assert quantile.low <= 0 <= quantile.high < 0.05
    assert_holds(
        lp.upper_prevision(lp.pointwise(lambda x: math.sqrt(x[0]) <= x[1]), FAMILY, **OPTIONS),
        UPPER,
        1,
    )
    shortfall = integrate.quad(below, -1.5, 0, args=(30, 3), epsabs=0, epsrel=1e-5)[0]
    loss = lp.upper_prevision(lambda x: np.maximum(-margin(x), 0), FAMILY, **OPTIONS)
    assert_holds(loss, shortfall, 0.1)
    assert_holds(lp.cdf_bounds(margin, FAMILY, at=[0], **OPTIONS).upper[0], UPPER, 1)
    assert_holds(lp.sensitivity(lp.Event(margin), FAMILY, **OPTIONS).upper, UPPER, 1)


@pytest.mark.parametrize(
    "family",
    [
        Independent(FreePBox(STRENGTH), FreePBox(SHEAR)),
        Independent(FreePBox(STRENGTH, "increasing"), FreePBox(SHEAR, "decreasing")),
        Independent(STRENGTH, SHEAR, Interval(0, 1), 2.0),
        lp.GaussianCopula(STRENGTH, SHEAR, correlation=0),
    ],
    ids=["searched", "declared", "interval", "copula"],
)
def test_every_kind_of_input_goes_on(family):
    result = lp.upper_prevision(lp.Event(margin), family, **OPTIONS)
    assert_holds(result, UPPER, 0.6)
    assert not result.warnings


def test_the_surrogate_leaves_such_runs_out():
    def fragile(x):
        return np.where(np.hypot(x[:, 0], x[:, 1]) < 3.91, 1 - x[:, 0], np.nan)

    # The first batch fills a circle of radius 4.1.
    family = Independent(Normal(), Normal())
    result = lp.upper_prevision(
        lp.Event(fragile), family, method="surrogate", budget=120, **OPTIONS
    )
    assert_holds(result, stats.norm.sf(1), 0.5)
    assert "failed far in the tails" in result.assumptions[-1]


@pytest.mark.parametrize(
    "family",
    [
        Independent(Normal(Interval(10, 34), 3), SHEAR),
        # The mass is only 2e-8, but the answer is no greater.
        Independent(Normal(Interval(30, 34), 5.5), Normal(Interval(1, 1.2), 0.1)),
    ],
    ids=["ordinary points", "beside a rare event"],
)
def test_a_mass_that_is_not_negligible_ends_the_call(family):
    with pytest.raises(lp.GambleError, match=r"returned NaN at x = .*on_failure='bound'"):
        lp.upper_prevision(lp.Event(margin), family, rng=1)
    with pytest.raises(ValueError, match=r"domain|nonnegative"):
        lp.upper_prevision(lp.Event(lp.pointwise(lambda x: math.sqrt(x[0]) - x[1])), family, rng=1)
    with pytest.raises(lp.GambleError, match="returned NaN"):
        lp.sensitivity(lp.Event(margin), family, rng=1)


def test_a_replication_does_not_depend_on_its_batch():
    problem = steps.Problem(lp.Event(margin), FAMILY, "upper")
    method, seed = lp.Auto(), np.random.SeedSequence(1)
    preparation = steps.Preparation.from_json(steps.prepare(problem, method, 512, seed).to_json())
    assert 0 < preparation.rule.bias < UPPER / 1000
    whole = steps.replicate(problem, method, preparation, seed, 0, 20)
    singly = [steps.replicate(problem, method, preparation, seed, i, i + 1) for i in range(20)]
    assert whole.envelope.tolist() == [one.envelope[0] for one in singly]


@settings(derandomize=True, deadline=None, max_examples=15, database=None)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.9]))
def test_no_member_has_more_mass_so_far_out_than_is_stated(seed, correlation):
    family = Independent(
        lp.GaussianCopula(STRENGTH, SHEAR, correlation=correlation),
        2.0,
        lp.from_scipy(stats.poisson, mu=Interval(2, 5)),
        lp.from_moments(stats.gumbel_r, mean=Interval(0, 100), std=Interval(1, 2)),
    )
    rng, count = np.random.default_rng(seed), 4000
    member = family.space.low + rng.random(family.space.size) * np.ptp(family.space.vertices(), 0)
    points = family.points(family.draw(rng.standard_normal((family.width, count)), member))
    for limit in 0.1, 0.01:
        remote = (tail_mass(family, points) <= limit).sum()
        assert remote <= stats.binom.ppf(SURE, count, limit)
