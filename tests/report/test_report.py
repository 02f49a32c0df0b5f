"""The report and the notebook's summary, as text and in a real browser."""

import base64
import dataclasses
import html
import json
import re
from xml.etree import ElementTree

import pytest
from browser import BROWSER, evaluated
from test_plots import NAME, example

from jaxdrift._api.posterior import Posterior
from jaxdrift._notices import Notice
from jaxdrift._report.html import write_report
from jaxdrift._report.words import Names, interval

COMMAND = "jaxdrift fit '<b>.csv' --out " + "long/" * 40

# The report runs no script, so a page around it frames it at two widths and measures it.
FRAMES = """<body><script>
onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, root = page.documentElement;
    return {
      overflow: root.scrollWidth - root.clientWidth,
      images: [...page.images].map(image => image.naturalWidth && image.clientWidth),
      title: page.querySelector("h1").innerText,
      verdict: page.querySelector(".verdict").getBoundingClientRect().top,
      command: page.querySelector("pre").innerText,
      fetched: frame.contentWindow.performance.getEntriesByType("resource").length,
    };
  });
  document.body.textContent = JSON.stringify(found);
};
</script>
<iframe src="report.html" width="1200"></iframe><iframe src="report.html" width="360"></iframe>
"""


def graded(grade):
    answers = ("free_energy", "diffusion", "rates")
    return {name: {"grade": grade, "reason": f"Why {name} is {grade}."} for name in answers}


@pytest.fixture(scope="module")
def post():
    doubt = Notice("column", f"The column {NAME} was guessed.")
    return Posterior(dataclasses.replace(example(), warnings=(doubt,), trust=graded("good")))


@pytest.fixture(scope="module")
def report(post, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(post._analysis, path, COMMAND)
    return path


def sections(path):
    return dict(re.findall(r'<section id="(\w+)">(.*?)</section>', path.read_text("utf-8"), re.S))


def test_the_verdict_comes_first_and_the_command_last(report):
    found = sections(report)
    order = [
        "verdict",
        "data",
        "lag",
        "drift",
        "sigma",
        "noise",
        "rates",
        "states",
        "checks",
        "convergence",
    ]
    assert list(found) == [*order, "command"]
    assert "Read the warning" in found["verdict"]
    assert f"The column {NAME} was guessed." in html.unescape(found["verdict"])
    assert "sigma is constant is below 1%" in found["sigma"]


def test_the_rates_are_the_posteriors(post, report):
    rows = re.findall(r"<tr><td>(\d) → (\d)</td><td>(\S+) .*?<td>(\S+) ", sections(report)["rates"])
    usable = [passage for passage in post.passage_times() if passage["grade"] != "unusable"]
    assert len(rows) >= 2
    for (start, end, time, rate), passage in zip(rows, usable, strict=True):
        assert (int(start) - 1, int(end) - 1) == (passage["from"], passage["to"])
        assert float(time) == pytest.approx(passage["time"]["median"], rel=0.05)
        assert float(rate) == pytest.approx(1 / passage["time"]["median"], rel=0.05)


def test_an_unusable_answer_is_explained_and_its_numbers_are_not_shown(post, report, tmp_path):
    trust = graded("good") | {"rates": graded("unusable")["rates"]}
    warnings = (Notice("undetermined", "They are far apart."),)
    doubted = Posterior(dataclasses.replace(post._draws, trust=trust, warnings=warnings))
    doubted.report(tmp_path / "report.html")
    time = next(interval(p["time"]) for p in post.passage_times() if p["grade"] != "unusable")
    assert time in report.read_text("utf-8")
    for page in ((tmp_path / "report.html").read_text("utf-8"), doubted._repr_html_()):
        assert "Why rates is unusable." in page
        assert time not in page


def test_a_name_stays_text_in_the_page_its_pictures_and_the_notebook(post, report):
    page, summary = report.read_text("utf-8"), post._repr_html_()
    assert "<script" not in page + summary
    assert NAME in html.unescape(summary)
    picture = base64.b64decode(re.search(r'base64,([^"]+)', sections(report)["drift"])[1])
    assert f"{NAME} (turn)" in ElementTree.fromstring(picture).itertext()


def test_a_plain_fit_has_no_more_sections_than_it_needs_and_no_file_is_overwritten(tmp_path):
    draws = dataclasses.replace(example("bell\a", sigma=1.0, noise=0.0), trust=graded("good"))
    plain, path = Posterior(draws), tmp_path / "report.html"
    path.write_text("mine")
    for target, cure in ((path, "overwrite=True"), (tmp_path, "Name a file")):
        with pytest.raises(ValueError, match=cure):
            plain.report(target)
    assert path.read_text() == "mine"
    plain.report(path, overwrite=True)
    assert not {"sigma", "noise"} & set(sections(path))
    assert "No reason to doubt" in sections(path)["verdict"]
    assert r"Read bell\x07." in sections(path)["data"]


@pytest.mark.skipif(BROWSER is None, reason="no Chromium or Chrome on PATH")
def test_a_browser_shows_it_whole_on_a_desktop_and_a_phone(report, tmp_path):
    frames = report.with_name("frames.html")
    frames.write_text(FRAMES)
    desktop, phone = json.loads(evaluated(frames, tmp_path))
    for seen in (desktop, phone):
        assert (seen["title"], seen["command"]) == (f"Drift of {NAME}", COMMAND)
        assert seen["overflow"] == seen["fetched"] == 0
        assert len(seen["images"]) == 16
        assert min(seen["images"]) > 280
        assert seen["verdict"] < 200


@pytest.mark.parametrize(
    ("ends", "shown"),
    [
        ((1.23456, 1.2301, 1.2399), "1.2346 (1.2301 to 1.2399)"),
        ((-0.001, -2.04, 1.96), "0.0 (-2.0 to 2.0)"),
        ((1500.0, 20.0, 3e9), "1,500 (20.0 to 3.00e+09)"),
        ((2.5e-9, 2.49e-9, 2.51e-9), "2.500e-09 (2.490e-09 to 2.510e-09)"),
        ((0.5, 0.5, 0.5), "0.5"),
        ((1.0, 0.5, None), "unknown"),
    ],
)
def test_an_interval_has_the_digits_that_tell_its_ends_apart(ends, shown):
    assert interval(dict(zip(("median", "lower", "upper"), ends, strict=True))) == shown


def test_units_are_composed_from_those_that_are_known():
    assert Names("v", "m/s", "h").coefficient_unit == "(m/s)²/h"
    assert Names("x", "", "ps").sigma_unit == "per √ps"
    assert Names("x", "deg", "").drift_unit == "deg per time"
    assert Names("x", "", "").drift_unit == ""
