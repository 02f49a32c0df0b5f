"""One fit by each route in each dimension, to show that a change has moved no answer.

    python -m scripts.studies.record_fits record before.json [CASE ...]
    python -m scripts.studies.record_fits record after.json [CASE ...]
    python -m scripts.studies.record_fits compare before.json after.json

It uses the public names alone, so a copy of `scripts/` runs beside any release. Each fit runs in a
new process, with no compilation cache. Use a quiet machine.
"""

import argparse
import json
import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxdrift as jd
from scripts.systems import joint_systems, metadynamics_systems, umbrella_systems

TURN = 2 * np.pi

TOLERANCE = 0.15
"""The shift of a median, as a share of its 90% interval's width, that is put down to chance. At 400
effective draws in each run, it is about five standard errors of their difference."""

Fit = Callable[..., Any]


def _angle(step: float, rows: int, **options: Any) -> Fit:
    x = jd.simulate(lambda x: 3 * jnp.sin(2 * x), step * np.arange(rows), sigma=1.4, seed=0)
    return partial(jd.fit, np.asarray(x) % TURN, dt=step, period=TURN, **options)


def _independent() -> Fit:
    return partial(jd.fit, np.random.default_rng(0).gamma(4, size=3000), dt=1, period=None)


def _windows(system: umbrella_systems.System) -> Fit:
    paths = umbrella_systems.simulate(system, 16, 0)
    bias = [jd.Harmonic(center, umbrella_systems.SPRING) for center in system.centers(16)]
    return partial(jd.fit, paths, dt=umbrella_systems.STEP, period=system.period, bias=bias)


def _hills(**options: Any) -> Fit:
    run = metadynamics_systems.simulate(umbrella_systems.CIRCLE, 0, 3000)
    hills = jd.Hills(run.times, run.centers, metadynamics_systems.WIDTH, run.heights)
    return partial(jd.fit, run.x, dt=metadynamics_systems.STEP, period=TURN, bias=hills, **options)


def _pair(system: joint_systems.System, rows: int, push: Any = (0, 0), **options: Any) -> Fit:
    xy = joint_systems.simulate(system, 0, rows, push)
    return partial(jd.fit_joint, xy, dt=system.step, period=system.period, **options)


def _windows_on_a_plane() -> Fit:
    """F = x² + 2 y², under springs of 12 and 8."""
    rng, centers = np.random.default_rng(0), 0.6 * (np.array(list(np.ndindex(5, 5))) - 2)
    paths = [rng.normal(c * [12 / 14, 8 / 12], [14**-0.5, 12**-0.5], (300, 2)) for c in centers]
    bias = [jd.Harmonic(tuple(center), (12, 8)) for center in centers]
    return partial(jd.fit_joint, paths, dt=1, period=None, bias=bias)


def _hills_on_a_torus() -> Fit:
    """Hills on the first angle, which is independent of the second."""
    run = metadynamics_systems.simulate(umbrella_systems.CIRCLE, 0, 2000)
    system = joint_systems.TORUS._replace(energy=lambda x, y: np.cos(y), step=0.2)
    xy = np.column_stack([run.x, joint_systems.simulate(system, 0, 2000)[:, 1]])
    centers = np.column_stack([run.centers, np.zeros(len(run.centers))])
    hills = jd.Hills(run.times, centers, (metadynamics_systems.WIDTH, 1e3), run.heights)
    return partial(jd.fit_joint, xy, dt=0.2, period=TURN, bias=hills)


CASES: dict[str, Callable[[], Fit]] = {
    "continuous": partial(_angle, 0.001, 100_000),
    "continuous, varying": partial(_angle, 0.001, 100_000, method="continuous", sigma="varying"),
    "bridge": partial(_angle, 0.05, 2000, method="bridge"),
    "marginal": partial(_angle, 0.3, 5000),
    "marginal, noise": partial(_angle, 0.1, 2000, noise=0.1),
    "laplace": partial(_angle, 0.3, 5000, method="laplace"),
    "stationary": _independent,
    "windows, motion": partial(_windows, umbrella_systems.LINE),
    "windows, positions": partial(_windows, umbrella_systems.INERTIAL),
    "hills": _hills,
    "hills, exact": partial(_hills, method="marginal", draws=200),
    "torus": partial(_pair, joint_systems.TORUS, 3000),
    "plane": partial(_pair, joint_systems.PLANE, 3000),
    "plane, pooled": partial(_pair, joint_systems.PLANE, 20_000, lag=1),
    "plane, positions": partial(_pair, joint_systems.PLANE, 3000, method="stationary"),
    "plane, windows": _windows_on_a_plane,
    "torus, driven": partial(_pair, joint_systems.TORUS, 2000, (0, 2.0), lag=1),
    "torus, hills": _hills_on_a_torus,
}


def _run(case: str) -> dict[str, Any]:
    warnings.simplefilter("ignore", jd.JaxdriftWarning)
    fit, start = CASES[case](), time.perf_counter()
    summary = fit(progress=False).summary()
    return {"seconds": time.perf_counter() - start, "summary": summary}


def record(path: Path, cases: list[str]) -> None:
    found = json.loads(path.read_text()) if path.exists() else {}
    for case in cases or CASES:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            found[case] = pool.apply(_run, (case,))
        path.write_text(json.dumps(found))
        print(f"{case}: {found[case]['seconds']:.1f} s", flush=True)


def _decisions(summary: dict[str, Any]) -> dict[str, Any]:
    graded = {name: summary[name] for name in ("timescales", "passage_times")}
    return {
        "method": summary["method"],
        "lag": summary["lag"]["rows"],
        "wells": len(summary["wells"]),
        "warnings": sorted(warning["code"] for warning in summary["warnings"]),
        **{name: found["grade"] for name, found in summary["trust"].items()},
        **{name: [one["grade"] for one in entries] for name, entries in graded.items()},
    }


def _shifts(old: Any, new: Any, name: str = "") -> Iterator[tuple[float, str]]:
    """Of the median of each estimate that both summaries hold, in widths of its interval."""
    if isinstance(old, dict) and isinstance(new, dict) and "median" in old:
        ends = old["median"], new["median"], old["lower"], old["upper"]
        before, after, lower, upper = (np.array(end, float) for end in ends)
        width = np.maximum(upper - lower, 1e-9 * abs(before) + 1e-300)
        yield float(np.max(abs(after - before) / width)), name
    elif isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from _shifts(old[key], new[key], f"{name}/{key}")
    elif isinstance(old, list) and isinstance(new, list):
        for place, pair in enumerate(zip(old, new, strict=False)):
            yield from _shifts(*pair, f"{name}/{place}")


def compare(before: Path, after: Path) -> bool:
    """Print what moved, and say whether nothing did."""
    old, new, same = json.loads(before.read_text()), json.loads(after.read_text()), True
    for case in filter(new.__contains__, old):
        summaries = old[case]["summary"], new[case]["summary"]
        shift, name = max(_shifts(*summaries))
        times = f"{old[case]['seconds']:.1f} s, then {new[case]['seconds']:.1f} s"
        print(f"{case}: {times}; the largest shift is {shift:.2g} widths, in {name}")
        first, second = map(_decisions, summaries)
        changed = [key for key in first if first[key] != second[key]]
        for key in changed:
            print(f"    {key}: {first[key]}, then {second[key]}")
        same = same and not changed and shift < TOLERANCE
    return same


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("record", "compare"))
    parser.add_argument("file", type=Path)
    parser.add_argument("more", nargs="*", help="the cases to record, or the file to compare with")
    given = parser.parse_args()
    if given.action == "record":
        record(given.file, given.more)
    else:
        sys.exit(not compare(given.file, Path(given.more[0])))
