"""The posterior's central diffusion as a walk: its slow modes, and paths of it."""

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg import expm

from jaxdrift._results.curves import domain
from jaxdrift._results.curves.diffusion import central
from jaxdrift._results.curves.landscape import landscapes
from jaxdrift._results.draws import Draws
from jaxdrift._results.rates.kinetics import coarsened


class Modes:
    """Times are in the data's unit, and `places` are the nodes' standard positions."""

    def __init__(self, draws: Draws) -> None:
        (block,) = landscapes(central(draws), domain.unvisited(draws))
        self.walk, self.tau_per_time = coarsened([block]), block.sigma2 / draws.units.step
        self.places = self.walk.nodes / block.cells
        apart = (np.arange(block.cells)[:, None] / block.cells - self.places + 0.5) % 1 - 0.5
        self._nearest = np.argmin(abs(apart), axis=1)

    def node(self, y: np.ndarray) -> np.ndarray:
        cells = len(self._nearest)
        return self._nearest[np.rint(np.nan_to_num(y) * cells).astype(int) % cells]

    def times(self, count: int) -> np.ndarray:
        return self.walk.relaxation_times(count)[0] / self.tau_per_time

    def _moves(self, time: float) -> Float[np.ndarray, "nodes nodes"]:
        moves = np.maximum(expm(self.walk.rates(self.tau_per_time * time)[0]), 0)
        return moves / moves.sum(axis=1, keepdims=True)

    def function(self, number: int) -> Float[np.ndarray, " nodes"]:
        """The function of position that relaxes in the `number`-th slowest time, from 0."""
        values, vectors = np.linalg.eig(self._moves(self.times(number + 1)[-1]))
        # Over its own time, it falls by e.
        return np.real(vectors[:, np.argmin(abs(abs(values) - np.exp(-1)))])

    def simulate(
        self, step: float, starts: np.ndarray, count: int, rng: np.random.Generator
    ) -> Int[np.ndarray, "count ticks"]:
        """`count` series of nodes. Each begins afresh wherever `starts` is a node, and not -1."""
        size, nodes = len(self.places), np.empty((len(starts), count), int)
        # Each node's chances lie above its own number, so that one search serves all the series.
        chances = (self._moves(step).cumsum(axis=1).clip(max=1) + np.arange(size)[:, None]).ravel()
        for tick, start in enumerate(starts):
            if start >= 0:
                nodes[tick] = start
            else:
                nodes[tick] = np.searchsorted(chances, nodes[tick - 1] + rng.random(count)) % size
        return nodes.T
