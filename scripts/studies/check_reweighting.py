"""Free energies from the rows' weights, beside the truth, references and a kernel estimate.

Run `python -m scripts.studies.check_reweighting [SECTION ...]`; it rewrites its tables in
docs/reweighting.md. `real` needs the folder of real runs in JAXDRIFT_DATA, and `plumed` needs
PLUMED on the PATH.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxdrift as jd
from scripts.docs.doc_tables import Table
from scripts.studies.check_metadynamics import scored
from scripts.studies.studies import run_sections
from scripts.systems import hidden_systems as systems

PAGE = Path(__file__).parents[2] / "docs" / "reweighting.md"
SEEDS, PLACES, THERMAL = range(30), np.linspace(-1.4, 1.4, 57), 2.4943
BANDWIDTHS = (0.01, 0.015, 0.02, 0.03, 0.045, 0.07)
SMOOTHING = 0.05
"""In radians. The alanine reference does not state its bandwidth, and the runs fit this best."""


def written(run: np.ndarray, folder: Path, kt: float = 1.0) -> tuple[Path, Path]:
    """As COLVAR and HILLS, with energies in a unit in which kT has that value."""
    run = run * [1, 1, kt, kt]
    times, laid = systems.STEP * np.arange(len(run)), run[:, 3] > 0
    heights = run[laid, 3] * systems.FACTOR / (systems.FACTOR - 1)
    hills = np.broadcast_arrays(times[laid], run[laid, 0], systems.WIDTH, heights, systems.FACTOR)
    for name, columns, fields in [
        ("COLVAR", [times, *run.T[:3]], "x y metad.bias"),
        ("HILLS", hills, "x sigma_x height biasf"),
    ]:
        header = f"#! FIELDS time {fields}"
        np.savetxt(folder / name, np.column_stack(columns), "%.9g", header=header, comments="")
    return folder / "COLVAR", folder / "HILLS"


def simulated() -> Table:
    cases = {
        "x, from the hills": (0, True, "reweight"),
        "x, from the printed bias": (0, False, None),
        "y, from the hills": (1, True, None),
        "y, from the printed bias": (1, False, None),
        "x, by default: the motion": (0, True, None),
    }
    found = {name: [] for name in cases}
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            colvar, hills = written(run := systems.simulate(seed), Path(folder))
            for name, (axis, replayed, method) in cases.items():
                given = {"hills": hills} if replayed else {"bias_column": "metad.bias"}
                series = jd.read(colvar, "xy"[axis], kt=1, **given)
                post = jd.fit(series, period=None, method=method, progress=False)
                truth, rows = systems.free_energy(axis, PLACES), (run[:, axis], post.log_weights())
                kernels = [systems.kernel_estimate(*rows, PLACES, one) for one in BANDWIDTHS]
                good = post.summary()["trust"]["free_energy"]["grade"] == "good"
                found[name].append(
                    [*scored(post, PLACES, truth), good, *np.std(kernels - truth, 1)]
                )
        print(seed, flush=True)
    rows = []
    for name, each in found.items():
        error, covered, good, *kernels = np.mean(each, axis=0)
        counted = f"{good * len(SEEDS):.0f} of {len(SEEDS)}"
        rows.append([name, f"{error:.3f}", f"{min(kernels):.3f}", f"{covered:.0%}", counted])
    return ["F along", "Error (kT)", "Kernel's error", "Covered", "Good"], rows


def smoothed_error(post: jd.Posterior, x: np.ndarray, truth: np.ndarray) -> float:
    """Of an angle's F, once its density is smoothed by a kernel."""
    grid = post.grid(360)
    apart = (x[:, None] - grid + np.pi) % (2 * np.pi) - np.pi
    density = np.exp(-post.free_energy(grid).mean(axis=(0, 1)))
    return float(np.std(-np.log(np.exp(-((apart / SMOOTHING) ** 2) / 2) @ density) - truth))


def real() -> Table:
    data, rows = Path(os.environ["JAXDRIFT_DATA"]), []
    phi, alanine = np.loadtxt(data / "alanine-reference" / "ref-fes1D.dat").T
    low = alanine - alanine.min() < 14 * THERMAL
    distance, salt = np.loadtxt(data / "nacl-ves" / "fes.dat").T
    inside = (distance > 0.25) & (distance < 0.6)
    on_phi, on_distance = (phi[low], alanine[low]), (distance[inside], salt[inside])
    hills = {"hills": data / "metad-phi/HILLS"}
    for name, file, given, (x, truth) in [
        ("Alanine, hills on phi", "metad-phi/COLVAR", hills, on_phi),
        ("The same, from the printed bias", "metad-phi/COLVAR", "metad.bias", on_phi),
        ("Alanine, hills on both angles, printed", "metadynamics.colvar", "metad.bias", on_phi),
        ("An ion pair under VES, printed", "nacl-ves/COLVAR", "ves.bias,uwall.bias", on_distance),
        ("An ion pair beside a wall", "nacl-wall.colvar", "uwall.bias", on_distance),
    ]:
        given = {"bias_column": given} if isinstance(given, str) else given
        series = jd.read(data / file, "phi" if x is on_phi[0] else "dist", temperature=300, **given)
        post = jd.fit(series, period=series.period, progress=False)
        (error, covered), summary = scored(post, x, truth / THERMAL), post.summary()
        grade, left_out = (
            summary["trust"]["free_energy"]["grade"],
            summary["reweighting"]["left_out"],
        )
        alike = f"{smoothed_error(post, x, truth / THERMAL):.2f}" if x is on_phi[0] else ""
        found = f"{left_out:.0%}", f"{error:.2f}", f"{covered:.0%}", grade, alike
        rows.append([name, summary["method"], *found])
        print(rows[-1], [w["right"]["height"] for w in post.wells()[:1] if w["right"]], flush=True)
    return ["Run", "Method", "Left out", "Error (kT)", "Covered", "Grade", "Smoothed"], rows


def plumed() -> Table:
    rows = []
    for names, period in [("x", "none"), ("x,y", "none"), ("x", "2pi"), ("x,y", "2pi")]:
        with tempfile.TemporaryDirectory() as name:
            folder, run = Path(name), systems.simulate(0)
            colvar, _ = written(run, folder)
            flags = ["--joint" if "," in names else "--column", names, "--period", period]
            flags += ["--bias-column", "metad.bias", "--kt", "1", "--out", f"{folder}/out"]
            command = [sys.executable, "-m", "jaxdrift", "fit", colvar, "--quiet", *flags]
            subprocess.run(command, check=True, capture_output=True)
            points = run[::400, : names.count(",") + 1]
            own = jd.load(folder / "out/posterior.nc").free_energy(np.squeeze(points))
            miss = external(folder, names, points, period != "none") - own.mean(axis=(0, 1))
            rows.append([names, period, f"{abs(miss - np.median(miss)).max():.3f}"])
    return ["Columns", "Period", "Largest difference (kT)"], rows


def external(folder: Path, names: str, points: np.ndarray, periodic: bool) -> np.ndarray:
    """The energies that PLUMED gives at the points, from the fit in `folder`."""
    each = names.split(",")
    header = [f"#! FIELDS time {' '.join(each)}"]
    header += [f"#! SET min_{one} -pi\n#! SET max_{one} pi" for one in each if periodic]
    table = np.column_stack([np.arange(len(points)), points])
    np.savetxt(folder / "points", table, header="\n".join(header), comments="")
    lines = [f"{one}: READ FILE=points VALUES={one} IGNORE_TIME IGNORE_FORCES" for one in each]
    lines += [f"fes: EXTERNAL ARG={names} FILE=out/free_energy.dat", "PRINT ARG=fes.bias FILE=F"]
    (folder / "plumed.dat").write_text("\n".join(lines) + "\n")
    command = ["plumed", "--no-mpi", "driver", "--noatoms"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return np.loadtxt(folder / "F")[:, 1]


def cost() -> Table:
    """Of the command, on a million rows and 200,000 hills."""
    rows, cold = [], os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    with tempfile.TemporaryDirectory() as folder:
        colvar, hills = map(str, written(systems.simulate(0, 1_000_000), Path(folder)))
        for name, flags in {
            "x, from the hills": ["--column", "x", "--hills", hills],
            "y, from the printed bias": ["--column", "y", "--bias-column", "metad.bias"],
            "Both, from the hills": ["--joint", "x,y", "--hills", hills],
        }.items():
            command = [
                sys.executable,
                "-m",
                "scripts.benchmarks.peak_memory",
                "-m",
                "jaxdrift",
                "fit",
            ]
            command += [colvar, *flags, "--kt", "1", "--period", "none", "--method", "reweight"]
            command += ["--out", f"{folder}/out", "--overwrite", "--quiet"]
            start = time.perf_counter()
            done = subprocess.run(command, check=True, capture_output=True, text=True, env=cold)
            seconds, peak = time.perf_counter() - start, float(done.stdout.split()[-1])
            rows.append([name, f"{seconds:.0f}", f"{peak:.2f}"])
            print(rows[-1], flush=True)
    return ["F along", "Seconds", "Peak GB"], rows


if __name__ == "__main__":
    run_sections(__doc__ or "", PAGE, "reweighting", simulated, real, plumed, cost)
