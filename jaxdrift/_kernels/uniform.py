"""Uniform draws for the moves, which take all that they need in one call and transform it.

On a CPU, each call to JAX's Threefry is a loop of many small operations. For the few hundred draws
of a move, those loops would take a tenth of a sweep. JAX's Philox saves less, and its `rbg` draws
otherwise under `vmap`. So keys still come from JAX, and each seeds a short run of SplitMix64:
Steele, Lea and Flood (2014), "Fast splittable pseudorandom number generators".
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt64

INCREMENT = np.uint64(0x9E3779B97F4A7C15)
MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
"""SplitMix64's own constants, as are the shifts."""

DIGITS = 52
"""One fewer than a float64 holds, so that the middle of each interval is exact."""


def splitmix(seed: UInt64[Array, ""], count: int) -> UInt64[Array, " count"]:
    bits = seed + INCREMENT * jnp.arange(1, count + 1, dtype=jnp.uint64)
    bits = (bits ^ (bits >> 30)) * MULTIPLIERS[0]
    bits = (bits ^ (bits >> 27)) * MULTIPLIERS[1]
    return bits ^ (bits >> 31)


def uniforms(key: PRNGKeyArray, shape: tuple[int, ...], like: Array) -> Float[Array, "..."]:
    """Draws strictly between 0 and 1, in the precision of `like`."""
    if like.dtype != jnp.float64:
        # There may be no 64-bit integers either.
        return jax.random.uniform(key, shape, like.dtype, jnp.finfo(like.dtype).eps)
    words = jax.random.key_data(key).astype(jnp.uint64)
    bits = splitmix(words[0] << 32 | words[-1], math.prod(shape)).reshape(shape)
    return ((bits >> (64 - DIGITS)).astype(jnp.int64).astype(like.dtype) + 0.5) * 2.0**-DIGITS


def normal(u: Float[Array, "..."]) -> Float[Array, "..."]:
    """Standard normal draws, from uniform ones."""
    return 2**0.5 * jax.lax.erf_inv(2 * u - 1)
