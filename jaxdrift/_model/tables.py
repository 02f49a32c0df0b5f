"""Functions that are tabulated on an even grid over one period."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdrift._model.arrays import AnyArray, Namespace


def slope(table: Float[AnyArray, "... nodes"], xp: Namespace = jnp) -> Any:
    """Per period, by central differences."""
    return (xp.roll(table, -1, -1) - xp.roll(table, 1, -1)) * (table.shape[-1] / 2)


def interpolated(table: Float[Array, " nodes"], y: Float[AnyArray, "..."]) -> Float[Array, "..."]:
    """Linearly, at the positions `y` in periods."""
    cell, share = jnp.divmod(y * len(table), 1)
    left, right = (table[(cell.astype(jnp.int32) + d) % len(table)] for d in (0, 1))
    return left + share * (right - left)
