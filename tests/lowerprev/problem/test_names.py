"""Models that take their inputs by name, and constants among the inputs."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lowerprev as lp
from lowerprev import Interval, Normal

LOAD, STRENGTH = Normal(Interval(0, 1)), Normal(5, Interval(1, 1.5))
FAMILY = lp.Independent(area=2.0, load=LOAD, factor=3, strength=STRENGTH)
QUICK = {"n": 64, "N": 4, "rng": 1}


def margin(strength, load, area, factor):
    return strength * area - factor * load


@lp.named
def decorated(strength, load, area, factor):
    return margin(strength, load, area, factor)


def ends(gamble, family=FAMILY, **options):
    result = lp.upper_prevision(gamble, family, **QUICK, **options)
    return result.low, result.high


def passed_on(function):
    @functools.wraps(function)
    def wrapper(**inputs):
        return function(**inputs)

    return wrapper


@pytest.mark.parametrize(
    "event",
    [
        lp.Event(lambda x: x[:, 3] * x[:, 0] - x[:, 2] * x[:, 1]),
        lp.Event(decorated),
        lp.Event(passed_on(decorated)),
        lp.named(lp.Event(margin)),
        lp.Event(lp.pointwise(margin, named=True)),
        lp.pointwise(lp.Event(margin), named=True),
        lp.Event(lp.named(lp.pointwise(margin))),
        lp.Event(lp.pointwise(decorated)),
        lp.Event(lp.named(lambda **inputs: margin(**inputs))),
        lp.Event(
            lp.named(
                lambda load, *, area, strength, factor, spare=0: margin(
                    strength, load, area, factor
                )
            )
        ),
        pickle.loads(pickle.dumps(lp.Event(lp.pointwise(margin, named=True)))),
    ],
)
def test_every_spelling_gives_the_result_of_the_model_without_constants(event):
    plain = lp.Event(lambda x: x[:, 1] * 2 - 3 * x[:, 0])
    assert ends(event) == ends(plain, lp.Independent(LOAD, STRENGTH))


def test_a_named_model_can_still_be_called_and_pickled():
    assert decorated(5, 1, area=2, factor=3) == 7
    assert pickle.loads(pickle.dumps(decorated)) is decorated


@pytest.mark.parametrize(
    "method", ["transform", "two_level", "self_normalised", lp.Importance(uniform_share=0.2)]
)
def test_constants_change_nothing_for_any_method(method):
    plain = ends(lambda x: x[:, 1] * 2 - 3 * x[:, 0], lp.Independent(LOAD, STRENGTH), method=method)
    assert ends(decorated, method=method) == plain


def test_groups_are_opened_or_taken_whole():
    pair = lp.GaussianCopula(a=Normal(1), b=Normal(10), correlation=0.5)
    family = lp.Independent(c=7, pair=pair, inner=lp.Independent(d=100, e=Normal(1000)))
    by_position = ends(lambda x: x @ [1, 2, 3, 4, 5], family)
    opened = lp.named(lambda a, b, c, d, e: np.column_stack([c, a, b, d, e]) @ [1, 2, 3, 4, 5])
    whole = lp.named(lambda pair, c, inner: np.column_stack([c, pair, inner]) @ [1, 2, 3, 4, 5])
    assert ends(opened, family) == ends(whole, family) == by_position
    assert by_position == pytest.approx([5439, 5439], abs=2)


def test_a_control_may_take_some_of_the_names():
    control = lp.Control(lp.named(lambda load: load), lambda p: p["load.mu"])
    by_position = lp.Control(lambda x: x[:, 1], lambda p: p["load.mu"])
    assert ends(decorated, controls=[control]) == ends(decorated, controls=[by_position])


def never(**inputs):
    raise AssertionError("The model was run.")


@pytest.mark.parametrize(
    ("model", "family", "cause"),
    [
        (
            lambda strenght, load, area, factor: never(),
            FAMILY,
            "'strenght'.*Did you mean 'strength'",
        ),
        (lambda strength, load, area: never(), FAMILY, r"not take the input 'factor'.*\*\*others"),
        (lambda strength, load, area, factr=1: never(), FAMILY, "does not take the input 'factor'"),
        (lambda load, /, **others: never(), FAMILY, "by keyword"),
        (lambda load: never(), LOAD, r"Independent\(load="),
        (never, lp.Independent(lp.Independent(a=LOAD), a=LOAD), "Two inputs are called 'a'"),
    ],
)
def test_a_name_that_does_not_match_is_refused_before_any_run(model, family, cause):
    for gamble in (lp.named(model), lp.Event(lp.pointwise(model, named=True))):
        with pytest.raises(lp.InputError, match=cause):
            lp.lower_prevision(gamble, family)


def test_a_forgotten_wrapper_is_named():
    with pytest.raises(TypeError, match=r"lowerprev\.named"):
        ends(margin)
    with pytest.raises(lp.GambleError, match="pointwise"):
        ends(lp.named(lambda strength, load, area, factor: max(strength, load)))


def test_one_distribution_and_its_tilt_keep_their_constants():
    family = lp.Independent(area=2.0, load=stats.norm(1))
    proposal = lp.precise.tilted(family, {"load": 0.5})
    assert proposal.ppf([[0.5, 0.5]])[0] == pytest.approx([2, 1.5])
    result = lp.precise.expectation(
        lp.named(lambda area, load: area * load),
        family,
        proposal=proposal,
        confidence=0.9999,
        rng=1,
    )
    assert result.low < 2 < result.high


def test_a_table_of_runs_may_hold_a_constant_or_not():
    family, load = (
        lp.Independent(area=2.0, load=Normal(Interval(0, 0.2))),
        stats.norm.rvs(size=200, random_state=1),
    )
    tables = [load, np.column_stack([[2] * 200, load]), pd.DataFrame({"load": load, "area": 2.0})]
    found = {lp.reweight(table, load, {"load.mu": 0}, family)[0].value for table in tables}
    assert len(found) == 1
    for table in (tables[1] + [1, 0], tables[2].assign(area=3)):
        with pytest.raises(lp.InputError, match=r"constant 2 .* has 3"):
            lp.reweight(table, load, {"load.mu": 0}, family)
