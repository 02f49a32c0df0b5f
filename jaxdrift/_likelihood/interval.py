"""The generator on an interval with reflecting ends, in a basis of cosines.

It serves a series on the line, which must not go round the ring, and an umbrella window, on which
modes for the whole circle would be wasted. The data lie in the middle 60% of the interval, unless
they come up to a hard edge.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdrift._likelihood.transition import Blocks, Process, tapered

FADE = 0.1
"""The force fades to zero over this share of the interval at either end, half way to the data.
Its mirror image then joins it smoothly, and the cosines converge as fast as on a circle.
At a hard edge it cannot fade."""


def _amplitudes(modes: int) -> np.ndarray:
    return np.where(np.arange(2 * modes + 1) == 0, 1, np.sqrt(2))


def waves(y: Float[np.ndarray, " rows"], modes: int) -> Blocks:
    """As many functions as a circle has at `modes`, and as fine."""
    return [(_amplitudes(modes) * np.cos(np.pi * y[:, None] * np.arange(2 * modes + 1)))[None]]


def generator(process: Process, modes: int, edges: tuple[bool, bool] = (False, False)) -> Blocks:
    """Galerkin's matrix of (a u')' / 2 + a f u', with the drift's highest harmonics tapered."""
    nodes, dtype, k = len(process.force), process.force.dtype, np.arange(2 * modes + 1)
    y, frequency = np.arange(nodes) / nodes, np.arange(4 * modes + 1)
    inward = np.minimum(y + edges[0], 1 - y + edges[1])
    fade = np.sin(np.pi / 2 * np.clip(inward / FADE, 0, 1)) ** 2

    def integrals(table: Array) -> Array:
        """Of the table times exp(-i pi n y) over the interval, as that table fades."""
        return jnp.fft.rfft(table * jnp.asarray(fade / nodes, dtype), 2 * nodes)[: len(frequency)]

    def at(table: Array, index: np.ndarray) -> Array:
        return table.at[abs(index).astype(np.int32)].get(mode="promise_in_bounds")

    a = 1 if process.log_sigma is None else jnp.exp(2 * process.log_sigma)
    keep = jnp.asarray(tapered(frequency / (2 * modes)), dtype)
    sines, plus, minus = -integrals(a * process.force).imag * keep, k + k[:, None], k - k[:, None]
    flux = at(sines, plus) + at(sines, minus) * jnp.asarray(np.sign(minus), dtype)
    amplitude, rate = (jnp.asarray(v, dtype) for v in (_amplitudes(modes) / np.sqrt(2), np.pi * k))
    spread = jnp.eye(len(k), dtype=dtype)
    if isinstance(a, Array):
        # Likewise a fades to its value in the middle.
        cosines = integrals(a - a[nodes // 2]).real
        spread = a[nodes // 2] * spread + at(cosines, minus) - at(cosines, plus)
    matrix = -(amplitude[:, None] * flux + rate[:, None] * spread / 2) * rate
    return [process.sigma2 * matrix[None]]
