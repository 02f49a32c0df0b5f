"""Functions that are tabulated on an even grid over one period."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdrift._model.arrays import AnyArray, Namespace, Number
from jaxdrift._model.pytree import is_traced


def slope(table: Float[AnyArray, "... nodes"], xp: Namespace = jnp) -> Any:
    """Per period, by central differences."""
    return (xp.roll(table, -1, -1) - xp.roll(table, 1, -1)) * (table.shape[-1] / 2)


def interpolated(table: Float[Array, " nodes"], y: Float[AnyArray, "..."]) -> Float[Array, "..."]:
    """Linearly, at the positions `y` in periods."""
    cell, share = jnp.divmod(y * len(table), 1)
    left, right = (table[(cell.astype(jnp.int32) + d) % len(table)] for d in (0, 1))
    return left + share * (right - left)


def read_table(
    table: Float[Array, " nodes"], x: Any, origin: Number, length: Number, periodic: bool = True
) -> Float[Array, "..."]:
    """At positions in the user's units. On the line, those that lie off the ring get NaN."""
    offset = (jnp if is_traced(x) else np).asarray(x, dtype=float) - origin
    values = interpolated(table, offset % length / length)
    return values if periodic else jnp.where((offset >= 0) & (offset <= length), values, np.nan)


def cubic(apart: Any, xp: Namespace = np) -> Any:
    """The weights of four-point interpolation, from the distances to the knots, in spacings."""
    d = abs(apart)
    return xp.where(d < 1, (d**2 - 1) * (d - 2) / 2, -(d - 1) * (d - 2) * (d - 3) / 6 * (d < 2))


def cubic_weights(s: Any) -> list[Any]:
    """The same as Lagrange's weights of the knots -1, 0, 1 and 2, at s. They also extrapolate."""
    inner, outer = s * (s - 1) / 6, (s + 1) * (s - 2) / 2
    return [inner * (2 - s), outer * (s - 1), -outer * s, inner * (s + 1)]


def between(knots: np.ndarray, y: np.ndarray, periodic: bool) -> np.ndarray:
    """Weights of even knots at the positions `y`. On the line, the last knot holds beyond it."""
    apart = (y if periodic else y.clip(knots[0], knots[-1]))[..., None] - knots
    weights = cubic((apart - periodic * np.rint(apart)) / (knots[1] - knots[0]))
    return weights / weights.sum(axis=-1, keepdims=True)
