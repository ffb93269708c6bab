"""The examples of each page run in order, in an empty folder.

A block that begins with `# file: NAME` is saved under that name. Of the others, `python` blocks
are executed, and so are the `$ lowerprev` lines of `console` blocks. A tutorial or the README
must draw the pictures that it shows, and with LOWERPREV_PICTURES set they replace those. A `text`
block must have been printed since the one before it; “…” stands for anything that is left out.
"""

import os
import re
import shlex
import shutil
from pathlib import Path

import pytest

from pipeline.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW = ("README.md", "own_estimator.md", "study.md", "costly_solver.md", "calculix.md")
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def label(page):
    return page.relative_to(ROOT).as_posix()


def has_examples(page):
    return any(kind in ("python", "console") for kind, _ in BLOCK.findall(text_of(page)))


def tokens(text):
    """Its words and its numbers."""
    found = re.findall(r"(-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?)|([^\W\d]+)", text)
    return [word or float(number.replace(",", "")) for number, word in found]


def agree(shown, printed):
    """A number may differ a little on another processor, or with another SciPy."""
    return printed == (shown if isinstance(shown, str) else pytest.approx(shown, rel=0.05, abs=0))


def is_shown_in(shown, printed):
    rest = tokens(printed)
    for part in map(tokens, shown.split("…")):
        starts = range(len(rest) - len(part) + 1)
        start = next((j for j in starts if all(map(agree, part, rest[j:]))), None)
        if start is None:
            return False
        rest = rest[start + len(part) :]
    return True


def test_a_wrong_figure_or_word_is_noticed():
    printed = "lower prevision: 8.50e-05\n  39,936 evaluations, and more"
    assert is_shown_in("prevision: 8.503e-05 … evaluations", printed)
    assert not is_shown_in("prevision: 9.5e-05", printed)
    assert not is_shown_in("upper prevision", printed)
    assert not is_shown_in("evaluations … prevision", printed)


def marked(page):
    return pytest.param(page, marks=[pytest.mark.long] * (page.name in SLOW), id=label(page))


@pytest.mark.parametrize("page", [marked(page) for page in PAGES if has_examples(page)])
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    if page.name == "calculix.md" and not shutil.which("ccx"):
        pytest.skip("CalculiX (ccx) is not installed")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": __name__}
    for kind, code in BLOCK.findall(text_of(page)):
        if named := re.match(r"# file: (\S+)\n", code):
            path = tmp_path / named[1]
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(code[named.end() :], encoding="utf-8")
        elif kind == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif kind == "console":
            for line in re.findall(r"^\$ lowerprev (.*)$", code.replace("\\\n", ""), re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line
        elif kind == "text":
            printed = capsys.readouterr().out
            assert is_shown_in(code, printed), printed
    if page.parent.name == "tutorials" or page.name == "README.md":
        for picture in re.findall(r"!\[[^]]*\]\((.*?)\)", text_of(page)):
            drawn = tmp_path / Path(picture).name
            assert drawn.exists()
            if os.environ.get("LOWERPREV_PICTURES"):
                shutil.copy(drawn, page.parent / picture)


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", text_of(page))
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", text_of(linked), re.MULTILINE)
            slugs = [re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_contents_list_every_page():
    contents = ROOT / "docs" / "README.md"
    pages = {label(page).removeprefix("docs/") for page in PAGES[2:] if page != contents}
    assert set(re.findall(r"\]\((.*?)\)", text_of(contents))) == pages
