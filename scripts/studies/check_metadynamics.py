"""Fits under a bias that changes, beside the truth, the sum of hills and reweighting.

Run `python -m scripts.studies.check_metadynamics [SECTION ...]`; it rewrites its tables in
docs/benchmarks.md. `real` needs the folder of real runs in JAXDRIFT_DATA, and `plumed` needs that
program on the PATH (`micromamba create -n plumed -c conda-forge plumed`).
"""

import os
import tempfile
from pathlib import Path

import numpy as np

import jaxdrift as jd
from scripts.docs.doc_tables import Table
from scripts.studies.studies import run_sections
from scripts.systems import metadynamics_systems as systems
from scripts.systems import plumed_runs
from scripts.systems.umbrella_systems import CIRCLE, LINE

PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"
SEEDS = range(100, 130)
REWEIGHTINGS = [(bandwidth, skip) for bandwidth in (0.03, 0.06) for skip in (0, 0.2)]
"""The best of these over all runs stands for reweighting."""


def scored(post: jd.Posterior, x: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """F's error, and the share of points that its 90% band covers, up to a constant."""
    misses = post.free_energy(x).reshape(-1, len(x)) - truth
    misses -= misses.mean(axis=1, keepdims=True)
    lower, upper = np.quantile(misses, [0.05, 0.95], axis=0)
    return misses.mean(axis=0).std(), np.mean((lower < 0) & (upper > 0))


def coefficient(post: jd.Posterior, x: np.ndarray) -> np.ndarray:
    return np.median(post.diffusion(x), axis=(0, 1)) ** 2 / 2


def grades(post: jd.Posterior) -> str:
    return ", ".join(one["grade"] for one in post.summary()["trust"].values())


def fitted(run: systems.Run, period: float | None) -> jd.Posterior:
    hills = jd.Hills(run.times, run.centers, systems.WIDTH, run.heights)
    return jd.fit(run.x, dt=systems.STEP, period=period, bias=hills, progress=False)


def simulated() -> Table:
    rows = []
    for name, system in (("Circle", CIRCLE), ("Line", LINE)):
        found, slowest = [], systems.slowest_time(system)
        for seed in SEEDS:
            run, x = systems.simulate(system, seed), np.linspace(system.low, system.high, 100)
            x = x if system.period else x[(run.x.min() < x) & (x < run.x.max())]
            post, truth = fitted(run, system.period), system.energy(x)
            others = [systems.sum_of_hills(run, x, system.period)]
            others += [systems.reweighted(run, x, system, *how) for how in REWEIGHTINGS]
            d = np.sqrt(np.mean(np.log(coefficient(post, x) / system.diffusion(x)) ** 2))
            time = post.timescales()[0]
            held = time["lower"] < slowest < time["upper"]
            found.append([*scored(post, x, truth), d, held, *(np.std(f - truth) for f in others)])
        error, covered, d, held, hills, *reweighted = np.mean(found, axis=0)
        errors = (f"{one:.2f}" for one in (error, hills, min(reweighted)))
        rows.append(
            [
                name,
                *errors,
                f"{covered:.0%}",
                f"{d:.1%}",
                f"{held * len(SEEDS):.0f} of {len(SEEDS)}",
            ]
        )
    header = ["System", "F's error (kT)", "Sum of hills", "Reweighted", "F covered", "D's error"]
    return [*header, "Slowest time covered"], rows


def plumed() -> Table:
    rows, x = [], np.linspace(-1.3, 1.3, 66)
    for name, case in plumed_runs.CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            files, options = plumed_runs.run(case, Path(folder))
            series = jd.read(files, "x", energy_unit="kT", **options)
            hills = plumed_runs.sum_hills(options.get("hills"), x)
        post, truth = jd.fit(series, period=None, progress=False), plumed_runs.energy(x)
        error, covered = scored(post, x, truth)
        theirs = "" if hills is None else f"{np.std(hills - truth):.2f}"
        d = np.median(coefficient(post, x)) * case.friction
        rows.append([name, f"{error:.2f}", theirs, f"{covered:.0%}", f"{d:.2f}", grades(post)])
    return [
        "Run",
        "F's error (kT)",
        "`sum_hills`",
        "F covered",
        "D / truth",
        "Grades of F, D, rates and drift",
    ], rows


def real() -> Table:
    data, rows = Path(os.environ["JAXDRIFT_DATA"]), []

    def add(name: str, post: jd.Posterior, x: np.ndarray, truth: np.ndarray, also: str) -> None:
        error, covered = scored(post, x, truth)
        rows.append([name, f"{error:.2f}", f"{covered:.0%}", grades(post), also])

    def spelled(found: dict, scale: float) -> str:
        return "{:.2g} ({:.2g} to {:.2g})".format(
            *(scale * found[k] for k in ("median", "lower", "upper"))
        )

    folder, thermal = data / "metad-phi", 2.4943
    post = jd.fit(
        jd.read(folder / "COLVAR", "phi", hills=folder / "HILLS", temperature=300), progress=False
    )
    x, truth = np.loadtxt(data / "alanine-reference" / "ref-fes1D.dat").T
    low, basins = truth - truth.min() < 14 * thermal, post.summary()["bias"]["difference"]
    also = f"Basins differ by {spelled(basins, thermal)} kJ/mol; reference 9.0"
    add("Alanine dipeptide, hills on phi", post, x[low], truth[low] / thermal, also)

    folder = data / "abf-water"
    forces = {"force_column": "fa_PosZ", "temperature": 308, "energy_unit": "kcal/mol"}
    series = jd.read(sorted(folder.glob("*.traj")), "PosZ", **forces)
    post = jd.fit(series, dt=2.0, period=28.5357, progress=False)
    (x, truth), known = (
        np.loadtxt(folder / "free-energy.dat").T,
        np.loadtxt(folder / "diffusion.dat")[:, 1],
    )
    d = 1000 * coefficient(post, x)
    also = f"D from {d.min():.0f} to {d.max():.0f} Å²/ns; "
    also += f"reference {known.min():.0f} to {known.max():.0f}"
    add("A solute, ABF", post, x, truth / 0.612, also)

    folder, thermal = data / "protein-g", 2.5941
    runs = [np.loadtxt(path).T for path in sorted(folder.glob("COLVAR.*"))]
    hills = [
        jd.Hills(t[1:], q[1:], 0.02, 0.6 / thermal * np.exp(-v[1:] / thermal / 9), 12.5**0.5)
        for t, q, v, _ in runs
    ]
    post = jd.fit([run[1] for run in runs], dt=100.0, period=None, bias=hills, progress=False)
    (x, truth), arrival = np.loadtxt(folder / "free-energy.dat")[:, :2].T, post.summary()["arrival"]
    also = (
        f"Unfolds in {spelled(arrival['time'], 1e-6)} µs, {arrival['grade']}; rescaled times "
        f"{arrival['rescaled'] / 1e6:.2g}; truth 0.70"
    )
    add(
        "Protein G, 100 stopped runs",
        post,
        x[(x > 0.41) & (x < 0.99)],
        truth[(x > 0.41) & (x < 0.99)] / thermal,
        also,
    )
    return ["Run", "F's error (kT)", "F covered", "Grades of F, D, rates and drift", "Also"], rows


if __name__ == "__main__":
    run_sections(__doc__, PAGE, "changing", simulated, plumed, real)
