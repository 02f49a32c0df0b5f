"""Series in two coordinates whose grades are studied. This shares no code with jaxdrift.

W is 3.5 (x^2 - 1)^2 + 0.4 x + 2 (y - x^2 / 2)^2, in the plane. T is 1.5 cos 2x - 1.5 cos(x - y), on
two angles. D is the unit matrix unless a kind says otherwise, and a row is saved every 0.05.
"""

import math

import numba
import numpy as np
from scipy import signal

from scripts.systems.misfit_systems import decay_time

STEP, SUBSTEPS, ROWS = 0.05, 25, 50_000

TUNING = {
    "Hidden gate": "W, with 4 kT more while a gate is shut; it flips at a rate of 1/60",
    "Inertia": "W, with a mass of 0.1",
    "Noise": "W, with white noise of 0.25",
    "Varying D": "W, where D is exp(x / 2)",
    "Third coordinate": "T, whose barrier a slow third coordinate moves by about 1 kT",
}
HELD_OUT = {
    "Blurred": "W, averaged over each step",
    "Switching D": "W, where D flips between 0.3 and 1.7 at a rate of 1/40",
    "Rocked wells": "W, and a force of 2 sin(2πt / 40) on x",
    "Active force": "W, and a random force on each coordinate that lasts 1",
    "Pixels": "W, turned by 30° and rounded to 0.3",
    "Kicks": "T, with a kick of 1 at a rate of 0.3",
    "Memory": "T, with friction that fades over a time of 0.5",
    "Wandering baseline": "W, on a baseline that wanders by 0.2 over times of 300",
}
OTHERS = {"Plain": "W", "Driven ring": "5 (r^2 - 1)^2 + 0.8 x, and the drift 4 (-y, x)"}
KINDS = TUNING | HELD_OUT | OTHERS
ANGLES = {"Third coordinate", "Kicks", "Memory"}
DIFFUSIONS = {"Noise", "Blurred", "Rocked wells", "Pixels", "Wandering baseline", *OTHERS}
"""The kinds that have one true D."""


@numba.njit(nogil=True)
def _run(kind: int, angles: bool, rows: int, h: float, rng: np.random.Generator) -> np.ndarray:
    seen, x, hidden = np.empty((rows, 2)), np.array([1.0, 0.5]), np.zeros(2)
    force, total, shut, root = np.zeros(2), np.zeros(2), rng.integers(0, 2), math.sqrt(2 * h)
    hidden += x * (kind == 11)
    for row in range(rows):
        total[:] = 0
        for substep in range(SUBSTEPS):
            t, d, (u, v) = (row * SUBSTEPS + substep) * h, 1.0, x
            if angles:
                force[1] = 1.5 * math.sin(u - v)
                force[0] = 3 * math.sin(2 * u) - force[1]
            else:
                force[1] = -4 * (v - u * u / 2)
                force[0] = -14 * u * (u * u - 1) - 0.4 - u * force[1]
            if kind == 0:
                shut = 1 - shut if rng.random() < h / 60 else shut
                force[0] += shut * 96 * u * math.exp(-12 * u * u)
            elif kind == 3:
                d = math.exp(u / 2)
                force[0] += 0.5
            elif kind == 4:
                hidden[0] += -hidden[0] * h / 80 + root / 80**0.5 * rng.standard_normal()
                force[0] += hidden[0] * math.sin(2 * u)
            elif kind == 6:
                shut = 1 - shut if rng.random() < h / 40 else shut
                d = 0.3 + 1.4 * shut
            elif kind == 7:
                force[0] += 2 * math.sin(2 * math.pi * t / 40)
            elif kind == 14:
                inward = 20 * (u * u + v * v - 1)
                force[0], force[1] = -inward * u - 0.8 - 4 * v, -inward * v + 4 * u
            kicked = kind == 10 and rng.random() < 0.3 * h
            for k in range(2):
                noise = root * rng.standard_normal()
                if kind == 1:
                    hidden[k] += ((force[k] - hidden[k]) * h + noise) / 0.1
                    x[k] += hidden[k] * h
                    continue
                if kind == 8:
                    hidden[k] += -hidden[k] * h + root * rng.standard_normal()
                    force[k] += 1.5 * hidden[k]
                elif kind == 11:
                    pull = 2 * (hidden[k] - x[k])
                    hidden[k] += -pull * h + root * rng.standard_normal()
                    force[k] += pull
                x[k] += d * force[k] * h + math.sqrt(d) * noise
                x[k] += rng.standard_normal() if kicked else 0.0
                total[k] += x[k] / SUBSTEPS
        seen[row] = total if kind == 5 else x
    return seen


def period_of(kind: str) -> float | None:
    return 2 * np.pi if kind in ANGLES else None


def simulate(
    kind: str, seed: int, rows: int = ROWS, rounded: bool = True, step: float = STEP
) -> np.ndarray:
    number = list(KINDS).index(kind)
    rng = np.random.default_rng([number, seed])
    x = _run(number, kind in ANGLES, rows, step / SUBSTEPS, rng)
    noise = rng.standard_normal(x.shape)
    if kind == "Pixels":
        x = x @ np.array([[3**0.5, 1], [-1, 3**0.5]]) / 2
        return 0.3 * np.round(x / 0.3) if rounded else x
    if kind == "Wandering baseline":
        kept = np.exp(-step / 300)
        return x + 0.2 * signal.lfilter([(1 - kept**2) ** 0.5], [1, -kept], noise, axis=0)
    if kind in ANGLES:
        return x % (2 * np.pi)
    return x + 0.25 * noise * (kind == "Noise")


def truth(kind: str) -> tuple[float, np.ndarray]:
    """The decay time of the first coordinate's autocorrelation, or that of its sine, in a run 50
    times as long; and every tenth of that run's rows."""
    x = simulate(kind, 999, 50 * ROWS, rounded=False)
    return decay_time(np.sin(x[:, 0]) if kind in ANGLES else x[:, 0]) * STEP, x[::10]
