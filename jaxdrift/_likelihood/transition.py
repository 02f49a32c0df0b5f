"""The generator in a Fourier basis, whose exponential is the transition density.

The generator is (a u')' / 2 + a f u', with a = exp(2g). On a ring of one period the result sums
over windings by itself. An unwrapped path lives on a ring of several periods (`laps`, an odd
number), where the generator splits into blocks: block r holds the frequencies k + r / laps.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxdrift._kernels import fourier
from jaxdrift._model.arrays import AnyArray, Namespace, Number
from jaxdrift._model.bases import fourier_design

TAPER = (0.5, 0.35)
"""Where a drift's harmonics start to fade, and over what range, as shares of the modes."""
RINGING = 0.003
"""The negative mass that a transition density may have unpenalised."""

Blocks = list[Float[AnyArray, "blocks rows functions"]]
"""Arrays whose first axis counts blocks: the whole frequencies, then any shifted ones."""


class Process(NamedTuple):
    """A diffusion in standard units: f and g on an even grid, and tau per unit of time."""

    force: Float[Array, " nodes"]
    log_sigma: Float[Array, " nodes"] | None
    sigma2: Number


def product(left: AnyArray, right: AnyArray) -> Array:
    return jnp.matmul(left, right, precision="highest")


def _shifted_frequencies(modes: int, laps: int) -> np.ndarray:
    shifts = np.arange(1, laps // 2 + 1)[:, None] / laps
    return np.repeat(np.arange(-modes, modes), 2) + shifts


def frequencies(modes: int, laps: int) -> Float[np.ndarray, " functions"]:
    """The size of each wave's frequency, with the blocks end to end."""
    return np.append(np.arange(1, 2 * modes + 2) // 2, abs(_shifted_frequencies(modes, laps)))


def waves(y: Float[AnyArray, " rows"], modes: int, laps: int, xp: Namespace = jnp) -> Blocks:
    """The ring's basis at the positions y, as arrays (blocks, positions, functions)."""
    blocks = [fourier_design(y, 2 * modes + 1, xp)[None]]
    if laps > 1:
        frequency = xp.asarray(_shifted_frequencies(modes, laps)[:, None], dtype=y.dtype)
        phase = xp.asarray(np.tile([0.25, 0], 2 * modes), dtype=y.dtype)
        blocks.append(2**0.5 * xp.cos(2 * np.pi * (y[:, None] * frequency - phase)))
    return blocks


def _galerkin(flux: Array, spread: Array | None, frequency: np.ndarray) -> Array:
    """The generator's matrix, from those of multiplication by a f and by a.

    The functions end in (sine, cosine) pairs, so the derivative only swaps and scales them.
    """
    size = frequency.shape[1]

    def swapped(matrix: Array) -> Array:
        """Its columns. The gradient of an index would be a scatter, which is slow."""
        pairs = matrix[:, size % 2 :].reshape(size, -1, 2)
        return jnp.hstack([matrix[:, : size % 2], pairs[..., ::-1].reshape(size, -1)])

    place = np.arange(size) - size % 2
    rate = jnp.asarray(2 * np.pi * frequency * (1 - 2 * (place % 2)), flux.dtype)
    spread = jnp.eye(size, dtype=flux.dtype) if spread is None else swapped(swapped(spread).T)
    return (swapped(flux) - rate[:, :, None] * spread / 2) * rate[:, None, :]


def tapered(share: np.ndarray) -> np.ndarray:
    """What is kept of a drift's harmonics, at these shares of the highest frequency resolved."""
    return np.cos(np.pi / 2 * np.clip((share - TAPER[0]) / TAPER[1], 0, 1)) ** 2


def generator(process: Process, modes: int, laps: int, taper: bool = False) -> Blocks:
    """The generator per unit of the data's time, on frequencies up to `modes`.

    A drift's harmonics near that cut-off are half represented, and ring through the density's
    far tails. `taper` fades them out, which for a rough drift is by far the smaller error.
    """
    nodes, size = len(process.force), 2 * modes + 1
    a = None if process.log_sigma is None else jnp.exp(2 * process.log_sigma)
    flux = fourier.harmonics(process.force * (1 if a is None else a) / nodes, 2 * modes)
    if taper:
        flux *= jnp.asarray(tapered(np.arange(size) / modes), flux.dtype)
    spread = None if a is None else fourier.harmonics(a / nodes, 2 * modes)
    layouts: list[tuple[Any, int, np.ndarray]] = [
        (fourier.products, size, (np.arange(1, size + 1) // 2)[None])
    ]
    if laps > 1:
        layouts.append((fourier.shifted_products, modes, _shifted_frequencies(modes, laps)))
    return [
        process.sigma2 * _galerkin(times(flux, n), None if spread is None else times(spread, n), k)
        for times, n, k in layouts
    ]


def binary_power(
    rows: Float[Array, "... rows functions"], changes: AnyArray, ticks: Int[Array, " rows"]
) -> Array:
    """Advance each row by its own whole number of ticks, by binary exponentiation."""

    def one_digit(rows: Array, inputs: tuple[AnyArray, Array]) -> tuple[Array, None]:
        change, digit = inputs
        use = ((ticks >> digit) & 1).astype(bool)[:, None]
        step = jax.lax.cond(use.any(), product, lambda rows, _: jnp.zeros_like(rows), rows, change)
        return rows + jnp.where(use, step, 0), None

    if len(changes) == 1:
        return rows + jnp.where(ticks[:, None] > 0, product(rows, changes[0]), 0)
    return jax.lax.scan(one_digit, rows, (changes, jnp.arange(len(changes), dtype=ticks.dtype)))[0]


def taylor_step(
    rows: Float[Array, "... rows functions"], block: AnyArray, time: Float[Array, " rows"]
) -> Array:
    """Advance each row by a fraction of a tick, of either sign, to third order."""
    result = rows
    for order in (3, 2, 1):
        result = rows + time[:, None] / order * product(result, block)
    return result


def overshoot(density: Float[Array, "... nodes"]) -> Float[Array, "..."]:
    """What to take off the log of densities on an even grid (the last axis) that dip below zero.

    A drift too strong for the modes makes the density ring, with peaks as high as it likes, and
    an optimiser or a chain would seek such drifts out. Rescaling the positive part to one removes
    that gain. A resolved density stays within the allowance, and is left exactly as it is.
    """
    negative = jnp.maximum(-density, 0).mean(axis=-1)
    return jnp.log1p(jnp.maximum(negative - RINGING, 0))


def floored_log(density: Array, floor: Number) -> Array:
    """log(density), levelling off at log(floor).

    Far tails drown in truncation error and may be negative. The floor keeps a wild observation
    finite and without pull, and changes a density p by only the share (floor / p)^2 / 2.
    """
    return jnp.log(jnp.maximum(density, 0) ** 2 + floor**2) / 2
