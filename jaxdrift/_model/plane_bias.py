"""Known biases on two coordinates, and their energy on grids."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxdrift._model.arrays import Namespace
from jaxdrift._model.bias import Addable, Harmonic, parts_of, summed
from jaxdrift._model.changing import Hills, Opes, in_order
from jaxdrift._model.in_force import running_sums, unbounded
from jaxdrift._model.plane import Chart, mesh
from jaxdrift._model.pytree import pytree
from jaxdrift._notices import InputError

KNOTS, MARGIN = 72, 0.1
"""Hills and functions are tabulated on so many lines each way, and this far past data on the line.
Cubics between them follow a hill as narrow as a fiftieth of the period to 2%."""


@pytree
class Tether(Addable):
    """A fixed spring on each coordinate."""

    center: Float[np.ndarray, " 2"]
    spring: Float[np.ndarray, " 2"]


@pytree
class Relief(Addable):
    """A user's function, on the knots."""

    energies: Float[np.ndarray, "knots knots"]


def for_the_plane(bias: Any) -> Any:
    """A caller's bias, in which a restraint's two entries are those of the two coordinates."""

    def checked(part: Any) -> Any:
        if (
            isinstance(part, Harmonic)
            and np.shape(part.center) == (2,)
            and np.size(part.spring) <= 2
        ):
            return Tether(part.center, part.spring + np.zeros(2))
        hills = isinstance(part, Hills | Opes) and part.centers.ndim == 2
        if not (
            hills or isinstance(part, Tether) or (callable(part) and not isinstance(part, type))
        ):
            raise InputError(
                "A bias on two coordinates must be jaxdrift.Harmonic((x, y), springs), "
                "jaxdrift.Hills with centres of shape (hills, 2), or a JAX function of one point, "
                f"not {part!r:.60}."
            )
        return part

    return summed(map(checked, parts_of(bias)))


def tabulated(bias: Any, chart: Chart) -> Any:
    """With each function as plain numbers."""

    def table(function: Any) -> Relief:
        points = chart.place(mesh(chart.lines(KNOTS, MARGIN)))
        try:
            found = jax.vmap(jax.vmap(lambda x: jnp.reshape(function(x), ())))(points)
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                "A bias must be a JAX function from one point, of shape (2,), to its energy. "
                f"Calling it gave: {error!s:.200}"
            ) from error
        if not np.isfinite(found).all():
            raise InputError("The bias is not finite everywhere about the data.")
        return Relief(np.asarray(found, float))

    return summed(table(part) if callable(part) else part for part in parts_of(bias))


def cubic(apart: Any, xp: Namespace = np) -> Any:
    """The weights of four-point interpolation, from the distances to all knots on the last axis."""
    d = abs(apart)
    weights = xp.where(d < 1, (d**2 - 1) * (d - 2) / 2, -(d - 1) * (d - 2) * (d - 3) / 6 * (d < 2))
    return weights / weights.sum(axis=-1, keepdims=True)


def between(knots: np.ndarray, y: np.ndarray, periodic: bool) -> np.ndarray:
    """Weights of even knots at the positions `y`. On the line, the last knot holds beyond it."""
    apart = (y if periodic else y.clip(knots[0], knots[-1]))[..., None] - knots
    return cubic((apart - periodic * np.rint(apart)) / (knots[1] - knots[0]))


def on_grids(
    bias: Any, moments: np.ndarray, lines: np.ndarray, chart: Chart
) -> Float[np.ndarray, "moments lines lines"]:
    """The energy in force at each moment, on its own standard `lines`: (moments, lines, 2)."""
    total, knots = (
        np.zeros((len(lines), lines.shape[1], lines.shape[1])),
        chart.lines(KNOTS, MARGIN),
    )
    frame = unbounded(chart.length * chart.periodic)

    def add(tables: np.ndarray, rows: Any) -> None:
        across, along = (between(knots[:, k], lines[rows, :, k], chart.periodic[k]) for k in (0, 1))
        total[rows] += across @ tables @ along.swapaxes(1, 2)

    for part in parts_of(bias):
        if isinstance(part, Tether):
            each = part.spring * frame.offsets(chart.place(lines), part.center) ** 2 / 2
            total += each[:, :, None, 0] + each[:, None, :, 1]
        elif isinstance(part, Relief):
            add(part.energies, slice(None))
        else:
            hills = in_order(part)
            counts = np.searchsorted(hills.times, moments, side="right")
            for first, sums in running_sums(
                hills, chart.place(mesh(knots)).reshape(-1, 2), frame, np
            ):
                if first > counts.max(initial=-1):
                    break
                rows = np.flatnonzero((first <= counts) & (counts < first + len(sums)))
                for some in np.array_split(rows, len(rows) // len(sums) + 1):
                    add(sums[counts[some] - first].reshape(-1, KNOTS, KNOTS), some)
    return total
