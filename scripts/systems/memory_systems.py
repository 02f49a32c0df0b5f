"""Angles with memory and a known slowest time, from code that shares nothing with jaxdrift.

Each has the potential 1.75 cos 2x + 0.4 cos x at kT = 1, and is saved every 0.05.
"""

import math

import numba
import numpy as np

STEP, SUBSTEPS = 0.05, 25
SYSTEMS = ("inertia", "memory", "blur", "noise")
NOISE = 0.15


@numba.njit(nogil=True)
def _run(kind: int, rows: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    h, (hidden, seen) = STEP / SUBSTEPS, np.empty((2, rows))
    x = y = math.pi / 2
    v = 0.0
    for row in range(rows):
        total = 0.0
        for _ in range(SUBSTEPS):
            force, kick = 3.5 * math.sin(2 * x) + 0.4 * math.sin(x), rng.standard_normal()
            if kind == 0:  # Mass 1 and friction 4.
                v += (force - 4 * v) * h + math.sqrt(8 * h) * kick
                x += v * h
            elif kind == 1:  # D = 1, tied by a spring of 6 to a free y with D = 1/3.
                pull = 6 * (y - x)
                x += (force + pull) * h + math.sqrt(2 * h) * kick
                y += -pull / 3 * h + math.sqrt(2 * h / 3) * rng.standard_normal()
            else:  # D = 1/4.
                x += force * h / 4 + math.sqrt(h / 2) * kick
            total += x
        hidden[row], seen[row] = x, total / SUBSTEPS if kind == 2 else x
    return hidden, seen


def simulate(system: str, seed: int, rows: int = 100_000) -> np.ndarray:
    """Wrapped angles. Under "blur" each is the mean over its step."""
    rng = np.random.default_rng([SYSTEMS.index(system), seed])
    seen = _run(SYSTEMS.index(system), rows, rng)[1]
    return (seen + rng.normal(0, NOISE, rows) * (system == "noise")) % (2 * np.pi)


def slowest_time(system: str, rows: int = 20_000_000) -> float:
    """The decay time of sign(sin x)'s autocorrelation, without blur or noise, in a long run."""
    side = np.sign(np.sin(_run(SYSTEMS.index(system), rows, np.random.default_rng(999))[0][::20]))
    early, late = (np.mean(side[lag:] * side[:-lag]) for lag in (5, 35))
    return 30 * 20 * STEP / np.log(early / late)
