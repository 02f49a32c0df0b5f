"""Measure jaxdrift beside SFI, pymle, PyDaddy and kramersmoyal, on the same simulated paths.

The peers are installed in an environment of their own. Every fit is saved under build/peers, so
an interrupted run resumes. Times come from a separate pass, --time: run it on a quiet machine.

A run rewrites only its own pass's tables, and in them only the columns of the methods it ran. So
`--only jaxdrift` needs neither the peers nor their saved fits.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
import zlib
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxdrift._files import replacing
from scripts.docs.doc_tables import Table, machine, markdown, read_table, write_table
from scripts.peers.peers import GRID, Estimate
from scripts.systems.drifts import PAPER
from scripts.systems.reference_paths import simulate

SCRIPTS = Path(__file__).resolve().parent
ROOT = SCRIPTS.parents[1]
CACHE = ROOT / "build" / "peers"
DURATION = 200
NOISE = 0.005**0.5
METHODS = {
    "jaxdrift": "jaxdrift",
    "sfi_linear": "SFI linear",
    "sfi_parametric": "SFI parametric",
    "pymle": "pymle",
    "pydaddy": "PyDaddy",
    "kramersmoyal": "kramersmoyal",
    "pymle_ring": "pymle on a ring (our adaptation)",
}
# Only these give bands, or model a varying sigma or measurement noise.
FULL_METHODS = ["jaxdrift", "sfi_linear", "sfi_parametric"]

NOT_RUN = "not run"


class Case(NamedTuple):
    drift: str
    step: float
    model: str = "plain"
    paths: int = 5

    @property
    def name(self) -> str:
        return f"{self.drift}-{self.step}-{self.model}"

    @property
    def label(self) -> str:
        twist = {"plain": "", "varying": ", varying sigma", "noisy": ", noise"}[self.model]
        return f"{self.drift}, step {self.step}{twist}"

    @property
    def methods(self) -> list[str]:
        return list(METHODS) if self.model == "plain" else FULL_METHODS

    def sigma(self, x: np.ndarray) -> np.ndarray:
        return 2 ** (0.5 * np.sin(2 * np.pi * x)) if self.model == "varying" else np.ones_like(x)


PLAIN = [Case(drift, step) for step in (0.001, 0.1) for drift in PAPER]
EXTRA = [
    Case("main", 0.005, "varying", 3),
    Case("main", 0.05, "varying", 3),
    Case("main", 0.005, "noisy", 3),
]
# SFI compiles for long, so each model beyond the plain one is timed at one step only.
TIMED = [case for case in PLAIN + EXTRA if case.drift == "main" and case.step != 0.05]

Metric = Callable[[Case, Estimate], float]
Score = float | str


def peers_python(environment: Path) -> Path:
    """The interpreter of the peers' environment, which is created and filled if need be."""
    python = environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted, installed = SCRIPTS / "requirements.txt", environment / "requirements.txt"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    if not installed.exists() or installed.read_text() != wanted.read_text():
        print(f"Installing the peers in {environment}", flush=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", wanted], check=True)
        installed.write_text(wanted.read_text())
    return python


def cached(folder: str, case: Case, index: int | str, suffix: str = "npz") -> Path:
    return CACHE / folder / f"{case.name}-{index}.{suffix}"


def path_file(case: Case, index: int) -> Path:
    """The file of one simulated path, which is made on first use."""
    file = cached("paths", case, index)
    if not file.exists():
        seed = zlib.crc32(file.stem.encode())
        x = simulate(PAPER[case.drift], DURATION, case.step, seed, case.sigma)
        if case.model == "noisy":
            x += np.random.default_rng([seed, 1]).normal(0, NOISE, x.size)
        file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(file) as scratch:
            np.savez(scratch, x=x, step=case.step, model=case.model)
    return file


def run_worker(python: Path, method: str, files: list[Path], settings: dict[str, str]) -> None:
    log = CACHE / method / "log.txt"
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("a") as output:
        worker = subprocess.run(
            [python, SCRIPTS / "peers.py", method, *files],
            env={**os.environ, "MPLBACKEND": "Agg", **settings},
            stdout=output,
            stderr=output,
        )
    if worker.returncode:
        sys.exit(f"{method} stopped with status {worker.returncode}: see {log}")


def fit_cases(python: Path, method: str, fresh: bool) -> None:
    cases = [case for case in PLAIN + EXTRA if method in case.methods]
    if fresh:
        for file in (CACHE / method).glob("*.npz"):
            file.unlink()
    # SFI spends most of its time compiling the same small programs.
    compiled = {
        "JAX_COMPILATION_CACHE_DIR": str(CACHE / "compiled"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for case in cases:
        missing = [i for i in range(case.paths) if not cached(method, case, i).exists()]
        if missing:
            print(f"{method}: {case.label}", flush=True)
            files = [
                file for i in missing for file in (path_file(case, i), cached(method, case, i))
            ]
            run_worker(python, method, files, compiled)


def time_cases(python: Path, method: str, fresh: bool) -> None:
    """Time one fit per case in a new process, imports and compilation included."""
    for case in TIMED:
        file = cached(method, case, "time", "json")
        if method in case.methods and (fresh or not file.exists()):
            files = [path_file(case, 0), cached(method, case, 0)]
            start = time.perf_counter()
            run_worker(python, method, files, {"JAX_ENABLE_COMPILATION_CACHE": "false"})
            seconds = time.perf_counter() - start
            print(f"{method}: {case.label}: {seconds:.1f} s", flush=True)
            with replacing(file) as scratch:
                scratch.write_text(json.dumps({"seconds": seconds, "machine": machine()}))


def score(method: str, case: Case, metric: Metric) -> Score:
    """The metric's mean over the case's paths, or the reason why there is none."""
    if method not in case.methods:
        return "n/a"
    files = [cached(method, case, index) for index in range(case.paths)]
    if not all(file.exists() for file in files):
        return NOT_RUN
    estimates = [dict(np.load(file)) for file in files]
    if failures := sum("failure" in estimate for estimate in estimates):
        return f"failed on {failures} of {case.paths}"
    return float(np.mean([metric(case, estimate) for estimate in estimates]))


def drift_error(case: Case, estimate: Estimate) -> float:
    return np.sqrt(np.mean((estimate["drift"] - PAPER[case.drift](GRID)) ** 2))


def sigma_error(case: Case, estimate: Estimate) -> float:
    return np.sqrt(np.mean((estimate["sigma"] - case.sigma(GRID)) ** 2))


def coverage(case: Case, estimate: Estimate) -> float:
    truth = PAPER[case.drift](GRID)
    return np.mean((estimate["lower"] <= truth) & (truth <= estimate["upper"]))


ERRORS = {"drift": drift_error, "sigma": sigma_error}


def cells(scores: Iterable[Score], style: str = ".3f") -> list[str]:
    return [value if isinstance(value, str) else format(value, style) for value in scores]


def number(cell: str) -> Score:
    try:
        return float(cell)
    except ValueError:
        return cell


def by_method(table: Table | None) -> dict[tuple[str, ...], str]:
    """A table's cells, each under its row's labels and then its method."""
    header, rows = table or ([], [])
    columns = {method: header.index(name) for method, name in METHODS.items() if name in header}
    labels = min(columns.values(), default=0)
    return {(*row[:labels], m): row[column] for row in rows for m, column in columns.items()}


def keeps(published: str, saved: str, ran: bool) -> bool:
    """Whether the page's cell stays. Saved results of a method not run now may be older."""
    return published != NOT_RUN and (saved == NOT_RUN or not ran)


def merged(saved: Table, published: Table | None, ran: Collection[str]) -> Table:
    """The table of saved results, with the page's cells wherever those stay."""
    (header, rows), old = saved, by_method(published)
    methods = [method for method, name in METHODS.items() if name in header]
    labels = len(header) - len(methods)

    def cell(row: list[str], method: str) -> str:
        new, kept = row[header.index(METHODS[method])], old.get((*row[:labels], method), NOT_RUN)
        return kept if keeps(kept, new, method in ran) else new

    return header, [[*row[:labels], *(cell(row, method) for method in methods)] for row in rows]


def metric_table(cases: list[Case], methods: list[str], metric: Metric, style: str) -> Table:
    rows = [[c.label, *cells((score(m, c, metric) for m in methods), style)] for c in cases]
    return ["Case", *(METHODS[method] for method in methods)], rows


def error_table(published: Table | None, ran: Collection[str]) -> Table:
    header, rows = merged(metric_table(PLAIN, list(METHODS), drift_error, ".3f"), published, ran)
    old, new, label = by_method(published), by_method((header, rows)), "**Geometric mean**"

    def mean(method: str) -> Score:
        keys = [(case.label, method) for case in PLAIN]
        # The page's mean may come from unrounded errors, so it stays while its column does.
        if (label, method) in old and all(old.get(key) == new[key] for key in keys):
            return old[label, method]
        errors = [number(new[key]) for key in keys]
        if any(isinstance(error, str) for error in errors):
            return "incomplete"
        return float(np.exp(np.log(errors).mean()))

    return header, [*rows, [label, *cells(map(mean, METHODS))]]


def models_table() -> Table:
    rows = [
        [case.label, name, *cells(score(method, case, metric) for method in FULL_METHODS)]
        for case in EXTRA
        for name, metric in ERRORS.items()
    ]
    return ["Case", "Error of", *(METHODS[method] for method in FULL_METHODS)], rows


def losses_table(errors: Table, models: Table) -> Table:
    """Every case in which some peer's error, as printed, is below jaxdrift's, or it has none."""
    printed, rows = by_method(errors) | by_method(models), []
    for case in PLAIN + EXTRA:
        for name in ERRORS if case in EXTRA else ["drift"]:
            labels = (case.label, name) if case in EXTRA else (case.label,)
            scores = {method: number(printed[*labels, method]) for method in case.methods}
            ours = scores.pop("jaxdrift")
            bar = np.inf if isinstance(ours, str) else ours
            better = sorted((v, m) for m, v in scores.items() if isinstance(v, float) and v < bar)
            if ours == NOT_RUN:
                rows.append([case.label, name, NOT_RUN, ""])
            elif better:
                winners = ", ".join(f"{METHODS[method]} {error:.3f}" for error, method in better)
                rows.append([case.label, name, *cells([ours]), winners])
    return ["Case lost", "Error of", "jaxdrift", "Lower errors"], rows or [["none", "", "", ""]]


def accuracy_tables(page: Path, ran: Collection[str]) -> dict[str, Table]:
    errors = error_table(read_table(page, "peers-error"), ran)
    models = merged(models_table(), read_table(page, "peers-models"), ran)
    covered = metric_table(PLAIN + EXTRA, FULL_METHODS, coverage, ".0%")
    return {
        "peers-error": errors,
        "peers-models": models,
        "peers-coverage": merged(covered, read_table(page, "peers-coverage"), ran),
        "peers-losses": losses_table(errors, models),
    }


def time_table(published: Table | None, ran: Collection[str]) -> Table:
    old, old_machines = by_method(published), machines_in(published[0][0] if published else "")
    machines: dict[str, set[str]] = {method: set() for method in METHODS}

    def cell(method: str, case: Case) -> str:
        if method not in case.methods:
            return "n/a"
        file, kept = cached(method, case, "time", "json"), old.get((case.label, method), NOT_RUN)
        timing = json.loads(file.read_text()) if file.exists() else None
        new = f"{timing['seconds']:.1f}" if timing else NOT_RUN
        if keeps(kept, new, method in ran):
            machines[method] |= old_machines[method]
            return kept
        if timing:
            machines[method].add(timing["machine"])
        return new

    rows = [[case.label, *(cell(method, case) for method in METHODS)] for case in TIMED]
    return [time_heading(machines), *METHODS.values()], rows


def time_heading(machines: dict[str, set[str]]) -> str:
    """Name the machine of most columns, and then each column that was timed on another."""
    named = {method: " and ".join(sorted(used)) for method, used in machines.items() if used}
    if not named:
        return "Seconds"
    usual = statistics.mode(named.values())
    others = (f"; {METHODS[method]}: {name}" for method, name in named.items() if name != usual)
    return f"Seconds on {usual}{''.join(others)}"


def machines_in(heading: str) -> dict[str, set[str]]:
    """The inverse of `time_heading`."""
    usual, *others = heading.partition("Seconds on ")[2].split("; ")
    named = dict(other.partition(": ")[::2] for other in others)
    return {m: set(named.get(name, usual).split(" and ")) - {""} for m, name in METHODS.items()}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    option = parser.add_argument
    option("--only", nargs="+", choices=METHODS, default=list(METHODS), help="methods to run")
    option("--fresh", action="store_true", help="discard those methods' saved fits, or times")
    option("--time", action="store_true", help="measure times instead of errors")
    option("--venv", type=Path, default=ROOT / ".venv-peers", help="the peers' environment")
    option("--page", type=Path, default=ROOT / "docs" / "benchmarks.md", help="where tables go")
    options = parser.parse_args(arguments)
    for method in options.only:
        python = Path(sys.executable) if method == "jaxdrift" else peers_python(options.venv)
        (time_cases if options.time else fit_cases)(python, method, options.fresh)
    page, ran = options.page, options.only
    if options.time:
        tables = {"peers-time": time_table(read_table(page, "peers-time"), ran)}
    else:
        tables = accuracy_tables(page, ran)
    for name, table in tables.items():
        write_table(page, name, *table)
        print(f"\n{name}\n{markdown(*table)}")


if __name__ == "__main__":
    main()
