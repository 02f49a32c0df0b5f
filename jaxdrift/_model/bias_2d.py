"""Known biases on two coordinates, and their energy on grids."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxdrift._model.bias import Addable, Harmonic, parts_of, summed
from jaxdrift._model.changing import Hills, Opes
from jaxdrift._model.hill_grids import Knots, tables_in_force
from jaxdrift._model.in_force import unbounded
from jaxdrift._model.product import mesh
from jaxdrift._model.pytree import pytree
from jaxdrift._model.tables import between
from jaxdrift._model.units import Units
from jaxdrift._notices import InputError

KNOTS, MARGIN = 72, 0.1
"""Functions are tabulated on so many lines each way, and this far past data on the line."""

KNOTS_PER_WIDTH, HILL_KNOTS = 1.5, (KNOTS, 300)
"""Hills get so many to their standard deviation, within those limits. Cubics between them then
follow a hill to 2%."""


@pytree
class Harmonic2D(Addable):
    """A fixed spring on each coordinate."""

    center: Float[np.ndarray, " 2"]
    spring: Float[np.ndarray, " 2"]


@pytree
class Tabulated2D(Addable):
    """A user's function, on the knots."""

    energies: Float[np.ndarray, "knots knots"]


def on_two_coordinates(bias: Any) -> Any:
    """A caller's bias, in which a restraint's two entries are those of the two coordinates."""

    def checked(part: Any) -> Any:
        if (
            isinstance(part, Harmonic)
            and np.shape(part.center) == (2,)
            and np.size(part.spring) <= 2
        ):
            return Harmonic2D(part.center, part.spring + np.zeros(2))
        hills = isinstance(part, Hills | Opes) and part.centers.ndim == 2
        if not (
            hills or isinstance(part, Harmonic2D) or (callable(part) and not isinstance(part, type))
        ):
            raise InputError(
                "A bias on two coordinates must be jaxdrift.Harmonic((x, y), springs), "
                "jaxdrift.Hills with centres of shape (hills, 2), or a JAX function of one point, "
                f"not {part!r:.60}."
            )
        return part

    return summed(map(checked, parts_of(bias)))


def tabulated(bias: Any, units: Units) -> Any:
    """With each function as plain numbers."""

    def table(function: Any) -> Tabulated2D:
        points = units.place(mesh(units.lines(KNOTS, MARGIN)))
        try:
            found = jax.vmap(jax.vmap(lambda x: jnp.reshape(function(x), ())))(points)
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                "A bias must be a JAX function from one point, of shape (2,), to its energy. "
                f"Calling it gave: {error!s:.200}"
            ) from error
        if not np.isfinite(found).all():
            raise InputError("The bias is not finite everywhere about the data.")
        return Tabulated2D(np.asarray(found, float))

    return summed(table(part) if callable(part) else part for part in parts_of(bias))


def on_grids(
    bias: Any, moments: np.ndarray, lines: np.ndarray, units: Units
) -> Float[np.ndarray, "moments lines lines"]:
    """The energy in force at each moment, on its own standard `lines`: (moments, lines, 2)."""
    total = np.zeros((len(lines), lines.shape[1], lines.shape[1]))
    frame = unbounded(units.length * units.periodic)

    def add(tables: np.ndarray, rows: Any) -> None:
        knots = _knots(units, tables.shape[-2:])
        across, along = (between(knots[k], lines[rows, :, k], units.periodic[k]) for k in (0, 1))
        total[rows] += across @ tables @ along.swapaxes(1, 2)

    for part in parts_of(bias):
        if isinstance(part, Harmonic2D):
            each = part.spring * frame.offsets(units.place(lines), part.center) ** 2 / 2
            total += each[:, :, None, 0] + each[:, None, :, 1]
        elif isinstance(part, Tabulated2D):
            add(part.energies, slice(None))
        else:
            standard = _knots(units, _shape_for(part, units))
            knots = [
                Knots(units.origin[k] + units.length[k] * y, units.length[k] if closed else None)
                for k, (y, closed) in enumerate(zip(standard, units.periodic, strict=True))
            ]
            for which, sums, rows in tables_in_force(part, moments, knots):
                for some in np.array_split(np.arange(len(rows)), len(rows) // len(sums) + 1):
                    add(sums[rows[some]], which[some])
    return total


def _knots(units: Units, shape: tuple[int, ...]) -> list[np.ndarray]:
    return [units.lines(count, MARGIN)[:, k] for k, count in enumerate(shape)]


def _shape_for(hills: Hills | Opes, units: Units) -> tuple[int, ...]:
    """A tenth of the hills may be narrower than it serves, as adaptive ones are at first."""
    narrow = np.quantile(hills.widths, 0.1, axis=0) if len(hills.times) else np.inf
    wanted = np.ceil(KNOTS_PER_WIDTH * units.length / narrow).clip(*HILL_KNOTS)
    return tuple(wanted.astype(int).tolist())
