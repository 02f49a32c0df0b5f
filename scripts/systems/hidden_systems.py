"""Metadynamics on x, beside a slow coordinate y that the hills miss.

It shares no code with jaxdrift. The energy is 5 (x² - 1)² + 2.5 (y² - 1)² + 0.7 x y + 0.5 x, in kT.
D is 1 along x, and 0.1 along y.
"""

import math

import numba
import numpy as np
from scipy import special

STEP, SUBSTEPS, ROWS = 0.2, 100, 20_000
PACE, HEIGHT, WIDTH, FACTOR = 5, 0.3, 0.15, 8.0
NODES = np.linspace(-3, 3, 1201)


def energy(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 5 * (x**2 - 1) ** 2 + 2.5 * (y**2 - 1) ** 2 + 0.7 * x * y + 0.5 * x


def free_energy(axis: int, places: np.ndarray) -> np.ndarray:
    grid = (places[:, None], NODES) if axis == 0 else (NODES, places[:, None])
    return -special.logsumexp(-energy(*grid), axis=1)


@numba.njit(nogil=True)
def _run(rows: int, rng: np.random.Generator) -> np.ndarray:
    found, bias, slope = np.zeros((rows, 4)), np.zeros(len(NODES)), np.zeros(len(NODES))
    x, y, h = -1.0, 1.0, STEP / SUBSTEPS
    for row in range(rows):
        found[row, :3] = x, y, np.interp(x, NODES, bias)
        if row and row % PACE == 0:
            found[row, 3] = HEIGHT * math.exp(-found[row, 2] / (FACTOR - 1))
            hill = found[row, 3] * np.exp(-(((NODES - x) / WIDTH) ** 2) / 2)
            bias, slope = bias + hill, slope - hill * (NODES - x) / WIDTH**2
        for _ in range(SUBSTEPS):
            node = round((x - NODES[0]) / (NODES[1] - NODES[0]))
            along_x = 20 * x * (x**2 - 1) + 0.7 * y + 0.5 + slope[node]
            along_y = 10 * y * (y**2 - 1) + 0.7 * x
            x += -along_x * h + math.sqrt(2 * h) * rng.standard_normal()
            y += -0.1 * along_y * h + math.sqrt(0.2 * h) * rng.standard_normal()
    return found


def simulate(seed: int, rows: int = ROWS) -> np.ndarray:
    """Columns of x, y, the bias at each row, and the height as applied of any hill laid there."""
    return _run(rows, np.random.default_rng(seed))


def kernel_estimate(
    x: np.ndarray, log_weights: np.ndarray, places: np.ndarray, bandwidth: float
) -> np.ndarray:
    return -special.logsumexp(log_weights - ((places[:, None] - x) / bandwidth) ** 2 / 2, axis=1)
