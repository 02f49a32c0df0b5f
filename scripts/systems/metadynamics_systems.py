"""Metadynamics with a known answer, and its usual estimates. It shares no code with jaxdrift."""

import math
from typing import NamedTuple

import numba
import numpy as np
from scipy import special

from scripts.systems.umbrella_systems import System

STEP, SUBSTEPS, CELLS = 0.2, 100, 2048
PACE, HEIGHT, WIDTH, FACTOR = 5, 0.5, 0.2, 10.0
"""A hill after every fifth row, in kT, tempered by that factor."""


class Run(NamedTuple):
    """The rows, and each hill's time, centre and height as applied."""

    x: np.ndarray
    times: np.ndarray
    centers: np.ndarray
    heights: np.ndarray


def grid(system: System) -> np.ndarray:
    margin = 0 if system.period else 1.5
    return np.linspace(system.low - margin, system.high + margin, CELLS + 1)


@numba.njit(nogil=True)
def _tempered(
    nodes: np.ndarray,
    slope: np.ndarray,
    d: np.ndarray,
    period: float,
    x: float,
    rows: int,
    stop: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    path, heights, bias = np.empty(rows), np.zeros(rows), np.zeros(len(nodes))
    h, spacing, slope = STEP / SUBSTEPS, nodes[1] - nodes[0], slope.copy()
    for row in range(rows):
        path[row] = x
        if row and row % PACE == 0:
            apart = nodes - x
            apart = apart - period * np.rint(apart / period) if period else apart
            heights[row] = HEIGHT * math.exp(-np.interp(x, nodes, bias) / (FACTOR - 1))
            hill = heights[row] * np.exp(-((apart / WIDTH) ** 2) / 2)
            bias, slope = bias + hill, slope - hill * apart / WIDTH**2
        for _ in range(SUBSTEPS):
            cell = min(round((x - nodes[0]) / spacing), CELLS - 1)
            drift = (d[cell + 1] - d[cell]) / spacing - d[cell] * slope[cell]
            x += drift * h + math.sqrt(2 * d[cell] * h) * rng.standard_normal()
            x = (x - nodes[0]) % period + nodes[0] if period else x
            if x > stop:
                return path[: row + 1], heights[: row + 1]
    return path, heights


def simulate(system: System, seed: int, rows: int = 5000, stop: float = math.inf) -> Run:
    """From the deepest well. With a `stop`, it ends unseen when x first passes that."""
    nodes, rng = grid(system), np.random.default_rng(seed)
    energy = system.energy(nodes)
    tables = nodes, np.gradient(energy, nodes), system.diffusion(nodes)
    x, heights = _tempered(*tables, system.period or 0.0, nodes[np.argmin(energy)], rows, stop, rng)
    laid = np.flatnonzero(heights)
    return Run(x, STEP * laid, x[laid], heights[laid])


def bias_so_far(run: Run, x: np.ndarray, period: float | None) -> np.ndarray:
    """At `x`, after 0, 1, 2 and more hills."""
    apart = x - run.centers[:, None]
    apart -= period * np.rint(apart / period) if period else 0
    hills = run.heights[:, None] * np.exp(-((apart / WIDTH) ** 2) / 2)
    return np.cumsum(np.vstack([0 * x, hills]), axis=0)


def sum_of_hills(run: Run, x: np.ndarray, period: float | None) -> np.ndarray:
    return -FACTOR / (FACTOR - 1) * bias_so_far(run, x, period)[-1]


def reweighted(
    run: Run, x: np.ndarray, system: System, bandwidth: float, skip: float
) -> np.ndarray:
    """A kernel estimate with the weights exp(V - c(t)) of Tiwary and Parrinello (2015), without the
    first `skip` share of the rows."""
    nodes = grid(system)[::4]
    bias = bias_so_far(run, nodes, system.period)
    offset = special.logsumexp(bias * FACTOR / (FACTOR - 1), axis=1)
    offset -= special.logsumexp(bias / (FACTOR - 1), axis=1)
    rows = np.arange(int(skip * len(run.x)), len(run.x))
    count = np.searchsorted(run.times, STEP * (rows - 0.5))
    logs = [
        np.interp(run.x[r], nodes, bias[n]) - offset[n] for r, n in zip(rows, count, strict=True)
    ]
    apart = x[:, None] - run.x[rows]
    apart -= system.period * np.rint(apart / system.period) if system.period else 0
    return -special.logsumexp(np.array(logs) - (apart / bandwidth) ** 2 / 2, axis=1)


def slowest_time(system: System, cells: int = 600) -> float:
    """From a fine chain's symmetric generator."""
    edges = np.linspace(system.low, system.high, cells + 1)
    x, h = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    here = np.arange(cells - (system.period is None))
    there, matrix = (here + 1) % cells, np.zeros((cells, cells))
    rise = system.energy(x[there]) - system.energy(x[here])
    rate = system.diffusion(edges[here + 1]) / h**2
    matrix[here, there] = matrix[there, here] = -rate
    matrix[here, here] += rate * np.exp(-rise / 2)
    matrix[there, there] += rate * np.exp(rise / 2)
    return float(1 / np.linalg.eigvalsh(matrix)[1])
