"""Fits in two coordinates, beside the truth, kernel estimates, a Markov model and SFI.

Run `python -m scripts.studies.check_joint [SECTION ...]`; it rewrites its tables in
docs/benchmarks.md. `simulated` runs SFI with the Python in JAXDRIFT_PEERS, which has
scripts/peers/requirements.txt. `real` and `markov` need the folder of real series in JAXDRIFT_DATA.
"""

import os
import subprocess
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import BayesianMSM, MaximumLikelihoodMSM
from scipy import special

import jaxdrift as jd
from jaxdrift._data.coordinates import observe_coordinates
from jaxdrift._data.observe import observe
from jaxdrift._evidence.slow import SlowEvidence
from scripts.docs.doc_tables import Table
from scripts.studies.check_metadynamics import PAGE, grades, scored
from scripts.studies.studies import run_sections
from scripts.systems import joint_systems as systems

SEEDS, BINS, WITHIN = range(100, 120), 12, 6.0
BANDWIDTHS = (0.2, 0.3, 0.45, 0.7)
"""In standard deviations of a typical well."""
THERMAL, DAYS_A_MONTH = 2.4943, 30.44


def kernel_estimate(
    x: np.ndarray, points: np.ndarray, width: float, period: float | None
) -> np.ndarray:
    apart = points[:, None] - x
    apart -= period * np.rint(apart / period) if period else 0
    return -special.logsumexp(-((apart / width) ** 2).sum(axis=-1) / 2, axis=1)


def markov_times(x: np.ndarray, step: float, lag: int = 1, count: int = 1) -> np.ndarray:
    """Draws of the slowest times: (draws, count)."""
    cells = ((x - x.min(axis=0)) / np.ptp(x, axis=0) * BINS).astype(int).clip(max=BINS - 1)
    counts = (
        TransitionCountEstimator(lag, "effective").fit_fetch(cells @ [BINS, 1]).submodel_largest()
    )
    samples = BayesianMSM(n_samples=100).fit_fetch(counts).samples
    return step * np.array([model.timescales(count) for model in samples])


def by_sfi(
    paths: list[np.ndarray], points: np.ndarray, system: systems.System
) -> tuple[np.ndarray, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        file, script = Path(folder) / "paths.npz", Path(__file__).parents[1] / "peers/joint_sfi.py"
        np.savez(file, paths=paths, points=points, step=system.step, period=system.period or 0)
        subprocess.run(
            [os.environ["JAXDRIFT_PEERS"], script, file], check=True, capture_output=True
        )
        with np.load(file) as found:
            return found["energies"], found["tensors"]


def simulated() -> Table:
    rows = []
    for name, system, scale in (("Torus", systems.TORUS, 0.5), ("Plane", systems.PLANE, 0.3)):
        points, slowest = (
            system.grid(40 if system.period else 80).reshape(-1, 2),
            systems.slowest_time(system),
        )
        points = points[system.at(points) < system.at(points).min() + WITHIN]
        paths = [systems.simulate(system, seed) for seed in SEEDS]

        def miss(tensor: np.ndarray, system: systems.System = system) -> float:
            return np.linalg.norm(tensor - system.tensor) / np.linalg.norm(system.tensor)

        def of_times(ends: np.ndarray, slowest: float = slowest) -> list[str]:
            held = np.sum((ends[:, 0] < slowest) & (slowest < ends[:, 2]))
            return [f"{np.median(abs(ends[:, 1] / slowest - 1)):.0%}", f"{held} of {len(ends)}"]

        ours, times, kernels, markov, theirs = [], [], [], [], []
        for x, energy, tensor in zip(paths, *by_sfi(paths, points, system), strict=True):
            inside = np.all((x.min(axis=0) < points) & (points < x.max(axis=0)), axis=1)
            own, truth = points[inside], system.at(points[inside])
            post = jd.fit_joint(x, dt=system.step, period=system.period, progress=False)
            tensors, rotates = post.diffusion_tensor(x[0]), post.entropy_production()["lower"] > 0
            ours.append([*scored(post, own, truth), miss(np.median(tensors, axis=(0, 1))), rotates])
            times.append([post.timescales()[0][end] for end in ("lower", "median", "upper")])
            widths = scale * np.array(BANDWIDTHS)
            kernels.append(
                [np.std(kernel_estimate(x, own, w, system.period) - truth) for w in widths]
            )
            markov.append(np.quantile(markov_times(x, system.step), [0.05, 0.5, 0.95]))
            theirs.append([np.std(energy[inside] - truth), miss(tensor)])
            print(name, np.round([*ours[-1], *times[-1], *kernels[-1]], 2), flush=True)
        (error, covered, d, rotating), sfi = np.mean(ours, axis=0), np.mean(theirs, axis=0)
        rows += [
            [
                name,
                "jaxdrift",
                f"{error:.2f}",
                f"{covered:.0%}",
                f"{d:.0%}",
                *of_times(np.array(times)),
                f"{rotating * len(SEEDS):.0f}",
            ],
            ["", "Best kernel estimate", f"{np.mean(kernels, axis=0).min():.2f}", *[""] * 5],
            ["", "deeptime", "", "", "", *of_times(np.array(markov)), ""],
            ["", "SFI", f"{sfi[0]:.2f}", "", f"{sfi[1]:.0%}", "", "", ""],
        ]
    header = [
        "System",
        "Method",
        "F's error (kT)",
        "F covered",
        "D's error",
        "Slowest time's error",
    ]
    return [*header, "Covered", "Said to rotate"], rows


def _spelled(found: dict) -> str:
    return "{median:,.0f} ({lower:,.0f} to {upper:,.0f})".format(**found)


def _alanine(data: Path) -> tuple[jd.JointPosterior, str]:
    x = np.load(data / "alanine-long.npy")
    post = jd.fit_joint(x, dt=1.0, period=2 * np.pi, progress=False)
    first, second = map(_spelled, post.timescales()[:2])
    markov = np.median(markov_times(x, 1.0, post.summary()["lag"]["rows"], 2), axis=0)
    theirs = "a Markov model at that lag gives {:,.0f} and {:,.0f}".format(*markov)
    return post, f"Slowest times {first} and {second} ps; {theirs}"


def _ice_core(data: Path) -> tuple[jd.JointPosterior, str]:
    series = jd.read(data / "ngrip-joint.csv", joint="d18o,logdust")
    post = jd.fit_joint(series, period=None, progress=False)
    shares = " and ".join(f"{state['population']['median']:.0%}" for state in post.states())
    time = _spelled(post.summary()["relaxation"])
    return post, f"States of {shares}, and from them a slowest time of {time} years"


def _el_nino(data: Path) -> tuple[jd.JointPosterior, str]:
    post = jd.fit_joint(jd.read(data / "enso.nc", joint="Nino34,WWV"), period=None, progress=False)
    months = {end: days / DAYS_A_MONTH for end, days in post.summary()["cycle"].items()}
    period = _spelled(months | {"median": months["period"]})
    return post, f"A period of {period} months; a linear fit gives 41"


def _spelled_complex(value: complex) -> str:
    return f"{value.real:.1f} ± {abs(value.imag):.1f}i"


def _bead(data: Path) -> tuple[jd.JointPosterior, str]:
    series = jd.read(data / "rotating-bead.mat", joint="x,y")
    post, x = jd.fit_joint(series, dt=0.01, period=None, progress=False), np.asarray(series)
    lag, centred = post.summary()["lag"], x - x.mean(axis=0)
    kept = np.linalg.lstsq(centred[: -lag["rows"]], centred[lag["rows"] :])[0]
    linear = _spelled_complex(np.log(np.linalg.eigvals(kept)[0] + 0j) / lag["time"])

    def eigenvalue(points: np.ndarray) -> str:
        design = np.column_stack([points, np.ones(len(points))])
        value = np.linalg.eigvals(
            np.linalg.lstsq(design, post.drift(points).mean(axis=(0, 1)))[0][:2]
        )[0]
        return _spelled_complex(value)

    return post, (
        f"The drift's eigenvalues are {eigenvalue(x[::200])} per second over all the data, and "
        f"{eigenvalue(x.mean(axis=0) + 0.01 * x[::200])} at the centre; a linear fit gives "
        f"{linear}. Entropy production {_spelled(post.entropy_production())} k per second"
    )


def _windows(data: Path) -> tuple[jd.JointPosterior, str]:
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(data / "surface-windows.tar.gz") as tar,
    ):
        tar.extractall(folder, filter="data")
        series = jd.read_windows(
            Path(folder) / "metadata.dat", joint=[2, 3], temperature=300, energy_unit="kJ/mol"
        )
        wham = np.loadtxt(Path(folder) / "wham.out")
    post, wham = (
        jd.fit_joint(series, period=2 * np.pi, progress=False),
        wham[wham[:, 2] < 12 * THERMAL],
    )
    return (
        post,
        f"{scored(post, wham[:, :2], wham[:, 2] / THERMAL)[0]:.2f} kT from WHAM's, under 12 kT",
    )


def _reference(data: Path) -> tuple[np.ndarray, np.ndarray]:
    table = np.loadtxt(data / "alanine-reference" / "ref-fes2D.dat")
    table = table[table[:, 2] < table[:, 2].min() + 8 * THERMAL]
    return table[:, :2], table[:, 2] / THERMAL


def _against_reference(post: jd.JointPosterior, data: Path) -> str:
    points = post.grid()[post.visited(post.grid())]
    density, right = np.exp(-post.free_energy(points)), points[:, 0] > 0
    apart = THERMAL * np.log(density[..., ~right].sum(axis=-1) / density[..., right].sum(axis=-1))
    lower, median, upper = np.quantile(apart, [0.05, 0.5, 0.95])
    return (
        f"Basins differ by {median:.1f} ({lower:.1f} to {upper:.1f}) kJ/mol; reference 9.0. F is "
        f"{scored(post, *_reference(data))[0]:.2f} kT from it, under 8 kT"
    )


def _metadynamics(data: Path) -> tuple[jd.JointPosterior, str]:
    rows, (points, truth) = np.loadtxt(data / "metadynamics.colvar")[:2000], _reference(data)
    heights = 1.2 / THERMAL * np.exp(-rows[1:, 3] / THERMAL / 9)
    hills = jd.Hills(rows[1:, 0], rows[1:, 1:3], 0.35, heights, 12.5**0.5)
    post = jd.fit_joint(rows[:, 1:3], dt=1.0, period=2 * np.pi, bias=hills, progress=False)
    apart = (points[:, None] - rows[1:, 1:3] + np.pi) % (2 * np.pi) - np.pi
    summed = -10 / 9 * np.exp(-((apart / 0.35) ** 2).sum(axis=-1) / 2) @ heights
    return (
        post,
        f"{_against_reference(post, data)}, and the sum of hills {np.std(summed - truth):.2f}",
    )


def _opes(data: Path) -> tuple[jd.JointPosterior, str]:
    folder = data / "opes-phi-psi"
    series = jd.read(folder / "COLVAR", joint="phi,psi", hills=folder / "KERNELS", temperature=300)
    post = jd.fit_joint(series, progress=False)
    return post, _against_reference(post, data)


def real() -> Table:
    rows = []
    for name, case in {
        "Alanine dipeptide, 250,000 rows": _alanine,
        "A bead in a rotating field": _bead,
        "An ice core, 1,600 rows": _ice_core,
        "El Niño, 552 months": _el_nino,
        "625 windows": _windows,
        "Metadynamics, 2,000 rows": _metadynamics,
        "OPES, 1,001 rows": _opes,
    }.items():
        post, found = case(Path(os.environ["JAXDRIFT_DATA"]))
        rows.append([name, str(post.summary()["lag"]["rows"]), grades(post), found])
    return ["Series", "Lag", "Grades of F, D, rates and drift", "Found"], rows


def markov() -> Table:
    """Our Markov model beside deeptime's on the same cells, with all its moves counted."""
    data, rows = Path(os.environ["JAXDRIFT_DATA"]), []
    alanine = np.load(data / "alanine-long.npy")
    for name, series in {
        "El Niño": observe_coordinates(jd.read(data / "enso.nc", joint="Nino34,WWV"), period=None),
        "Alanine's phi": observe(alanine[:, 0], dt=1, period=2 * np.pi),
        "Alanine's phi and psi": observe_coordinates(alanine, dt=1, period=2 * np.pi),
        "The plane, a million rows": observe_coordinates(
            systems.simulate(systems.PLANE, 0, 10**6), dt=1, period=None
        ),
    }.items():
        start = time.perf_counter()
        ours = SlowEvidence(series).markov
        seconds, apart = time.perf_counter() - start, []
        for one in ours.scan:
            counts = TransitionCountEstimator(one.ticks, "sliding").fit_fetch(ours.cell)
            theirs = MaximumLikelihoodMSM(reversible=False).fit_fetch(counts.submodel_largest())
            apart.append(
                abs(theirs.timescales(1)[0] * one.time / one.ticks / one.relaxation().time - 1)
            )
        rows.append([name, str(len(ours.scan)), f"{max(apart):.2%}", f"{seconds:.2f}"])
    return ["Series", "Lags", "Largest difference in the slowest time", "Seconds"], rows


if __name__ == "__main__":
    run_sections(__doc__, PAGE, "joint", simulated, real, markov)
