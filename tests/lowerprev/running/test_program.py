"""External programs: their decks, their results, and what is refused before any run."""

import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from slow_models import FAMILY, furnished
from sweep_tools import write_files

import lowerprev as lp
from lowerprev.running.templates import Template

SMALL = {"method": "importance", "n": 8, "N": 2, "rng": 1}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(furnished(tmp_path))


def echo(text, **options):
    """A program whose result is its filled deck."""
    Path("deck").write_bytes(text if isinstance(text, bytes) else text.encode())
    return lp.Program(["cat", "deck"], templates=["deck"], folder="runs", **options)


def test_a_program_gives_the_interval_of_its_formula():
    model = lp.Program(["sh", "solve.sh"], templates=["solve.sh"], workers=3)
    ours, plain = (
        lp.upper_prevision(g, FAMILY, **SMALL) for g in (model, lp.named(lambda a, b: 3 - a))
    )
    assert (ours.value, ours.low, ours.high) == (plain.value, plain.low, plain.high)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.floats(allow_nan=False), st.text(st.characters(exclude_characters="{"), max_size=8))
def test_a_number_keeps_every_bit_and_the_text_around_it(number, text):
    filled = Template.parsed(f"{text}|{{{{x}}}}|{text}", "deck", "").filled({"x": number})
    assert filled == f"{text}|{number!r}|{text}"


@pytest.mark.parametrize(
    ("deck", "form", "expected"),
    [
        ("{{x:8.2f}}|{{ x }}", ".1e", "    2.00|2.0e+00"),
        ("{{ x : 03d }} {{ t[1] }}", "", "002 0.75"),
        ('{{{ x }}} {{ "{{" }}1}}', "g", "{2} {{1}}"),
    ],
)
def test_formats(deck, form, expected):
    assert Template.parsed(deck, "deck", form).filled({"x": 2, "t": [0.25, 0.75]}) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_deck_as_windows_saves_it(encoding):
    model = echo("é\r\n{{ x }}\r\n".encode(encoding), keep=True, result=lambda folder: 0)
    model(x=1)
    assert next(Path("runs").glob("*/deck")).read_bytes() == "é\n1.0\n".encode()


def test_a_code_page_passes_through():
    echo("é {{ x }}".encode("cp1252"), keep=True, result=lambda folder: 0)(x=1)
    assert next(Path("runs").glob("*/deck")).read_bytes() == b"\xe9 1.0"


@pytest.mark.parametrize(
    ("text", "value"), [(" {{x}}D+03\n", 1500), ("{{x}}-120", 1.5e-120), ("-{{x}}", -1.5)]
)
def test_results_as_solvers_write_them(text, value):
    assert echo(text)(x=1.5) == value
    assert not [*Path("runs").iterdir()]


@pytest.mark.parametrize("text", ["{{x:d}},5", "{{x}} mm", "{{x}}\n2", "1_{{x:d}}"])
def test_anything_but_one_number_fails(text):
    with pytest.raises(lp.GambleError, match="not one number"):
        echo(text)(x=1)


def test_a_failed_run_keeps_its_folder_and_names_its_inputs():
    model = lp.Program(["sh", "-c", "echo diverged >&2; exit {{ code:d }}"], folder="runs")
    with pytest.raises(lp.GambleError, match=r"code = 4.0 ended with exit status 4") as caught:
        model(code=4)
    folder = Path(re.search(r"kept at (\S+)", str(caught.value))[1])
    assert (folder / "stderr.txt").read_text() == "diverged\n"
    assert "diverged" in str(caught.value)


def test_each_run_has_its_own_copy_of_the_files():
    Path("tables").mkdir()
    Path("tables/area").write_text("2")

    def read(folder, load, factor=3):
        return factor * load / float((folder / "out").read_text())

    command = ["sh", "-c", "cp tables/area out; echo 9 > tables/area"]
    model = lp.Program(command, files=["tables"], result=read)
    assert model(load=np.array([2.0, 4.0])).tolist() == [3, 6]


def test_files_that_a_run_lacks_or_that_cannot_be_checked_are_named(tmp_path):
    with pytest.raises(lp.GambleError, match=r"model\.py is not in the run's folder"):
        lp.Program([sys.executable, "model.py", "{{ x }}"], folder="runs")(x=1)
    with pytest.warns(UserWarning, match="no change can be noticed"):
        lp.Program(["true", f"--tables={tmp_path}", "{{ x }}"])


def test_no_shell_reads_the_command():
    script = "import sys; print(len(sys.argv[1]))"
    assert lp.Program([sys.executable, "-c", script, "$HOME; {{x:d}} *"])(x=1) == 10


def test_a_script_may_be_its_own_template():
    Path("run").write_text("#!/bin/sh\necho {{ x }}")
    Path("run").chmod(0o755)
    assert pickle.loads(pickle.dumps(lp.Program(["./run"], templates="run")))(x=2) == 2


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: lp.Program("ccx beam"), "list of words"),
        (lambda: lp.Program(["no-such-solver", "{{a}}"]), "no program no-such-solver"),
        (lambda: lp.Program(["solve.sh", "{{a}}"]), "chmod"),
        (lambda: lp.Program(["cat", "{{a}}", ">", "out"]), "shell"),
        (lambda: lp.Program(["cat"], templates=["absent"]), "not there"),
        (lambda: echo("{{ a }}", files=[""]), "empty path"),
        (lambda: lp.Program(["cat"], templates={"model.py": "../x"}), "in the run's folder"),
        (lambda: lp.Program(["cat"]), "takes no input"),
        (lambda: echo("\n{{ a + b }}"), "line 2"),
        (lambda: echo("{{ a:.3q }}"), "no number format"),
        (lambda: echo("{{ a }}", result="../out"), "in the run's folder"),
        (lambda: echo("{{ a }}", result="model.py", files="model.py"), "among the files"),
        (lambda: echo("{{ a }}", result="read.py:margin"), "import the function"),
        (lambda: echo("{{ a }}{{ b }}", journal="."), "is a folder"),
        (lambda: echo("{{ a }} {{ bb }}"), "placeholder 'bb'.*Did you mean 'b'"),
        (
            lambda: echo("{{ a }}"),
            r"does not take the input 'b'.*from the family\. If only .* and b\)\.$",
        ),
        (lambda: echo("{{ a }}{{ b }}", timeout=0), "timeout"),
        (lambda: echo("{{ a:3.3f }}{{ b }}"), "does not fit"),
        (lambda: echo("{{ a:d }}{{ b }}"), "whole numbers"),
    ],
)
def test_bad_input_is_refused_before_any_run(make, words):
    with pytest.raises(lp.InputError, match=words):
        lp.upper_prevision(lp.Event(make()), FAMILY, on_failure="bound", **SMALL)
    assert not Path("runs").exists()


def test_templates_keep_their_places_in_a_tree():
    decks = {
        "main": "{{ x }}",
        "case/load": "{{ x }}0",
        "0/U": "{{ x }}1",
        "constant/U": "{{ x }}2",
    }
    write_files(".", decks | {"case/mesh": "7"})
    for place, value in {"case/load": 1, "load": 1, "0/U": 1.01, "constant/U": 1.02}.items():
        for paths in decks, [Path(name).absolute() for name in decks]:
            assert lp.Program(["cat", place], templates=[*paths], files=["case"])(x=1) == value
    assert lp.Program(["cat", "a/b/V"], templates={"0/U": "a/b/V"})(x=1) == 1.01


@pytest.mark.parametrize("writes", ["echo {{ x }} > out", "echo diverged at {{ x }}"])
def test_an_old_output_among_the_files_is_no_result(writes):
    write_files(".", {"case/out": "9.0\n"})
    model = lp.Program(
        ["sh", "-c", f"cd case; {writes}"],
        files="case",
        result=lambda folder: float((folder / "case/out").read_text()),
        folder="runs",
    )
    if "out" in writes:
        assert [model(x=9), model(x=1)] == [9, 1]
    else:
        with pytest.raises(lp.GambleError, match="case/out is as it came with the files"):
            model(x=1)


def test_a_copied_file_that_is_read_beside_new_output_is_named():
    def read(folder):
        return float((folder / "stdout.txt").read_text()) / float((folder / "area").read_text())

    Path("area").write_text("2")
    with pytest.warns(UserWarning, match="reads area, which is as it came"):
        assert lp.Program(["echo", "{{ x }}"], files="area", result=read)(x=1) == 0.5


@pytest.mark.parametrize(
    ("fault", "is_tried_again"),
    [("exit 3", False), ("sh -c 'kill -9 $$'", True), ("exit 143", True)],
)
def test_failures_that_are_not_the_points_fault_are_tried_again(fault, is_tried_again, monkeypatch):
    def bound(**options):
        script = f"if [ $DOWN ] && expr {{{{ x }}}} : - > /dev/null; then {fault}; exit; fi; echo 1"
        model = lp.Program(["sh", "-c", script], journal="runs.sqlite", folder="runs", **options)
        family = lp.Independent(x=lp.Normal())
        return lp.upper_prevision(lp.Event(model), family, on_failure="bound", **SMALL)

    monkeypatch.setenv("DOWN", "1")
    assert "retry_failed" in bound().warnings[0]
    monkeypatch.delenv("DOWN")
    assert (bound().failed_runs == 0) == is_tried_again
    assert bound(retry_failed=True).failed_runs == bound().failed_runs == 0


def test_cores_set_the_threads_and_limit_the_runs_at_once(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(3))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    # Two runs at once would meet in the folder `busy`.
    busy = Path("busy").absolute()
    script = f"mkdir {busy} && sleep 0.05 && rmdir {busy} && echo $OMP_NUM_THREADS # {{{{ x }}}}"
    program = lp.Program(["sh", "-c", script], cores=2, workers=4)
    with pytest.warns(UserWarning, match="8 cores are asked for.* 1 at a time"):
        assert program(x=np.arange(4.0)).tolist() == [2] * 4
    with pytest.raises(lp.InputError, match="cores must be"):
        lp.Program(["sh", "-c", script], cores=0)
