"""The built-in problems, and users' families in YAML."""

import numpy as np
import pytest
from exact_problems import EXACT
from scipy import stats
from sweep_tools import sweep

import lowerprev as lp
from pipeline.catalogue import load_family, load_problem

PUBLISHED = {
    "dirichlet_linear": -0.6,
    "beta_entropy": 3553 / 6300,
    "three_intervals": 0.54885253,
    "two_tails": 0.47950012,
    "cosine": -np.exp(-2),
    "beam": 0.22149846,
    "gaussian_sum": 6.664164e-3,
    "gaussian_sum_rare": 3.872108e-6,
    "dirichlet_20": -0.481506034,
    "normal_quantile": 0.644854,
}
# For each problem a member, a sampler that shares no code with the library, and its bound.
ATTAINED = {
    "dirichlet_linear": ("lower", stats.dirichlet([0.2, 0.2, 0.2, 0.2, 1.2])),
    "dirichlet_20": ("lower", stats.dirichlet([0.05, 0.05, 1.05] + [0.05] * 17)),
    "beta_entropy": ("upper", stats.dirichlet([4, 6])),
    "three_intervals": ("lower", stats.norm(-7, 2**0.5)),
    "two_tails": ("lower", stats.norm(0, 2**0.5)),
    "cosine": ("upper", stats.norm(0, 1)),
    "beam": ("upper", stats.norm(20, 3)),
    "gaussian_sum": ("upper", stats.multivariate_normal([-1, -1], 4)),
    "gaussian_sum_rare": ("upper", stats.multivariate_normal([-1, 0], 4)),
}


def written(folder, text, **others):
    for name, content in others.items():
        (folder / f"{name}.py").write_text(content)
    (folder / "mine.yaml").write_text(text)
    return folder / "mine.yaml"


@pytest.mark.parametrize("name", EXACT)
def test_references_are_exact_for_both_bounds(name):
    for bound, exact in zip(("lower", "upper"), EXACT[name], strict=True):
        problem, reference = load_problem(name, bound)
        assert problem.bound == bound
        assert reference == pytest.approx(exact, rel=1e-9, abs=0)
    assert load_problem(name)[1] == pytest.approx(PUBLISHED[name], rel=1e-6)


@pytest.mark.parametrize("name", ATTAINED)
def test_each_gamble_has_its_reference_as_mean_at_the_optimum(name):
    bound, member = ATTAINED[name]
    problem, reference = load_problem(name, bound)
    values = np.asarray(problem.gamble(member.rvs(200_000, random_state=1)), float)
    assert abs(values.mean() - reference) < 4.5 * stats.sem(values)


def test_failures_are_stated_by_their_limit_states():
    for name in ("beam", "gaussian_sum", "gaussian_sum_rare"):
        assert isinstance(load_problem(name)[0].gamble, lp.Event)


REGION = lp.Polytope([[-1, 0], [0, -1], [1, 1]], [0, -1, 3])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "{type: weibull_min, c: {interval: [1, 4]}, scale: 2}",
            lp.from_scipy(stats.weibull_min, c=lp.Interval(1, 4), scale=2),
        ),
        (
            "{type: scipy.stats.poisson, mu: {points: [1, 2.5]}}",
            lp.from_scipy(stats.poisson, mu=lp.Points([1, 2.5])),
        ),
        (
            "{type: dirichlet, s: 2, t: {simplex: {lower: [0.1, 0.2, 0.1], upper: 0.5}}}",
            lp.Dirichlet(2, lp.Simplex([0.1, 0.2, 0.1], 0.5)),
        ),
        (
            "{type: independent, inputs: [{type: expon}, {type: normal, mu: {interval: [0, 1]}}]}",
            lp.Independent(stats.expon(), lp.Normal(lp.Interval(0, 1))),
        ),
        (
            "{type: gaussian_copula, correlation: {interval: [0, .5]},"
            " inputs: {b: {type: expon}, a: {type: normal}}}",
            lp.GaussianCopula(b=stats.expon(), a=lp.Normal(), correlation=lp.Interval(0, 0.5)),
        ),
        (
            "{type: normal, mu: {set: r, index: 0}, sigma: {set: r, index: 1}}\n"
            "sets: {r: {polytope: {A: [[-1, 0], [0, -1], [1, 1]], b: [0, -1, 3]}}}",
            lp.Normal(REGION[0], REGION[1]),
        ),
    ],
)
def test_yaml_gives_the_family_that_python_gives(tmp_path, text, expected):
    family = load_family(written(tmp_path, f"distribution: {text}"))
    assert type(family) is type(expected)
    assert family.space.labels == expected.space.labels
    t = expected.space.vertices()
    np.testing.assert_array_equal(family.space.vertices(), t)
    z = np.random.default_rng(0).normal(size=(family.width, 5))
    np.testing.assert_array_equal(family.draw(z, t), expected.draw(z, t))


def test_a_users_own_family_and_a_pointwise_limit_state(tmp_path):
    own = """\
import math
import numpy as np
import lowerprev as lp

class Decay(lp.Family):
    def logpdf(self, x, rate):
        return np.log(rate) - rate * x
    def ppf(self, u, rate):
        return -np.log1p(-u) / rate

def margin(x):
    return 1 - math.sqrt(x)
"""
    text = "distribution: {type: 'own.py:Decay', rate: {interval: [1, 2]}}\n"
    text += "gamble: own.py:margin\npointwise: true\nevent: true\nbound: upper\n"
    problem, reference = load_problem(written(tmp_path, text, own=own))
    assert reference is None
    assert isinstance(problem.gamble, lp.Event)
    result = lp.upper_prevision(
        problem.gamble, problem.family, method="transform", n=256, N=16, confidence=0.9999, rng=1
    )
    assert result.low < np.exp(-1) < result.high < result.low + 0.15


def test_a_file_may_build_on_a_built_in_one(tmp_path):
    same = written(tmp_path, "defaults: [cosine, _self_]\nbound: upper\n")
    assert load_problem(same)[1] == pytest.approx(np.exp(-2))
    other = written(tmp_path, "defaults: [cosine, _self_]\ndistribution: {sigma: 2}\n")
    assert load_problem(other)[1] is None


def test_a_single_reference_belongs_to_the_files_bound(tmp_path):
    path = written(tmp_path, "distribution: {type: normal}\ngamble: numpy:sin\nreference: 0\n")
    assert [load_problem(path, bound)[1] for bound in ("lower", "upper")] == [0, None]


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        ("{type: weibul_min, c: 1}", "Did you mean 'weibull_min'"),
        ("{type: normal, sigam: 1}", "Did you mean 'sigma'"),
        ("{type: normal, mu: {intervall: [0, 1]}}", "Did you mean 'interval'"),
        ("{type: normal, mu: {interval: [1, 0]}}", r"distribution\.mu: .* is empty"),
        ("{type: normal, mu: {interval: [0, 1, 2]}}", "two numbers"),
        ("{type: normal, mu: [0, 1]}", "For a range"),
        ("{type: normal, mu: 3 kN}", "must be a number, not '3 kN'"),
        ("{type: normal, mu: {set: r, index: 0}}", "defined under `sets`"),
        ("{type: dirichlet, s: 1}", "missing 1 required"),
        ("{type: independent, inputs: {a: {mu: 1}}}", r"inputs\.a needs a type"),
        ("{type: 'nowhere.py:Own'}", "There is no file"),
        ("normal", "needs a type"),
    ],
)
def test_a_faulty_distribution_is_named(tmp_path, distribution, message):
    with pytest.raises(lp.InputError, match=message):
        load_family(written(tmp_path, f"distribution: {distribution}"))


@pytest.mark.parametrize("infinity", [".inf", "inf", "Infinity"])
def test_an_infinite_end_is_read_and_stored(tmp_path, infinity):
    text = f"distribution: {{type: truncnorm, a: 0, b: {infinity}}}\ngamble: numpy:abs"
    assert load_family(written(tmp_path, text)).support() == (0, np.inf)
    overrides = [f"family={tmp_path}/mine.yaml", "family.distribution.a=-inf,0", "n=8", "N=2"]
    assert sweep(tmp_path / "cube", *overrides)
