"""How often `misfit` is raised: for true diffusions, for broken ones, and for real series.

Usage: python -m scripts.studies.misfit_rates [--repeats 20] [--broken 3] [--data FOLDER]

FOLDER may hold butane.csv and torsion.xvg. The exit status is 1 if more than a tenth of the true
diffusions raise `misfit`, or if a broken one does not.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

import jaxdrift as jd
from scripts.systems import drifts

Case = tuple[Any, dict[str, Any]]
FINE = 2e-4
QUICK = {"lag": 1, "warmup": 200, "draws": 400, "progress": False}


def integrate(drift: Callable[[float], float], kicks: np.ndarray, x0: float = 0.0) -> np.ndarray:
    """Euler's scheme at the step FINE, with the given random increments."""
    table = (drift((np.arange(4096) + 0.5) / 4096) * FINE).tolist()
    path, x = [x0], x0
    for kick in kicks.tolist():
        x += table[int(x * 4096 % 4096)] + kick
        path.append(x)
    return np.array(path)


def brownian(seed: int, duration: float) -> np.ndarray:
    return np.random.default_rng(seed).normal(0, FINE**0.5, round(duration / FINE))


def sampled(path: np.ndarray, dt: float = 0.01) -> Case:
    return path[:: round(dt / FINE)] % 1, {"dt": dt, "period": 1.0}


def diffusion(seed: int, duration: float = 200) -> Case:
    """Each of the paper's drifts in turn, at steps of 0.001, 0.01 and 0.1 in turn."""
    drift = list(drifts.PAPER.values())[seed % 4]
    return sampled(integrate(drift, brownian(seed, duration)), (0.001, 0.01, 0.1)[seed % 3])


def inertia(seed: int, duration: float = 200) -> Case:
    """The random force takes 0.005, half a step, to forget itself, as a velocity would."""
    memory = np.exp(-FINE / 0.005)
    kicks = signal.lfilter([1 - memory], [1, -memory], brownian(seed, duration))
    return sampled(integrate(drifts.main, np.asarray(kicks)))


def jumps(seed: int, duration: float = 200) -> Case:
    """Five jumps in a unit of time, of about a quarter of the period."""
    kicks, rng = brownian(seed, duration), np.random.default_rng([seed, 1])
    kicks += (rng.random(len(kicks)) < 5 * FINE) * rng.normal(0, 0.25, len(kicks))
    return sampled(integrate(drifts.main, kicks), 0.002)


def flip(seed: int, duration: float = 200) -> Case:
    early, late = np.array_split(brownian(seed, duration), 2)
    first = integrate(drifts.main, early)
    return sampled(np.append(first, integrate(lambda x: -drifts.main(x), late, first[-1])[1:]))


BROKEN = {"inertia": inertia, "jumps": jumps, "drift flips halfway": flip}


def real_series(folder: Path) -> Iterator[tuple[str, Case]]:
    options = {"equilibrium": True}
    if (folder / "butane.csv").exists():
        x = np.loadtxt(folder / "butane.csv")
        for stride in (1, 5, 25):
            settings = {"dt": 0.2 * stride, "period": 2 * np.pi, **options}
            yield f"butane.csv, stride {stride}", (x[::stride], settings)
    if (folder / "torsion.xvg").exists():
        yield "torsion.xvg", (jd.read(folder / "torsion.xvg"), {"period": 360, **options})


def failed_tests(case: Case) -> list[dict[str, Any]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        post = jd.fit(case[0], **case[1], **QUICK)
    return [test for test in post.checks()["tests"] if not test["passed"]]


def show(name: str, cases: Iterable[Case]) -> float:
    """Print one row of the table, and return the share of fits that raised `misfit`."""
    failures = [failed_tests(case) for case in cases]
    tests = [test for failed in failures for test in failed]
    largest = {t["name"]: t["effect"] for t in sorted(tests, key=lambda t: t["effect"])}
    counts = Counter(test["name"] for test in tests)
    listed = ", ".join(f"{test} ({largest[test]:.2g})" for test, _ in counts.most_common())
    raised = sum(map(bool, failures))
    print(f"| {name} | {raised} of {len(failures)} | {listed} |", flush=True)
    return raised / len(failures)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20, help="true diffusions to fit")
    parser.add_argument("--broken", type=int, default=3, help="paths of each broken kind")
    parser.add_argument("--data", type=Path, help="a folder with real series")
    options = parser.parse_args()
    print("| Series | `misfit` raised | Tests failed (largest effect) |\n|---|---|---|")
    false_alarms = show("true diffusions", map(diffusion, range(options.repeats)))
    caught = [show(name, map(make, range(options.broken))) for name, make in BROKEN.items()]
    for name, case in real_series(options.data) if options.data else ():
        show(name, [case])
    return int(false_alarms > 0.1 or min(caught) < 1)


if __name__ == "__main__":
    raise SystemExit(main())
