"""Textbook diffusions on the line, simulated with NumPy alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]
SUBSTEPS = 50


class System(NamedTuple):
    drift: Function
    sigma: Function
    step: float
    start: float
    least: float = -np.inf

    def paths(self, rows: int, count: int, seed: int = 0, start: float | None = None) -> np.ndarray:
        """Of shape (count, rows), by Euler's scheme."""
        rng, h = np.random.default_rng(seed), self.step / SUBSTEPS
        x = np.full(count, self.start if start is None else start, float)
        found = [x]
        for _ in range(rows - 1):
            for kick in rng.normal(0, h**0.5, (SUBSTEPS, count)):
                x = np.maximum(x + self.drift(x) * h + self.sigma(x) * kick, self.least)
            found.append(x)
        return np.array(found).T


def _thermal_diffusion(x: np.ndarray) -> np.ndarray:
    return 1 - 0.8 * np.exp(-3 * x**2)


def _thermal_drift(x: np.ndarray) -> np.ndarray:
    return -_thermal_diffusion(x) * 8 * x * (x**2 - 1) + 4.8 * x * np.exp(-3 * x**2)


OU = System(lambda x: -x / 2, np.ones_like, 1 / 12, 0)
CIR = System(lambda x: (6 - x) / 2, lambda x: 0.9 * np.sqrt(x), 1 / 12, 6, 1e-6)
SYSTEMS = {
    "OU": OU,
    "CIR": CIR,
    "CKLS": System(lambda x: (6 - x) / 5, lambda x: 0.06 * x**1.5, 1 / 12, 6, 1e-6),
    "Thermal": System(_thermal_drift, lambda x: np.sqrt(2 * _thermal_diffusion(x)), 0.005, 1),
}
