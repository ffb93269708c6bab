"""The batched log-likelihood equals the families' own densities, and so do its gradients."""

import numpy as np
import pytest
from family_cases import SCALAR, joint, scalar
from scipy import stats

from lowerprev.errors import InputError
from lowerprev.families import Family, Independent, from_scipy
from lowerprev.families.base import LOG_ZERO
from lowerprev.sets import Interval, Points
from lowerprev.weights.likelihood import Likelihood

FAMILIES = {name: scalar(name) for name in SCALAR} | joint()
FAMILIES["one_valued_sets"] = Independent(
    from_scipy(stats.gamma, a=Interval(1, 2), loc=Interval(1, 1)),
    from_scipy(stats.binom, n=Points([5]), p=Interval(0.2, 0.4)),
)


def sample(family):
    rng = np.random.default_rng(2)
    return family.draw(rng.normal(size=(3, family.width, 20)), family.space.centre)


@pytest.mark.parametrize("name", FAMILIES)
def test_values_are_the_log_densities(name):
    family = FAMILIES[name]
    state, members = sample(family), family.space.fill(3)
    likelihood = Likelihood.of(family, state)
    exact = np.maximum(family.log_density(state[:, None], members), LOG_ZERO)
    assert likelihood.at(members) == pytest.approx(exact, abs=1e-8)
    assert likelihood.at_each(members) == pytest.approx(exact[[0, 1, 2], [0, 1, 2]], abs=1e-8)
    log_q = family.log_density(state, family.space.centre)
    backwards = likelihood.over(log_q).take(np.array([2])).reordered(np.arange(20)[None, ::-1])
    assert backwards.at(members)[0] == pytest.approx((exact[2] - log_q[2])[:, ::-1], abs=1e-8)


@pytest.mark.parametrize("name", [name for name in FAMILIES if FAMILIES[name].smooth])
def test_gradients_match_finite_differences(name):
    family = FAMILIES[name]
    space, state = family.space, sample(family)
    t = space.centre + 0.5 * (space.fill(3) - space.centre) * space.continuous
    coefficients = np.random.default_rng(3).normal(size=(3, 20))
    gradient = Likelihood.of(family, state).gradient(t, coefficients)
    for j in np.flatnonzero(space.continuous):
        step = 1e-4 * space.scale[j] * np.eye(space.size)[j]
        rise = family.log_density(state, t + step) - family.log_density(state, t - step)
        assert gradient[:, j] * space.scale[j] == pytest.approx(
            (rise * coefficients).sum(axis=1) / 2e-4, rel=1e-4, abs=1e-4
        )


def test_a_point_without_proposal_density_gets_no_weight():
    family = FAMILIES["expon"]
    likelihood = Likelihood.of(family, family.state(np.array([[1.0, -1.0]])))
    weights = np.exp(likelihood.over(np.array([[0, -np.inf]])).at(np.array([[1.0]])))
    assert weights[0, 0] == pytest.approx([np.exp(-1), 0])


def test_a_density_that_is_nan_is_refused():
    class Broken(Family):
        def logpdf(self, x, a):
            return np.log(x - a)

    family = Broken(a=Interval(0, 1))
    with pytest.raises(InputError, match="NaN"):
        Likelihood.of(family, np.zeros((1, 1, 4))).at(np.ones((1, 1)))
