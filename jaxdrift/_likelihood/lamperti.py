"""Any drift and sigma, tabulated evenly in Lamperti's coordinate z = int dx / sigma.

There the noise is 1 everywhere, so one spacing suits a sigma that varies by orders of magnitude.
The functions are read only at the middles of cells, and so never at an end where they are singular.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxdrift._data.traced import known
from jaxdrift._model.arrays import Number
from jaxdrift._notices import InputError

ROUNDS = 3
"""Of spreading the cells evenly. Each resolves as many ratios of sigma as there are cells."""


class Coefficients(NamedTuple):
    """The user's functions. Positions count from `origin`, which keeps their digits in float32."""

    drift: Callable[[Any], Any]
    sigma: Any
    origin: Number

    def _read(self, function: Callable[[Any], Any], x: Array) -> Array:
        values = jax.vmap(lambda x: jnp.asarray(function(x), x.dtype))(x.ravel() + self.origin)
        if values.size != x.size:
            raise InputError(
                f"drift and sigma must give one number for one position, not the shape "
                f"{values.shape[1:]}. For a stack of models, use jax.vmap."
            )
        return values.reshape(x.shape)

    def drift_at(self, x: Array) -> Array:
        return self._read(self.drift, x)

    def sigma_at(self, x: Array) -> Array:
        return self._read(self.sigma, x) if callable(self.sigma) else jnp.full_like(x, self.sigma)


class Table(NamedTuple):
    """`z` and `potential`, int 2 drift / sigma^2, are at the edges. `sigma` is of the cells.

    The stationary density without a current is exp(potential) / sigma^2.
    """

    edges: Float[Array, " cells+1"]
    z: Float[Array, " cells+1"]
    potential: Float[Array, " cells+1"]
    sigma: Float[Array, " cells"]


def exists(drift: Array, sigma: Array) -> Bool[Array, "..."]:
    return jnp.isfinite(drift) & jnp.isfinite(sigma) & (sigma > 0)


def running_sum(terms: Array) -> Array:
    """From zero, along the last axis."""
    return jnp.cumsum(jnp.pad(terms, [(0, 0)] * (terms.ndim - 1) + [(1, 0)]), axis=-1)


@jax.jit
def _middles(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


@jax.jit
def _spread_evenly(edges: Array, sigma: Array) -> Array:
    """A cell where sigma does not exist keeps a width, so that it can be found and named."""
    z = running_sum(jnp.diff(edges) / jnp.where(exists(sigma, sigma), sigma, jnp.nanmax(sigma)))
    even = jnp.interp(jnp.linspace(0, 1, len(edges)), z / z[-1], edges)
    return jnp.where(jnp.isfinite(even).all(), even, edges)


@jax.jit
def _integrated(edges: Array, drift: Array, sigma: Array) -> tuple[Table, Array]:
    width, sound = jnp.diff(edges), exists(drift, sigma)
    potential = running_sum(2 * drift * width / sigma**2)
    potential = jnp.where(sound.all(), potential, np.nan)
    return Table(edges, running_sum(width / sigma), potential, sigma), sound


def tabulate(model: Coefficients, low: Number, high: Number, cells: int) -> Table:
    """Traced values give NaN where known ones raise an error."""
    ends = jnp.stack([jnp.asarray(low, float), jnp.asarray(high, float)])
    first, last = jax.lax.stop_gradient(ends)
    edges = jnp.linspace(first, last, cells + 1)
    for _ in range(ROUNDS if callable(model.sigma) else 0):
        edges = _spread_evenly(edges, jax.lax.stop_gradient(model.sigma_at(_middles(edges))))
    # The edges stay where they are, and yet follow the ends in a derivative.
    shift = ends - jax.lax.stop_gradient(ends)
    edges += jnp.linspace(shift[0], shift[1], cells + 1)
    x = _middles(edges)
    table, sound = _integrated(edges, model.drift_at(x), model.sigma_at(x))
    if (found := known(sound)) is not None and not found.all():
        place = float(known(x + model.origin)[found.argmin()])
        raise InputError(
            f"At x = {place:.6g} the drift is not finite, or sigma is not positive. The model "
            "must exist over the whole range of the data, or of the domain."
        )
    return table
