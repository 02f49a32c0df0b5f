"""The transition law at any step, from a finite-volume generator and its exponential.

The exponential is by uniformisation, then scaling and squaring. Neither has a negative term, so
small probabilities keep their digits. Steps are rounded to a geometric ladder, on which rung r is
2^(r / RUNGS) typical steps long, so that they share the squarings.

For uniformisation, see https://en.wikipedia.org/wiki/Uniformization_(probability_theory).
"""

import numpy as np

from jaxdrift._model.tables import cubic_weights
from jaxdrift._results.curves.diffusion import NODES, Diffusion, Scores
from jaxdrift._results.curves.landscape import log_resistances
from jaxdrift._results.rates.kinetics import hopping_rate

CELLS = (64, 96, 128, 192, 256, 384)
"""The resolutions on offer, per period. All divide NODES."""

WANTED_CELLS, LEAST_CELLS = 4, 2
"""Across the narrowest feature of a law. A rule of thumb."""

MOST_TURNS = 8
"""A cap on the ring's length in periods: a squaring costs its square."""

RING_OVER_MOVE, MOVE_QUANTILE = 2.5, 0.999
"""A ring must hold the longest move either way, with a margin. A quantile passes over outliers."""

RUNGS = 8
"""Per doubling of the step: no step is off by more than 4.5%, nor its spread by 2.2%."""

TERMS = 12
"""Of the series, whose rate is at most 1: the first term left out is under 1 / 13! = 2e-10."""


def cells_for(length: float) -> int | None:
    """A resolution with WANTED_CELLS to `length`, or else LEAST_CELLS; None if there is none."""
    enough = [cells for cells in CELLS if cells * length >= WANTED_CELLS]
    return enough[0] if enough else CELLS[-1] if CELLS[-1] * length >= LEAST_CELLS else None


def turns_for(moves: np.ndarray, wrapped: bool) -> int:
    """How many periods a ring needs to tell these moves from their windings."""
    return 1 if wrapped else int(RING_OVER_MOVE * np.quantile(abs(moves), MOVE_QUANTILE)) + 1


def rungs_of(steps: np.ndarray) -> np.ndarray:
    return np.rint(RUNGS * np.log2(steps)).astype(int)


class Lattice:
    """A diffusion as a walk on the nodes i / cells of a ring that is `turns` periods long."""

    def __init__(self, model: Diffusion, cells: int, turns: int) -> None:
        self.cells, self.turns, self.size = cells, turns, cells * turns
        force, log_sigma = (
            table.reshape(cells, NODES // cells).mean(axis=1)
            for table in (model.force, model.log_sigma)
        )
        rise, log_width = -2 * force / cells, -np.log(cells)
        resistance = log_resistances(0.0, rise, log_sigma, cells)
        self.up = model.sigma2 * hopping_rate(log_width, resistance)
        self.down = model.sigma2 * np.roll(hopping_rate(log_width - rise, resistance), 1)
        self.fastest = float((self.up + self.down).max())
        self._known: dict[int, np.ndarray] = {}

    def transition(self, rung: int) -> np.ndarray:
        """Probabilities from the first period's nodes to all nodes, over 2^(rung/RUNGS) steps."""
        base = rung
        while base not in self._known and self.fastest * 2 ** (base / RUNGS) > 1:
            base -= RUNGS
        rows = self._known[base] if base in self._known else self._series(2 ** (base / RUNGS))
        for _ in range(base, rung, RUNGS):
            rows = rows @ self.whole(rows)
            # Subnormal numbers would slow the next product a hundredfold.
            rows[rows < 1e-100] = 0
            rows /= rows.sum(axis=1, keepdims=True)
        self._known[rung] = rows
        if len(self._known) > 2 * RUNGS:
            del self._known[next(iter(self._known))]
        return rows

    def whole(self, rows: np.ndarray) -> np.ndarray:
        """The square matrix: every period's rows are the first's, moved along."""
        return np.concatenate([np.roll(rows, k * self.cells, axis=1) for k in range(self.turns)])

    def score(self, rung: int, start: np.ndarray, move: np.ndarray, centre: float) -> Scores:
        """Score moves, on the ring cut open opposite the move `centre`."""
        nodes = np.arange(self.cells)[:, None]
        first = round(centre * self.cells) - self.size // 2
        columns = (nodes + first + np.arange(-3, self.size + 3)) % self.size
        mass = self.transition(rung)[nodes, columns]
        cdf = np.cumsum(mass, axis=1) - mass[:, :3].sum(axis=1, keepdims=True)
        row, column = start % 1 * self.cells, (move * self.cells - first + 0.5) % self.size + 2
        log_density = _bicubic(np.log(mass * self.cells + 1e-12), row, column + 0.5)
        return Scores(_bicubic(cdf, row, column), np.exp(log_density))

    def _series(self, steps: float) -> np.ndarray:
        """Uniformisation, for a time in which no node is left more than once on average."""
        up, down = (rates[:, None] * steps for rates in (self.up, self.down))
        term = np.zeros((self.cells, 2 * TERMS + 1))
        term[:, TERMS] = 1
        band = term.copy()
        for order in range(1, TERMS + 1):
            above, below = np.roll(term, (-1, 1), (0, 1)), np.roll(term, (1, -1), (0, 1))
            term = ((1 - up - down) * term + up * above + down * below) / order
            band += term
        rows, nodes = np.zeros((self.cells, self.size)), np.arange(self.cells)[:, None]
        rows[nodes, (nodes + np.arange(-TERMS, TERMS + 1)) % self.size] = band
        return rows / rows.sum(axis=1, keepdims=True)


def _bicubic(table: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Interpolate a table whose rows go round a circle."""
    flat, width = np.concatenate([table[-1:], table, table[:3]]).ravel(), table.shape[1]
    corner = row.astype(int) * width + column.astype(int) - 1
    across, total = cubic_weights(column % 1), np.zeros(len(row))
    for i, weight in enumerate(cubic_weights(row % 1)):
        total += weight * sum(w * flat[i * width + j :][corner] for j, w in enumerate(across))
    return total
