"""Rerunning one column of the comparison keeps the rest of the page. No method is really run."""

import json

import numpy as np
import pytest

from scripts.docs.doc_tables import read_table, write_table
from scripts.peers import compare_peers
from scripts.peers.compare_peers import (
    EXTRA,
    FULL_METHODS,
    METHODS,
    PLAIN,
    TIMED,
    by_method,
    cached,
)
from scripts.peers.peers import GRID
from scripts.systems.drifts import PAPER

ACCURACY = ("peers-error", "peers-models", "peers-coverage")
OURS = 0.25
"""The error of the stand-in for jaxdrift. The page gives it 0.1, one peer 0.2 and the rest 0.9."""


@pytest.fixture
def page(tmp_path):
    def row(labels, methods, ours="0.100", usual="0.900", best="0.200"):
        return [*labels, *({"jaxdrift": ours, "sfi_linear": best}.get(m, usual) for m in methods)]

    page, names, full = tmp_path / "page.md", list(METHODS.values()), list(METHODS.values())[:3]
    page.write_text("Some prose.\n")
    errors = [row([case.label], METHODS) for case in PLAIN]
    errors.append(row(["**Geometric mean**"], METHODS, best="0.201"))
    write_table(page, "peers-error", ["Case", *names], errors)
    models = [row([c.label, "drift"], FULL_METHODS) for c in EXTRA]
    models += [row([c.label, "sigma"], FULL_METHODS) for c in EXTRA]
    write_table(page, "peers-models", ["Case", "Error of", *full], models)
    covered = [row([c.label], FULL_METHODS, "90%", "50%", "60%") for c in PLAIN + EXTRA]
    write_table(page, "peers-coverage", ["Case", *full], covered)
    times = [[c.label, *("7.5" if m in c.methods else "n/a" for m in METHODS)] for c in TIMED]
    write_table(page, "peers-time", ["Seconds on Old, 2 cores", *names], times)
    return page


@pytest.fixture
def run(page, tmp_path, monkeypatch):
    """The command in a fresh clone, with a worker that saves a known estimate."""
    cases = {case.name: case for case in PLAIN + EXTRA}

    def worker(python, method, files, settings):
        assert method == "jaxdrift"
        for file in files[1::2]:
            case = cases[file.stem.rpartition("-")[0]]
            drift = PAPER[case.drift](GRID) + OURS
            file.parent.mkdir(parents=True, exist_ok=True)
            np.savez(file, drift=drift, lower=drift - 1, upper=drift + 1, sigma=case.sigma(GRID))

    monkeypatch.setattr(compare_peers, "CACHE", tmp_path / "saved")
    monkeypatch.setattr(compare_peers, "run_worker", worker)
    monkeypatch.setattr(compare_peers, "path_file", lambda case, index: tmp_path / "unused")
    monkeypatch.setattr(compare_peers, "peers_python", lambda _: pytest.fail("installs the peers"))
    monkeypatch.setattr(compare_peers, "machine", lambda: "New, 8 cores")
    return lambda *flags: compare_peers.main(["--only", "jaxdrift", "--page", str(page), *flags])


def of_peers(page, name):
    cells = by_method(read_table(page, name))
    return {key: cell for key, cell in cells.items() if key[-1] != "jaxdrift"}


def test_rerunning_our_errors_keeps_the_peers_and_the_times(page, run):
    peers, times = [of_peers(page, name) for name in ACCURACY], read_table(page, "peers-time")
    run()
    assert [of_peers(page, name) for name in ACCURACY] == peers
    assert read_table(page, "peers-time") == times
    assert {row[1] for row in read_table(page, "peers-error")[1]} == {"0.250"}
    assert {row[1] for row in read_table(page, "peers-coverage")[1]} == {"100%"}
    lost = [[case.label, "drift", "0.250", "SFI linear 0.200"] for case in PLAIN + EXTRA]
    assert read_table(page, "peers-losses")[1] == lost
    assert page.read_text().startswith("Some prose.\n")


def test_rerunning_our_times_keeps_all_else_and_names_both_machines(page, run):
    accuracy, peers = [read_table(page, name) for name in ACCURACY], of_peers(page, "peers-time")
    for _ in range(2):
        run("--time", "--fresh")
        header, rows = read_table(page, "peers-time")
        assert header[0] == "Seconds on Old, 2 cores; jaxdrift: New, 8 cores"
        assert all(float(row[1]) < 7.5 for row in rows)
        assert of_peers(page, "peers-time") == peers
    assert [read_table(page, name) for name in ACCURACY] == accuracy


def test_an_unfinished_column_keeps_its_measured_cells(page, run):
    run()
    before = page.read_text()
    cached("jaxdrift", PLAIN[0], 0).unlink()
    tables = compare_peers.accuracy_tables(page, ["jaxdrift"])
    assert tables == {name: read_table(page, name) for name in tables}
    assert "not run" not in before


def test_old_saved_results_of_a_method_not_run_do_not_replace_the_page(page, run):
    file = cached("pymle", TIMED[0], "time", "json")
    file.parent.mkdir(parents=True)
    file.write_text(json.dumps({"seconds": 99, "machine": "Older"}))
    run("--time")
    assert of_peers(page, "peers-time")[TIMED[0].label, "pymle"] == "7.5"


def test_a_new_page_says_what_was_not_run(page, run):
    page.unlink()
    run()
    assert set(of_peers(page, "peers-error").values()) == {"not run", "incomplete"}
    assert read_table(page, "peers-losses")[1] == [["none", "", "", ""]]


def test_a_table_reads_back_as_written(tmp_path):
    table = ["a | b", ""], [["", "`x|y`"], ["1", "2"]]
    write_table(tmp_path / "page.md", "some", *table)
    assert read_table(tmp_path / "page.md", "some") == table
    assert read_table(tmp_path / "page.md", "other") is None
