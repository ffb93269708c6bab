"""A user's source is gathered on the driver, and imported from memory."""

import pickle
import shutil

import pytest

from lowerprev import InputError
from pipeline.project.collect import Collector
from pipeline.project.scope import resolve, running


def collected(folder, reference, **texts):
    for name, text in texts.items():
        path = folder / f"{name.replace('__', '/').replace('INIT', '__init__')}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    collector = Collector()
    short = collector.add(reference if ".py" not in reference else f"{folder}/{reference}")
    return collector.code, short


def called(code, reference):
    with running(code):
        return resolve(code, reference)()


def test_imports_of_every_kind_travel_without_the_disk(tmp_path):
    code, reference = collected(
        tmp_path / "p",
        "model.py:f",
        model="import importlib\nimport kit.a\nfrom loose import c\n"
        "def f():\n    import late\n"
        "    return kit.a.x + c.x + late.x + importlib.import_module('named').x",
        kit__INIT="",
        kit__a="from .b import x",
        kit__b="x = 1",
        loose__c="x = 20",
        late="x = 300",
        named="x = 4000",
        unused="raise SystemExit",
    )
    shutil.rmtree(tmp_path / "p")
    assert "unused" not in code.modules
    assert called(pickle.loads(pickle.dumps(code)), reference) == 4321


def test_data_beside_a_model_is_found(tmp_path):
    text = "from importlib.resources import files\nf = (files('kit') / 'x.txt').read_text"
    code, reference = collected(tmp_path, "model.py:f", model=f"import kit\n{text}", kit__INIT="")
    (tmp_path / "kit" / "x.txt").write_text("7")
    assert called(code, reference) == "7"


def test_two_models_with_the_same_names_do_not_mix(tmp_path):
    model = "def f():\n    import part\n    return part.x"
    pairs = [collected(tmp_path / x, "model.py:f", model=model, part=f"x = {x}") for x in "12"]
    assert [called(code, name) for code, name in pairs * 2] == [1, 2, 1, 2]
    with pytest.raises(InputError, match="Rename one"):
        pairs[0][0] | pairs[1][0]


def test_a_model_may_have_the_name_of_a_standard_module(tmp_path):
    text = "import statistics\ndef f():\n    return statistics.mean([1, 3])"
    code, reference = collected(tmp_path, "statistics.py:f", statistics=text)
    assert called(code, reference) == 2


@pytest.mark.parametrize("reference", ["kit.model:f", "kit/model.py:f"])
def test_a_module_in_a_package(tmp_path, monkeypatch, reference):
    monkeypatch.chdir(tmp_path)
    code, short = collected(
        tmp_path, reference, kit__INIT="x = 5", kit__model="from . import x\nf = lambda: x"
    )
    assert set(code.modules) == {"kit", "kit.model"}
    assert called(code, short) == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\ndef f(:", r"SyntaxError.*line 2"),
        ("\nimport absent_package", r"line 2\): ModuleNotFoundError"),
        ("import sys\nsys.exit(1)", "SystemExit"),
        ("def respond(x): ...", "Choose from: respond"),
    ],
)
def test_a_model_that_cannot_be_imported_is_named(tmp_path, text, message):
    code, reference = collected(tmp_path, "model.py:f", model=text)
    with pytest.raises(InputError, match=message):
        resolve(code, reference)
