"""`lowerprev reweight`, from files to the printed result."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lowerprev as lp
from pipeline.cli import main

FAMILY = """
distribution:
  type: independent
  inputs:
    load: {type: normal, mu: {points: [0, 1]}, sigma: 1}
    wear: {type: expon, scale: 2}
"""
RNG = np.random.default_rng(1)
X = np.c_[2 * RNG.standard_normal(300), RNG.exponential(2, 300)]
ROWS = [f"{a + b};{b};{a}".replace(".", ",") for a, b in X.tolist()]


@pytest.fixture
def reweight(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("family.yaml").write_text(FAMILY)
    Path("source.yaml").write_text(FAMILY.replace("{points: [0, 1]}, sigma: 1", "0, sigma: 2"))

    def reweight(*options, rows=ROWS, source="source.yaml", output="Stress"):
        Path("runs.csv").write_text(
            "\n".join(["Trial 7", "", f"{output};WEAR;Load", *rows]), "utf-16"
        )
        arguments = ["runs.csv", "--family", "family.yaml", "--sampled-from", source, *options]
        return main(["reweight", *arguments]), *capsys.readouterr()

    return reweight


@pytest.mark.parametrize(
    ("options", "statistic"),
    [
        ((), {}),
        (("--threshold", "-1", "--output", "stress"), {"threshold": -1}),
        (("--quantile", "0.9", "--inputs", "load, wear"), {"level": 0.9}),
    ],
)
def test_the_command_gives_the_librarys_result(reweight, options, statistic):
    family = lp.Independent(load=lp.Normal(lp.Points([0, 1])), wear=stats.expon(scale=2))
    source = lp.Independent(lp.Normal(0, 2), stats.expon(scale=2))
    status, out, _ = reweight(*options, "--format", "json", "--confidence", "0.9")
    assert status == 0
    bounds = lp.reweight(X, X.sum(axis=1), source, family, confidence=0.9, **statistic)
    for row, e in zip(json.loads(out), bounds, strict=True):
        assert (row["value"], row["low"], row["high"]) == (e.value, e.low, e.high)
        assert (row["runs"], row["parameters"]) == (300, e.parameters)


def test_text_names_the_columns_and_warns(reweight):
    status, out, _ = reweight(source="load.mu=0")
    assert status == 0
    assert out.startswith("300 runs of 'Stress' against 'Load', 'WEAR'\nlower mean")
    assert "warning: The inputs do not follow the stated distribution: load has" in out


def test_a_name_that_the_terminal_cannot_show_is_escaped(reweight, monkeypatch):
    monkeypatch.setattr("sys.stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert reweight(rows=ROWS[:20], output="Höhe")[0] == 0
    assert rb"H\xf6he" in terminal.buffer.getvalue()


def test_an_unbounded_end_is_null(reweight):
    assert json.loads(reweight("--quantile", "0.999", "--format", "json")[1])[1]["high"] is None


@pytest.mark.parametrize(
    ("options", "given", "cause"),
    [
        ((), {"rows": ["1;;2", *ROWS]}, "row 4, column 'WEAR' is empty"),
        ((), {"rows": [*ROWS, "1;-3;2"]}, "row 304: [2.0, -3.0] cannot come from"),
        ((), {"source": "family.yaml"}, "one distribution"),
        ((), {"source": "load.m=0"}, "Did you mean 'load.mu'"),
        (("--inputs", "load"), {}, "2 coordinates"),
        (("--output", "load"), {}, "twice"),
        (("--quantile", "95"), {}, "level must be"),
    ],
)
def test_bad_input_gets_one_message(reweight, options, given, cause):
    status, out, err = reweight(*options, **given)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


NESTED = """
distribution:
  type: independent
  inputs:
    g:
      type: independent
      inputs:
        u: {type: normal, mu: {interval: [0, 1]}, sigma: 1.5}
        v: {type: normal, mu: 0, sigma: 1.5}
    c: {type: normal, mu: 0, sigma: 1.5}
"""


@pytest.mark.parametrize("header", ["c,v,u,y", "c,g.v,g.u,y", "C,g.v,U,y"])
def test_names_count_at_every_depth_and_copies_once(header, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("nested.yaml").write_text(NESTED)
    x = np.tile(1.5 * np.random.default_rng(1).standard_normal((1000, 3)), (2, 1))
    np.savetxt("runs.csv", np.c_[x, 3 * x[:, 2]], delimiter=",", header=header, comments="")
    command = ["reweight", "runs.csv", "--family", "nested.yaml", "--sampled-from", "g.u.mu=0"]
    assert main([*command, "--format", "json", "--confidence", "0.9999"]) == 0
    upper = json.loads(capsys.readouterr().out)[1]
    assert 1 < upper["low"] < 3 < upper["high"] < 5
    assert "1,000 of the 2,000 rows repeat" in upper["warnings"][0]

    assert main([*command, "--inputs", "v,u,c"]) == 2
    assert "in the order ['g.u', 'g.v', 'c']" in " ".join(capsys.readouterr().err.split())
