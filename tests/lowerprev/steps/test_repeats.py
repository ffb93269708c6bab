"""Many repeats at once give what each gives by itself, to the last bit."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from cases import LOAD, REFERENCE
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lowerprev as lp
from lowerprev import steps
from lowerprev.steps import run

SEEDS = np.random.SeedSequence(1).spawn(4)
MARGINALS = lp.Independent(
    lp.from_scipy(stats.weibull_min, c=lp.Interval(2, 2.5), scale=3),
    lp.from_scipy(stats.gumbel_r, loc=lp.Interval(1, 1.5)),
)


def reference(name):
    case = REFERENCE[name]
    return steps.Problem(case.gamble, case.family, case.bound)


PROBLEMS = {
    "cosine": reference("cosine"),
    "dirichlet": reference("dirichlet_linear"),
    "marginals": steps.Problem(lp.Event(lambda x: 2 + x @ [1.1, -0.7]), MARGINALS, "upper"),
    "quantile": steps.Problem(np.sin, LOAD, "upper", "quantile", 0.7),
    "control": steps.Problem(np.exp, LOAD, controls=lp.Control(np.positive, lambda p: p["mu"])),
    "failures": steps.Problem(lambda x: np.where(x > 2, np.nan, x > 0), LOAD, on_failure=(0, 1)),
}
METHODS = [
    lp.Importance(),
    lp.SelfNormalised(sampling="sobol", pairing="exact"),
    lp.Iterated(),
    lp.Iterated(direct=True),
    lp.Transform(),
    lp.TwoLevel(m=4),
    lp.Auto(),
]


def assert_as_alone(problem, method, n, start, stop):
    plans = steps.prepare_repeats(problem, method, n, SEEDS)
    alone = [steps.prepare(problem, method, n, seed) for seed in SEEDS]
    assert [own.to_json() for own in plans] == [own.to_json() for own in alone]
    together = steps.replicate_repeats(problem, method, plans, SEEDS, start, stop)
    singly = steps.Replications.joined(
        [
            steps.replicate(problem, method, plan, seed, index, index + 1)
            for plan, seed in zip(alone, SEEDS, strict=True)
            for index in range(start, stop)
        ]
    )
    for name, values in vars(singly).items():
        np.testing.assert_array_equal(getattr(together, name), values, err_msg=name)


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.long
def test_repeats_do_not_depend_on_each_other(name, method):
    assert_as_alone(PROBLEMS[name], method, 32, 7, 9)


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.integers(8, 23), st.integers(1, 400), st.sampled_from(METHODS[:3] + METHODS[5:6]))
def test_a_matrix_product_gives_the_same_bits_at_any_size_of_sample_and_block(n, points, method):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "_POINTS_PER_BLOCK", points)
        assert_as_alone(PROBLEMS["dirichlet"], method, n, 0, 3)


@pytest.mark.parametrize("n", [8, 9, 10])
def test_so_does_one_that_rounds_its_last_rows_differently_as_some_processors_do(n):
    def gamble(x):
        return np.cos(2 * x) + 1e-12 * (np.arange(len(x)) >= len(x) // 4 * 4)

    assert_as_alone(replace(PROBLEMS["cosine"], gamble=gamble), lp.Importance(), n, 0, 3)


@pytest.mark.parametrize(
    ("method", "most"), [("transform", 8), ("two_level", 2), ("importance", 2)]
)
def test_a_block_makes_one_call_for_each_step_and_counts_every_point(method, most):
    sizes, method = [], steps.METHODS[method]()
    problem = replace(PROBLEMS["cosine"], gamble=lambda x: sizes.append(len(x)) or np.cos(2 * x))
    plans = steps.prepare_repeats(problem, method, 32, SEEDS)
    found = steps.replicate_repeats(problem, method, plans, SEEDS, 0, 8)
    assert len(sizes) <= most
    assert sum(sizes) == found.evaluations.sum()


@pytest.mark.parametrize("base", [lp.Importance, lp.Iterated, lp.Auto])
@pytest.mark.parametrize("spawns", [False, True])
def test_the_preparation_of_a_subclass_is_its_own_in_every_repeat(base, spawns):
    @dataclass(frozen=True, kw_only=True)
    class Marked(base):
        def prepare(self, problem, n, rng):
            mark = (rng.spawn(1)[0] if spawns else rng).random()
            return replace(super().prepare(problem, n, rng), stop=str(mark))

    plans = steps.prepare_repeats(PROBLEMS["cosine"], Marked(), 32, SEEDS)
    assert len({float(plan.stop) for plan in plans}) == len(SEEDS)


def test_each_repeat_needs_a_seed():
    given = PROBLEMS["cosine"], lp.Importance()
    with pytest.raises(lp.InputError, match="4 preparations and 3 seeds"):
        steps.replicate_repeats(*given, steps.prepare_repeats(*given, 8, SEEDS), SEEDS[1:], 0, 2)


SCIPY_FAMILIES = [
    MARGINALS,
    lp.from_scipy(stats.weibull_min, c=0.05, scale=lp.Interval(1, 2)),
    lp.from_moments(stats.gumbel_r, mean=lp.Interval(1e6, 1e6 + 200), std=lp.Interval(1, 2)),
    lp.from_scipy(stats.t, df=3, loc=lp.Interval(0, 1), scale=lp.Interval(1, 2)),
    lp.GaussianCopula(LOAD, lp.from_scipy(stats.gumbel_l, loc=lp.Interval(0, 1)), correlation=0.5),
]


@pytest.mark.parametrize("family", SCIPY_FAMILIES, ids=range(len(SCIPY_FAMILIES)))
def test_the_short_cuts_of_a_family_agree_with_its_draws_and_its_density(family):
    z = 2 * np.random.default_rng(1).standard_normal((3, family.width, 50))
    members, samples = family.space.fill(6), np.array([2, 0, 0, 1, 2, 2])
    state = family.draw(z[samples], members)
    np.testing.assert_array_equal(family.common_draws(z)(samples, members), state)
    exact, rough = (f(state[0], members) for f in (family.log_density, family.rough_log_density))
    np.testing.assert_allclose(rough, exact, rtol=1e-4, atol=1e-4)
