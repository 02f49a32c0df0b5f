"""The commands, run in this process on small fits."""

import json
import math
import os

import numpy as np
import pandas as pd
import pytest
from cases import path
from matplotlib import pyplot

import jaxdrift as jd
from jaxdrift._cli import batch, demo, results
from jaxdrift._cli import fit as fit_command
from jaxdrift._cli.destination import LOCK, STAGE, Destination
from jaxdrift._cli.fit import fit_options
from jaxdrift._cli.flags import parse
from jaxdrift._cli.main import run
from jaxdrift._problem.options import Options
from scripts.systems import drifts

QUICK = [
    "--method=continuous",
    "--max-level=4",
    "--beta=1.5",
    "--chains=1",
    "--warmup=50",
    "--draws=300",
]
HOSTILE = ["<script>", r"$\frac$", "[red]", "=cmd()", "../../up"]


def drift(x):
    return 3 * np.sin(2 * np.pi * x)


def write_series(file, names=("angle",), rows=20_000):
    t = 0.002 * np.arange(rows)
    columns = {name: path(drift, t, seed=seed) % 1 for seed, name in enumerate(names)}
    pd.DataFrame({"time (ps)": t, **columns}).to_csv(file, index=False)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


@pytest.fixture(autouse=True)
def _own_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_fit(monkeypatch):
    for owner, name in ((fit_command, "fitted"), (batch, "fit_each")):
        monkeypatch.setattr(owner, name, lambda *_, **__: pytest.fail("The long work began."))


def test_fit_says_what_it_understood_and_writes_results_that_agree(tmp_path, capsys):
    write_series("a.csv", HOSTILE)
    assert run(["fit", "a.csv", "--column", "[red]", "--period", "1", "--out", "o", *QUICK]) == 0
    said = capsys.readouterr().out
    assert "not usable" not in said
    places = [
        said.index(text) for text in ("'[red]'", "step of 0.002 ps", "Verdict", "Results", "Method")
    ]
    assert places == sorted(places)
    assert sorted(os.listdir("o")) == sorted(results.files("drift"))
    post, table = jd.load("o/posterior.nc"), pd.read_csv("o/drift.csv")
    assert json.loads((tmp_path / "o/summary.json").read_text()) == post.summary()
    curves = ("drift", "free_energy", "sigma")
    assert list(table) == ["x", *(c + end for c in curves for end in ("", "_lower", "_upper"))]
    np.testing.assert_allclose(table.x, np.linspace(0, 1, len(table)))
    np.testing.assert_allclose(table[["drift_lower", "drift_upper"]].T, post.band(table.x), 1e-8)
    np.testing.assert_allclose(table.free_energy, post.free_energy(table.x).mean((0, 1)), 1e-8)
    assert np.sqrt(np.mean((table.drift - drift(table.x)) ** 2)) < 0.7
    assert abs(table.sigma - 1).max() < 0.03
    assert pyplot.imread("o/drift.png").std() > 0.05
    assert "--period 1 --out o" in (tmp_path / "o/report.html").read_text("utf-8")
    assert not pyplot.get_fignums()


def test_quiet_prints_each_warning_once_and_overwrite_spares_other_files(tmp_path, capsys, recwarn):
    np.savetxt("b.colvar", np.c_[np.arange(300), np.sin(np.arange(300) / 9), np.ones(300)])
    text = (tmp_path / "b.colvar").read_text()
    (tmp_path / "b.colvar").write_text(f"#! FIELDS time \x1b[31md metad.bias\n{text}")
    (tmp_path / "drift.csv").write_text("old")
    flags = ["--period", "none", "--out", ".", "--quiet", "--overwrite", *QUICK]
    assert run(["fit", "b.colvar", *flags]) == 0
    said, warned = capsys.readouterr()
    assert said == ""
    assert warned.count("Warning (biased)") == warned.count("Warning (misfit)") == 1
    assert not [warning for warning in recwarn if warning.category is jd.JaxdriftWarning]
    assert sorted(os.listdir()) == sorted(["b.colvar", *results.files("drift")])
    assert (tmp_path / "drift.csv").read_text().startswith("x,drift,")


def test_flags_reach_the_library_and_the_others_keep_its_defaults():
    flags = parse(
        ["fit", "a", "--period", "2pi", "b", "--unwrapped", "--noise", "fit", "--out", "o"]
    )
    assert [file.name for file in flags["files"]] == ["a", "b"]
    expected = {"period": 2 * math.pi, "wrapped": False, "noise": "fit", "progress": True}
    assert fit_options(flags) == expected
    flags = parse(["fit", "a", "--basis=Schauder", "--beta=1", "--max-level=5", "--out=o"])
    assert fit_options(flags) == {"basis": jd.Schauder(1.0, 5), "progress": True}
    raised = fit_options(parse(["fit", "a", "--max-level=64", "--out=o"]))
    for periodic in (True, False):
        assert Options.of_call(raised).model(0, periodic) == Options().model(63, periodic)


@pytest.mark.usefixtures("no_fit")
@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("fit a.csv --period 1", "--out"),
        ("fit a.csv --out o/p", "Pass --period 360 for degrees"),
        ("fit bare.txt --period 1 --out o", "--dt"),
        ("fit absent.csv --out o", "absent.csv"),
        ("fit a.csv --column psi --out o", "'angle'"),
        ("fit a.csv --column 1 --column 2 --out o", "batch"),
        ("fit a.csv --period -1 --out o", "2pi"),
        ("fit a.csv --period 0pi --out o", "2pi"),
        ("fit a.csv --dt nan --out o", "positive"),
        ("fit a.csv --stride 1.5 --out o", "whole"),
        ("fit a.csv --sigma big --out o", "varying"),
        ("fit a.csv --max-level 9999 --out o", "512"),
        ("fit a.csv --wrapped --unwrapped --out o", "not allowed"),
        ("fit a.csv --colour 1 --out o", "fit --help"),
        ("fit a.csv --period 1 --out a.csv", "not a directory"),
        ("fit a.csv --period 1 --out a.csv/o", "Cannot write"),
        (f"fit a.csv --period 1 --out o/{'n' * 300}", "Cannot write"),
        ("fit a.csv --period 1 --out full", "--overwrite"),
        ("fit full/drift.csv --period 1 --out full --overwrite", "replace the data"),
        ("fit a.csv --period 1 --out odd --overwrite", "is a directory"),
        ("demo --out full", "--overwrite"),
        ("batch a.csv --out o", "--period 360"),
        ("fits a.csv", "invalid choice"),
    ],
)
def test_bad_input_is_refused_in_one_line_before_any_work(tmp_path, capsys, line, cure):
    (tmp_path / "odd/report.html").mkdir(parents=True)
    (tmp_path / "full").mkdir()
    for file in ("a.csv", "full/drift.csv"):
        write_series(file, rows=50)
    (tmp_path / "bare.txt").write_text("0.1\n0.3\n0.2\n0.6\n")
    before = sorted(tmp_path.rglob("*"))
    assert run(line.split()) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cure in message
    assert sorted(tmp_path.rglob("*")) == before


def test_a_control_character_does_not_reach_the_terminal(capsys):
    assert run(["fit", "\x1b[2J.csv", "--out", "o"]) == 2
    assert r"\x1b[2J.csv" in capsys.readouterr().err


def test_results_that_appear_meanwhile_are_kept_and_old_litter_is_swept(tmp_path):
    with Destination(tmp_path, []).staging() as running:
        (killed := tmp_path / f"{STAGE}killed").mkdir()
        (killed / LOCK).touch()
        for stage in (running, killed):
            os.utime(stage, (0, 0))
        with Destination(tmp_path, []).staging():
            assert (running.exists(), killed.exists()) == (True, False)
    with Destination(tmp_path, ["a.txt"]).staging() as stage:
        (stage / "a.txt").write_text("ours")
        (tmp_path / "a.txt").write_text("theirs")
    assert sorted(os.listdir(tmp_path)) == ["a.txt", "run"]
    assert [(tmp_path / file).read_text() for file in ("a.txt", "run/a.txt")] == ["theirs", "ours"]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
@pytest.mark.usefixtures("no_fit")
def test_a_pipe_named_like_a_result_is_kept_and_nothing_is_half_published(tmp_path, capsys):
    write_series("a.csv", rows=50)
    os.mkfifo("report.html")
    assert run(["fit", "a.csv", "--period=1", "--out=.", "--overwrite"]) == 2
    assert "not a regular file" in capsys.readouterr().err

    def publish_both():
        with Destination(tmp_path, ["b.txt", "report.html"], overwrite=True).staging() as stage:
            for name in ("b.txt", "report.html"):
                (stage / name).write_text("ours")

    with pytest.raises(ValueError, match="not a regular file"):
        publish_both()
    assert sorted(os.listdir()) == ["a.csv", "report.html"]
    assert (tmp_path / "report.html").is_fifo()


def test_the_demo_recovers_the_papers_drift_beside_an_earlier_one(tmp_path, capsys):
    (tmp_path / "jaxdrift-demo").mkdir()
    (tmp_path / "jaxdrift-demo/drift.csv").write_text("mine")
    assert run(["demo"]) == 0
    assert contents(tmp_path / "jaxdrift-demo") == {"drift.csv": b"mine"}
    table = pd.read_csv("jaxdrift-demo-2/drift.csv")
    truth = drifts.main(table.x.to_numpy())
    np.testing.assert_allclose(demo.drift(table.x.to_numpy()), truth, atol=1e-12)
    assert np.sqrt(np.mean((table.drift - truth) ** 2)) < 0.35 * truth.std()
    assert "No reason to doubt" in capsys.readouterr().out


def test_batch_tabulates_each_column_and_goes_on_past_failures(tmp_path, capsys):
    write_series("a.csv", HOSTILE)
    pd.read_csv("a.csv").assign(still=0.5).to_csv("a.csv", index=False)
    assert run(["batch", "a.csv", "absent.csv", "--period=1", "--out=o", *QUICK]) == 0
    table = pd.read_csv("o/results.csv")
    assert list(table.column[:6]) == [
        "<script>",
        r"$\frac$",
        "[red]",
        "'=cmd()",
        "../../up",
        "still",
    ]
    assert list(table.status == "failed") == [False] * 5 + [True] * 2
    assert "constant" in table.error[5]
    for name, row in zip(HOSTILE, table.itertuples(), strict=False):
        summary = jd.load(tmp_path / "o" / row.folder / "posterior.nc").summary()
        assert summary["data"]["name"] == name
        assert row.sigma == pytest.approx(summary["sigma"]["median"])
        assert abs(row.barrier - 6 / np.pi) < 0.6
    assert sorted(os.listdir("o/series")) == ["a-cmd", "a-frac", "a-red", "a-script", "a-up"]
    assert pyplot.imread("o/overview.png").std() > 0.05
    assert "2 failed" in capsys.readouterr().out


def test_batch_keeps_namesakes_apart_and_the_columns_that_a_file_has(tmp_path):
    (tmp_path / "again").mkdir()
    write_series("a.csv", ["phi", "psi", "chi"])
    write_series("again/A.csv", ["phi"])
    flags = ["--column=phi", "--column=psi", "--period=1", "--out=o", *QUICK]
    assert run(["batch", "a.csv", "again/A.csv", *flags]) == 0
    folders = pd.read_csv("o/results.csv").folder.fillna("")
    assert list(folders) == ["series/a-phi", "series/a-psi", "series/A-phi-2", ""]


@pytest.mark.parametrize(("column", "failed"), [("psi", [False, True, False]), ("time (ps)", None)])
def test_a_bad_cell_costs_a_batch_only_its_column(capsys, column, failed):
    write_series("a.csv", ["phi", "psi", "chi"])
    frame = pd.read_csv("a.csv", dtype=str)
    frame.loc[15_000, column] = "oops"
    frame.to_csv("a.csv", index=False)
    assert run(["batch", "a.csv", "--period=1", "--out=o", *QUICK]) == (0 if failed else 2)
    assert "oops" in "".join(capsys.readouterr())
    if failed:
        table = pd.read_csv("o/results.csv")
        assert list(table.column) == ["phi", "psi", "chi"]
        assert list(table.status == "failed") == failed
