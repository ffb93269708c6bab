"""A user's own family is checked when it is built."""

import dataclasses
import inspect

import numpy as np
import pytest
from harness import SURE
from scipy import special, stats

import lowerprev as lp
from pipeline.histograms import Histograms

RATE = {"rate": lp.Interval(0.5, 2)}


def own(name="Own", **members):
    methods = {k: staticmethod(v) if callable(v) else v for k, v in members.items()}
    return type(name, (lp.Family,), methods)


UNIFORM = {
    "logpdf": lambda x, a, b: np.where((x >= a) & (x <= b), -np.log(b - a), -np.inf),
    "ppf": lambda u, a, b: a + (b - a) * u,
    "cdf": lambda x, a, b: np.clip((x - a) / (b - a), 0, 1),
    "support": lambda a, b: (a, b),
}
DECAY = {
    "logpdf": lambda x, rate: np.where(x >= 0, np.log(rate) - rate * x, -np.inf),
    "ppf": lambda u, rate: -np.log1p(-u) / rate,
}
COUNTS = {
    "discrete": True,
    "logpdf": lambda x, rate: stats.poisson.logpmf(x, rate),
    "ppf": lambda u, rate: stats.poisson.ppf(u, rate),
    "cdf": lambda x, rate: stats.poisson.cdf(x, rate),
}
PAIR = {
    "dim": 2,
    "logpdf": lambda x, rate: stats.norm.logpdf(x, 0, rate[..., None]).sum(axis=-1),
    "ppf": lambda u, rate: rate[..., None] * special.ndtri(u),
}


@pytest.mark.parametrize(
    "defined", ["logpdf ppf cdf support", "logpdf ppf", "ppf", "logpdf support"]
)
def test_a_set_that_holds_no_distribution_is_refused(defined):
    Uniform = own("Uniform", **{name: UNIFORM[name] for name in defined.split()})
    Uniform(a=lp.Interval(0, 1), b=lp.Interval(1.5, 3))
    with pytest.raises(lp.InputError, match=r"Uniform at a = 2, b = 1: .*Keep every set inside"):
        Uniform(a=lp.Interval(0, 2), b=lp.Interval(1, 3))


@pytest.mark.parametrize(
    ("members", "words"),
    [
        (DECAY | {"ppf": lambda u, rate: -np.log1p(-u) * rate}, "different distributions"),
        (DECAY | {"logpdf": lambda x, rate: -rate * x}, "mass of 0.8 .* normalised = False"),
        (DECAY | {"logpdf": lambda x, rate: -x * x, "normalised": False}, "different"),
        (DECAY | {"logpdf": lambda x, rate: rate * np.exp(-rate * x)}, "different"),
        (DECAY | {"cdf": lambda x, rate: np.exp(-rate * x)}, "not the inverse"),
        (DECAY | {"support": lambda rate: (1, np.inf)}, "outside the support"),
        (DECAY | {"discrete": True}, "whole numbers"),
        (COUNTS | {"logpdf": lambda x, rate: stats.poisson.logpmf(x, 2 * rate)}, "different"),
        (COUNTS | {"cdf": lambda x, rate: stats.poisson.cdf(x - 1, rate)}, "not the inverse"),
        (PAIR | {"ppf": lambda u, rate: rate[..., None] ** 2 * special.ndtri(u)}, "mass of"),
    ],
)
def test_methods_that_contradict_each_other_are_refused(members, words):
    with pytest.raises(lp.InputError, match=words):
        own(**members)(**RATE)


def two_humps(x, rate):
    return np.logaddexp(stats.norm.logpdf(x, -rate), stats.norm.logpdf(x, 9 * rate)) - np.log(2)


@pytest.mark.parametrize(
    "members",
    [
        DECAY,
        COUNTS,
        PAIR,
        DECAY | {"ppf": lambda u, rate: -np.log(u) / rate},
        DECAY | {"logpdf": lambda x, rate: 700 - rate * x, "normalised": False},
        {
            "logpdf": two_humps,
            "ppf": lambda u, rate: (
                np.where(u < 0.5, -1, 9) * rate + special.ndtri(2 * u % 1 + 1e-9)
            ),
        },
        {
            "logpdf": lambda x, rate: stats.gamma.logpdf(x, rate / 10),
            "ppf": lambda u, rate: stats.gamma.ppf(u, rate / 10),
        },
        {
            "logpdf": lambda x, rate: np.where(x > 0, np.log(rate / 2) - rate * x, np.log(0.5)),
            "ppf": lambda u, rate: np.maximum(-np.log(2 - 2 * u), 0) / rate,
            "cdf": lambda x, rate: 1 - np.exp(-rate * x) / 2,
        },
        PAIR | {"ppf": lambda u, rate: np.stack([u[..., 0], 1 - u[..., 0]], axis=-1)},
    ],
    ids="plain counts vector falling unnormalised mixture singular atom surface".split(),  # noqa: SIM905
)
def test_correct_families_of_many_kinds_pass(members):
    assert own(**members)(**RATE).space.labels == ("rate",)


@pytest.mark.parametrize("k", [1, 4, 16, 64])
def test_a_density_with_many_jumps_passes(k):
    assert Histograms(k).space.size == 2 * k


def test_the_check_waits_for_the_classs_own_set_up():
    @dataclasses.dataclass
    class Late(lp.Family):
        factor: float

        def __post_init__(self):
            super().__init__(**RATE)
            self.stretch = self.factor

        logpdf = staticmethod(DECAY["logpdf"])

        def ppf(self, u, rate):
            return self.stretch * DECAY["ppf"](u, rate)

    assert list(inspect.signature(Late).parameters) == ["factor"]
    Late(1)
    with pytest.raises(lp.InputError, match="different distributions"):
        Late(3)


def test_a_rare_event_needs_a_cdf_and_the_warning_says_so():
    event = lp.Event(lambda x: 40 - x)
    blind = lp.upper_prevision(event, own("Decay", **DECAY)(**RATE), rng=1)
    assert any("Decay defines no cdf" in warning for warning in blind.warnings)
    family = own(**DECAY, cdf=lambda x, rate: -np.expm1(-rate * x))(**RATE)
    result = lp.upper_prevision(event, family, confidence=SURE, rng=1)
    assert np.exp(-21) < result.low < np.exp(-20) < result.high < np.exp(-19)
    assert not any("cdf" in warning for warning in result.warnings)


def test_an_event_beyond_the_digits_of_a_cdf_warns():
    family = own(**DECAY, cdf=lambda x, rate: -np.expm1(-rate * x))(**RATE)
    for limit, doubted in (40, False), (70, True):
        result = lp.upper_prevision(lp.Event(lambda x, c=limit: c - x), family, rng=1)
        assert any("round to 1" in warning for warning in result.warnings) == doubted
