"""Awkward commands and batches, in seconds. Use a quiet machine.

Run `python -m scripts.benchmarks.benchmark_commands --data FOLDER [SECTION...]`. The files of
FOLDER belong to others, and are not shipped: docs/lags.md names their sources. Each section
rewrites its table.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scripts.benchmarks.real_commands import LINE
from scripts.docs.doc_tables import Table, write_table
from scripts.systems import drifts
from scripts.systems.reference_paths import simulate

SCRIPTS = Path(__file__).resolve().parent
DOCS = SCRIPTS.parents[1] / "docs"


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


class Bench(NamedTuple):
    data: Path
    scratch: Path

    def run(self, *arguments: Any, **variables: str) -> Run:
        """From the data's folder, with this checkout's package and scripts."""
        environment = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false", **variables}
        environment["PYTHONPATH"] = str(DOCS.parent)
        command = [sys.executable, *map(str, (SCRIPTS / "peak_memory.py", *arguments))]
        start = time.perf_counter()
        done = subprocess.run(
            command, cwd=self.data, env=environment, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"{arguments} failed:\n{done.stderr}")
        *output, peak = done.stdout.splitlines()
        return Run(time.perf_counter() - start, float(peak), "\n".join(output))

    def fit(self, flags: str) -> tuple[float, dict[str, Any]]:
        out = Path(tempfile.mkdtemp(dir=self.scratch))
        took = self.run("-m", "jaxdrift", "fit", *flags.split(), "--out", out)
        return took.seconds, json.loads((out / "summary.json").read_text("utf-8"))

    def workload(self, *arguments: Any, **options: str) -> Run:
        return self.run(SCRIPTS / "workloads.py", *arguments, **options)


def shown(*row: str) -> list[str]:
    print(*row, sep=" | ", flush=True)
    return list(row)


def codes(summary: dict[str, Any]) -> str:
    return ", ".join(dict.fromkeys(f"`{w['code']}`" for w in summary["warnings"])) or "none"


def awkward(bench: Bench) -> Table:
    rng, irregular, box = np.random.default_rng(0), bench.scratch / "t.csv", bench.scratch / "b.txt"
    at = np.unique(np.cumsum(rng.exponential(200, 4940)).astype(int))
    x = simulate(drifts.b1, at[-1] * 1e-4, 1e-4, 0)[at] % 1
    np.savetxt(irregular, np.c_[at * 1e-4, x], delimiter=",", header="time,x", comments="")
    np.savetxt(box, np.cumsum(rng.normal(0, 0.1, 20_000)) % 3)
    cases = {
        "4,940 values of b1 at exponential gaps": f"{irregular} --period 1",
        "Brownian motion wrapped in a box, fitted with no period": f"{box} --dt 0.01 {LINE}",
        "Wind direction with `--noise fit`": "wind.txt --column WDIR --noise fit",
    }
    rows = []
    for name, flags in cases.items():
        seconds, summary = bench.fit(flags)
        cells = [f"{seconds:.0f}", f"{summary['ess']:.0f}"]
        rows.append(shown(name, *cells, codes(summary)))
    return ["Command", "Seconds", "ESS", "Warnings"], rows


def batch(bench: Bench) -> Table:
    runs = {
        "`stride=1`, 24 series": ("batch", 24, "stride"),
        "Automatic lag, 24 series": ("batch", 24, "auto"),
        "`stride=1`, 240 series": ("batch", 240, "stride"),
        "deeptime, 24 series": ("markov", 24),
    }
    rows = []
    for name, arguments in runs.items():
        done = bench.workload(*arguments)
        rows.append(shown(name, f"{done.seconds:.0f}", f"{done.gigabytes:.2f}", done.output))
    return ["Batch", "Seconds", "Peak GB", "Converged"], rows


def devices(bench: Bench) -> Table:
    done = bench.workload("sharded", 8, JAX_NUM_CPU_DEVICES="2")
    header = ["Series", "Calls a series, outside its sweeps", "Share of the time on the host"]
    return header, [shown("8", *done.output.split())]


def windows(bench: Bench) -> Table:
    rows = []
    for count in (25, 200):
        done = bench.workload("windows", count)
        rows.append(shown(str(count), f"{done.seconds:.0f}", f"{done.gigabytes:.2f}", done.output))
    return ["Windows", "Seconds", "Peak GB", "Warnings"], rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    sections = {f.__name__: f for f in (awkward, batch, devices, windows)}
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--data", type=Path, required=True)
    flags = parser.parse_args()
    if unknown := set(flags.sections) - set(sections):
        parser.error(f"unknown sections: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(flags.data, Path(scratch))
        for name in flags.sections or sections:
            write_table(DOCS / "benchmarks.md", f"command-{name}", *sections[name](bench))


if __name__ == "__main__":
    main()
