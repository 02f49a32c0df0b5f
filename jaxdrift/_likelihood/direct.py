"""The transition density of each pair by itself, at any step: exact, and linear in their number."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdrift._likelihood import transition
from jaxdrift._likelihood.exponential import powers
from jaxdrift._likelihood.transition import Blocks, floored_log, overshoot, product
from jaxdrift._model.arrays import Number
from jaxdrift._model.bases import fourier_design
from jaxdrift._model.pytree import pytree, static

PAIRS_AT_ONCE = 1024
"""Their rows then stay in a CPU's cache."""

Batched = Float[Array, "batches pairs"]


@pytree
class Direct:
    """Pairs at any steps, ticks x tick + rest, in batches. Padding has zero weight."""

    start: Batched
    end: Batched
    weight: Batched
    ticks: Int[Array, "batches pairs"]
    rest: Batched | None
    tick: Number
    digits: int = static()

    def log_densities(self, blocks: Blocks, laps: int, floor: Number) -> Array:
        modes = blocks[0].shape[-1] // 2
        tables = powers(blocks, self.tick, self.digits)
        size = 2 * modes + 1
        grid = jnp.asarray(fourier_design(np.arange(size) / size, size), blocks[0].dtype)

        @jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
        def batch(pairs: tuple[Array, Array, Array, Array | None]) -> Array:
            start, end, ticks, rest = pairs
            starts, ends = (transition.waves(y, modes, laps) for y in (start, end))
            density, moved = jnp.zeros_like(start), []
            for rows, columns, block, changes in zip(starts, ends, blocks, tables, strict=True):
                rows = transition.binary_power(jnp.asarray(rows), changes, ticks)
                rows = rows if rest is None else transition.taylor_step(rows, block, rest)
                density += (rows * columns).sum(axis=(0, 2))
                moved.append(rows)
            return floored_log(density / laps, floor) - overshoot(product(moved[0][0], grid.T))

        return jax.lax.map(batch, (self.start, self.end, self.ticks, self.rest))


def whole_ticks(
    step: np.ndarray, parts: int = 4
) -> tuple[np.ndarray, np.ndarray | None, float, int]:
    """Steps as whole ticks and a rest; the tick; and the binary digits needed. Zero stays zero."""
    least = float(step[step > 0].min(initial=np.inf))
    least = least if np.isfinite(least) else 1.0
    for tick in (least, 1.0, least / parts):
        ticks = np.rint(step / tick)
        rest = step - ticks * tick
        if np.all(abs(rest) <= 1e-9 * step):
            rest = None
            break
    return ticks.astype(np.int32), rest, tick, max(int(ticks.max()).bit_length(), 1)
