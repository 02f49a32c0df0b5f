"""How long the default command takes on every real file and set. Use a quiet machine.

Run `python -m scripts.benchmarks.benchmark_waits --data FOLDER [SECTION...]` in a clone with its
history. Each command is a new process at a pseudo-terminal, with no compilation cache. Times are
also given relative to that of the butane command at an earlier commit, in the same run.

The criteria: no real command's relative time is over 4, and their median is at most 0.9. The large
ones take at most 8, and 2 GB. Butane takes at most 0.7, or 0.4 with a warm cache. The progress line
never stands still for over 5 s, and Ctrl-C ends a command within 3 s.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._report.findings import direct_time, usable
from scripts.benchmarks import real_commands as commands
from scripts.benchmarks.at_a_terminal import Watched, watch
from scripts.benchmarks.benchmark_commands import DOCS, SCRIPTS, codes, shown
from scripts.docs.doc_tables import write_table
from scripts.studies.check_reweighting import written
from scripts.systems import hidden_systems, joint_systems

REFERENCE = "3962724"
BUTANE = commands.SERIES["Butane"]
PAGE = DOCS / "benchmarks.md"
ANSWERS = "Free energy", "Diffusion", "Rates", "Drift"
INTERRUPTED, INTERRUPTS = 130, 6


class Timed(NamedTuple):
    """`split` has the programs compiled, and the seconds of tracing and of compiling."""

    seconds: float
    longest_still: float
    gigabytes: float
    split: dict[str, float]
    summary: dict[str, Any]


class Bench:
    def __init__(self, data: Path, scratch: Path, runs: int) -> None:
        self.data, self.scratch, self.runs = data.resolve(), scratch, runs
        commands.prepare(self.data, scratch)
        old = subprocess.check_output(["git", "archive", REFERENCE, "jaxdrift"], cwd=DOCS.parent)
        with tarfile.open(fileobj=io.BytesIO(old)) as archive:
            archive.extractall(scratch / "reference", filter="data")
        reference = {"PYTHONPATH": str(scratch / "reference")}
        runs_of_it = [self.run(["-m", "jaxdrift"], BUTANE, **reference)[0] for _ in range(3)]
        self.reference = float(np.median([one.seconds for one in runs_of_it]))
        print(f"Butane took {self.reference:.1f} s at {REFERENCE}.", flush=True)

    def run(
        self, program: list[Any], flags: str, interrupt_at: float | None = None, **variables: str
    ) -> tuple[Watched, Path]:
        out = Path(tempfile.mkdtemp(dir=self.scratch))
        usual = {"JAX_ENABLE_COMPILATION_CACHE": "false", "PYTHONPATH": str(DOCS.parent)}
        words = commands.arguments(flags, self.data, self.scratch)
        command = [sys.executable, *program, "fit", *words, "--out", out]
        interrupts = None if interrupt_at is None else lambda seconds: seconds > interrupt_at
        done = watch(command, interrupts, cwd=self.data, env=os.environ | usual | variables)
        if done.status != (0 if done.to_stop is None else INTERRUPTED):
            raise RuntimeError(f"{flags} failed:\n{done.output[-2000:]}")
        return done, out

    def timed(self, flags: str, **variables: str) -> Timed:
        """The run of median length."""
        program = [SCRIPTS / "peak_memory.py", SCRIPTS / "traced_command.py"]
        runs = [self.run(program, flags, None, **variables) for _ in range(self.runs)]
        done, out = sorted(runs, key=lambda run: run[0].seconds)[len(runs) // 2]
        *_, split, peak = done.output.splitlines()
        summary = json.loads((out / "summary.json").read_text("utf-8"))
        still = max(one.longest_still for one, _ in runs)
        return Timed(done.seconds, still, float(peak), json.loads(split), summary)

    def times(self, one: Timed) -> list[str]:
        """The cells under TIMES."""
        split = (f"{one.split[name]:.1f}" for name in ("tracing", "compiling"))
        relative = one.seconds / self.reference
        return [f"{one.seconds:.1f}", f"{relative:.2f}", str(one.split["programs"]), *split]


TIMES = "Seconds", "Relative", "Programs", "Tracing (s)", "Compiling (s)"


def slowest(summary: dict[str, Any]) -> str:
    fitted, direct = usable(summary["timescales"][:1]), direct_time(summary)
    if not (found := fitted[0] if fitted else direct):
        return ""
    ends = (float(f"{found[end]:.3g}") for end in ("median", "lower", "upper"))
    route = "" if fitted else f", from the {summary['relaxation_from']}"
    return "{:,g} ({:,g} to {:,g})".format(*ends) + route


def real(bench: Bench) -> None:
    found, rows = {}, {}
    for name, flags in commands.EVERY.items():
        found[name] = one = bench.timed(flags)
        grades = [answer["grade"] for answer in one.summary["trust"].values()]
        cells = [str(one.summary["lag"]["rows"]), *grades, slowest(one.summary), codes(one.summary)]
        rows[name] = [name, *cells]
        shown(*rows[name], *bench.times(one))
    header = ["Series", "Lag", *ANSWERS, "Slowest time", "Warnings"]
    write_table(DOCS / "lags.md", "command-real", header, [rows[name] for name in commands.SERIES])
    rows = [[name, *bench.times(one)] for name, one in found.items()]
    write_table(PAGE, "waits-each", ["Command", *TIMES], rows)
    seconds = np.array([one.seconds for one in found.values()])
    median, most = (
        f"{one:.1f} s ({one / bench.reference:.2f})" for one in np.quantile(seconds, [0.5, 1])
    )
    cut = sum("`budget`" in codes(one.summary) for one in found.values())
    still = max(one.longest_still for one in found.values())
    header = ["Commands", "Median", "Longest", "Scans cut short", "Longest pause in the progress"]
    row = shown(str(len(found)), median, most, str(cut), f"{still:.1f} s")
    write_table(PAGE, "waits-real", header, [row])


def extremes(bench: Bench) -> None:
    """The plainest fit, and two of ten times the usual size. Each is also interrupted."""
    colvar, hills = written(hidden_systems.simulate(0, 1_000_000), bench.scratch)
    plane = joint_systems.PLANE
    np.save(pairs := bench.scratch / "pairs.npy", joint_systems.simulate(plane, 0, 1_000_000))
    cache = {"JAX_ENABLE_COMPILATION_CACHE": "true", "JAX_COMPILATION_CACHE_DIR": f"{pairs}-cache"}
    bench.run(["-m", "jaxdrift"], BUTANE, None, **cache)
    cases = {
        "Butane, with a warm cache": (BUTANE, cache),
        "A million rows on two coordinates": (
            f"{pairs} --joint 1,2 --dt {plane.step} {commands.LINE}",
            {},
        ),
        "A million rows and 200,000 hills": (
            f"{colvar} --column x --hills {hills} --kt 1 {commands.LINE}",
            {},
        ),
    }
    rows = []
    for name, (flags, variables) in cases.items():
        one = bench.timed(flags, **variables)
        moments = one.seconds * (np.arange(INTERRUPTS) + 0.5) / INTERRUPTS
        stops = [bench.run(["-m", "jaxdrift"], flags, at, **variables)[0] for at in moments]
        waits = one.longest_still, max(stop.to_stop or 0 for stop in stops)
        cells = f"{one.gigabytes:.2f}", *(f"{wait:.1f}" for wait in waits)
        rows.append(shown(name, *bench.times(one)[:2], *cells))
    header = ["Command", *TIMES[:2], "Peak GB", "Longest pause (s)", "Ctrl-C to the end (s)"]
    write_table(PAGE, "waits-extremes", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    sections = {section.__name__: section for section in (real, extremes)}
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--runs", type=int, default=3, help="of each command")
    flags = parser.parse_args()
    if unknown := set(flags.sections) - set(sections):
        parser.error(f"unknown sections: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(flags.data, Path(scratch), flags.runs)
        for name in flags.sections or sections:
            sections[name](bench)


if __name__ == "__main__":
    main()
