"""Each draw as a walk on a few nodes in one coordinate: its generator and its relaxation times.

Nodes hold the landscape's mass, and the links between them its resistance, so barriers keep their
exact weight however few the nodes are.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdrift._results.curves.landscape import Landscape, log_resistances, log_sums
from jaxdrift._results.rates.generator import Generator

NODES = 64
"""A well a tenth as wide as the data's range then relaxes within about 2% of its exact time."""

DRIVEN = 50
"""In kT a turn. A walk so driven has as many nodes, so that each link falls by over 1 kT.
Just below it, the usual rates shorten a free angle's relaxation time by up to 5%."""

LARGEST_LOG = 300
"""Rates and times stop at e^300, so that their products stay finite."""


def hopping_rate(log_mass: np.ndarray | float, log_resistance: np.ndarray) -> np.ndarray:
    """Scharfetter and Gummel's rate out of a node and over a link, per unit of tau.

    It keeps the stationary density exact: Heida, Kantner and Stephan (2020), arXiv:2002.09385.
    """
    return np.exp(np.clip(-log_mass - log_resistance, -LARGEST_LOG, LARGEST_LOG)) / 2


class Walk(NamedTuple):
    """Draws along the first axis. Link k leads from node k to the next; on a circle, the last
    leads back to the first, and the potential falls by `affinity` over the turn.

    A strongly driven walk has `diffusion`, the rate of a step without any force, and takes central
    differences: the usual rates would spread a path far faster than it diffuses.
    """

    nodes: Int[np.ndarray, " nodes"]
    log_mass: Float[np.ndarray, "draws nodes"]
    log_resistance: Float[np.ndarray, "draws links"]
    affinity: Float[np.ndarray, "draws 1"]
    diffusion: Float[np.ndarray, "draws nodes"] | None = None

    @property
    def periodic(self) -> bool:
        return self.log_resistance.shape == self.log_mass.shape

    def generators(self) -> Float[np.ndarray, "draws nodes nodes"]:
        """Per unit of tau."""
        count, links = len(self.nodes), np.arange(self.log_resistance.shape[1])
        ahead = np.append(self.log_mass[:, 1:], self.log_mass[:, :1] + self.affinity, axis=1)
        up, down = (
            hopping_rate(mass[:, links], self.log_resistance) for mass in (self.log_mass, ahead)
        )
        if self.diffusion is not None:
            fall = ahead - self.log_mass
            up = self.diffusion * (1 + (fall + np.roll(fall, 1, axis=1)) / 4)
            down = np.roll(2 * self.diffusion - up, -1, axis=1)
        rates = np.zeros((len(up), count, count))
        rates[:, links, (links + 1) % count], rates[:, (links + 1) % count, links] = up, down
        return rates - np.eye(count) * rates.sum(axis=2, keepdims=True)

    def relaxation_times(self, count: int) -> Float[np.ndarray, "draws count"]:
        """In tau, slowest first. With rotation, they are the times in which oscillations fade."""
        if not self.affinity.any():
            return self._reversible_times()[:, :count]
        values = np.linalg.eigvals(self.generators())
        decay = np.sort(np.where(values.imag < 0, np.inf, abs(values.real)), axis=1)
        return 1 / np.maximum(decay[:, 1 : count + 1], np.exp(-LARGEST_LOG))

    def _reversible_times(self) -> np.ndarray:
        """The eigenvalues of the inverse generator, on the links, which are the times themselves.
        The generator's own would lose a slow rate among the rounding errors of the fast ones."""
        sums, links = log_sums(self.log_mass), self.log_resistance.shape[1]
        half = self.log_resistance / 2
        before = (sums - sums[:, -1:])[:, 1 : links + 1] + half
        after = log_sums(self.log_mass, reverse=True)[:, 1 : links + 1] + half
        green = np.triu(np.exp(np.minimum(before[:, :, None] + after[:, None], LARGEST_LOG)))
        green += np.triu(green, 1).swapaxes(1, 2)
        if self.periodic:
            # Current round the loop costs nothing, so that direction is projected out.
            loop = np.exp(half - half.max(axis=1, keepdims=True))
            loop /= np.linalg.norm(loop, axis=1, keepdims=True)
            projector = np.eye(links) - loop[:, :, None] * loop[:, None]
            green = projector @ green @ projector
        return 2 * abs(np.linalg.eigvalsh(green))[:, ::-1]

    def over(self, tau: np.ndarray) -> list[Generator]:
        """Each draw's generator, with a step of its `tau`. A node that is left a million times in a
        step is as good as left at once."""
        rates = self.generators() * tau[:, None, None]
        rates /= np.maximum(-np.diagonal(rates, axis1=1, axis2=2)[:, :, None] / 1e6, 1)
        if self.affinity.any():
            return [Generator(one) for one in rates]
        return [Generator(*one) for one in zip(rates, _shares(self.log_mass), strict=True)]


def _shares(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def coarsened(blocks: list[Landscape], count: int = NODES) -> Walk:
    """On about `count` nodes, evenly spread over where the data lie."""
    first, cells = blocks[0], blocks[0].cells
    potential = np.concatenate([block.potential for block in blocks])
    log_resistance = np.concatenate([block.log_resistance for block in blocks])
    affinity, log_width = -potential[:, -1:] * first.periodic, first.log_width
    order = np.arange(cells + 1)
    if first.periodic:
        # Cut where the resistance is highest, so that the closing link carries the least current.
        order = int(np.argmax(np.median(log_resistance, axis=0))) + 1 + np.arange(cells)
        log_width = np.append(np.logaddexp(log_width[0], log_width[-1]), log_width[1:-1])
    turn, node = np.divmod(order, len(log_width))
    log_mass = log_width[node] - potential[:, node] + turn * affinity
    covered = np.flatnonzero(np.isfinite(log_width[node]))
    driven = abs(np.median(affinity)) > DRIVEN and len(covered) == cells
    each = max(round(len(covered) / (DRIVEN if driven else count)), 1)
    groups = np.array_split(covered, max(len(covered) // each, 1))
    edges, middles = [group[0] for group in groups], [group[len(group) // 2] for group in groups]
    log_mass = np.logaddexp.reduceat(log_mass, edges, axis=1)
    turn, cell = np.divmod(order[0] + np.arange(middles[0], middles[0] + cells), cells)
    links = np.logaddexp.reduceat(
        log_resistance[:, cell] - turn * affinity, np.subtract(middles, middles[0]), axis=1
    )
    walk = Walk(node[middles], log_mass, links if first.periodic else links[:, :-1], affinity)
    if not driven:
        return walk
    log_a = log_resistances(potential[:, :-1], np.diff(potential), 0.0, cells) - log_resistance
    return walk._replace(diffusion=np.exp(log_a[:, walk.nodes]) * DRIVEN**2 / 2)
