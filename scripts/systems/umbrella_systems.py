"""Umbrella windows with a known answer, from code that shares nothing with jaxdrift."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

STEP, SUBSTEPS, SPRING = 0.05, 50, 80.0
CELLS, RUN_IN = 8192, 100

Curve = Callable[[np.ndarray], np.ndarray]


class System(NamedTuple):
    """A free energy in kT and a diffusion coefficient, with windows from `low` to `high`.

    `diffusion` is D in the long run. A velocity may last for the time `inertia`. Or three quarters
    of the friction may come from a hidden coordinate, which relaxes in the time `memory`.
    """

    energy: Curve
    diffusion: Curve
    low: float
    high: float
    period: float | None
    inertia: float = 0.0
    memory: float = 0.0

    def centers(self, count: int) -> np.ndarray:
        return np.linspace(self.low, self.high, count, endpoint=self.period is None)


CIRCLE = System(
    lambda x: 4 * np.cos(3 * x) + 2.5 * np.cos(x + 0.5) + 0.8 * np.sin(5 * x),
    lambda x: 0.1 * np.exp(np.sin(x + 1) / 2),
    -np.pi,
    np.pi,
    2 * np.pi,
)
LINE = System(
    lambda x: 8 * ((x / 1.8) ** 2 - 1) ** 2 + 0.4 * x,
    lambda x: 0.1 * np.exp(np.sin(x + 1) / 2),
    -2.4,
    2.4,
    None,
)
INERTIAL = CIRCLE._replace(inertia=0.1)
REMEMBERING = LINE._replace(diffusion=lambda x: np.full_like(x, 0.1), memory=0.5)


@numba.njit(nogil=True)
def _euler(
    drift: np.ndarray, spread: np.ndarray, rows: int, rng: np.random.Generator
) -> np.ndarray:
    """Offsets from the centre. The tables span offsets from -2 to 2."""
    path, x, h = np.empty(rows), 0.0, STEP / SUBSTEPS
    for row in range(-20, rows):
        for _ in range(SUBSTEPS):
            cell = round((x + 2) * CELLS / 4)
            x += drift[cell] * h + spread[cell] * math.sqrt(h) * rng.standard_normal()
        path[max(row, 0)] = x
    return path


@numba.njit(nogil=True)
def _langevin(
    force: np.ndarray, friction: np.ndarray, mass: float, rows: int, rng: np.random.Generator
) -> np.ndarray:
    """The same with inertia, by the BAOAB splitting."""
    path, x, v, h = np.empty(rows), 0.0, 0.0, STEP / SUBSTEPS
    for row in range(-RUN_IN, rows):
        for _ in range(SUBSTEPS):
            v += h * force[round((x + 2) * CELLS / 4)] / mass
            x += h * v / 2
            kept = math.exp(-h * friction[round((x + 2) * CELLS / 4)] / mass)
            v = kept * v + math.sqrt((1 - kept**2) / mass) * rng.standard_normal()
            x += h * v / 2
        path[max(row, 0)] = x
    return path


@numba.njit(nogil=True)
def _tethered(
    force: np.ndarray, d: float, memory: float, rows: int, rng: np.random.Generator
) -> np.ndarray:
    """The same, tied by a spring to a hidden coordinate. Averaging two kicks keeps the density."""
    path, x, hidden, h = np.empty(rows), 0.0, 0.0, STEP / SUBSTEPS
    own, other, tie, last = 4 * d * h, 4 * d * h / 3, 3 / (4 * d * memory), 0.0
    for row in range(-RUN_IN, rows):
        for _ in range(SUBSTEPS):
            pull, kick = tie * (hidden - x), rng.standard_normal()
            x += own * (force[round((x + 2) * CELLS / 4)] + pull) + math.sqrt(own / 2) * (
                kick + last
            )
            hidden += math.sqrt(2 * other) * rng.standard_normal() - other * pull
            last = kick
        path[max(row, 0)] = x
    return path


def simulate(system: System, count: int, seed: int, rows: int = 1000) -> list[np.ndarray]:
    """One path for each of `count` windows, after a run-in."""
    rng, offset, paths = np.random.default_rng([count, seed]), np.linspace(-2, 2, CELLS + 1), []
    for center in system.centers(count):
        x = center + offset
        d, slope = system.diffusion(x), np.gradient(system.energy(x), x) + SPRING * offset
        if system.inertia:
            mass = system.inertia / system.diffusion(system.centers(100)).mean()
            path = _langevin(-slope, 1 / d, mass, rows, rng)
        elif system.memory:
            path = _tethered(-slope, d[0], system.memory, rows, rng)
        else:
            path = _euler(np.gradient(d, x) - d * slope, np.sqrt(2 * d), rows, rng)
        paths.append(center + path)
    return paths


def passage_time(system: System, start: float, end: float, cells: int = 1000) -> float:
    """The mean first-passage time without a bias, from a fine chain's linear equations."""
    edges = np.linspace(system.low, system.high, cells + 1)
    x, h = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    here = np.arange(cells - (system.period is None))
    there, rates = (here + 1) % cells, np.zeros((cells, cells))
    rise, rate = system.energy(x[there]) - system.energy(x[here]), system.diffusion(edges[here + 1])
    rates[here, there] = rate * np.exp(-rise / 2) / h**2
    rates[there, here] = rate * np.exp(rise / 2) / h**2
    rates -= np.diag(rates.sum(axis=1))
    first, last = (int((v - system.low) / h) % cells for v in (start, end))
    rates[last], right = np.eye(cells)[last], -1.0 * (np.arange(cells) != last)
    return float(np.linalg.solve(rates, right)[first])
