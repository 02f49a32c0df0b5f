"""Checks on molecular data.

Run `python -m scripts.studies.real_data --butane FILE --alanine FILE`; it rewrites its table in
docs/validation.md. The files belong to others and are not shipped.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import jaxdrift as jd
from scripts.docs.doc_tables import write_table
from scripts.studies.calibrate import PAGE

TURN = 2 * np.pi
BUTANE_WELLS = np.array([np.pi, 1.15, -1.15])


def free_energy_error(post: jd.Posterior, x: np.ndarray) -> float:
    """RMS distance from -log histogram, up to a constant, over bins with 100 counts or more."""
    counts, edges = np.histogram(x, 64, (-np.pi, np.pi))
    centres = (edges[1:] + edges[:-1])[counts >= 100] / 2
    return float(
        np.std(post.free_energy(centres).mean(axis=(0, 1)) + np.log(counts[counts >= 100]))
    )


def in_wells(x: np.ndarray) -> np.ndarray:
    return abs((x[:, None] - BUTANE_WELLS + np.pi) % TURN - np.pi) < 0.4


def well_changes(x: np.ndarray) -> int:
    near = in_wells(x)
    return int(np.count_nonzero(np.diff(near.argmax(axis=1)[near.any(axis=1)])))


def describe(name: str, post: jd.Posterior, x: np.ndarray, changes: str = "") -> list[str]:
    summary = post.summary()
    figures = [f"{free_energy_error(post, x):.3f}", f"{summary['sigma']['mean'] ** 2:.2f}"]
    codes = ", ".join(f"`{notice.code}`" for notice in post.warnings) or "none"
    return [name, *figures, f"{summary['ess']:.0f}", f"{summary['rhat']:.3f}", changes, codes]


def molecules(butane: np.ndarray, alanine: Path) -> None:
    series = jd.read(alanine, column="phi")
    post = jd.fit(series, method="bridge")
    rows = [describe("Alanine phi, `bridge`", post, np.asarray(series))]
    post, x = jd.fit(butane, dt=0.2, stride=5, period=TURN, equilibrium=True), butane[::5]
    simulated = np.mean([well_changes(post.simulate(np.arange(len(x)), seed)) for seed in range(4)])
    rows.append(describe("Butane, stride 5", post, x, f"{simulated:.0f} / {well_changes(x)}"))
    print(*rows, sep="\n", flush=True)
    figures = ["Free-energy error (kT)", "sigma² (rad²/ps)", "ESS", "R-hat"]
    write_table(
        PAGE, "molecules", ["Data", *figures, "Well changes: model / data", "Warnings"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--butane", type=Path, required=True, help="radians, every 0.2 ps")
    parser.add_argument("--alanine", type=Path, required=True, help="a PLUMED file with phi")
    flags = parser.parse_args()
    warnings.simplefilter("ignore", jd.JaxdriftWarning)
    molecules(np.asarray(jd.read(flags.butane)), flags.alanine)


if __name__ == "__main__":
    main()
