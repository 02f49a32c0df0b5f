"""What benchmark_commands.py times in new processes, from the data's folder."""

import sys
import time
from typing import Any

import numpy as np

ROWS = 10_000
ANGLE = {"dt": 1, "period": 2 * np.pi, "equilibrium": True, "progress": False}


def pieces(count: int) -> list[np.ndarray]:
    """Of phi and psi in turn. Past the first 24, they repeat with a shift of 400 rows."""
    angles = np.load("alanine-long.npy").astype(float)
    starts = (ROWS * (i % 24) + 400 * (i // 24) for i in range(count))
    return [angles[start : start + ROWS, i % 2] for i, start in enumerate(starts)]


def batch(count: int, mode: str) -> str:
    import jaxdrift as jd

    posts = jd.fit_many(pieces(count), **ANGLE, **{"stride": {"stride": 1}, "auto": {}}[mode])
    good = sum(all(notice.code != "not_converged" for notice in post.warnings) for post in posts)
    return f"{good} of {count}"


def markov(count: int) -> str:
    from scripts.peers.markov_model import slowest_times

    for piece in pieces(count):
        slowest_times(piece, 10)
    return "not judged"


def sharded(count: int) -> str:
    """A stacked call counts once for each series in it."""
    from jaxdrift._engine.sharding import ShardedRunner

    run, calls, seconds = ShardedRunner.__call__, [], []

    def watched(self: ShardedRunner, wanted: list[Any]) -> Any:
        start = time.perf_counter()
        outcomes = run(self, wanted)
        seconds.append(time.perf_counter() - start)
        calls.extend(call.function.__name__ != "scan_chunk" for call in wanted)
        return outcomes

    batch(count, "stride")
    ShardedRunner.__call__ = watched
    start = time.perf_counter()
    batch(count, "stride")
    return f"{sum(calls) / count:.1f} {1 - sum(seconds) / (time.perf_counter() - start):.0%}"


def windows(count: int) -> str:
    import jaxdrift as jd
    from scripts.systems.umbrella_systems import CIRCLE, SPRING, STEP, simulate

    biases = [jd.Harmonic(center, SPRING) for center in CIRCLE.centers(count)]
    paths = simulate(CIRCLE, count, 0, 50_000)
    post = jd.fit(paths, dt=STEP, period=CIRCLE.period, bias=biases, progress=False)
    return ", ".join(f"`{notice.code}`" for notice in post.warnings) or "none"


if __name__ == "__main__":
    name, count, *mode = sys.argv[1:]
    jobs = {job.__name__: job for job in (batch, markov, sharded, windows)}
    print(jobs[name](int(count), *mode))
