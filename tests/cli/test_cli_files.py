"""The command on tracks, windows and wildcards, and its manual against its help."""

import errno
import io
import os
import re
import shutil
import stat
from pathlib import Path

import pandas as pd
import pytest
from test_cli import QUICK, write_series

from jaxdrift._cli.destination import Destination
from jaxdrift._cli.flags import parse
from jaxdrift._cli.main import run
from jaxdrift._cli.terminal import Terminal

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(autouse=True)
def _own_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_batch_fits_each_id_apart():
    write_series("wide.csv", ["a", "b"])
    long = pd.read_csv("wide.csv").melt("time (ps)", var_name="particle", value_name="x")
    long.sample(frac=1, random_state=0).to_csv("long.csv", index=False)
    assert run(["batch", "long.csv", "--period=1", "--out=o", *QUICK]) == 0
    table = pd.read_csv("o/results.csv")
    assert (list(table.id), list(table.observations)) == (["a", "b"], [20_000] * 2)
    assert list(table.folder) == ["series/long-x-a", "series/long-x-b"]


def test_windows_and_their_flags_reach_the_fit(monkeypatch):
    def fit(series, options):
        raise SystemExit((series, options))

    monkeypatch.setattr("jaxdrift._cli.fit.fitted", fit)
    write_series("w.csv", rows=200)
    Path("metadata").write_text("w.csv 0.5 10\n")
    flags = "--energy-unit kt --period none --discard 20 --lag 3 --sigma auto --out o"
    with pytest.raises(SystemExit) as stop:
        run(["fit", "--windows", "metadata", *flags.split()])
    series, options = stop.value.code
    assert [(bias.center, bias.spring) for bias in series.biases] == [(0.5, 10)]
    assert options == {"period": None, "discard": 20, "lag": 3, "sigma": "auto", "progress": True}


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("fit", "Name a FILE"),
        ("batch --windows m", "jaxdrift fit --windows"),
        ("fit a --windows m", "Leave out a"),
        ("fit --windows m --bias-column b", "--bias-column does not go with"),
        ("fit a --spring-per rad", "--windows"),
        ("fit a --lag 0", "auto or a whole number"),
    ],
)
def test_flags_that_cannot_serve_are_refused(capsys, line, cure):
    assert run([*line.split(), "--out=o"]) == 2
    assert cure in capsys.readouterr().err


def test_wildcards_are_expanded_unless_a_file_has_that_name():
    for name in ("b.csv", "a.csv", "c[1].txt", "c1.txt"):
        Path(name).touch()
    files = parse(["fit", "*.csv", "--out=o", "c[1].txt", "none*"])["files"]
    assert list(map(str, files)) == ["a.csv", "b.csv", "c[1].txt", "none*"]


def test_a_pipe_that_windows_closed_is_survived(monkeypatch):
    class Closed(io.StringIO):
        tries = 0

        def write(self, text):
            self.tries += 1
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("sys.stdout", stream := Closed())
    Terminal().say("unread")
    assert stream.tries == 1


def test_results_are_staged_with_ordinary_permissions(tmp_path):
    os.mkdir("plain")
    with Destination(tmp_path / "o", ["a.txt"]).staging() as stage:
        assert stat.S_IMODE(stage.stat().st_mode) == stat.S_IMODE(os.stat("plain").st_mode)


def test_the_manual_names_the_flags_that_help_lists(capsys):
    def flags(text):
        return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))

    for command in ("fit", "batch"):
        with pytest.raises(SystemExit):
            run([command, "--help"])
    listed = flags(capsys.readouterr().out)
    assert flags((DOCS / "command-line.md").read_text("utf-8")) == listed
    assert flags((DOCS / "files.md").read_text("utf-8")) <= listed


@pytest.mark.parametrize("earlier", [True, False])
def test_overwriting_removes_a_surface_only_if_it_is_an_earlier_result(earlier):
    write_series("a.csv", rows=20_000)
    Path("o").mkdir()
    Path("o/surface.csv").write_text("x,y\n")
    if earlier:
        shutil.copy(Path(__file__).parents[1] / "saved" / "summary-3-joint.json", "o/summary.json")
    assert run(["fit", "a.csv", "--period=1", "--out=o", "--overwrite", *QUICK]) == 0
    assert Path("o/drift.csv").exists()
    assert Path("o/surface.csv").exists() != earlier
