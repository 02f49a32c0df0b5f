"""Simulated files for the task pages, and a way to run those pages.

`python -m scripts.docs.tasks FOLDER` writes the files, to try the pages on.
"""

import contextlib
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from scripts.studies.check_reweighting import written
from scripts.systems import hidden_systems, joint_systems, line_systems, umbrella_systems

PAGES = Path(__file__).parents[2] / "docs" / "tasks"
KJ_PER_KT = 2.4943
"""At 300 K."""

NEAR_A_WALL = line_systems.System(
    lambda z: 0.08 * (1.5 / (z + 1.5) ** 2 + z / (z + 1.5) * (40 * np.exp(-5 * z) - 2)),
    lambda z: np.sqrt(0.16 * z / (z + 1.5)),
    0.05,
    0.7,
    1e-3,
)
"""A colloid that sinks onto a repelling wall, near which D falls to zero."""


def _table(path: Path, header: str, *columns: np.ndarray, separator: str = ",") -> None:
    np.savetxt(path, np.column_stack(columns), "%.6g", separator, header=header, comments="")


def write_files(folder: Path) -> None:
    rates = line_systems.CIR.paths(1200, 1)[0]
    _table(folder / "rates.csv", "time,rate", np.arange(len(rates)) / 12, rates)

    tracks = NEAR_A_WALL.paths(3000, 10)
    particle, frame = np.indices(tracks.shape).reshape(2, -1)
    _table(folder / "tracks.csv", "particle,frame,z", particle, frame, tracks.ravel())

    angles = joint_systems.simulate(joint_systems.TORUS, 0, 20_000)
    angles = (angles + np.pi) % (2 * np.pi) - np.pi
    limits = (f"#! SET min_{name} -pi\n#! SET max_{name} pi" for name in ("phi", "psi"))
    header = "\n".join(["#! FIELDS time phi psi", *limits])
    times = joint_systems.TORUS.step * np.arange(len(angles))
    _table(folder / "dihedrals.colvar", header, times, angles, separator=" ")

    system, lines = umbrella_systems.LINE, []
    paths = umbrella_systems.simulate(system, 24, 0)
    for number, (center, path) in enumerate(zip(system.centers(24), paths, strict=True)):
        times = umbrella_systems.STEP * np.arange(len(path))
        _table(folder / f"window-{number}.dat", "# time z", times, path, separator=" ")
        lines.append(f"window-{number}.dat {center:.6g} {umbrella_systems.SPRING * KJ_PER_KT:.6g}")
    (folder / "metadata.dat").write_text("\n".join(lines) + "\n")

    written(hidden_systems.simulate(0), folder, KJ_PER_KT)


def run_page(page: Path, folder: Path) -> dict[str, Any]:
    """Its commands and its Python, in order, among those files. Gives the Python's variables."""
    variables: dict[str, Any] = {}
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    for language, code in blocks:
        if language == "python":
            with contextlib.chdir(folder):
                exec(code, variables)
            continue
        for line in code.splitlines():
            subprocess.run([sys.executable, "-m", *shlex.split(line)], cwd=folder, check=True)
    return variables


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir(parents=True)
    write_files(target)
