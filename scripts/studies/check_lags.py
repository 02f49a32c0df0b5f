"""Does the automatic lag give the right rates, and leave true diffusions alone?

Run `python -m scripts.studies.check_lags [SECTION...]`; each section rewrites its table in
docs/benchmarks.md. The lag's thresholds were set on other seeds than these.
"""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from scripts.docs.doc_tables import Table
from scripts.peers.markov_model import slowest_times
from scripts.studies.studies import fit_all, run_sections
from scripts.systems import drifts, memory_systems
from scripts.systems.reference_paths import simulate

PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"
PATHS = 10
ANGLE = {"dt": memory_systems.STEP, "period": 2 * np.pi, "equilibrium": True}


def summaries(series: list[np.ndarray], **options: Any) -> list[dict[str, Any]]:
    return [post.summary() for post in fit_all(series, **options)]


def tally(found: list[dict[str, Any]]) -> str:
    grades = Counter(summary["trust"]["rates"]["grade"] for summary in found)
    return ", ".join(f"{count} {grade}" for grade, count in sorted(grades.items()))


def memory() -> Table:
    rows, scores = [], []

    def cells(score: np.ndarray) -> list[str]:
        ours, covered, theirs = score.T
        errors = (f"{np.median(abs(ratio - 1)):.1%}" for ratio in (ours, theirs))
        return [f"{np.median(ours):.2f}", f"{covered.sum():.0f} of {len(ours)}", *errors]

    for system in memory_systems.SYSTEMS:
        truth = memory_systems.slowest_time(system)
        series = [memory_systems.simulate(system, seed) for seed in range(PATHS)]
        found = summaries(series, **ANGLE)
        lags = [summary["lag"]["rows"] for summary in found]
        for x, lag, summary in zip(series, lags, found, strict=True):
            time = summary["timescales"][0]
            theirs = np.median(slowest_times(x, lag)) * memory_systems.STEP
            covered = time["lower"] <= truth <= time["upper"]
            scores.append([time["median"] / truth, covered, theirs / truth])
        span = f"{min(lags)} to {max(lags)}"
        rows.append([system, f"{truth:.1f}", span, *cells(np.array(scores[-PATHS:])), tally(found)])
        print(*rows[-1], sep=" | ", flush=True)
    rows.append(["All", "", "", *cells(np.array(scores)), ""])
    header = ["System", "Truth", "Lags", "Fit / truth", "Covered", "Error", "deeptime's error"]
    return [*header, "Rates graded"], rows


def diffusions() -> Table:
    cases = [
        ("circle, main drift", drifts.main, 1, (0.002, 0.1)),
        ("circle, three wells", drifts.torsion, 1, (0.002, 0.03)),
        ("line, one well", lambda x: -2 * x, None, (0.01, 0.3)),
        ("line, two wells", lambda x: 4 * x - 4 * x**3, None, (0.01, 0.2)),
    ]
    rows = []
    for name, drift, period, steps in cases:
        for step, count in zip(steps, (30_000, 3000), strict=True):
            series = [simulate(drift, step * count, step, seed) for seed in range(5)]
            # The lag is chosen before sampling, so the quickest method shows it as well as any.
            found = summaries(series, dt=step, period=period, lag="auto", method="laplace")
            kept = sum(summary["lag"]["rows"] == 1 for summary in found)
            rows.append([name, str(step), f"{count:,}", f"{kept} of {len(series)}"])
            print(*rows[-1], sep=" | ", flush=True)
    return ["Diffusion", "Step", "Rows", "Stay at lag 1"], rows


def crossings() -> Table:
    rows = []
    for wanted in (1, 2):
        series = []
        for seed, system in enumerate(memory_systems.SYSTEMS):
            x = memory_systems.simulate(system, 50 + seed + 4 * wanted)
            in_well = np.flatnonzero(abs(np.sin(x)) > 0.95)
            changes = in_well[1:][np.diff(np.sign(np.sin(x[in_well]))) != 0]
            series.append(x[: changes[wanted] - 100])
        rows.append([str(wanted), str(len(series)), tally(summaries(series, **ANGLE))])
        print(*rows[-1], sep=" | ", flush=True)
    return ["Crossings kept", "Series", "Rates graded"], rows


if __name__ == "__main__":
    run_sections(__doc__, PAGE, "lag", memory, diffusions, crossings)
