"""Each layout of files that PLUMED writes, replayed and held against the bias that it printed.

Run `python -m scripts.studies.check_replay`; it rewrites its table in docs/metadynamics.md. It
needs `plumed` and `mpiexec` on the PATH (`micromamba create -n plumed -c conda-forge plumed`).
PLUMED's driver lays the hills along simulated paths. The files are also read without the bias.
"""

import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import jaxdrift as jd
from jaxdrift._readers.changing.comparison import energies
from scripts.docs.doc_tables import Table
from scripts.studies.studies import run_sections

PAGE = Path(__file__).parents[2] / "docs" / "metadynamics.md"
ROWS, STEP, THERMAL = 2000, 0.2, 2.4943388
PLAIN = "METAD ARG=x PACE=5 HEIGHT=0.2 SIGMA=0.15"
TEMPERED = "METAD ARG=x PACE=5 HEIGHT=1.2 SIGMA=0.15 BIASFACTOR=10 TEMP=300"
GRID = "GRID_MIN=-4 GRID_MAX=4 GRID_BIN=800"
LINE = "d: DISTANCE ATOMS=1,2 COMPONENTS NOPBC\nx: COMBINE ARG=d.x PERIODIC=NO\n"
LINE += "y: COMBINE ARG=d.y PERIODIC=NO\n"
CIRCLE = LINE.replace("d.x PERIODIC=NO", "d.x COEFFICIENTS=3 PERIODIC=-pi,pi")


def walk(seed: int, rows: int) -> np.ndarray:
    """In a double well along the first coordinate."""
    rng, x = np.random.default_rng(seed), [np.array([-1.0 + seed % 7 / 100, 0.0])]
    for kick in 0.2 * rng.standard_normal((rows - 1, 2)):
        x.append(x[-1] - 0.04 * np.array([x[-1][0] ** 3 - x[-1][0], x[-1][1]]) + kick)
    return np.array(x)


def command(
    folder: Path, bias: str, seed: int, start: int = 0, head: str = LINE, name: str = ""
) -> list[str]:
    """Write one launch's input. `name` ends the names of its own files."""
    folder.mkdir(exist_ok=True)
    frames = (f"2\n50 50 50\nX 0 0 0\nX {x:.8f} {y:.8f} 0\n" for x, y in walk(seed, ROWS + 1))
    (folder / f"path{name}.xyz").write_text("".join(frames))
    printed = f"PRINT ARG=x,y,b.bias FILE=COLVAR{name}"
    (folder / f"in{name}.dat").write_text(f"{head}b: {bias}\n{printed}\n")
    return [
        *("plumed", "--no-mpi", "driver", "--ixyz", f"path{name}.xyz", "--plumed", f"in{name}.dat"),
        *("--timestep", str(STEP), "--initial-step", str(start)),
    ]


def launch(folder: Path, bias: str, seed: int, start: int = 0, head: str = LINE) -> None:
    words = command(folder, bias, seed, start, head)
    subprocess.run(words, cwd=folder, check=True, capture_output=True)


def single(bias: str, head: str = LINE) -> Callable[[Path], None]:
    return lambda folder: launch(folder, bias, 0, head=head)


def restarted(first: str, second: str, start: int, restart: bool = True) -> Callable[[Path], None]:
    def run(folder: Path) -> None:
        launch(folder, first, 0)
        launch(folder, second, 1, start, "RESTART\n" * restart + LINE)

    return run


def from_grid(stride: int, start: int, restart: bool = True) -> Callable[[Path], None]:
    saving = f"{TEMPERED} {GRID} GRID_WFILE=grid GRID_WSTRIDE={stride}"
    return restarted(saving, f"{TEMPERED} {GRID} GRID_RFILE=grid", start, restart)


def separate_runs(folder: Path) -> None:
    for seed in range(3):
        launch(folder / str(seed), TEMPERED, seed)


def mpi_walkers(folder: Path) -> None:
    for head, start in ((LINE, 0), ("RESTART\n" + LINE, ROWS - 500)):
        for walker in (0, 1):
            command(folder, TEMPERED, start + walker, name=f".{walker}")
            (folder / f"in.{walker}.dat").unlink()
        words = command(folder, f"{TEMPERED} WALKERS_MPI", 0, start, head)
        words = ["mpiexec", "-n", "2", words[0], *words[2:], "--multi", "2"]
        subprocess.run(words, cwd=folder, check=True, capture_output=True)


def file_walkers(at_once: bool) -> Callable[[Path], None]:
    def run(folder: Path) -> None:
        running = []
        for walker in (0, 1):
            shared = f"WALKERS_N=2 WALKERS_ID={walker} WALKERS_DIR=. WALKERS_RSTRIDE=5"
            words = command(folder, f"{TEMPERED} {shared}", walker, name=f".{walker}")
            running.append(subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE))
            if not at_once:
                running[-1].communicate()
        for one in running:
            if one.returncode is None:
                one.communicate()

    return run


LAYOUTS = {
    "Well-tempered": single(TEMPERED),
    "Plain": single(PLAIN),
    "On a grid": single(f"{TEMPERED} {GRID}"),
    "On a circle": single(TEMPERED, CIRCLE),
    "On two coordinates": single(TEMPERED.replace("=x", "=x,y").replace("=0.15", "=0.15,0.3")),
    "`ADAPTIVE` widths": single(f"{TEMPERED} ADAPTIVE=DIFF SIGMA_MIN=0.05".replace("0.15", "10")),
    "`DAMPFACTOR`": single(f"{TEMPERED} {GRID} DAMPFACTOR=20"),
    "`UPDATE_FROM`": single(f"{TEMPERED} UPDATE_FROM=100"),
    "Separate runs": separate_runs,
    "`RESTART`, where the run ended": restarted(TEMPERED, TEMPERED, ROWS),
    "`RESTART`, from an earlier checkpoint": restarted(TEMPERED, TEMPERED, ROWS - 500),
    "`RESTART`, with time from zero": restarted(TEMPERED, TEMPERED, 0),
    "`RESTART`, with another height and factor": restarted(
        TEMPERED, TEMPERED.replace("1.2", "0.5").replace("=10", "=5"), ROWS
    ),
    "`GRID_RFILE`, saved at the checkpoint": from_grid(1500, 1500),
    "`GRID_RFILE`, saved at another time": from_grid(1100, ROWS),
    "`GRID_RFILE`, without `RESTART`": from_grid(ROWS, ROWS, restart=False),
    "Backed up, with no `RESTART`": restarted(TEMPERED, TEMPERED, ROWS, restart=False),
    "`WALKERS_MPI`, restarted": mpi_walkers,
    "`WALKERS_N`, one after another": file_walkers(at_once=False),
    "`WALKERS_N`, at once": file_walkers(at_once=True),
}


def without_bias(colvar: Path) -> Path:
    lines = colvar.read_text().splitlines()
    kept = (line if line.startswith("#! SET") else line.rsplit(maxsplit=1)[0] for line in lines)
    plain = colvar.with_name(colvar.name.replace("COLVAR", "CV_ONLY"))
    plain.write_text("\n".join(kept) + "\n")
    return plain


def miss(files: list[Path], colvars: list[Path], hills: list[Path]) -> str:
    """The root mean square over all rows, in kT, and any warnings."""
    joint = "sigma_y" in hills[0].read_text()
    columns = {"joint": "x,y"} if joint else {"column": "x"}
    try:
        series = jd.read(files, hills=hills, temperature=300, **columns)
    except ValueError as error:
        print(error)
        return "refused"
    rows = np.vstack([np.loadtxt(colvar) for colvar in colvars])
    printed = {(t, x): bias / THERMAL for t, x, _, bias in rows.round(5).tolist()}
    misses = []
    for bias, times, path in zip(series.biases, series.times, series.paths, strict=True):
        points = path.reshape(len(path), -1)
        replay = energies(bias, times - STEP / 1000, points, [series.period] * (1 + joint))
        keys = zip(times.round(5).tolist(), points[:, 0].round(5).tolist(), strict=True)
        misses += list(replay - [printed[key] for key in keys])
    codes = sorted({f", `{notice.code}`" for notice in series.warnings})
    return f"{np.sqrt(np.mean(np.square(misses))):.1g}" + "".join(codes)


def layouts() -> Table:
    rows = []
    for name, run in LAYOUTS.items():
        with tempfile.TemporaryDirectory() as temporary:
            run(folder := Path(temporary))
            colvars, hills = (sorted(folder.rglob(f"*{one}*")) for one in ("COLVAR", "HILLS"))
            plain = [without_bias(colvar) for colvar in colvars]
            rows.append([name, *(miss(files, colvars, hills) for files in (colvars, plain))])
        print(rows[-1], flush=True)
    return ["Layout", "Miss (kT)", "Without the bias column"], rows


if __name__ == "__main__":
    run_sections(__doc__ or "", PAGE, "replay", layouts)
