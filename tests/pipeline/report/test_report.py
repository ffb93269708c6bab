"""`lowerprev report`: its findings, and a page that holds nothing but text and images."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from study_cubes import made_up
from sweep_tools import sweep

from pipeline import analysis
from pipeline.analysis.cells import rows
from pipeline.analysis.iterations import Ending
from pipeline.cli import main
from pipeline.report.findings import findings
from pipeline.report.page import render

MARKUP = '<script src="x.js">$\\a$ &amp; 日本</script>'


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def values(self, name):
        return [attributes[name] for _, attributes in self.tags if name in attributes]


def found_in(cube):
    return findings(list(rows(analysis.summarise(cube).compute())), [], 0.95)


def test_silent_misses_come_first_and_a_sound_method_is_cleared():
    cube = made_up(methods=("sound", "loud", "silent"), repeats=40)
    for name in "envelope", "holdout":
        cube[name][0, 1:] += 1
    cube["ess"][0, 1] = 2
    first, second, third, *_ = found_in(cube)
    assert (first.grade, first.text) == (
        "fault",
        "silent under-covers, and misses without a warning.",
    )
    assert (second.grade, second.text) == ("caution", "loud under-covers.")
    assert "every miss with a warning" in second.evidence[0][1]
    assert (third.grade, "for sound." in third.text) == ("good", True)


def test_failed_work_and_an_error_that_does_not_fall_are_findings():
    cube = made_up(methods=("broken", "stuck", "sound"), n=(16, 64, 256), N=100, repeats=1)
    cube["status"][0, 0, 0, 0, 3] = 2
    cube["envelope"][0, 1] -= 2
    first, second, *_ = found_in(cube)
    assert first.grade == "fault"
    assert "1 of 100 replications missing" in first.evidence[0][1]
    assert "1/√n" in second.text
    assert [text.split(",")[0] for _, text in second.evidence] == ["stuck"]


@pytest.mark.parametrize(("value", "count"), [(0.45, 1), (0.56, 0)])
def test_a_second_fixed_point_is_a_finding_only_if_its_estimate_differs(value, count):
    usual = Ending("f", "m", 1000, "fixed point", 17, 20, {"mu": 0.0}, 0.55, 0.016**2)
    rare = usual._replace(repeats=3, tau={"mu": 3.65}, value=value)
    assert len(findings([], [usual, rare], 0.95)) == count


def test_without_a_reference_the_gap_is_reported():
    (only,) = found_in(made_up(N=50, reference=np.nan))
    assert "gap bounds the bias" in only.text


def test_labels_stay_text_and_the_page_refers_to_nothing_outside():
    cube = made_up(families=[MARKUP], methods=[MARKUP], n=(16, 64), repeats=1)
    run = {"command": MARKUP, "started": "", "directory": MARKUP, "versions": {}}
    cube.attrs["runs"], cube.attrs["families"][0]["description"] = [run], MARKUP
    page = Page(render(cube, analysis.summarise(cube), MARKUP))
    assert page.text.count(MARKUP) > 6
    assert not {"script", "iframe", "object", "base", "form"} & {tag for tag, _ in page.tags}
    assert {link[1:] for link in page.values("href") if link != "data:,"} <= set(page.values("id"))
    assert "url(" not in page.text
    assert len(page.values("src")) == len(page.values("alt")) > 3
    for source, caption in zip(page.values("src"), page.values("alt"), strict=True):
        kind, _, content = source.partition(",")
        assert kind == "data:image/svg+xml;base64"
        image = ElementTree.fromstring(base64.b64decode(content))
        # The picture of an answer names only its bounds.
        label = "mean" if caption == "The bounds with their intervals" else "$\\a$"
        assert label in "".join(image.itertext())


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "my study.zarr"
    sweep(path, "family=cosine", "method=iterated", "n=16", "N=4", "repeats=10")
    return path


def test_the_page_lands_beside_the_store_and_says_how_to_run_again(store, capsys):
    assert main(["report", f"{store}/", "--confidence", "0.9"]) == 0
    output = store.with_suffix(".html")
    assert capsys.readouterr().out.splitlines()[-1] == str(output)
    page = Page(output.read_text(encoding="utf-8"))
    assert "lowerprev run cluster=serial family=cosine method=iterated" in page.text
    assert "90% intervals" in page.text
    assert page.text.index("Findings") < page.text.index("Mean intervals")
    captions = " ".join(page.values("alt"))
    assert all(plot in captions for plot in ("Coverage", "Zip plot", "Optima", "Iterations"))


def test_no_other_file_is_overwritten(store, tmp_path, capsys):
    (tmp_path / "notes.zarr").symlink_to(store)
    (tmp_path / "notes.html").write_text("mine")
    assert main(["report", str(tmp_path / "notes.zarr")]) == 2
    assert main(["report", str(store), "--output", str(store / "zarr.json")]) == 2
    assert main(["report", str(store), "--output", str(tmp_path)]) == 2
    causes = "is no report", "inside the store", "is a folder"
    lines = capsys.readouterr().err.splitlines()[-3:]
    assert all(cause in line for cause, line in zip(causes, lines, strict=True))
    assert (tmp_path / "notes.html").read_text() == "mine"
