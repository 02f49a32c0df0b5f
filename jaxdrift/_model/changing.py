"""Biases that change in time, in kT. `in_force.py` evaluates them."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxdrift._model.arrays import AnyArray, Namespace, Number
from jaxdrift._model.bias import Addable, Harmonic, as_numbers, parts_of, summed
from jaxdrift._model.pytree import check_number, is_traced, pytree
from jaxdrift._notices import InputError

MOST_HILLS = 2_000_000
"""Two microseconds at one a picosecond. Replaying so many takes minutes."""

TWO_COORDINATES = (
    "The bias acts on {} together, so it is no force on one alone. Read both with "
    "joint= (--joint), and fit them jointly."
)

Times = Float[AnyArray, " times"]


class Timed(Addable):
    """A bias that is different after each of its `times`."""

    times: Any

    @property
    def changes(self) -> bool:
        return True


@pytree
class Hills(Timed):
    """The bias of metadynamics: a sum of Gaussians, each of which acts after its time.

    Args:
        times: When each was laid, on the series' clock. With `dt`, the first row is at time 0.
        centers: Where. With a period, the nearest image counts. For `fit_joint`, (hills, 2).
        widths: Their standard deviations, or one for all, or one for each coordinate.
        heights: In kT, as applied, or one for all. A well-tempered HILLS file holds them scaled up.
        cutoff: In widths. Each hill is lowered so that it ends there, as in PLUMED, whose cutoff is
            the root of 12.5. By default there is none.
    """

    times: Any
    centers: Any
    widths: Any
    heights: Any
    cutoff: Any = None

    def __post_init__(self) -> None:
        names = "times", "centers", "widths", "heights"
        arrays = [as_numbers(f"The hills' {name}", getattr(self, name)) for name in names]
        shape = arrays[0].shape
        if arrays[1].ndim == 2 and arrays[1].shape[1] != 2:
            raise InputError("Hills on one or two coordinates can be fitted, and no others.")
        places = (*shape, *arrays[1].shape[1:])
        shapes = shape, places, places, shape
        if len(shape) != 1 or any(
            array.shape not in (own, own[1:], (), (1,))
            for array, own in zip(arrays, shapes, strict=True)
        ):
            found = ", ".join(f"{a.shape} {name}" for name, a in zip(names, arrays, strict=True))
            raise InputError(f"Each hill needs a time, a centre, a width and a height: {found}.")
        if shape[0] > MOST_HILLS:
            raise InputError(f"There are more than {MOST_HILLS:,} hills, which is the limit.")
        if not is_traced(arrays[2]):
            check_number("A hill's width", float(arrays[2].min(initial=1)))
        if self.cutoff is not None:
            check_number("The hills' cutoff", self.cutoff)
        for name, array, own in zip(names, arrays, shapes, strict=True):
            object.__setattr__(self, name, array + np.zeros(own))


@pytree
class Opes(Timed):
    """factor log(P / Z + epsilon). P sums the `kernels`, of which a negative one undoes another
    that was merged. Z is one of the `norms` after each."""

    times: Times
    centers: Times
    widths: Times
    heights: Times
    norms: Times
    cutoff: Number
    factor: Number
    epsilon: Number


@pytree
class Moving(Timed):
    """A restraint, with its centre and spring from each time on."""

    times: Times
    centers: Times
    springs: Times


@pytree
class Staged(Timed):
    """A bias with another table of slopes from each time on. The knots are as for `Tabulated`."""

    times: Times
    knots: Float[AnyArray, " knots"]
    slopes: Float[AnyArray, "times knots"]


def on_the_clock(bias: Any, times: Times, name: str) -> Any:
    """With any restraint that moves row by row tied to the `times` of a path's rows."""

    def tied(part: Any) -> Any:
        if not (isinstance(part, Harmonic) and part.changes):
            return part
        for values in (part.center, part.spring):
            if np.ndim(values) and len(values) != len(times):
                raise InputError(
                    f"The moving restraint has {len(values):,} entries, but {name} has "
                    f"{len(times):,} rows. Give one for each row, before any are dropped."
                )
        return Moving(times, part.center + 0 * times, part.spring + 0 * times)

    parts = parts_of(bias)
    found = [tied(part) for part in parts]
    return bias if all(a is b for a, b in zip(parts, found, strict=True)) else summed(found)


def retimed(bias: Any, convert: Callable[[np.ndarray], np.ndarray]) -> Any:
    """On another clock."""
    return summed(
        dataclasses.replace(part, times=convert(part.times)) if hasattr(part, "times") else part
        for part in parts_of(bias)
    )


def in_order(hills: Hills | Opes, xp: Namespace = np) -> Any:
    """By time, and otherwise as they were."""
    order = xp.argsort(hills.times, stable=True)
    return jax.tree.map(lambda leaf: xp.asarray(leaf)[order] if np.ndim(leaf) else leaf, hills)
