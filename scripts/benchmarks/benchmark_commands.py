"""Whole commands and batches on real data, in seconds. Use a quiet machine.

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

from jaxdrift._report.findings import direct_time, usable
from scripts.docs.doc_tables import Table, write_table
from scripts.systems import drifts
from scripts.systems.reference_paths import simulate

SCRIPTS = Path(__file__).resolve().parent
DOCS = SCRIPTS.parents[1] / "docs"
RADIANS, LINE = "--period 2pi --equilibrium", "--period none"
REAL = {
    "Butane": f"butane.csv --dt 0.2 {RADIANS}",
    "Alanine, short: phi": "alanine.colvar --column phi --equilibrium",
    "Alanine, short: psi": "alanine.colvar --column psi --equilibrium",
    "Alanine, long: phi": f"alanine-long.npy --column 1 --dt 1 {RADIANS}",
    "Alanine, long: psi": f"alanine-long.npy --column 2 --dt 1 {RADIANS}",
    "Alanine under metadynamics": "metadynamics.colvar --column phi --equilibrium",
    "Alanine, `gmx rama`: phi": "rama.xvg --column 1 --dt 0.02 --period 360 --equilibrium",
    "Ligand torsion": "torsion.xvg --equilibrium",
    "Restrained solute": f"pullx.xvg {LINE}",
    "Colloid on a ring": "ring-colloid.txt --column 1 --dt 0.00666667 --period 2pi",
    "Trapped bead": f"trap-water.txt --column 1 --time-column 2 {LINE}",
    "Wind direction": "wind.txt --column WDIR",
    "Ice core: log Ca": f"ngrip.csv --column Ca --log {LINE}",
    "Treasury bill": f"tbill.csv {LINE}",
    "Volatility index": f"vix.csv --column CLOSE {LINE}",
    "Colloid near a wall": f"wall-colloid.mat --column z --dt 0.0166667 {LINE}",
    "Mouse": f"deeplabcut.csv --column 53 --dt 0.04 {LINE}",
    "Birds' heading": "movebank.csv.gz --column heading --period 360",
    "Cell tracks": f"trackmate.csv --column POSITION_X {LINE}",
    "Driven bead, workbook": f"tweezers.xlsx --dt 1.526e-5 {LINE}",
    "Driven bead, MATLAB": f"tweezers.mat --dt 1.526e-5 {LINE}",
    "Hopping, slow": f"hopping-slow.txt.gz --dt 1e-4 {LINE}",
    "Hopping, fast": f"hopping-fast.txt.gz --dt 1e-4 {LINE}",
    "Riboswitch": f"riboswitch.txt.gz --dt 1e-4 {LINE}",
    "End-to-end distance": f"end-to-end.csv.gz --dt 1 {LINE}",
    "Magnetic bead": f"magnetic-bead.csv.gz --dt 0.0025 {LINE}",
    "Rotating bead: x": f"rotating-bead.mat --column x --dt 0.01 {LINE}",
    "Alanine, 501 frames: phi": "peptide.xtc --top peptide.pdb --column 2 --equilibrium",
    "PLUMED, a restart": f"restart-continues.colvar --column sum_abs {LINE}",
    "PLUMED, a reset clock": f"restart-resets.colvar --column mu1 {LINE}",
    "Colvars": "namd.colvars.traj namd.restart.colvars.traj --column phi --dt 1 --period 360",
    "cpptraj, 10 rows": "cpptraj.dat --column phi:2 --dt 1 --period 360",
}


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


def slowest(summary: dict[str, Any]) -> str:
    fitted, direct = usable(summary["timescales"][:1]), direct_time(summary)
    if not (found := fitted[0] if fitted else direct):
        return ""
    ends = (float(f"{found[end]:.3g}") for end in ("median", "lower", "upper"))
    route = "" if fitted else f", from the {summary['relaxation_from']}"
    return "{:,g} ({:,g} to {:,g})".format(*ends) + route


def real(bench: Bench) -> Table:
    rows, times = [], []
    for name, flags in REAL.items():
        seconds, summary = bench.fit(flags)
        grades = [found["grade"] for found in summary["trust"].values()]
        cells = [*grades, slowest(summary), codes(summary)]
        times.append(seconds)
        rows.append(shown(name, str(summary["lag"]["rows"]), *cells, f"{seconds:.0f}"))
    print(f"The median is {np.median(times):.1f} s, and the most {max(times):.1f}.")
    header = ["Series", "Lag", "Free energy", "Diffusion", "Rates", "Drift", "Slowest time"]
    return [*header, "Warnings", "Seconds"], rows


def awkward(bench: Bench) -> Table:
    rng, irregular, box = np.random.default_rng(0), bench.scratch / "t.csv", bench.scratch / "b.txt"
    at = np.unique(np.cumsum(rng.exponential(200, 4940)).astype(int))
    x = simulate(drifts.b1, at[-1] * 1e-4, 1e-4, 0)[at] % 1
    np.savetxt(irregular, np.c_[at * 1e-4, x], delimiter=",", header="time,x", comments="")
    np.savetxt(box, np.cumsum(rng.normal(0, 0.1, 20_000)) % 3)
    warm = "metadata.dat --temperature 300 --energy-unit"
    pulls = "pyrimidine-windows/pullx.dat --pull-forces pyrimidine-windows/pullf.dat"
    cases = {
        "4,940 values of b1 at exponential gaps": f"{irregular} --period 1",
        "Brownian motion wrapped in a box, fitted with no period": f"{box} --dt 0.01 {LINE}",
        "Wind direction with `--noise fit`": "wind.txt --column WDIR --noise fit",
        "26 umbrella windows on valine": f"--windows valine-windows/{warm} kcal/mol",
        "25 on dialanine": f"--windows dihedral-windows/{warm} kJ/mol --period 2pi",
        "27 on pyrimidine, 1.35 million rows": f"--windows {pulls} --temperature 298.15",
        "47 on an ion pair, with wrong centres": f"--windows nacl-windows/{warm} kJ/mol",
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
    sections = {f.__name__: f for f in (real, awkward, batch, devices, windows)}
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--data", type=Path, required=True)
    flags = parser.parse_args()
    if unknown := set(flags.sections) - set(sections):
        parser.error(f"unknown sections: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(flags.data, Path(scratch))
        for name in flags.sections or sections:
            page = DOCS / ("lags.md" if name == "real" else "benchmarks.md")
            write_table(page, f"command-{name}", *sections[name](bench))


if __name__ == "__main__":
    main()
