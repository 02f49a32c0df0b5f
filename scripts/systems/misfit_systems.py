"""Series on the line that are no diffusion, from code that shares nothing with jaxdrift.

Each has D = 1 unless it says otherwise, and is saved every 0.02. W is the force
-14 x (x^2 - 1) - 0.3: two wells, 3.5 kT deep.
"""

import math

import numba
import numpy as np
from scipy import fft, signal

STEP, SUBSTEPS, ROWS = 0.02, 10, 100_000

TUNING = {
    "Gated barrier": "W, with 4 kT more while a hidden gate is shut",
    "Daily cycle": "-x + 2 sin(2πt / 10)",
    "Rounded": "W, rounded to 0.25",
    "Hidden barrier": "Tied by a spring to a hidden coordinate with two wells",
    "Five wells": "-1.2 x - 9 sin 4x: a true diffusion",
    "Inertia": "W, with a mass of 0.1",
    "Long memory": "W, with friction that fades over times of 0.1, 1 and 10",
    "Blurred trap": "-8 x, averaged over each step",
    "Loud noise": "W, with white noise of 1",
}
HELD_OUT = {
    "Switching D": "W, where D flips between 0.2 and 1.8 at a rate of 1/40",
    "Rocked wells": "W + 2 sin(2πt / 40)",
    "Three levels": "A stiff trap whose centre hops between -1, 0 and 1",
    "Active force": "W, and a random force that lasts 3",
    "Two channels": "W, whose barrier a slow second coordinate moves by about 1.5 kT",
    "Wandering baseline": "W, on a baseline that wanders by 0.3 over times of 300",
    "Filtered": "W with white noise of 0.3, through a low-pass filter of 5 rows",
    "Kicks": "W, with a kick of 0.7 at a rate of 0.5",
}
KINDS = TUNING | HELD_OUT
DIFFUSIONS = dict.fromkeys(
    ["Daily cycle", "Rounded", "Five wells", "Blurred trap", "Loud noise", "Rocked wells"], 1.0
)
"""The kinds that have one true D."""


@numba.njit(nogil=True)
def _run(kind: int, rows: int, rng: np.random.Generator) -> np.ndarray:
    h, seen, baths = STEP / SUBSTEPS, np.empty(rows), np.ones(3)
    x, y, state, root = 1.0, 0.0, rng.integers(0, 2), math.sqrt(2 * STEP / SUBSTEPS)
    for row in range(rows):
        total = 0.0
        for substep in range(SUBSTEPS):
            t, force, d = (row * SUBSTEPS + substep) * h, -14 * x * (x * x - 1) - 0.3, 1.0
            if kind == 0:
                state = 1 - state if rng.random() < h / 60 else state
                force += state * 96 * x * math.exp(-12 * x * x)
            elif kind == 1:
                force = -x + 2 * math.sin(2 * math.pi * t / 10)
            elif kind == 3:
                force = 6 * (0.45 * y - x)
                y += (-16 * y * (y * y - 1) - 0.45 * force) * h + root * rng.standard_normal()
            elif kind == 4:
                force = -1.2 * x - 9 * math.sin(4 * x)
            elif kind == 5:
                y += ((force - y) * h + root * rng.standard_normal()) / 0.1
                x, d = x + y * h, 0.0
            elif kind == 6:
                for k in range(3):
                    pull, friction = 1.5 * (baths[k] - x), 0.15 * 10.0**k
                    force += pull
                    baths[k] += -pull * h / friction + root / friction**0.5 * rng.standard_normal()
            elif kind == 7:
                force = -8 * x
            elif kind == 9:
                state = 1 - state if rng.random() < h / 40 else state
                d = 0.2 + 1.6 * state
            elif kind == 10:
                force += 2 * math.sin(2 * math.pi * t / 40)
            elif kind == 11:
                if rng.random() < h / 8:
                    state = (0 if rng.random() < 0.5 else 2) if state == 1 else 1
                force = 6 * (state - 1 - x)
            elif kind == 12:
                y += -y * h / 3 + root / 3**0.5 * rng.standard_normal()
                force += 1.5 * y
            elif kind == 13:
                y += -y * h / 50 + root / 50**0.5 * rng.standard_normal()
                force += 36 * y * x * math.exp(-12 * x * x)
            elif kind == 16 and rng.random() < h / 2:
                x = min(max(x + 0.7 * rng.standard_normal(), -2.5), 2.5)
                force = 0.0
            x += d * force * h + root * math.sqrt(d) * rng.standard_normal()
            total += x
        seen[row] = total / SUBSTEPS if kind == 7 else x
    return seen


def _smoothed(values: np.ndarray, rows: float) -> np.ndarray:
    return signal.lfilter([1 / rows], [1, 1 / rows - 1], values, zi=values[:1] * (1 - 1 / rows))[0]


def simulate(kind: str, seed: int, rows: int = ROWS, rounded: bool = True) -> np.ndarray:
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    x, noise = _run(list(KINDS).index(kind), rows, rng), rng.standard_normal(rows)
    if kind == "Rounded" and rounded:
        return np.round(4 * x) / 4
    if kind == "Wandering baseline":
        return x + _smoothed(np.append(0, noise[1:]), 300 / STEP) * 0.3 * (600 / STEP) ** 0.5
    if kind == "Filtered":
        return _smoothed(x + 0.3 * noise, 5)
    return x + noise * (kind == "Loud noise")


def decay_time(x: np.ndarray) -> float:
    """Of the autocorrelation from 0.3 to 0.1, in rows."""
    power = abs(fft.rfft(x - x.mean(), 2 * len(x))) ** 2
    correlation = fft.irfft(power)[:ROWS]
    correlation /= correlation[0]

    def crossing(level: float) -> float:
        k = int(np.argmax(correlation < level))
        return k - (level - correlation[k]) / (correlation[k - 1] - correlation[k])

    return (crossing(0.1) - crossing(0.3)) / np.log(3)


def truth(kind: str) -> tuple[float, np.ndarray]:
    """The decay time in a run 100 times as long, and every tenth of that run's values."""
    x = simulate(kind, 999, 100 * ROWS, rounded=False)
    return decay_time(x) * STEP, x[::10]
