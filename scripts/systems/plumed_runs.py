"""Runs of PLUMED's own `pesmd` in a double well, in units of kT, and its `sum_hills`."""

import subprocess
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

STEP, STEPS = 0.005, 600_000
TEMPERED = "METAD ARG=x PACE=200 HEIGHT=0.5 SIGMA=0.1 BIASFACTOR=8 TEMP=1"
GRID = "GRID_MIN=-3 GRID_MAX=3 GRID_BIN=600"


class Case(NamedTuple):
    """PLUMED's lines, with the label `b` on the main one. Restarts share a folder."""

    lines: str
    runs: int = 1
    restarted: bool = False
    column: str | None = None
    friction: float = 20.0


CASES = {
    "Well-tempered": Case(f"b: {TEMPERED}"),
    "Plain, on a grid": Case(f"b: METAD ARG=x PACE=200 HEIGHT=0.03 SIGMA=0.1 {GRID}"),
    "Adaptive widths": Case(
        f"b: {TEMPERED} ADAPTIVE=DIFF SIGMA_MIN=0.05 {GRID}".replace("SIGMA=0.1", "SIGMA=200")
    ),
    "Underdamped": Case(f"b: {TEMPERED} {GRID}", friction=1.0),
    "Restarted twice": Case(f"b: {TEMPERED} {GRID}", 3, restarted=True),
    "Three runs": Case(f"b: {TEMPERED} {GRID}", 3),
    "Beside a wall": Case(
        f"b: {TEMPERED} {GRID}\nw: UPPER_WALLS ARG=x AT=1.1 KAPPA=20", column="w.bias"
    ),
    "Steered there and back": Case(
        "b: MOVINGRESTRAINT ARG=x STEP0=0 AT0=-1.5 KAPPA0=60 "
        "STEP1=300000 AT1=1.5 STEP2=600000 AT2=-1.5",
        column="b.bias",
    ),
}


def energy(x: np.ndarray) -> np.ndarray:
    return 6 * (x**2 - 1) ** 2 + x


def _plumed(folder: Path, *arguments: str, given: str = "") -> None:
    subprocess.run(
        ["plumed", "--no-mpi", *arguments],
        cwd=folder,
        input=given,
        text=True,
        check=True,
        capture_output=True,
    )


def run(case: Case, folder: Path) -> tuple[list[Path], dict[str, Any]]:
    """The COLVAR files, and the options that read them."""
    folders = [folder / str(0 if case.restarted else number) for number in range(case.runs)]
    wall = ",w.bias" if "w:" in case.lines else ""
    for number, own in enumerate(folders):
        own.mkdir(exist_ok=True)
        (own / "plumed.dat").write_text(
            "RESTART\n"
            * (case.restarted and number > 0)
            + "UNITS NATURAL\nd: DISTANCE ATOMS=1,2 COMPONENTS\nx: COMBINE ARG=d.x PERIODIC=NO\n"
            "u: CUSTOM ARG=x FUNC=6*(x^2-1)^2+x PERIODIC=NO\nBIASVALUE ARG=u\n"
            f"{case.lines}\nPRINT ARG=x,b.*{wall} STRIDE=100 FILE=COLVAR\n"
        )
        # pesmd's "friction" is the time in which a velocity is forgotten.
        settings = (
            f"temperature 1\ntstep {STEP}\nfriction {1 / case.friction}\ndimension 1\nipos -1\n"
        )
        settings += f"periodic false\nnstep {STEPS // case.runs}\nidum {number + 1}\n"
        _plumed(own, "pesmd", given=settings)
    folders = list(dict.fromkeys(folders))
    hills = {"hills": [own / "HILLS" for own in folders]} if "METAD" in case.lines else {}
    return [own / "COLVAR" for own in folders], hills | {"bias_column": case.column}


def sum_hills(files: list[Path] | None, x: np.ndarray) -> np.ndarray | None:
    """The mean over the files, or None where it would not estimate the same F."""
    if not files or any(
        word in (files[0].parent / "plumed.dat").read_text() for word in ("WALLS", "ADAPTIVE")
    ):
        return None
    for path in files:
        _plumed(
            path.parent,
            "sum_hills",
            "--hills",
            "HILLS",
            "--min",
            "-3",
            "--max",
            "3",
            "--bin",
            "600",
        )
    return np.mean(
        [np.interp(x, *np.loadtxt(path.parent / "fes.dat").T[:2]) for path in files], axis=0
    )
