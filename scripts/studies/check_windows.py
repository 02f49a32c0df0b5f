"""Free energy, diffusion and rates from umbrella windows, beside the truth and pymbar's MBAR.

Run `python -m scripts.studies.check_windows [--data FOLDER]`; it rewrites its table in
docs/benchmarks.md. With the folder of the real windows, it scores those instead.
"""

import argparse
import logging
import warnings
from pathlib import Path

import numpy as np
from scipy.special import logsumexp

import jaxdrift as jd
from scripts.docs.doc_tables import write_table
from scripts.systems.umbrella_systems import (
    CIRCLE,
    INERTIAL,
    LINE,
    REMEMBERING,
    SPRING,
    STEP,
    System,
    passage_time,
    simulate,
)

PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"
BINS, POINTS, MBAR_ROWS = 36, 9, 20_000
CASES = {
    "inertia, circle, 24": (INERTIAL, 24, 4000, None),
    "memory, line, 24": (REMEMBERING, 24, 4000, None),
    "circle, 24, stationary": (CIRCLE, 24, 1000, "stationary"),
    **{
        f"{name}, {count}": (system, count, 1000, None)
        for name, system in (("circle", CIRCLE), ("line", LINE))
        for count in (24, 10)
    },
}
REAL = {
    "Valine": ("valine-windows", 300, "kcal/mol", 360),
    "Dialanine": ("dihedral-windows", 300, "kJ/mol", 2 * np.pi),
    "Pyrimidine": ("pyrimidine-windows", 298.15, "kJ/mol", None),
}
SLIPS = {"window_centres", "window_springs", "window_exchange"}


def mbar(
    paths: list[np.ndarray], biases: list[jd.Harmonic], edges: np.ndarray, period: float | None
) -> np.ndarray:
    """The free energy of each bin; NaN where it is empty."""
    logging.disable(logging.WARNING)
    import pymbar

    x = np.concatenate(paths)
    offsets = x - np.array([[bias.center] for bias in biases])
    if period is not None:
        offsets, x = (
            (offsets + period / 2) % period - period / 2,
            (x - edges[0]) % period + edges[0],
        )
    energies = np.array([[bias.spring] for bias in biases]) * offsets**2 / 2
    counts = np.array([len(path) for path in paths])
    free = pymbar.MBAR(energies, counts, solver_protocol="robust").f_k
    weights = np.exp(-logsumexp(free[:, None] - energies, b=counts[:, None], axis=0))
    mass = np.histogram(x, edges, weights=weights)[0]
    return -np.log(np.where(mass > 0, mass, np.nan))


def bin_points(edges: np.ndarray) -> np.ndarray:
    return edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(POINTS) + 0.5) / POINTS


def binned(energy: np.ndarray) -> np.ndarray:
    """From `bin_points` to bins, up to a constant."""
    free = -logsumexp(-energy, axis=-1)
    return free - free.mean(axis=-1, keepdims=True)


def covered(draws: np.ndarray, truth: np.ndarray) -> float:
    return float(np.mean(abs((draws < truth).mean(axis=(0, 1)) - 0.5) <= 0.45))


def scores(system: System, count: int, rows: int, method: str | None, seed: int) -> list[float]:
    paths = simulate(system, count, seed, rows)
    biases = [jd.Harmonic(center, SPRING) for center in system.centers(count)]
    post = jd.fit(paths, dt=STEP, period=system.period, bias=biases, method=method, progress=False)
    # On the line, the outermost windows slide inward, so only the stretch between them is scored.
    margin = 0.2 * (system.period is None)
    edges = np.linspace(system.low + margin, system.high - margin, BINS + 1)
    points, middles = bin_points(edges), (edges[1:] + edges[:-1]) / 2
    truth, draws = binned(system.energy(points)), binned(post.free_energy(points))
    theirs = mbar(paths, biases, edges, system.period) - truth
    ours = (draws.mean(axis=(0, 1)) - truth)[np.isfinite(theirs)]
    ratio = post.diffusion(middles) ** 2 / 2 / system.diffusion(middles)
    slowest = max(post.passage_times(), key=lambda passage: passage["time"]["median"])
    ends = (post.wells()[slowest[end]]["position"]["median"] for end in ("from", "to"))
    found = [
        ours.std(),
        np.nanstd(theirs),
        covered(draws, truth),
        np.sqrt(np.mean((ratio.mean(axis=(0, 1)) - 1) ** 2)),
        covered(ratio, np.ones(BINS)),
        slowest["time"]["lower"] <= passage_time(system, *ends) <= slowest["time"]["upper"],
        any(warning["code"] in SLIPS for warning in post.summary()["warnings"]),
    ]
    print(seed, np.round(found, 3), post.summary()["method"], post, flush=True)
    return found


def real(folder: Path, temperature: float, unit: str, period: float | None) -> list[str]:
    """The RMS distance from MBAR in kT, the band's own standard deviation, and the grades."""
    windows = jd.read_windows(folder / "metadata.dat", temperature=temperature, energy_unit=unit)
    post, x = jd.fit(windows, period=period, progress=False), np.concatenate(windows.paths)
    ends = (-period / 2, period / 2) if period else np.quantile(x, [0.001, 0.999])
    edges = np.linspace(*ends, BINS + 1)
    ours = binned(post.free_energy(bin_points(edges)))
    # MBAR's memory goes as rows times windows, and rows this close add nothing.
    paths = [path[:: len(path) // MBAR_ROWS + 1] for path in windows.paths]
    theirs = mbar(paths, list(windows.biases), edges, period)
    figures = np.std(ours.mean(axis=(0, 1)) - theirs), ours.std(axis=(0, 1)).mean()
    grades = ", ".join(found["grade"] for found in post.summary()["trust"].values())
    return [str(len(windows.paths)), *(f"{figure:.2f}" for figure in figures), grades]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=40)
    parser.add_argument("--data", type=Path, help="the folder of the real windows")
    flags, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", jd.JaxdriftWarning)
    if flags.data:
        rows = [[name, *real(flags.data / case[0], *case[1:])] for name, case in REAL.items()]
        header = ["Set", "Windows", "From MBAR (kT)", "F's deviation (kT)", "F, D, rates and drift"]
        write_table(PAGE, "real-windows", header, rows)
        return
    for name, case in CASES.items():
        ours, theirs, in_f, d, in_d, *shares = np.mean(
            [scores(*case, seed) for seed in range(flags.sets)], axis=0
        )
        counts = [f"{round(share * flags.sets)} of {flags.sets}" for share in shares]
        cells = [f"{ours:.2f}", f"{theirs:.2f}", f"{in_f:.0%}", f"{d:.1%}", f"{in_d:.0%}"]
        rows.append([name, *cells, *counts])
        print(*rows[-1], sep=" | ", flush=True)
    header = ["Windows", "F's error (kT)", "MBAR's", "F covered", "D's error", "D covered"]
    write_table(PAGE, "windows", [*header, "Slowest passage covered", "Called mistaken"], rows)


if __name__ == "__main__":
    main()
