"""YAML as people save it."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lowerprev import InputError
from pipeline.config import files
from pipeline.values.yaml_text import parse

CLEAN = "# Résistance\nmu: {interval: [-0.5, 10]}\nn: 10000\n"
VALUE = {"mu": {"interval": [-0.5, 10]}, "n": 10000}


def loaded(tmp_path, content):
    (tmp_path / "a.yaml").write_bytes(content)
    return files.load(tmp_path / "a.yaml")


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(
            CLEAN.replace(old, new).encode()
            for old, new in [
                ("\n", "\r\n"),
                ("\n", "\r"),
                ("\n", " \t\n\t\n"),
                (": ", ":\t"),
                (" ", "\xa0"),
                ("-0.5", "-.5"),
                ("-0.5", "−0.5"),
                ("10]", "010]"),
                ("10000", "1e4"),
                ("10000", "10_000"),
                (", ", ","),
            ]
        ),
    ],
)
def test_every_form_gives_the_clean_files_value(tmp_path, content):
    assert loaded(tmp_path, content) == VALUE


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a: 1\ngamble: modèle.py:f".encode("cp1252"), "line 2: .* Save the file as UTF-8"),
        (b"a: 1\na: 2", "line 2: 'a' is given twice"),
        (b"a:\n\tb: 1", "line 2: indent with spaces"),
        (b"points: [0,5, 1,5]", "0,5 could be one number or two"),
        (b"interval: [1,000]", "1,000 could be one number or two"),
        (b"a: [1", "line 1"),
        (b"a: &a [1, *a]", r"line 1: \*a stands inside the value that it names"),
        pytest.param(
            b"a: " + b"[" * 32 + b"1" + b"]" * 32, "more than 32 levels", id="one too deep"
        ),
        pytest.param(
            b"".join(b" " * level + b"a:\n" for level in range(2000)),
            "line 33: .* more than 32 levels",
            id="indented",
        ),
        pytest.param(
            b"a0: &a0 []\n"
            + b"".join(b"a%d: &a%d [*a%d]\n" % (i + 1, i + 1, i) for i in range(99)),
            "line 32: .* more than 32 levels",
            id="deep through aliases",
        ),
        (b"", "key: value"),
        (b"PK\x03\x04", "no YAML text"),
    ],
)
def test_a_doubtful_file_is_named_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=f"a.yaml.*{message}"):
        loaded(tmp_path, content)


def test_aliases_and_merges_stand_for_their_values():
    tree = parse("a: &a {mu: &m [0, 1], sigma: 1}\nb: {<<: *a, sigma: 2}\nc: [*m, *m]", "")
    assert (tree["b"], tree["c"]) == ({"mu": [0, 1], "sigma": 2}, [[0, 1], [0, 1]])


def test_times_and_keys_stay_text():
    assert parse("walltime: 12:00:00\non: 1\n2: no", "") == {
        "walltime": "12:00:00",
        "on": 1,
        "2": 0,
    }


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False, allow_infinity=False) | st.integers())
def test_any_number_that_python_prints_is_read_back(number):
    assert parse(f"x: {number!r}", "") == {"x": number}
