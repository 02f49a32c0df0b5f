"""The command as a process of its own: killed, interrupted, and with its compilation cache."""

import os
import signal
import subprocess
import sys
import time
from importlib import metadata
from types import SimpleNamespace

import pytest
from test_cli import QUICK, contents, write_series

from jaxdrift._cli import cache, results
from jaxdrift._cli.destination import STAGE
from jaxdrift._cli.main import run

FIT = [sys.executable, "-m", "jaxdrift", "fit", "a.csv", "--period=1", "--out=o", "--overwrite"]
FIT += QUICK
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


def environment(folder):
    inherited = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    return inherited | {"XDG_CACHE_HOME": str(folder), "LOCALAPPDATA": str(folder)}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A directory with the results of one run, whose reader left at once, as `head` might."""
    folder = tmp_path_factory.mktemp("process")
    write_series(folder / "a.csv")
    place = {"cwd": folder, "env": environment(folder / "cache")}
    with subprocess.Popen(FIT, **place, **PIPES) as process:
        process.stdout.close()
        errors = process.stderr.read()
    assert process.returncode == 0, errors
    assert sorted(contents(folder / "o")) == sorted(results.files("drift"))
    return place


def test_a_run_killed_while_writing_leaves_earlier_results_whole(finished):
    out = finished["cwd"] / "o"
    before = contents(out)
    with subprocess.Popen([*FIT, "--seed=1"], **finished, **PIPES) as process:
        while process.poll() is None and not any(out.glob(f"{STAGE}*/summary.json")):
            time.sleep(0.005)
        process.kill()
    (staged,) = out.glob(f"{STAGE}*/drift.csv")
    assert staged.read_bytes() != before["drift.csv"]
    assert contents(out) == before


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_ends_a_fit_without_a_traceback(finished):
    # A test run in the background ignores Ctrl-C, and would pass that on.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    long = [*FIT, "--chains=2", "--warmup=500000", "--out=long"]
    with subprocess.Popen(long, **finished, **PIPES) as process:
        signal.signal(signal.SIGINT, before)
        next(line for line in process.stdout if "Using" in line)
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=120)[1]
    assert (process.returncode, errors.splitlines()[-1]) == (130, "Interrupted.")
    assert "Traceback" not in errors
    assert not (finished["cwd"] / "long").exists()


@pytest.mark.examples
@pytest.mark.skipif(os.name == "nt", reason="Windows has no pseudo-terminals")
def test_a_terminal_shows_each_stage_and_ctrl_c_keeps_the_checkpoint(finished):
    from scripts.benchmarks.at_a_terminal import watch

    whole = watch([*FIT, "--out=whole"], **finished)
    stages = "Starting", "Reading", "Grading", "Writing the report", "Wrote"
    places = [whole.output.index(stage) for stage in stages]
    assert (whole.status, places) == (0, sorted(places))
    long = [*FIT, "--chains=2", "--warmup=5000000", "--out=cut", "--checkpoint=kept"]
    cut = watch(long, lambda seconds: any(finished["cwd"].glob("kept/stage-*")), **finished)
    assert (cut.status, "Warming up" in cut.output) == (130, True)
    assert not (finished["cwd"] / "cut").exists()
    assert any(finished["cwd"].glob("kept/stage-*"))
    assert not any(finished["cwd"].glob("kept/.partial*"))


def test_compiled_code_is_kept_for_the_next_run(finished):
    assert any((finished["cwd"] / "cache/jaxdrift").iterdir())


@pytest.mark.parametrize("own", [None, "theirs"])
def test_the_cache_yields_to_the_users_setting_and_to_an_unwritable_place(
    tmp_path, monkeypatch, own
):
    (tmp_path / "file").touch()
    for name, value in environment(tmp_path if own else tmp_path / "file").items():
        monkeypatch.setenv(name, value)
    settings = {"jax_enable_compilation_cache": True, "jax_compilation_cache_dir": own}
    config = SimpleNamespace(values=settings, update=settings.__setitem__)
    monkeypatch.setattr(cache, "jax", SimpleNamespace(config=config))
    cache.enable()
    assert settings["jax_compilation_cache_dir"] == own
    assert os.listdir(tmp_path) == ["file"]


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        run(["--version"])
    assert capsys.readouterr().out.split() == ["jaxdrift", metadata.version("jaxdrift")]


@pytest.mark.examples
def test_a_damaged_entry_of_the_cache_is_named_and_replaced(finished):
    entries = list(finished["cwd"].rglob("jit_scan_chunk-*-cache"))
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    said = subprocess.run(FIT, **finished, **PIPES, check=True).stderr
    assert "was damaged" in said
    assert min(entry.stat().st_size for entry in entries if entry.exists()) > 100
