"""Each public name is documented in full, has an example that runs, and is in the reference."""

import doctest
import importlib
import inspect
import re
import runpy
from importlib.metadata import version
from pathlib import Path

import pytest
from matplotlib import pyplot
from surface import EXPORTING

import lowerprev
from pipeline.cli import main

ROOT = Path(__file__).parents[1]
MODULES = [*map(importlib.import_module, {*EXPORTING, "lowerprev.validation", "pipeline"})]
NAMES = [(module.__name__, name) for module in MODULES for name in module.__all__]
NAMES += [("pipeline.catalogue", "load_problem"), ("pipeline.catalogue", "load_family")]
PUBLIC = {
    f"{module}.{name}": found
    for module, name in sorted(NAMES)
    if callable(found := getattr(importlib.import_module(module), name))
}
# The library makes these, and users only ask whether a value is one.
NOT_CONSTRUCTED = {"lowerprev.ParameterSet"}
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("lowerprev", "pipeline")
    for path in (ROOT / package).rglob("*.py")
    if b">>> " in path.read_bytes()
)


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    failed, attempted = doctest.testmod(importlib.import_module(module))
    pyplot.close("all")
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_its_parameters_its_result_and_an_example(name):
    found = PUBLIC[name]
    _, *parts = re.split(r"\n\n(\w+)\n-{3,}\n", inspect.cleandoc(found.__doc__))
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    assert ">>> " in sections["Examples"]
    if inspect.isclass(found) and (issubclass(found, Exception) or name in NOT_CONSTRUCTED):
        return
    signature = inspect.signature(found)
    entries = f"{sections.get('Parameters', '')}\n{sections.get('Attributes', '')}"
    listed = re.findall(r"\w+", " ".join(re.findall(r"^\S[^:\n]*", entries, re.MULTILINE)))
    assert [p for p in signature.parameters if p not in listed and not p.startswith("_")] == []
    if not inspect.isclass(found) and signature.return_annotation is not None:
        assert "Returns" in sections


def test_the_reference_has_every_public_name():
    api = runpy.run_path(str(ROOT / "docs" / "api.py"))
    sections = api["sections"]().items()
    assert {
        f"{module}.{name}" for (_, module), names in sections for name in names
    } == PUBLIC.keys()
    assert (ROOT / "docs" / "api.md").read_text("utf-8") == api["page"](), "Run docs/api.py."


def test_the_version_is_that_of_the_package(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"lowerprev {lowerprev.__version__}\n"
    assert lowerprev.__version__ == version("lowerprev")


def test_a_new_version_of_ours_leaves_a_models_identity_alone(monkeypatch):
    def model(x):
        return lowerprev.Normal().cdf(x)

    before = lowerprev.steps.identity(model, lowerprev.named(model))
    monkeypatch.setattr(lowerprev, "__version__", "99")
    assert lowerprev.steps.identity(model, lowerprev.named(model)) == before
