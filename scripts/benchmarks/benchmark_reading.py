"""Reading many columns, tracks and windows, and refusing input that is past a limit.

Run `python -m scripts.benchmarks.benchmark_reading [SECTION ...]`; it rewrites its tables in
docs/files.md. It needs a system that can cap a process's memory.
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import jaxdrift as jd
from jaxdrift._cli.entries import entries_of
from scripts.docs.doc_tables import Table
from scripts.studies.studies import run_sections

PAGE = Path(__file__).parents[2] / "docs" / "files.md"
ROWS, CAP = 100, 2_000_000_000
WALK = np.random.default_rng(0).normal(0, 0.01, ROWS).cumsum()


def columns(folder: Path, count: int) -> Path:
    header = ",".join(["time", *(f"c{k}" for k in range(count))])
    table = np.column_stack([np.arange(ROWS) / 10, WALK[:, None] + np.zeros(count)])
    np.savetxt(folder / "columns.csv", table, "%.3f", ",", header=header, comments="")
    return folder / "columns.csv"


def tracks(folder: Path, count: int, rows: int = ROWS) -> Path:
    own = [f",{t},{x:.4f}\n" for t, x in enumerate(WALK[:rows])]
    lines = (f"{k}{row}" for k in range(count) for row in own)
    (folder / "tracks.csv").write_text("track_id,time,x\n" + "".join(lines))
    return folder / "tracks.csv"


def windows(folder: Path, count: int) -> Path:
    for k in range(count):
        rows = (f"{t / 10} {k / 10 + x:.4f}\n" for t, x in enumerate(WALK))
        (folder / f"{k}.dat").write_text("".join(rows))
    (folder / "meta").write_text("".join(f"{k}.dat {k / 10} 100\n" for k in range(count)))
    return folder / "meta"


def for_a_batch(path: Path) -> None:
    assert not any(entry.error for entry in entries_of({"files": [path], "period": None}))


def many() -> Table:
    cases: list[tuple[str, Callable[[Path, int], Path], int, Callable[[Path], object]]] = [
        ("columns, for a batch", columns, 5000, for_a_batch),
        ("tracks, for a batch", tracks, 5000, for_a_batch),
        ("windows", windows, 10_000, lambda path: jd.read_windows(path, energy_unit="kT")),
    ]
    rows = []
    for name, write, count, read in cases:
        seconds = []
        # The first pays for the imports.
        for size in (10, count // 4, count):
            with tempfile.TemporaryDirectory() as folder:
                path, start = write(Path(folder), size), time.perf_counter()
                read(path)
                seconds.append(time.perf_counter() - start)
        rows.append([f"{count:,} {name}", f"{seconds[2]:.1f}", f"{seconds[2] / seconds[1]:.1f}"])
    return ["Reading", "Seconds", "Over a quarter as many"], rows


def _text(path: Path, text: str) -> Path:
    path.write_text(text)
    return path


def _under(folder: Path, header: str, row: str, count: int) -> list[object]:
    colvar = _text(folder / "COLVAR", "#! FIELDS time x\n0 0.1\n1 0.2\n2 0.1\n")
    with (folder / "HILLS").open("w") as file:
        file.write(f"#! FIELDS time x sigma_x {header}\n")
        file.writelines(f"{t} 0.1 0.2 {row}\n" for t in range(count))
    return ["fit", colvar, "--hills", folder / "HILLS", "--temperature", "300"]


OPES = (
    "height logweight\n#! SET action OPES_METAD_kernels\n#! SET biasfactor 10\n#! SET epsilon 1e-5"
)
OPES += "\n#! SET kernel_cutoff 5\n#! SET compression_threshold 1"
PAST: dict[str, Callable[[Path], list[object]]] = {
    "A line of 1.3 MB": lambda f: ["fit", _text(f / "a", "1\n" + "1.5," * 325_000 + "\n2\n")],
    "110,000 columns": lambda f: ["batch", _text(f / "a", ("1.5 " * 110_000 + "\n") * 50)],
    "1.1 million tracks": lambda f: ["fit", tracks(f, 1_100_000, 3), "--column", "x"],
    "110,000 series": lambda f: ["batch", tracks(f, 110_000, 10)],
    "11,000 windows": lambda f: ["fit", "--windows", windows(f, 11_000), "--kt", "1"],
    "30 million hills": lambda f: _under(f, "height biasf", "1.2 10", 30_000_000),
    "400,000 kernels": lambda f: _under(f, OPES, "1.2 0.5", 400_000),
}


def limits() -> Table:
    def capped() -> None:
        resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))

    rows = []
    for name, write in PAST.items():
        with tempfile.TemporaryDirectory() as folder:
            words = [*map(str, write(Path(folder))), "--period", "none", "--out", f"{folder}/out"]
            command, start = [sys.executable, "-m", "jaxdrift", *words], time.perf_counter()
            done = subprocess.run(command, capture_output=True, text=True, preexec_fn=capped)
        assert (done.returncode, "limit" in done.stderr) == (2, True), done.stderr
        rows.append([name, f"{time.perf_counter() - start:.1f}"])
        print(rows[-1], done.stderr, flush=True)
    return ["Refusing", "Seconds"], rows


if __name__ == "__main__":
    run_sections(__doc__ or "", PAGE, "reading", many, limits)
