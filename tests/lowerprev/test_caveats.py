"""The codes of warnings."""

import ast
import copy
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from harness import codes

import lowerprev as lp
from lowerprev import steps
from lowerprev.caveats import KINDS
from lowerprev.results import diagnostics

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "warnings.md"
SHIFTED = lp.Normal(lp.Interval(0, 0.5))


def test_the_manual_lists_each_code_with_what_follows_from_it():
    _, misses, wide, _ = PAGE.read_text(encoding="utf-8").split("\n## ")
    for table, may_miss in ((misses, True), (wide, False)):
        listed = re.findall(r"^- \*\*`(\w+)`", table, re.MULTILINE)
        assert set(listed) == {code for code, kind in KINDS.items() if kind.may_miss == may_miss}


def test_the_manual_quotes_the_words_that_are_printed():
    paths = [
        path for package in ("lowerprev", "pipeline") for path in (ROOT / package).rglob("*.py")
    ]
    nodes = (node for path in paths for node in ast.walk(ast.parse(path.read_bytes())))
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    quoted = re.findall("“(.*?)”", " ".join(PAGE.read_text(encoding="utf-8").split()))
    assert len(quoted) > len(KINDS)
    assert [words for words in quoted if words not in texts] == []


def test_each_code_is_used_and_each_alarm_has_one():
    paths = (path for path in (ROOT / "lowerprev").rglob("*.py") if path.name != "caveats.py")
    source = "".join(path.read_text(encoding="utf-8") for path in paths)
    assert [code for code in KINDS if f'"{code}"' not in source] == []
    assert {diagnostics._CODES.get(name, name) for name in diagnostics._TEXTS} <= KINDS.keys()


def test_a_warning_is_still_text_and_keeps_its_code_when_it_is_copied():
    result = lp.upper_prevision(lambda x: x > 40, SHIFTED, budget=2000, rng=1)
    for same in result, copy.deepcopy(result), pickle.loads(pickle.dumps(result)):
        (warning,) = same.warnings
        assert (warning.code, warning.may_miss) == ("constant", True)
        assert warning.title().startswith("The Gamble Had One Value")
    plain = result.to_dict()
    assert (plain["codes"], type(plain["warnings"][0])) == (["constant"], str)
    assert repr(result).endswith("[constant]")


def test_an_interval_that_is_only_wide_says_so():
    result = lp.upper_prevision(np.exp, SHIFTED, width=1e-9, budget=5000, rng=1)
    assert [(w.code, w.may_miss) for w in result.warnings] == [("width_not_reached", False)]


def test_many_bounds_and_one_sample_have_codes_too():
    band = lp.cdf_bounds(lambda x: x, SHIFTED, at=[50, 60], budget=4000, rng=1)
    assert [warning.code for warning in band.warnings].count("unseen_event") == 1
    assert codes(lp.precise.expectation(np.zeros_like, lp.Normal(), rng=1)) == {"constant"}


def test_a_warning_without_a_code_may_miss():
    given = steps.Preparation(steps.Rule(1, 64), warnings=("Mine.", lp.Caveat("Far.", "gap")))
    content = json.loads(given.to_json())
    assert content["codes"] == ["other", "gap"]
    del content["codes"]
    old = steps.Preparation.from_json(json.dumps(content))
    assert [(w, w.code, w.may_miss) for w in old.warnings] == [
        ("Mine.", "other", True),
        ("Far.", "other", True),
    ]


@pytest.mark.parametrize(
    ("fields", "remedy"),
    [
        ({"holdout_share": 0.8, "ess_floor": 4}, "use method='surrogate'"),
        ({"holdout_share": 0.8}, "the surrogate is in doubt"),
        ({"holdout_share": 1}, None),
        ({"holdout_share": 0.8, "judges_width": 0}, None),
    ],
)
def test_a_rule_of_an_earlier_release_warns_as_it_did(fields, remedy):
    values, ones = np.array([0.001, 0.1, 0.001, 0.1]), np.ones(4)
    found = steps.Replications(
        values, values, 20 * ones, ones, 0 * ones, 0 * ones, ones, 2 * ones, tau=ones[:, None]
    )
    warnings = steps.explain(found, steps.Rule(1, 100, **fields), 0.95, ["mu"])
    assert [remedy in w for w in warnings if w.code == "wide"] == [True] * bool(remedy)
