"""From a command line to a checked plan."""

import io
import textwrap

import hydra
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from sweep_tools import PROBLEM, plan, project

from lowerprev import InputError, steps
from pipeline.cli import main
from pipeline.config import files
from pipeline.config.overrides import parse


def labels(made, group):
    return [entry.variant.label() for entry in made.entries[group]]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("n=16,64", (16, 64)),
        ("n=1e4", (10000,)),
        ("n=010", (10,)),
        ("n=range(2,8,2)", (2, 4, 6)),
        ("a=range(0.1,0.5,0.1)", (0.1, 0.2, 0.3, 0.4)),
        ("a=range(-0.3,0.15,0.1)", (-0.3, -0.2, -0.1, 0, 0.1)),
        ("n=sort(range(16,70,16),reverse=true)", (64, 48, 32, 16)),
        ("n=sort(sweep=range(70,16,-16))", (22, 38, 54, 70)),
        ("a=sort(range(0.1,0.45,0.1),reverse=true)", (0.4, 0.3, 0.2, 0.1)),
        ("a=sort(3,1,2)", (1, 2, 3)),
        ("a=choice(1,2)", (1, 2)),
        ("a=-.5", (-0.5,)),
        ("a='1'", ("1",)),
        ("a=[0,1],[0,2]", ([0, 1], [0, 2])),
        ("a={mu:1}", ({"mu": 1},)),
        ("family.gamble=mes modèles/é.py:f,b.py:g", ("mes modèles/é.py:f", "b.py:g")),
        ("store=études (1), final/2024", ("études (1), final/2024",)),
        ("store='a b'", ("a b",)),
    ],
)
def test_values_of_an_override(text, values):
    assert parse(text).values == values


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(-50, 50), st.integers(-50, 50), st.integers(1, 20), st.booleans())
def test_a_sorted_range_has_the_values_of_the_range(start, stop, stride, reverse):
    assume(start != stop)
    step = stride if start < stop else -stride
    found = parse(f"n=sort(range({start},{stop},{step}),reverse={reverse})").values
    assert list(found) == sorted(range(start, stop, step), reverse=reverse)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("family=cosin", "Did you mean 'cosine'"),
        ("famly=cosine", "Did you mean 'family'"),
        ("repeat=3", "Did you mean 'repeats'"),
        ("+repeat=3", "Did you mean 'repeats'"),
        ("method=importance method.inflaton=2", "Did you mean 'inflation'"),
        ("method=importance +method.inflaton=2", "Did you mean 'inflation'"),
        ("family=cosine family.distribution.sigm=2", "Did you mean 'sigma'"),
        ("family.bound=uper", "Did you mean 'upper'"),
        ("cluster=serial cluster.workers=2", "key in cluster"),
        ("n=0", "n must be a whole number"),
        ("n=2.5", "n must be a whole number"),
        ("N=16,1", "N must be a whole number of at least 2"),
        ("n=1,000", "Write 1000"),
        ("seed=1,2", "use repeats"),
        ("confidence=95", "confidence must be"),
        ("fail_fast=maybe", "true or false"),
        ("cluster=local,serial", "one cluster"),
        ("n", "no override"),
        ("n=[1", "Cannot read"),
        ("n=interval(1,2)", "lists no values"),
        ("N=${nn}", "Cannot resolve"),
        ("hydra.run.dir=x", "no effect"),
        ("family=cosine family.distribution.mu.interval=[2,1]", "is empty"),
        ("family.gamble=numpy:sinn", "Did you mean 'sin"),
        ("family.gamble=model.py", "gamble must be"),
        ("family.gamble=nowhere:f", "No module named 'nowhere'"),
        ("N=1e6 repeats=1000", "1,000,000,000 replications"),
        ("n=range(2,1000) N=range(2,1000)", "996,004 cells"),
        ("n=range(2,1e12)", "between 1 and 100,000"),
        ("n=sort(range(2,1e12))", "between 1 and 100,000"),
        pytest.param(f"n=range(2,{10**400})", "between 1 and 100,000", id="beyond floats"),
        ("n=range(2,9,0)", "between 1 and 100,000"),
        ("repeats=1e12 max_replications=1e30", "the limit is 10,000,000"),
        ("repeats=1e12 dry_run=true", "the limit is 10,000,000"),
        pytest.param(f"n={'[' * 2000}{']' * 2000}", "32 levels", id="deep value"),
        pytest.param(f"+family{'.sets' * 2000}=1", "32 levels", id="deep key"),
        ("budget=10", "above the budget"),
        ("n=1e12", "GB of memory"),
        ("n=1e12 cluster=serial", "GB of memory"),
        ("n=1e8 cluster=slurm cluster.memory=8GB cluster.cores=4", "there is 2.0 GB"),
        ("n=1e8 +cluster.options.memory_limit=1GB", "there is 1.0 GB"),
    ],
)
def test_bad_input_gets_one_message_before_any_work(
    overrides, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *overrides.split()]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert not list(tmp_path.iterdir())


def multiplying(item):
    """Lines in which each of eight lists holds ten of the one before."""
    lists = [f"a{i + 1}: &a{i + 1} [{', '.join([item.format(i)] * 10)}]" for i in range(8)]
    return "\n".join(["a0: &a0 [1]", *lists])


@pytest.mark.parametrize("group", files.GROUPS)
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (multiplying("*a{}"), "line 6: aliases .* more than 50,000 values"),
        ("a: " + "[" * 2000 + "]" * 2000, "line 1: .* more than 32 levels"),
    ],
    ids=["aliases", "nesting"],
)
def test_a_file_of_any_group_is_held_to_the_limits(tmp_path, group, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=f"a.yaml, {message}"):
        plan(f"{group}={tmp_path}/a.yaml")


@pytest.mark.parametrize("item", ["'${{family.sets.a{}}}'", "'x${{..a{}}}'"])
def test_interpolations_that_multiply_are_refused(tmp_path, item):
    sets = textwrap.indent(multiplying(item), "  ")
    (tmp_path / "a.yaml").write_text(f"{PROBLEM}sets:\n{sets}")
    with pytest.raises(InputError, match="interpolations in family repeat more than 50,000"):
        plan(f"family={tmp_path}/a.yaml")


def test_a_problem_may_be_as_deep_as_the_limit_allows(tmp_path):
    inputs = "{type: normal, mu: {interval: [0, 1]}}"
    for _ in range(14):
        inputs = f"{{type: independent, inputs: {{a: {inputs}}}}}"
    (tmp_path / "a.yaml").write_text(f"distribution: {inputs}\ngamble: numpy:ravel")
    assert plan(f"family={tmp_path}/a.yaml").cells


def test_every_method_has_a_file():
    assert labels(plan("family=cosine", "method=glob(*)"), "method") == sorted(steps.METHODS)


@pytest.mark.parametrize("name", files.options("experiment", [files.BUILT_IN]))
def test_every_experiment_is_valid(name):
    assert plan(f"experiment={name}").cells


def test_a_swept_key_makes_variants_where_it_applies():
    made = plan("method=importance,transform", "method.inflation=2,5.5", "family=cosine")
    expected = ["importance[inflation=2]", "importance[inflation=5.5]", "transform"]
    assert labels(made, "method") == expected
    assert made.entries["method"][1].built.inflation == 5.5


def test_each_variant_has_its_own_reference_or_none():
    made = plan("family=cosine", "family.bound=lower,upper", "family.distribution.sigma=1,2")
    references = [entry.record["reference"] for entry in made.entries["family"]]
    assert references == pytest.approx([-np.exp(-2), None, np.exp(-2), None])
    assert plan("family.gamble=numpy:sin").entries["family"][0].record["reference"] is None


def test_N_is_no_cell_and_may_follow_n():
    assert [(c.job.n, c.N) for c in plan("n=8,16", "N=64,32").cells] == [
        (8, (32, 64)),
        (16, (32, 64)),
    ]
    assert [(c.job.n, c.N) for c in plan("experiment=table1", "n=8,16").cells] == [
        (8, (8,)),
        (16, (16,)),
    ]


def test_the_command_line_beats_an_experiments_sweep():
    made = plan("experiment=demo", "family=beam")
    assert (labels(made, "family"), labels(made, "method")) == (["beam"], ["auto", "iterated"])


def test_a_users_folder_comes_first_and_may_have_a_byte_order_mark(tmp_path):
    folder = tmp_path / "mes réglages"
    project(folder / "family")
    (folder / "family" / "cosine.yml").write_text(PROBLEM)
    (folder / "experiment").mkdir()
    study = "# @package _global_\ndefaults:\n  - override /family: cosine\nrepeats: 7\n"
    (folder / "experiment" / "study.yaml").write_text(study, encoding="utf-8-sig")
    made = plan("experiment=study", config_dirs=[folder])
    assert made.settings.repeats == 7
    assert made.cells[0].job.family["gamble"] == "model.py:response"


def test_an_experiment_that_changes_the_problem_loses_the_reference(tmp_path):
    (tmp_path / "e.yaml").write_text("family:\n  distribution: {s: 3}\n")
    assert plan(f"experiment={tmp_path}/e.yaml").entries["family"][0].record["reference"] is None
    (tmp_path / "e.yaml").write_text("family: cosine\n")
    with pytest.raises(InputError, match="override /family"):
        plan(f"experiment={tmp_path}/e.yaml")


def test_a_stream_depends_on_the_content_alone():
    def state(*overrides, cell=0, repeat=0):
        job = plan("method=importance", "family=cosine", "n=16", *overrides).cells[cell].job
        return tuple(job.stream(repeat).generate_state(2))

    alone = state("method.inflation=2")
    assert alone == state("family=beam,cosine", "n=8,16", "method.inflation=2.0", cell=3)
    others = [state(), state("seed=1"), state("n=8"), state("family.bound=upper"), state(repeat=1)]
    assert len({alone, *others}) == 6


def test_the_default_store_follows_the_command():
    assert plan("n=16").store == plan("n=1.6e1", "cluster=serial").store != plan("n=32").store


def test_cfg_dry_run_and_list_write_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", "n=1e4", "--cfg", "job", "method=importance"]) == 0
    assert {"n: 10000", "  inflation: 1"} <= set(capsys.readouterr().out.splitlines())
    assert main(["run", "-m", "method=importance", "n=8,16", "N=10", "repeats=5", "--dry-run"]) == 0
    forecast = capsys.readouterr().out
    assert all(part in forecast for part in ("2 cells", "at most 2,400", "0.01 MB"))
    assert main(["list"]) == 0
    assert "two_tails" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


def test_cfg_spells_out_what_the_terminal_cannot_show(monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr("sys.stdout", terminal)
    assert main(["run", "family.description=Zoë", "--cfg", "job"]) == 0
    assert b"description: Zo\\xeb" in terminal.buffer.getvalue()


def test_an_experiment_patches_every_swept_file(tmp_path):
    (tmp_path / "child.yaml").write_text("defaults: [beam, _self_]\ndescription: mine\n")
    (tmp_path / "e.yaml").write_text("family: {bound: upper}\nmethod: {bias: 0.5}\n")
    families = f"family=cosine,{tmp_path}/child.yaml"
    made = plan(f"experiment={tmp_path}/e.yaml", families, "method=importance,iterated")
    references = [entry.record["reference"] for entry in made.entries["family"]]
    assert references == pytest.approx([np.exp(-2), 0.22149846])
    assert [entry.built.bias for entry in made.entries["method"]] == [0.5, 0.5]


def test_quotes_and_capitals_change_nothing(tmp_path):
    clean = (
        "distribution: {type: independent, inputs: {A: {type: norm, loc: {interval: [0, 1.5]}}}}\n"
        "gamble: numpy:sum\npointwise: true\nbound: upper\nstatistic: quantile\nlevel: 0.9\n"
        "reference: {upper: 2.78}\ndescription: '007'\n"
    )
    typed = clean.replace("independent", "INDEPENDENT").replace("norm", "Norm")
    typed = typed.replace("bound: upper", "bound: Upper").replace("true", "'true'")
    for number in ("1.5", "0.9", "2.78"):
        typed = typed.replace(number, f'"{number}"')
    plans = []
    for text, quote in (clean, ""), (typed.replace("[0,", "['0.0',"), "'"):
        (tmp_path / "f.yaml").write_text(text)
        numbers = ["n: '8'", "repeats: '3'", "method: {bias: '0.5'}", "cluster: {workers: '2'}"]
        (tmp_path / "e.yaml").write_text("\n".join(numbers).replace("'", quote))
        plans.append(plan(f"family={tmp_path}/f.yaml", f"experiment={tmp_path}/e.yaml"))
    first, second = ([p.store, p.settings, p.entries["family"][0].record] for p in plans)
    assert first == second
    assert (second[2]["reference"], second[2]["description"]) == (2.78, "007")


@pytest.mark.parametrize(("version", "expected"), [("1.3.2", {"version_base"}), ("1.4.0", set())])
def test_hydra_is_called_as_its_version_wants(monkeypatch, version, expected):
    calls, initialise = [], hydra.initialize_config_module
    own = {"version_base": "1.3"} if hydra.__version__.startswith("1.3.") else {}
    monkeypatch.setattr(hydra, "__version__", version)
    monkeypatch.setattr(
        hydra,
        "initialize_config_module",
        lambda module, **keywords: calls.append(set(keywords)) or initialise(module, **own),
    )
    plan()
    assert calls == [expected]
