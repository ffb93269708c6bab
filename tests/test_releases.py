"""What a release offered keeps working. Never remake a pin; a new release adds one."""

import copy
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import surface
from scipy.special import log_ndtr, ndtri_exp

import lowerprev as lp

PINS = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in Path(__file__).with_name("releases").glob("*.json")
}
each_release = pytest.mark.parametrize("pin", PINS.values(), ids=list(PINS))


def accepts(now, then):
    """Whether every call that fitted the signature `then` means the same under `now`."""
    if then is None or now is None:
        return then is None
    placed, placed_now = ([p for p in s if p.startswith("POSITIONAL")] for s in (then, now))
    # A parameter that was required may have gained a default.
    same = {p: p if p in then else p.partition("=")[0] for p in now}
    return (
        [same[p] for p in placed_now[: len(placed)]] == placed
        and set(then) <= set(same.values())
        and all("=" in p or p.startswith("VAR") for p in now if p not in then)
    )


@each_release
def test_names_and_signatures(pin):
    for path, then in pin["names"].items():
        assert accepts(surface.signature(surface.find(path)), then), path
    for path in pin["names"]:
        module, _, name = path.partition(":")
        if module in surface.EXPORTING and "." not in name:
            assert name in surface.find(f"{module}:__all__"), path


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: 0, True),
        (lambda a=0, b=1, *, d=3: 0, True),
        (lambda a, c=2, b=1, *, d=3: 0, False),
        (lambda x, b=1, *, d=3: 0, False),
        (lambda a, b=2, *, d=3: 0, False),
        (lambda a, *, b=1, d=3: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, d=3, e: 0, False),
    ],
)
def test_the_pin_tells_an_addition_from_a_break(now, fits):
    assert accepts(surface.signature(now), surface.signature(lambda a, b=1, *, d=3: 0)) == fits


@each_release
def test_commands_and_flags(pin):
    now = surface.commands()
    for command, flags in copy.deepcopy(pin["commands"]).items():
        for flag, then in flags.items():
            found = now[command].pop(flag)
            assert set(then.pop("choices")) <= set(found.pop("choices")), (command, flag)
            assert found == then, (command, flag)
        assert not any(added["required"] for added in now[command].values()), command


@each_release
def test_keys_with_their_defaults_and_the_files_to_choose_from(pin):
    now = surface.surface()
    for place, keys in pin["keys"].items():
        assert {key: now["keys"][place][key] for key in keys} == keys, place
    for group, names in pin["choices"].items():
        assert set(names) <= set(now["choices"][group])


def test_the_extensions_that_the_docs_of_600139b_show():
    from lowerprev.families.exponential import ScalarExponentialFamily
    from lowerprev.methods.reweighting import Reweighting

    class Rayleigh(ScalarExponentialFamily):
        def statistics(self, state):
            return state**2, np.log(state[..., 0, :])

        def terms(self, p):
            return -0.5 / p["sigma"] ** 2, -2 * np.log(p["sigma"])

        def slopes(self, p):
            return {"sigma": (p["sigma"] ** -3, -2 / p["sigma"])}

        def draw(self, z, t):
            return self.per_member(t)["sigma"] * np.sqrt(-2 * log_ndtr(-z))

        def scores(self, state, t):
            z = -ndtri_exp(-0.5 * (state / self.per_member(t)["sigma"]) ** 2)
            return z, z

    @dataclass(frozen=True, kw_only=True)
    class Centred(Reweighting):
        name = "centred"
        guess: float = 0.0

        @property
        def centre(self):
            return self.guess

    family = Rayleigh(sigma=lp.Interval(1, 1.2))
    assert family.space.labels == ("sigma",)
    for method in "auto", Centred(guess=2.5):
        result = lp.upper_prevision(np.square, family, method=method, confidence=0.9999, rng=1)
        assert result.low < 2 * 1.2**2 < result.high < result.low + 1
