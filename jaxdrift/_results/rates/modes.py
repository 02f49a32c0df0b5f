"""The posterior's central diffusion on a grid, in any dimension: its slow modes, and its paths."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdrift._results.rates.generator import Generator

LEVELS = (64, 20)
"""A large grid's nodes are lumped by their value of the slowest function, into about so many. The
lumps then keep the slowest time. A complex function gets the second number along each axis: with
8, an oscillation faded a third too soon."""


class Modes(NamedTuple):
    """Times are in the data's unit.

    Attributes:
        generator: With a step of about the slowest time, in which its rates are well scaled.
        step: That step.
        times, functions: Of the slowest relaxations. The functions of the nodes are columns.
        places: The nodes' standard positions.
        node: Takes standard positions to nodes.
    """

    generator: Generator
    step: float
    times: np.ndarray
    functions: np.ndarray
    places: np.ndarray
    node: Callable[[np.ndarray], np.ndarray]

    def _lumps(self) -> Int[np.ndarray, " nodes"]:
        if self.generator.is_dense:
            return np.arange(self.generator.size)
        slowest = self.functions[:, 0]
        levels = LEVELS[int(np.imag(slowest).any())]
        rounded = np.rint(slowest * levels / np.ptp(np.real(slowest)))
        return np.unique(rounded, return_inverse=True)[1]

    def simulate(
        self, step: float, starts: np.ndarray, count: int, rng: np.random.Generator
    ) -> Int[np.ndarray, "count ticks"]:
        """`count` series of nodes, each of which stands for its lump. A series begins afresh
        wherever `starts` is a node, and not -1."""
        lump, mass = self._lumps(), self.generator.density + 1e-300
        members = 1.0 * (lump[:, None] == np.arange(lump.max() + 1))
        onward = self.generator.over(step / self.step).expected(members).clip(0)
        moves: Float[np.ndarray, "lumps lumps"] = (members.T * mass) @ onward
        moves /= moves.sum(axis=1, keepdims=True)
        size, lumps = len(moves), np.empty((len(starts), count), int)
        # Each lump's chances lie above its own number, so that one search serves all the series.
        chances = (moves.cumsum(axis=1).clip(max=1) + np.arange(size)[:, None]).ravel()
        for tick, start in enumerate(starts):
            if start >= 0:
                lumps[tick] = lump[start]
            else:
                lumps[tick] = np.searchsorted(chances, lumps[tick - 1] + rng.random(count)) % size
        return np.argmax(members.T * mass, axis=1)[lumps.T]
