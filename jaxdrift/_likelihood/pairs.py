"""The exact log likelihood of pairs of observations, at a cost that ignores their number.

Pairs are spread once on a grid of starts and ends, with interpolation weights. Irregular ones are
also spread over a few tabulated steps. Very short steps use an expansion instead.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy import special

from jaxdrift._likelihood import interval, transition
from jaxdrift._likelihood.exponential import doubled, exponential, squared_with_adjoint
from jaxdrift._likelihood.short import Short
from jaxdrift._likelihood.transition import Blocks, Process, floored_log, overshoot, product
from jaxdrift._model.arrays import AnyArray, Number, Scalar
from jaxdrift._model.pytree import pytree, static

PRODUCTS = 16
"""Matrix products in a typical exponential."""

LOGARITHM = 200
"""What one costs, in the floating-point operations of a matrix product."""

EDGE_NODES = 4
"""The grid reaches so far past hard edges, so that interpolation meets the mirror image there."""

FILTER = (0.85, 0.06)
"""The middle and the width of a smooth cut-off on a density's waves, as shares of the modes.

A sharp one rings all round the circle, and swamps the density of the rare long steps that real
series hold. On a dihedral with such steps, at 31 modes, that overstated the likelihood's curvature
in the 20th harmonic 40 times; with this filter, twice."""


class Space(NamedTuple):
    """Where a density lives: on a ring of `laps` periods, or on an interval if `reflecting`, whose
    ends may be hard `edges`."""

    modes: int
    laps: int = 1
    reflecting: bool = False
    edges: tuple[bool, bool] = (False, False)

    @property
    def nodes(self) -> int:
        """Of the grid, per period: four to the shortest wave."""
        return 4 * (self.modes + 1)

    @property
    def _margin(self) -> float:
        return EDGE_NODES / self.nodes * any(self.edges)

    def on_grid(self, y: np.ndarray) -> np.ndarray:
        """Positions as shares of the grid."""
        return self._margin + (1 - 2 * self._margin) * y

    def waves(self, y: Float[np.ndarray, " rows"]) -> Blocks:
        """At those shares."""
        if self.reflecting:
            return interval.waves((y - self._margin) / (1 - 2 * self._margin), self.modes)
        return transition.waves(y, self.modes, self.laps, np)

    def filter(self) -> Float[np.ndarray, " functions"]:
        """What is kept of each wave of a density, in the order of `waves`, end to end."""
        share = transition.frequencies(self.modes, self.laps) / self.modes
        if self.reflecting:
            share = np.linspace(0, 1, 2 * self.modes + 1)
        return special.ndtr((FILTER[0] - share) / FILTER[1])

    def generator(self, process: Process) -> Blocks:
        if self.reflecting:
            return interval.generator(process, self.modes, self.edges)
        return transition.generator(process, self.modes, self.laps, taper=True)


def _composed(first: Blocks, second: Blocks) -> Blocks:
    """PQ - I, from P - I and Q - I."""
    return [p + q + product(p, q) for p, q in zip(first, second, strict=True)]


@pytree
class Gridded:
    """Weights of the log density, by tabulated step, start node and end node.

    The steps begin at `step`, and divide each doubling of it evenly in `per_octave`.
    """

    step: Number
    weights: Float[AnyArray, "steps starts ends"]
    used: Bool[AnyArray, " steps"]
    starts: Blocks
    ends: Float[AnyArray, "functions ends"]
    per_octave: int = static()

    def log_likelihood(self, blocks: Blocks, laps: int, floor: Number) -> Scalar:
        def score(change: Blocks, weights: AnyArray) -> Scalar:
            moved = [r + product(r, block) for r, block in zip(self.starts, change, strict=True)]
            rows = jnp.concatenate([part for block in moved for part in block], axis=1)
            density = product(rows, self.ends)
            logs = floored_log(density / laps, floor) - overshoot(density)[:, None]
            return (weights * logs).sum()

        if len(self.weights) == 1:
            return score(exponential(blocks, self.step, squared_with_adjoint), self.weights[0])

        def tabulate(
            queue: list[Blocks], inputs: tuple[AnyArray, AnyArray]
        ) -> tuple[list[Blocks], Array]:
            weights, used = inputs
            total = jax.lax.cond(used, score, lambda *_: jnp.zeros((), dtype), queue[0], weights)
            return [*queue[1:], doubled(queue[0])], total

        part = first = exponential(blocks, self.step / self.per_octave, squared_with_adjoint)
        for _ in range(self.per_octave.bit_length() - 1):
            first = doubled(first)
        queue, dtype = [first], blocks[0].dtype
        while len(queue) < self.per_octave:
            queue.append(_composed(queue[-1], part))
        return jax.lax.scan(tabulate, queue, (self.weights, self.used))[1].sum()


@pytree
class Pairs:
    grid: Gridded | None
    short: Short | None
    floor: Number
    space: Space = static()

    def operations(self) -> float:
        """A rough count for one evaluation. A stack of these, one a window, counts them all."""
        if self.grid is None:
            return 0.0
        size, grid = 2 * self.space.modes + 1, self.grid
        one_product = 2 * size**3 * (1 + 8 * (self.space.laps // 2))
        products = PRODUCTS * np.size(grid.step) + np.size(grid.used)
        cells = np.count_nonzero(grid.used) * grid.weights.shape[-2] * grid.weights.shape[-1]
        return float(products * one_product + cells * (LOGARITHM + 2 * grid.ends.shape[-2]))

    def log_likelihood(self, process: Process, noise_variance: Number) -> Scalar:
        """The noise is zero here; the argument is shared with the filter."""
        total = jnp.zeros((), process.force.dtype)
        if self.grid is not None:
            blocks = self.space.generator(process)
            total += self.grid.log_likelihood(blocks, self.space.laps, self.floor)
        return total if self.short is None else total + self.short.log_likelihood(process)
