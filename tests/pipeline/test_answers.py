"""What an engineer sees: the end of a run, the head of a report, and the pictured commands."""

import json
import re
from pathlib import Path

import pytest

import lowerprev as lp
import pipeline
from pipeline.cli import main

PROBLEM = """
distribution:
  type: independent
  inputs:
    a: {type: normal, mu: {interval: [0, 1]}, sigma: 1}
    b: {type: normal, mu: {interval: [0, 1]}, sigma: {interval: [1, 2]}}
gamble: model.py:model
named: true
bound: both
"""


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text("def model(a, b):\n    return a + 3 * b\n")
    Path("sum.yaml").write_text(PROBLEM)


def report(store):
    assert main(["report", store, "--output", "page.html"]) == 0
    return Path("page.html").read_text(encoding="utf-8").partition("<body>")[2]


def test_a_report_of_two_bounds_opens_with_both_and_their_members():
    pipeline.run("family=sum.yaml", "cluster=serial", store="s.zarr")
    page = report("s.zarr")
    sentence = re.search(r"sum: the mean lies between (\S+) and (\S+) \(95% intervals", page)
    assert [float(value) for value in sentence.groups()] == pytest.approx([0, 4], abs=0.05)
    order = [sentence[0], "upper bound is attained at a.mu = 1, b.mu = 1", "<img", "<table"]
    assert [page.index(part) for part in order] == sorted(page.index(part) for part in order)


def test_one_bound_of_an_event_is_a_probability_and_its_name_stays_text():
    problem = lp.Event(lambda x: 3 - x), lp.Normal(lp.Interval(0, 1)), {"bound": "upper"}
    pipeline.run("cluster=serial", problems={"<b>": problem}, store="s.zarr")
    page = report("s.zarr")
    assert re.search(r"&lt;b&gt;: the probability is at most 0\.022", page)
    assert "<b>" not in page


def test_a_study_leads_with_pictures_and_folds_its_tables():
    pipeline.run("family=cosine", "n=32,64", "repeats=3", "cluster=serial", store="s.zarr")
    page = report("s.zarr")
    assert 'class="answer"' not in page
    section = page.partition("<section>")[2].partition("<details")[0]
    assert re.findall("<figcaption>(.*?)<", section) == [
        "Mean intervals",
        "Coverage",
        "Bias of the envelope",
    ]
    assert "<table" not in section


def test_a_run_ends_with_the_intervals_and_a_preset_may_ask_for_more(capsys):
    assert main(["run", "method=iterated", "n=64", "cluster=serial", "store=a b.zarr"]) == 0
    text = capsys.readouterr().out
    assert "95% intervals" in text
    assert "Iterations" not in text
    assert "lowerprev report 'a b.zarr'" in text
    assert main(["run", "experiment=table4", "cluster=serial"]) == 0
    assert "Iterations" in capsys.readouterr().out


def test_sensitivity_of_a_problem_file(capsys):
    assert main(["sensitivity", "sum.yaml", "--format", "json", "--plot", "bars.svg"]) == 0
    effects = json.loads(capsys.readouterr().out)["effects"]
    assert [own["value"] for own in effects.values()] == pytest.approx([3, 1, 0], abs=0.1)
    assert "<svg" in Path("bars.svg").read_text()


def test_the_band_of_a_limit_state_resumes_from_its_journal(capsys):
    Path("sum.yaml").write_text(PROBLEM + "event: true\npointwise: true\n")
    words = ["cdf", "sum.yaml", "--at=-1,4", "--budget", "1e3", "--journal", "j.sqlite"]
    assert main([*words, "--plot", "band.png"]) == 0
    first, runs = capsys.readouterr().out, Path("j.sqlite").read_bytes()
    assert "pointwise 95% intervals" in first
    assert Path("band.png").stat().st_size > 0
    assert main([*words, "--workers", "2"]) == 0
    assert (capsys.readouterr().out, Path("j.sqlite").stat().st_size) == (first, len(runs))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["cdf", "sum.yaml", "--plot", "band.docx"], "--plot needs"),
        (["cdf", "sum.yaml", "--workers", "2"], "pointwise: true"),
        (["sensitivity", "normal_quantile"], "asks for a quantile"),
    ],
)
def test_bad_input(words, message, capsys):
    assert main(words) == 2
    assert message in capsys.readouterr().err
