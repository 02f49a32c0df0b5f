"""The positions that users ask for: checked, and turned into curves."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from jaxdrift._notices import InputError, JaxdriftWarning
from jaxdrift._results.draws import Draws


def on_grid(
    draws: Draws,
    grid: ArrayLike,
    curve: Callable[[np.ndarray], np.ndarray],
    margin: float,
    axis: int = -1,
) -> np.ndarray:
    """A function of a list of standard positions, which it gives along `axis`, on the user's grid.

    On the line, answers reach the share `margin` of the data's range past either end.
    """
    x, point = checked_grid(grid), np.shape(draws.units.origin)
    shape = x.shape[: x.ndim - len(point)]
    if x.shape[len(shape) :] != point:
        raise InputError(f"points must have the shape (..., {point[0]}), not {x.shape}.")
    x = x.reshape(-1, *point)
    y, outside = draws.units.position(x), draws.upright.is_outside(x, margin)
    if outside.any():
        # It would land anywhere on the ring, and a simultaneous band would have to hold it there.
        y[outside] = y[np.argmin(outside)]
    values = curve(y)
    if outside.any():
        ranges = (
            f"{one.label} from {one.values.min():.4g} to {one.values.max():.4g}"
            for one in draws.observations.axes
        )
        message = (
            f"The data tell nothing outside their range ({', '.join(ranges)}), so the answer is "
            f"NaN at {outside.sum():,} of {len(x):,} positions. post.grid() gives positions "
            "within the range."
        )
        warnings.warn(message, JaxdriftWarning, stacklevel=4)
        np.moveaxis(values, axis, 0)[outside] = np.nan
    axis %= values.ndim
    return values.reshape(values.shape[:axis] + shape + values.shape[axis + 1 :])


def checked_grid(grid: ArrayLike) -> np.ndarray:
    try:
        x = np.asarray(grid, dtype=float)
    except (TypeError, ValueError):
        x = np.array(np.nan)
    if not np.isfinite(x).all():
        raise InputError(f"grid must hold finite positions, like post.grid(), not {grid!r:.60}.")
    return x
