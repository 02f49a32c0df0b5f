"""The drift, the test of linearity and forecasts on the line, with default settings.

Run `python -m scripts.studies.check_line [SECTION ...]`; it rewrites its tables in docs/line.md.
`drift` also needs pymle-diffusion, at the version in scripts/peers/requirements.txt.
"""

from pathlib import Path
from typing import Any

import numpy as np

from scripts.docs.doc_tables import Table
from scripts.peers.line_peers import kernel_drift, parametric_drift
from scripts.studies.studies import fit_all, run_sections
from scripts.systems.line_systems import CIR, SYSTEMS, System

PAGE = Path(__file__).parents[2] / "docs" / "line.md"
PATHS, ROWS = 20, (600, 5000)


def fits(system: System, paths: np.ndarray) -> list[Any]:
    return fit_all(list(paths), dt=system.step, period=None)


def middle(x: np.ndarray) -> np.ndarray:
    return np.linspace(*np.quantile(x, [0.02, 0.98]), 50)


def error(found: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((found - truth) ** 2)) / truth.std())


def scores(name: str, x: np.ndarray, post: Any) -> list[float]:
    system, grid = SYSTEMS[name], middle(x)
    truth = system.drift(grid)
    inside = [
        (lower <= truth) & (truth <= upper)
        for lower, upper in (post.band(grid), post.band(grid, simultaneous=True))
    ]
    peers = kernel_drift(x, system.step, grid), parametric_drift(name, x, system.step, grid)
    errors = [error(found, truth) for found in (post.mean(grid), *peers)]
    return [inside[0].mean(), inside[1].all(), post.summary()["probability_linear"], *errors]


def drift() -> Table:
    rows = []
    for count in ROWS:
        for name, system in SYSTEMS.items():
            paths = system.paths(count, PATHS)
            found = [scores(name, *pair) for pair in zip(paths, fits(system, paths), strict=True)]
            covered, whole, linear, *errors = np.transpose(found)
            rows.append(
                [name, f"{count:,}", f"{covered.mean():.0%}", f"{whole.mean():.0%}"]
                + [f"{np.median(one):.2f}" for one in errors]
                + [str((linear > 0.5).sum()), str((linear < 0.05).sum())]
            )
            print(rows[-1], flush=True)
    peers = "Kernel's error", "pymle's error"
    return [
        "Model",
        "Rows",
        "Covered",
        "Whole curve",
        "Error",
        *peers,
        "Linear",
        "Not linear",
    ], rows


def forecasts() -> Table:
    """From each path's last value, against 2,000 fresh continuations of it."""
    rows, ahead = [], np.array([1, 12, 60])
    # Ten values a row show nearly every touch of the level, once it is moved in by 0.58 of a step.
    fine = CIR._replace(step=CIR.step / 10)
    level = 8 - 0.5826 * CIR.sigma(np.array(8.0)) * fine.step**0.5
    for count in ROWS:
        paths, covered, missed = CIR.paths(count, PATHS, seed=1), [], []
        fresh = fine.paths(121, 20_000, seed=2)
        chance = np.mean(fresh.max(axis=1) >= level)
        for seed, (x, post) in enumerate(zip(paths, fits(CIR, paths), strict=True), 3):
            later = CIR.paths(ahead[-1] + 1, 2000, seed, x[-1])[:, ahead]
            found = post.forecast(x[-1], ahead * CIR.step)
            covered.append(((found["lower"] < later) & (later < found["upper"])).mean(axis=0))
            missed.append(post.probability_of_reaching(8, x0=6, within=1)["mean"] - chance)
        rows.append([f"{count:,}", *(f"{one:.0%}" for one in np.mean(covered, axis=0))])
        rows[-1] += [
            f"{chance:.2f}",
            f"{np.mean(np.abs(missed)):.3f}",
            f"{np.max(np.abs(missed)):.3f}",
        ]
        print(rows[-1], flush=True)
    steps = [f"Covered, {rows} row{'s' * (rows > 1)} on" for rows in ahead.tolist()]
    return ["Rows", *steps, "True chance", "Its mean error", "Its largest error"], rows


def wells() -> Table:
    rows = []
    for name in ("OU", "CIR"):
        for count in ROWS:
            posts = fits(SYSTEMS[name], SYSTEMS[name].paths(count, 10, seed=3))
            rows.append([name, f"{count:,}", "10", str(sum(len(p.wells()) > 1 for p in posts))])
            print(rows[-1], flush=True)
    return ["Model", "Rows", "Paths", "With a second well"], rows


if __name__ == "__main__":
    run_sections(__doc__ or "", PAGE, "line", drift, forecasts, wells)
