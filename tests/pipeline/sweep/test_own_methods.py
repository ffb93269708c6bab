"""A user's estimator or method in a sweep, and common random numbers."""

import json
import shutil

import numpy as np
import pytest
from sweep_tools import arrays, assert_identical, command, plan, sweep, unit_problem, write_files

import lowerprev as lp
import pipeline
from pipeline import analysis
from pipeline.cli import main

SMALL = "family=cosine", "n=16", "N=4", "repeats=3"
FILES = {
    "mine.py": """
        from dataclasses import dataclass

        import numpy as np

        import lowerprev as lp

        CAP = 2


        def clipped(values, weights):
            return np.mean(values * np.minimum(weights, CAP), axis=-1)


        def capped(values, weights, cap):
            return np.mean(values * np.minimum(weights, cap), axis=-1)


        def whole(values, weights):
            return np.mean(values * weights)


        @dataclass(frozen=True, kw_only=True)
        class Centred(lp.CustomMethod):
            guess: float = 0.0

            def estimator(self, model, n, rng):
                sample = model.draw(rng.standard_normal((model.width, n)), model.centre)
                log_q, rest = sample.log_density(model.centre), sample.values - self.guess
                if self.guess > 9:
                    raise ValueError("too bold")
                return lambda t: self.guess + np.exp(sample.log_density(t) - log_q) @ rest / n
    """,
    "clipped.yaml": '{name: importance, estimator: "mine.py:clipped"}',
    "capped.yaml": '{name: importance, estimator: "mine.py:capped", params: {cap: 1}}',
    "centred.yaml": '{name: "mine.py:Centred", guess: 0.3}',
}
OWN = "method=own/clipped.yaml,own/centred.yaml"


@pytest.fixture
def here(tmp_path, monkeypatch):
    write_files(tmp_path / "own", FILES)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.long
def test_real_workers_give_the_serial_cube_and_the_analysis_needs_no_code(here):
    words = *SMALL, OWN, "method.guess=0,0.3"
    assert sweep("serial", *words)
    assert sweep("other", *words, "seed=1")
    status, printed = command(here, "run", *words, "cluster.workers=2", "store=workers")
    assert status == 0, printed
    assert_identical("workers", "serial")
    assert arrays("serial")["method"].tolist() == [
        "clipped",
        "centred[guess=0]",
        "centred[guess=0.3]",
    ]
    assert main(["replay", "serial", "method=clipped", "repeat=1", "replication=2"]) == 0
    shutil.rmtree(here / "own")
    status, printed = command(here, "summary", "workers", "other", "--format", "json")
    assert [row["complete"] for row in json.loads(printed)] == [6, 6, 6]
    assert command(here, "report", "workers", "other")[0] == 0


@pytest.mark.parametrize("method", ["clipped", "centred"])
def test_an_edit_of_the_methods_code_is_refused(here, method):
    words = *SMALL, f"method=own/{method}.yaml"
    assert sweep("s", *words)
    source = here / "own" / "mine.py"
    source.write_text(source.read_text().replace("CAP = 2", "CAP = 3").replace("/ n", "/ (n + 1)"))
    with pytest.raises(lp.InputError, match=f"(?s){method}.*mine"):
        sweep("s", *words, "repeats=4")


def test_a_faulty_method_is_named(here, capsys):
    with pytest.raises(lp.InputError, match=r"with clipped: .*whole returned shape \(\)"):
        plan(*SMALL, "method=own/clipped.yaml", "method.estimator=own/mine.py:whole")
    with pytest.raises(lp.InputError, match=r"gues.*Did you mean"):
        plan(*SMALL, "method=own/centred.yaml", "method.gues=1")
    with pytest.raises(lp.InputError, match=r"must be a subclass of lowerprev.CustomMethod"):
        plan(*SMALL, "method=own/centred.yaml", "method.name=own/mine.py:clipped")
    assert not sweep("s", *SMALL, "method=own/centred.yaml", "method.guess=10")
    assert "The method Centred failed with ValueError: too bold" in capsys.readouterr().err


def test_a_formulas_constant_is_swept(here):
    methods = "method=own/clipped.yaml,own/capped.yaml"
    assert sweep("s", *SMALL, methods, "method.params.cap=2,3", "paired=true")
    found = arrays("s")
    np.testing.assert_array_equal(found["method_params_cap"], [np.nan, 2, 3])
    clipped, same, other = found["holdout"][0]
    assert (same == clipped).all()
    assert (other != clipped).any()
    with pytest.raises(lp.InputError, match=r"Write method\.params\.cap"):
        plan(*SMALL, "method=own/capped.yaml", "method.cap=2")
    with pytest.raises(lp.InputError, match=r"no estimator that takes params\.cap"):
        plan(*SMALL, "method=own/capped.yaml", "method.estimator=own/mine.py:clipped")


def given(cap):
    return {"mine": lp.Importance(estimator=lambda f, w: np.mean(f * np.minimum(w, cap), axis=-1))}


def test_a_method_from_python_runs_on_workers_and_is_watched(here):
    words = *SMALL, "paired=true"
    cube = pipeline.run(*words, "cluster.workers=1", methods=given(2), store="live")
    assert sweep("file", *words, "method=own/clipped.yaml")
    np.testing.assert_array_equal(cube.holdout, arrays("file")["holdout"])
    more = pipeline.run(*words, "repeats=4", "cluster=serial", methods=given(2), store="live")
    assert analysis.summarise(more).complete.compute().item() == 4
    with pytest.raises(lp.InputError, match=r"(?s)mine.*the method"):
        pipeline.run(*words, "cluster=serial", methods=given(3), store="live")


def test_paired_methods_and_variants_share_their_noise_and_repeats_do_not(tmp_path):
    """Under `transform` the least mean of x is the least μ plus σ times the noise's mean."""
    write_files(tmp_path, {"model.py": "def f(x):\n    return x\n", "line.yaml": unit_problem()})
    words = f"family={tmp_path / 'line.yaml'}", "family.distribution.sigma=1,2", "n=16", "N=4"
    words += "method=transform", "method.starts=1,2", "repeats=3"
    for paired in True, False:
        assert sweep(tmp_path / f"{paired}", *words, f"paired={paired}")
        found = arrays(tmp_path / f"{paired}")["envelope"] / np.reshape([1, 2], (2, 1, 1, 1, 1))
        assert len(np.unique(found.round(9))) == (12 if paired else 48)


def test_a_store_keeps_its_pairing(tmp_path):
    words = *SMALL, "method=importance"
    assert sweep(tmp_path / "whole", *words, "paired=true")
    assert sweep(tmp_path / "parts", *words, "repeats=1", "paired=true")
    assert sweep(tmp_path / "parts", *words)
    assert_identical(tmp_path / "parts", tmp_path / "whole")
    assert sweep(tmp_path / "plain", *words)
    for store, other in ("whole", "false"), ("plain", "true"):
        with pytest.raises(lp.InputError, match="cannot be mixed with others"):
            sweep(tmp_path / store, *words, f"paired={other}")
    # The same seed gives other repeats when it is paired, so all of them count.
    pooled = analysis.summarise(tmp_path / "whole", tmp_path / "plain")
    assert pooled.complete.compute().item() == 6


def test_an_experiment_that_is_now_paired_goes_on_in_an_unpaired_store(tmp_path):
    words = "experiment=rate", "n=16", "N=4"
    assert plan(*words).settings.paired
    assert sweep(tmp_path / "whole", *words, "repeats=2", "paired=false")
    assert sweep(tmp_path / "old", *words, "paired=false")
    with pytest.warns(UserWarning, match="begun with paired=false, and goes on so"):
        assert sweep(tmp_path / "old", *words, "repeats=2")
    assert_identical(tmp_path / "old", tmp_path / "whole")
