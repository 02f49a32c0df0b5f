"""A batch loses nothing when it is stopped, mixes nothing, and shows its series on one page."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browser import BROWSER, evaluated
from scipy.signal import lfilter
from test_cli import HOSTILE, QUICK, write_series

from jaxdrift._cli import batch
from jaxdrift._cli.main import run
from jaxdrift._data.observe import observe
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._report.index import index_html, index_row
from jaxdrift._report.overview import Profile

NAMES = [f"chi1:{k}" for k in range(6)]
BATCH = ["batch", "a.csv", "--period=1", "--out=o", *QUICK]


@pytest.fixture(autouse=True)
def _own_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_series("a.csv", NAMES, 4000)


@pytest.fixture
def fitted(monkeypatch):
    """The columns that each later command fits."""
    seen, fit_each = [], batch.fit_each
    monkeypatch.setattr(
        batch,
        "fit_each",
        lambda series, *a, **k: fit_each((seen.append(x.name) or x for x in series), *a, **k),
    )
    return seen


def written(folder="o"):
    """The report and the saved posterior hold the time of writing."""
    files = [one for one in Path(folder).rglob("[!.]*") if one.is_file()]
    return {
        one.relative_to(folder): one.suffix == ".nc"
        or one.name == "report.html"
        or one.read_bytes()
        for one in files
    }


def started():
    """Once it has finished two series."""
    # A test run in the background ignores Ctrl-C, and would pass that on.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen([sys.executable, "-m", "jaxdrift", *BATCH, "--quiet"])
    signal.signal(signal.SIGINT, before)
    table = Path("o/results.csv")
    while process.poll() is None and not (table.exists() and len(pd.read_csv(table)) >= 2):
        time.sleep(0.02)
    return process


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("unbroken"))
        write_series("a.csv", NAMES, 4000)
        assert run([*BATCH, "--quiet"]) == 0
        return written()


@pytest.mark.examples
@pytest.mark.skipif(os.name == "nt", reason="Windows has other signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_batch_is_listed_and_the_same_command_does_the_rest(name, unbroken, fitted):
    with started() as process:
        process.send_signal(getattr(signal, name))
    done = list(pd.read_csv("o/results.csv").column)
    assert process.returncode in (130, -getattr(signal, name))
    assert 2 <= len(done) == len(os.listdir("o/series")) < len(NAMES)
    assert run([*BATCH, "--quiet"]) == 0
    assert sorted(done + fitted) == NAMES
    assert written() == unbroken


@pytest.mark.examples
@pytest.mark.skipif(os.name == "nt", reason="Windows has other signals")
def test_a_second_command_harms_nothing_however_old_the_first(unbroken, capsys):
    with started() as process:
        process.send_signal(signal.SIGSTOP)
        try:
            for path in Path("o").rglob("*"):
                os.utime(path, (0, 0))
            statuses = [run(BATCH), run([*BATCH, "--overwrite"])]
            statuses.append(run(["fit", *BATCH[1:], "--column", NAMES[0]]))
        finally:
            process.send_signal(signal.SIGCONT)
    assert (statuses, process.returncode) == ([2, 2, 0], 0)
    assert "Another batch is running" in capsys.readouterr().err
    assert written().items() >= unbroken.items()


def test_other_data_and_settings_are_refused_and_more_series_are_added(fitted, capsys):
    two = [*BATCH, "--column=CHI1:[01]"]
    assert run(two) == 0
    before = written()
    assert run([*two, "--seed=1"]) == run([*BATCH, "--column=chi1:2"]) == 2
    write_series("b.csv", NAMES[::-1], 4000)
    os.renames("b.csv", "other/a.csv")
    assert run([two[0], "other/a.csv", *two[2:]]) == 2
    said = capsys.readouterr().err
    assert (said.count("other settings (--seed)"), said.count("other data")) == (1, 2)
    assert (run(two), written(), fitted) == (0, before, NAMES[:2])
    Path("o/series/a-chi1_1/drift.csv").unlink()
    assert (run([*two, "--column=chi1:2"]), fitted[2:]) == (0, NAMES[1:3])
    Path("o/series/a-chi1_0/notes.txt").write_text("mine")
    assert (run([*BATCH, "--column=chi1:0", "--overwrite"]), fitted[4:]) == (0, NAMES[:1])
    assert list(pd.read_csv("o/results.csv").column) == NAMES[:1]
    assert Path("o/series/a-chi1_0/notes.txt").read_text() == "mine"


def test_a_table_that_no_batch_of_this_kind_wrote_is_kept():
    os.mkdir("o")
    Path("o/results.csv").write_text("mine")
    assert (run(BATCH), Path("o/results.csv").read_text()) == (2, "mine")


@pytest.mark.parametrize(("rows", "least"), [(100_000, 75), (400, 5)])
def test_the_lower_bound_lies_below_the_slowest_time_and_near_it_in_a_long_run(rows, least):
    x = lfilter([1], [1, -np.exp(-1 / 100)], np.random.default_rng(0).normal(size=rows))
    assert least < Evidence(observe(x, dt=1, period=None)).least_relaxation < 105


PROBE = """<script>
const names = () => [...document.querySelectorAll("tbody tr:not([hidden]) td:first-child")]
  .map(cell => cell.textContent);
const click = title => [...document.querySelectorAll("th button")]
  .find(button => button.textContent === title).click();
const seen = {first: names(), link: document.querySelector("tbody a").getAttribute("href")};
click("Slowest time"); seen.fastest = names();
click("Series"); seen.named = names();
document.querySelector("input").value = "ROUGH phi";
document.querySelector("input").dispatchEvent(new Event("input"));
seen.filtered = names();
seen.fetched = performance.getEntriesByType("resource").length;
document.body.textContent = JSON.stringify(seen);
</script></body>"""


@pytest.mark.skipif(BROWSER is None, reason="no Chromium or Chrome on PATH")
def test_a_browser_sorts_and_filters_500_series_whose_names_stay_text(tmp_path):
    odd = [*HOSTILE, '"><img src=x onerror=document.write(1)>', "</tbody>"]
    names = [*odd, *(f"phi {k}" for k in range(len(odd), 499))]
    grid, rows = np.linspace(0, 1, 401), []
    for k, name in enumerate(names):
        grades = {
            f"{answer}_{part}": text
            for answer in ("free_energy", "diffusion", "rates", "drift", "slowest_time")
            for part, text in [("grade", "good" if k % 100 else "rough"), ("reason", name)]
        }
        row = {"file": name, "column": name, "id": "", "status": "ok", "folder": f"series/{k}"}
        row |= {"slowest_time": 1000 / (k + 1), "slowest_time_from": "states", "time_unit": name}
        row |= {"wells": 2, "warnings": "", "advice": name, **grades}
        rows.append(index_row(row, Profile(name, grid, 8 * grid[None], None, "", "good")))
    failed = {"file": "f", "column": "zero", "id": "", "status": "failed", "error": odd[-2]}
    page = index_html([*rows, index_row(failed, None)], 0, odd[-1]).replace("</body>", PROBE)
    (tmp_path / "index.html").write_text(page, encoding="utf-8")
    seen = json.loads(evaluated(tmp_path / "index.html", tmp_path))
    assert (seen["first"], seen["fastest"]) == ([*names, "zero"], [*names[::-1], "zero"])
    assert seen["named"][len(odd) :] == [*names[len(odd) :], "zero"]
    assert seen["filtered"] == ["phi 100", "phi 200", "phi 300", "phi 400"]
    assert (seen["link"], seen["fetched"]) == ("series/0/report.html", 0)
