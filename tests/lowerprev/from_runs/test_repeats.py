"""A row that is a copy of another counts once, and one that agrees by chance counts again."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lowerprev as lp
from lowerprev.families.from_scipy import as_family
from lowerprev.from_runs.repeats import without_repeats

WIDE, FAMILY = stats.norm(0, 1.5), lp.Normal(lp.Interval(0, 0.5))
X = WIDE.rvs(300, random_state=1)
quick = settings(derandomize=True, deadline=None, max_examples=60, database=None)

SOURCES = {
    "normal": WIDE,
    "lognormal": stats.lognorm(1, scale=200),
    "two normals": lp.Independent(WIDE, WIDE),
    "poisson": stats.poisson(40),
    "mixed": lp.Independent(stats.poisson(3), WIDE),
    "dirichlet": lp.Dirichlet(s=4, t=[0.5, 0.5]),
}
ROUNDINGS = {
    "none": lambda x: x,
    "single": lambda x: x.astype("f4").astype(float),
    "1 decimal": lambda x: x.round(1),
    "3 decimals": lambda x: x.round(3),
    "converted": lambda x: (x / 0.3048).round(2) * 0.3048,
    "3 digits": lambda x: np.vectorize(lambda value: float(f"{value:.3g}"))(x),
}


def table(name, rounding, n, seed):
    source = as_family(SOURCES[name])
    noise = np.random.default_rng(seed).standard_normal((source.width, n))
    x = source.decode(source.draw(noise, source.space.centre))
    return ROUNDINGS[rounding](x), source


tables = given(
    st.sampled_from(list(SOURCES)),
    st.sampled_from(list(ROUNDINGS)),
    st.sampled_from([60, 400, 3000]),
    st.integers(0, 10**6),
)


@quick
@tables
def test_independent_runs_all_count(name, rounding, n, seed):
    x, source = table(name, rounding, n, seed)
    kept, warnings = without_repeats(x, x.sum(axis=0), source, source.space.centre)
    assert (len(kept), warnings) == (n, ())


@quick
@tables
def test_copies_of_a_whole_table_count_once(name, rounding, n, seed):
    x, source = table(name, rounding, n, seed)
    y = np.random.default_rng(seed).random(n)
    kept, warnings = without_repeats(np.tile(x, 4), np.tile(y, 4), source, source.space.centre)
    assert 0.97 * n <= len(kept) <= n
    assert "counted once" in warnings[0]


@pytest.mark.parametrize("copies", [[0] * 3, [*range(300)] * 3, [*range(100)] * 2])
def test_the_result_is_that_of_the_distinct_runs(copies):
    x = np.random.default_rng(1).permutation(np.append(X, X[copies]))
    repeated, once = (lp.reweight(each, each**2, WIDE, FAMILY).upper for each in (x, X))
    assert (repeated.value, repeated.low, repeated.high) == (once.value, once.low, once.high)
    assert f"{len(copies)} of the {len(x):,} rows repeat" in repeated.warnings[0]


def test_copies_of_a_few_discrete_values_count_once():
    source, family = stats.poisson(4), lp.from_scipy(stats.poisson, mu=lp.Interval(3.9, 4.1))
    x = source.rvs(400, random_state=1)
    repeated, once = (lp.reweight(each, each, source, family).upper for each in (np.tile(x, 2), x))
    assert (repeated.low, repeated.high) == (once.low, once.high)


def test_a_noisy_model_keeps_one_output_whatever_its_size():
    noise = np.random.default_rng(1).standard_normal(1200)
    kept, _ = without_repeats(np.tile(X, 4)[None], noise, as_family(WIDE), np.empty(0))
    assert len(kept) == 300
    assert abs(noise[kept].mean()) < 4 / 300**0.5


def test_copies_that_rounding_hides_give_a_warning():
    x = np.append(X, np.tile(X[:200], 3)).round(3)
    assert "too few digits to tell" in lp.reweight(x, x, WIDE, FAMILY).upper.warnings[0]


def test_too_few_distinct_runs_are_refused():
    with pytest.raises(lp.InputError, match=r"at least 16 runs.*leaves 10"):
        lp.reweight(np.tile(X[:10], 5), np.tile(X[:10], 5), WIDE, FAMILY)
