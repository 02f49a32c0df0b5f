"""The differentiable likelihood under a bias that changes in time."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdrift._data.traced import listed_paths
from jaxdrift._likelihood.lattice import Rings, log_densities
from jaxdrift._likelihood.rings import Extent, energy_table, field_on, rings_about
from jaxdrift._likelihood.transition import Process
from jaxdrift._model.changing import on_the_clock
from jaxdrift._model.in_force import SAME_MOMENT, Frame, rises
from jaxdrift._problem.increments import Increments

NODES = (64, 128)
"""The error falls as one over their square, so two lattices extrapolate to the diffusion."""

REACH = (6.0, 1.2)
"""Of a ring: in the largest sigma's standard deviations of a step, and in the longest move."""

PAIRS_AT_ONCE = 64


@partial(jax.jit, static_argnames="floor")
def _total(rings: Rings, weight: Array, process: Process, floor: float) -> Array:
    g = jnp.zeros(1) if process.log_sigma is None else process.log_sigma
    tables = *energy_table(process.force[:, None], jnp), (jnp.log(process.sigma2) + 2 * g)[:, None]

    def one(ring: Rings) -> Any:
        ring = jax.tree.map(lambda a: a[..., None], ring)
        return log_densities(ring, field_on(ring, *tables, jnp), floor)[0]

    each = rings._replace(bias_rise=rings.bias_rise.T)
    return (weight * jax.lax.map(jax.checkpoint(one), each, batch_size=PAIRS_AT_ONCE)).sum()  # pyright: ignore[reportPrivateImportUsage]


def row_times(x: Any, t: Any, dt: Any) -> Any:
    """Of one path."""
    (path,), (times,) = listed_paths(x, t)
    return dt * jnp.arange(len(path)) if times is None else jnp.asarray(times, float)


def pair_by_pair(
    process: Process,
    pairs: Increments,
    weight: Any,
    bias: Any,
    times: Any,
    frame: Frame,
    wrapped: Any,
    floor: float,
) -> Array:
    """Of one path's pairs, in periods. The steps and `times` are in the unit of the process."""
    bias, step = on_the_clock(bias, times, "the path"), jnp.asarray(pairs.step)
    # In single precision, a late time is rounded by more than the usual slack.
    slack = jnp.maximum(SAME_MOMENT * step, 2 * jnp.finfo(step.dtype).eps * abs(times[1:]))
    moments = jax.lax.stop_gradient((times[:-1] + slack,) * 2)
    widest = 0 if process.log_sigma is None else process.log_sigma.max()
    reach = jnp.maximum(
        REACH[0] * jnp.sqrt(process.sigma2) * jnp.exp(widest),
        REACH[1] * (weight * abs(pairs.increment) / jnp.sqrt(step)).max(),
    )

    def known(y: Array) -> Any:
        return rises(bias, moments, frame.origin + frame.length * y, frame, jnp)

    def total(nodes: int) -> Array:
        extent, periodic = Extent(jax.lax.stop_gradient(reach), nodes), frame.period is not None
        return _total(
            rings_about(pairs, extent, periodic, known, jnp, wrapped), weight, process, floor
        )

    coarse, fine = map(total, NODES)
    return fine + (fine - coarse) / ((NODES[1] / NODES[0]) ** 2 - 1)
