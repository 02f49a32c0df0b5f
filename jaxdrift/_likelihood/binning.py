"""Spread pairs over the nodes of a grid and over tabulated steps, with interpolation weights."""

from functools import lru_cache

import numpy as np
from jaxtyping import Float, Int

from jaxdrift._likelihood.pairs import Gridded, Space
from jaxdrift._likelihood.transition import Blocks
from jaxdrift._problem.increments import Increments

STENCIL = np.arange(-2, 4)
"""Quintic interpolation in space."""

STEP_STENCIL = np.arange(4)
"""The tabulated step at or below a pair's own, and the next three. At shorter ones, the pair could
lie so far in the tails that their density has levelled off."""

STEP_MULTIPLE = 12
"""The count of tabulated steps is padded to a multiple of this, to share compiled code."""

PAIRS_AT_ONCE = 2**14
"""Their 36 weights each then stay in a CPU's cache."""

_LAGRANGE = np.linalg.inv(np.vander(STENCIL, increasing=True))


def _in_space(position: np.ndarray) -> tuple[np.ndarray, Float[np.ndarray, "6 pairs"]]:
    """The node below each position, and Lagrange's weights about it."""
    node = np.floor(position)
    return node.astype(int), _LAGRANGE.T @ np.vander(
        position - node, len(STENCIL), increasing=True
    ).T


def _terms(tau: np.ndarray) -> np.ndarray:
    """Brownian motion with a constant drift has a log density that is linear in these."""
    return np.stack([np.ones_like(tau), np.log(tau), 1 / tau, tau], axis=-1)


def tabulated_steps(step: np.ndarray, per_octave: int) -> Float[np.ndarray, " steps"]:
    """One step if all are equal. Otherwise octaves that include the step 1, and span them all."""
    if not np.ptp(step):
        return step[:1]
    least = 2.0 ** np.floor(np.log2(step.min()))
    count = per_octave * int(np.log2(step.max() / least) + 1) + len(STEP_STENCIL) - 1
    octave, part = np.divmod(np.arange(-(-count // STEP_MULTIPLE) * STEP_MULTIPLE), per_octave)
    return least * 2.0**octave * (1 + part / per_octave)


def _in_time(
    step: np.ndarray, table: np.ndarray
) -> tuple[Int[np.ndarray, "n pairs"], Float[np.ndarray, "n pairs"]]:
    """For each pair, tabulated steps and their weights."""
    if len(table) == 1:
        return np.zeros((1, len(step)), int), np.ones((1, len(step)))
    below = np.searchsorted(table, step, side="right") - 1
    bases = np.arange(below.max() + 1)[:, None]
    inverses = np.linalg.inv(_terms(table[bases + STEP_STENCIL] / table[bases]))
    weights = np.einsum("pt,ptn->np", _terms(step / table[below]), inverses[below])
    exact = (STEP_STENCIL == 0)[:, None]
    return below + STEP_STENCIL[:, None], np.where(step == table[below], exact, weights)


@lru_cache(maxsize=4)
def _waves(space: Space) -> tuple[Blocks, np.ndarray]:
    starts = space.waves(np.arange(space.nodes) / space.nodes)
    ends = space.waves(np.arange(space.nodes * space.laps) / space.nodes)
    return starts, space.filter()[:, None] * np.concatenate(
        [part.T for block in ends for part in block]
    )


def gridded(
    pairs: Increments, weight: float, space: Space, table: np.ndarray, per_octave: int
) -> Gridded:
    """`table` is from `tabulated_steps`."""
    size, width, spare = space.nodes, space.nodes * space.laps, len(STENCIL)
    # Stencils run over the edges of a larger grid, which is folded onto the ring afterwards.
    shape = len(table), size + spare, width + spare
    offsets = (np.arange(spare)[:, None] * shape[2] + np.arange(spare))[..., None]
    sums = np.zeros(np.prod(shape))
    for first in range(0, len(pairs.step), PAIRS_AT_ONCE):
        start, increment, step = pairs.rows(slice(first, first + PAIRS_AT_ONCE))
        row, down = _in_space(space.on_grid(start) * size)
        column, across = _in_space(space.on_grid(start + increment) * size)
        corner = offsets + row * shape[2] + column % width
        for index, share in zip(*_in_time(step, table), strict=True):
            cells = corner + index * (shape[1] * shape[2])
            sums += np.bincount(
                cells.ravel(), (down[:, None] * (share * across)).ravel(), len(sums)
            )
    weights = np.zeros((len(table), size, width))
    for row, values in enumerate(sums.reshape(shape).swapaxes(0, 1), STENCIL[0]):
        turn, node = divmod(row, size)
        values[:, :spare] += values[:, width:]
        weights[:, node] += weight * np.roll(values[:, :width], STENCIL[0] - turn * size, axis=1)
    per_octave = per_octave if len(table) > 1 else 1
    return Gridded(
        table[0], weights, np.asarray(weights.any(axis=(1, 2))), *_waves(space), per_octave
    )
