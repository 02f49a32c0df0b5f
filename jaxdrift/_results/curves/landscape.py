"""The potential of each draw on a fine grid, and the stationary law that follows from it.

In standard units the generator is (1/2) e^U d/dy (a e^-U d/dy), with U = -2 int f and a = e^(2g).
Each node holds a mass e^-U dy and each cell a resistance int e^U / a dy. Every answer is a sum of
their products, and is taken in logarithms so that no barrier is too high.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxdrift._results.curves import domain
from jaxdrift._results.curves.fields import fields_at
from jaxdrift._results.draws import Draws

BLOCK = 1 << 19
"""How many values of draws on a grid are held at once."""


class Landscape(NamedTuple):
    """Draws along the first axis, on the nodes y = 0, 1/cells, ..., 1 or the cells between."""

    potential: np.ndarray
    log_resistance: np.ndarray
    log_width: np.ndarray
    periodic: bool
    sigma2: np.ndarray

    @property
    def cells(self) -> int:
        return self.log_resistance.shape[1]

    @property
    def affinity(self) -> np.ndarray:
        """The fall of the potential over one turn, as a column."""
        return -self.potential[:, -1:]

    def stationary(self) -> tuple[np.ndarray, np.ndarray]:
        """The log density at the nodes, and the net number of turns per unit of tau."""
        log_density = -self.potential
        # Without rotation, the sums below come to a constant.
        if self.periodic and self.affinity.any():
            ahead, behind = (
                log_sums(self.log_resistance, reverse=True),
                log_sums(self.log_resistance),
            )
            log_density = log_density + np.logaddexp(ahead, behind - self.affinity)
        log_total = log_sum(log_density + self.log_width)
        affinity = self.affinity[:, 0] * self.periodic
        size = np.exp(np.maximum(-affinity, 0) - log_total, where=affinity != 0, out=0 * affinity)
        turns = -np.sign(affinity) * np.expm1(-abs(affinity)) * size / 2
        return log_density - log_total[:, None], turns


def landscapes(
    draws: Draws, gaps: list[tuple[float, float]], most: int | None = None
) -> Iterator[Landscape]:
    """Blocks of at most `most` evenly spaced draws, with the chains varying fastest."""
    cells = draws.units.cells * -(-4 * draws.basis.sizes[-1] // draws.units.cells)
    middles = (np.arange(cells) + 0.5) / cells
    log_width = _log_widths(draws, gaps, cells)
    chains, length = draws.theta.shape[:2]
    chosen = np.arange(0, length, 1 if most is None else -(-chains * length // most))
    for which in np.array_split(
        chosen, min(len(chosen), -(-len(chosen) * chains * cells // BLOCK))
    ):
        fields = fields_at(draws, middles, which)
        force, log_sigma = (part.swapaxes(0, 1).reshape(-1, cells) for part in fields[:2])
        rise = -2 * force.astype(float) / cells
        potential = np.pad(np.cumsum(rise, axis=1), ((0, 0), (1, 0)))
        if draws.equilibrium:
            potential[:, -1] = 0
        log_resistance = log_resistances(potential[:, :-1], rise, log_sigma, cells)
        sigma2 = draws.sigma2[:, which].T.ravel()
        yield Landscape(potential, log_resistance, log_width, domain.is_periodic(draws), sigma2)


def free_energy(draws: Draws, y: np.ndarray) -> np.ndarray:
    """-log of the density per unit of x, of shape (chains, draws, len(y))."""
    chains, length = draws.theta.shape[:2]
    energy, done = np.empty((chains, length, len(y))), 0
    for block in landscapes(draws, domain.unvisited(draws)):
        log_density, _ = block.stationary()
        left = np.minimum((y * block.cells).astype(int), block.cells - 1)
        share = y * block.cells - left
        values = log_density[:, left] * (share - 1) - log_density[:, left + 1] * share
        count = len(values) // chains
        energy[:, done : done + count] = values.reshape(count, chains, len(y)).swapaxes(0, 1)
        done += count
    energy += np.log(draws.units.length)
    return energy


def _log_widths(draws: Draws, gaps: list[tuple[float, float]], cells: int) -> np.ndarray:
    """Trapezoid weights of the nodes over the part of the ring that the data cover.

    Elsewhere the prior is free to dig a well so deep that it would hold all the mass.
    """
    middles = (np.arange(cells) + 0.5) / cells
    covered = domain.is_visited(middles, gaps) & (abs(middles - 0.5) < draws.units.share / 2)
    with np.errstate(divide="ignore"):
        return np.log(np.convolve(covered, [0.5, 0.5]) / cells)


def log_resistances(
    potential: np.ndarray | float, rise: np.ndarray, log_sigma: np.ndarray | float, cells: int
) -> np.ndarray:
    """Of cells in which the potential starts at `potential`, and is linear."""
    return potential + log_exprel(rise) - 2 * log_sigma - np.log(cells)


def log_exprel(x: np.ndarray) -> np.ndarray:
    """log((e^x - 1) / x)."""
    size = np.maximum(abs(x), 1e-12)
    return np.maximum(x, 0) + np.log(-np.expm1(-size) / size)


def log_sum(logs: np.ndarray) -> np.ndarray:
    top = logs.max(axis=-1)
    return top + np.log(np.exp(logs - top[..., None]).sum(axis=-1))


def log_sums(logs: np.ndarray, reverse: bool = False) -> np.ndarray:
    """The log of the sum of the terms before (or after) each boundary of the rows of `logs`."""
    if reverse:
        return log_sums(logs[:, ::-1])[:, ::-1]
    top = logs.max(axis=1, keepdims=True)
    if np.all(top - logs.min(axis=1, keepdims=True) < 600):
        sums = top + np.log(np.cumsum(np.exp(logs - top), axis=1))
    else:
        sums = np.logaddexp.accumulate(logs, axis=1)
    return np.pad(sums, ((0, 0), (1, 0)), constant_values=-np.inf)
