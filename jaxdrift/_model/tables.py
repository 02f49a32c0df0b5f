"""Functions that are tabulated on an even grid over one period."""

from typing import Any

import jax.numpy as jnp
import numpy as np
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


def cubic(apart: Any, xp: Namespace = np) -> Any:
    """The weights of four-point interpolation, from the distances to the knots, in spacings."""
    d = abs(apart)
    return xp.where(d < 1, (d**2 - 1) * (d - 2) / 2, -(d - 1) * (d - 2) * (d - 3) / 6 * (d < 2))


def between(knots: np.ndarray, y: np.ndarray, periodic: bool) -> np.ndarray:
    """Weights of even knots at the positions `y`. On the line, the last knot holds beyond it."""
    apart = (y if periodic else y.clip(knots[0], knots[-1]))[..., None] - knots
    weights = cubic((apart - periodic * np.rint(apart)) / (knots[1] - knots[0]))
    return weights / weights.sum(axis=-1, keepdims=True)
