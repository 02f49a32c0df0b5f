"""Seeded paths of dX = b(X) dt + sigma(X) dW (Ito), from code that shares nothing with jaxdrift."""

import math
from collections.abc import Callable

import numba
import numpy as np

Periodic = Callable[[np.ndarray], np.ndarray]

FINE_STEP = 1e-5
TABLE_CELLS = 2**14


def simulate(
    drift: Periodic, duration: float, step: float, seed: int, sigma: float | Periodic = 1.0
) -> np.ndarray:
    """The unwrapped path from 0, at times 0, `step`, ..., `duration`.

    `drift` and `sigma` are NumPy functions of period 1. Euler's scheme runs at `FINE_STEP` or
    finer. One seed observed at two multiples of `FINE_STEP` gives the same underlying path.
    """
    if not 0 < step <= duration:
        raise ValueError(f"step must be positive and at most duration; got {step} and {duration}")
    # Rounding first keeps 0.07 / 1e-5 = 7000.000000000001 from becoming 7001.
    substeps = max(1, math.ceil(round(step / FINE_STEP, 6)))
    rng = np.random.default_rng(seed)
    return _euler(_table(drift), _table(sigma), round(duration / step), substeps, step, rng)


def _table(function: float | Periodic) -> np.ndarray:
    nodes = np.linspace(0, 1, TABLE_CELLS + 1)
    table = np.zeros_like(nodes) + np.asarray(function(nodes) if callable(function) else function)
    if not np.isfinite(table).all():
        raise ValueError("drift and sigma must be finite on [0, 1]")
    return table


@numba.njit
def _interpolate(table: np.ndarray, x: float) -> float:
    position = (x - math.floor(x)) * TABLE_CELLS
    cell = min(int(position), TABLE_CELLS - 1)
    return table[cell] + (position - cell) * (table[cell + 1] - table[cell])


@numba.njit(nogil=True)
def _euler(
    drift: np.ndarray,
    sigma: np.ndarray,
    steps: int,
    substeps: int,
    step: float,
    rng: np.random.Generator,
) -> np.ndarray:
    path, x, fine = np.zeros(steps + 1), 0.0, step / substeps
    for i in range(steps):
        for _ in range(substeps):
            kick = math.sqrt(fine) * rng.standard_normal()
            x += _interpolate(drift, x) * fine + _interpolate(sigma, x) * kick
        path[i + 1] = x
    return path
