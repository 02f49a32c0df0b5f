"""Move III: Brownian bridges between the observations, weighed by Girsanov's formula.

A segment is stored as a winding number and a standard bridge on [0, 1], and scaled by sigma when
used. In this non-centred form the imputed path says nothing of sigma through its roughness, so more
imputation does not freeze sigma (Roberts and Stramer, 2001, Biometrika 88, 603-621). Paths are
float32; their sums are float64.
"""

from functools import partial
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Float32, Int32, PRNGKeyArray

from jaxdrift._kernels.statistics import Occupation
from jaxdrift._model.arrays import AnyArray, ArrayT, Scalar

LONGEST_PRODUCT = 256
"""Up to this many points, one matrix product builds a bridge faster than a running sum."""

_UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}

NodeOfPoint = Int32[Array, "pairs impute+1"]
PerPoint = Float32[Array, "pairs impute+1"]


class Segments(NamedTuple, Generic[ArrayT]):
    """Gaps between observations, in standard units. Padding has a step of zero."""

    start: Float[ArrayT, "*chunks pairs"]
    increment: Float[ArrayT, "*chunks pairs"]
    step: Float[ArrayT, "*chunks pairs"]


class Latent(NamedTuple, Generic[ArrayT]):
    """For each segment: extra whole turns, and a standard bridge with both its zero ends."""

    winding: Float[ArrayT, "*chunks pairs"]
    bridge: Float[ArrayT, "*chunks pairs impute+2"]


def fast_keys(key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> PRNGKeyArray:
    """For the many draws of Move III. On a CPU this generator is vectorised, and faster than the
    default. So is Philox, but JAX 0.10 cannot compile that for several devices. Do not
    split these keys: XLA would derive them again for each draw."""
    words = jax.random.bits(key, (*shape, 4), jnp.uint32)
    return jax.random.wrap_key_data(words, impl="threefry4x32")


def standard_bridges(
    key: PRNGKeyArray, count: int, impute: int
) -> Float32[Array, "count impute+2"]:
    """Brownian bridges on [0, 1], with both their zero ends."""
    normals = jax.random.normal(key, (count, impute), jnp.float32)
    # W_k = (1 - u_k) B(u_k / (1 - u_k)) for a Brownian motion B.
    u = np.linspace(0, 1, impute + 2)
    spacing = np.sqrt(np.diff(u[:-1] / (1 - u[:-1]))).astype(np.float32)
    remaining = (1 - u).astype(np.float32)
    if impute > LONGEST_PRODUCT:
        return jnp.pad(jnp.cumsum(normals * spacing, axis=1), ((0, 0), (1, 1))) * remaining
    matrix = spacing[:, None] * np.triu(np.ones((impute, impute + 2), np.float32), 1) * remaining
    return jnp.matmul(normals, matrix, precision="highest")


def draw_windings(
    key: PRNGKeyArray, segments: Segments, sigma2: Scalar, turns: int
) -> Float32[Array, " pairs"]:
    """Windings from -turns to turns, as a wrapped Brownian motion would have them."""
    if turns == 0:
        return jnp.zeros(len(segments.step), jnp.float32)
    options = jnp.arange(-turns, turns + 1, dtype=jnp.float32)
    variance = jnp.maximum(sigma2 * segments.step, 1e-30)[:, None]
    weights = jax.nn.softmax(-((segments.increment[:, None] + options) ** 2) / (2 * variance))
    u = jax.random.uniform(key, (len(weights), 1), jnp.float32)
    below = jnp.cumsum(weights, axis=1)[:, :-1] <= u
    return below.sum(axis=1, dtype=jnp.float32) - turns


def trace(
    segments: Segments, latent: Latent, sigma2: Scalar, nodes: int
) -> tuple[NodeOfPoint, PerPoint]:
    """The node nearest to each point of the path, and the increment that leaves the point."""
    points = latent.bridge.shape[1] - 1
    slope = ((segments.increment + latent.winding) / points)[:, None]
    sd = jnp.sqrt(sigma2 * segments.step)[:, None]
    here, ahead = latent.bridge[:, :-1], latent.bridge[:, 1:]
    y = segments.start[:, None] + slope * jnp.arange(points, dtype=jnp.float32) + sd * here
    node = jnp.floor(y * nodes + 0.5).astype(jnp.int32) & (nodes - 1)
    return node, slope + sd * (ahead - here)


def log_girsanov(
    force: Float32[Array, " nodes"], segments: Segments, latent: Latent, sigma2: Scalar
) -> Float32[Array, " pairs"]:
    """log L_k of Section 3.3 for each segment, as an Ito sum."""
    # Fused into one loop with the look-up and the sum, the arithmetic is not vectorised on a CPU.
    # The barriers and the product with ones keep them apart, which is four times as fast.
    node, increment = jax.lax.optimization_barrier(trace(segments, latent, sigma2, len(force)))
    b = jax.lax.optimization_barrier(force.at[node].get(**_UNCHECKED))
    half_step = (sigma2 * segments.step / (2 * node.shape[1]))[:, None]
    ones = jnp.ones(node.shape[1], jnp.float32)
    return jnp.matmul(b * (increment - half_step * b), ones, precision="highest")


def move_bridges(
    keys: PRNGKeyArray,
    force: Float32[Array, " nodes"],
    segments: Segments,
    latent: Latent,
    sigma2: Scalar,
    turns: int,
    wrapped: bool | Bool[AnyArray, ""],
) -> tuple[Latent, Float32[Array, " pairs"], Bool[Array, " pairs"]]:
    """Move III, an independence Metropolis-Hastings step in each segment, from three keys.

    Returns the segments, their log L_k, and whether each proposal was taken.
    """
    bridge_key, winding_key, accept_key = keys
    count, width = latent.bridge.shape
    proposed = Latent(
        jnp.where(wrapped, draw_windings(winding_key, segments, sigma2, turns), 0),
        standard_bridges(bridge_key, count, width - 2),
    )
    new, old = (log_girsanov(force, segments, path, sigma2) for path in (proposed, latent))
    taken = jax.random.uniform(accept_key, (count,), jnp.float32) < jnp.exp(new - old)
    latent = Latent(
        jnp.where(taken, proposed.winding, latent.winding),
        jnp.where(taken[:, None], proposed.bridge, latent.bridge),
    )
    return latent, jnp.where(taken, new, old), taken


def occupation(segments: Segments, latent: Latent, sigma2: Scalar, nodes: int) -> Occupation:
    """Bin the path, with time in steps."""
    node, increment = trace(segments, latent, sigma2, nodes)
    time = jnp.broadcast_to((segments.step / node.shape[1])[:, None], node.shape)
    return jax.lax.platform_dependent(
        node,
        time,
        increment,
        cpu=partial(bin_together, nodes=nodes),
        default=partial(bin_apart, nodes=nodes),
    )


def bin_together(node: NodeOfPoint, time: PerPoint, increment: PerPoint, nodes: int) -> Occupation:
    """For a CPU: a complex sum fills both histograms in one pass."""
    both = jax.lax.complex(time, increment)
    total = jnp.zeros(nodes, jnp.complex64).at[node].add(both, **_UNCHECKED)
    return Occupation(total.real, total.imag)


def bin_apart(node: NodeOfPoint, time: PerPoint, increment: PerPoint, nodes: int) -> Occupation:
    """For accelerators: two real sums.

    On a GPU, XLA turns a complex scatter-add into a compare-and-swap loop, which is reported to
    be slow when many points share a node. We have not measured either way on one.
    """
    empty = jnp.zeros(nodes, jnp.float32)
    return Occupation(*(empty.at[node].add(values, **_UNCHECKED) for values in (time, increment)))
