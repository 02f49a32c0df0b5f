"""Known biases: energies in kT that were added to the system while a path was run.

Those that change in time are in `changing.py`.
"""

import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxdrift._model.arrays import ArrayT, Namespace
from jaxdrift._model.pytree import check_number, is_traced, pytree
from jaxdrift._notices import InputError


def _check_finite(name: str, value: Any) -> None:
    real = (
        isinstance(value, numbers.Real | np.ndarray | jax.Array) and getattr(value, "ndim", 0) == 0
    )
    if not (is_traced(value) or (real and math.isfinite(float(value)))):
        raise InputError(f"{name} must be one finite number, not {value!r:.60}.")


def as_numbers(name: str, value: Any) -> Any:
    """As an array of finite numbers, unless it is traced."""
    if is_traced(value):
        return jnp.asarray(value, float)
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite numbers, not {value!r:.60}.")
    return array


class Addable:
    """A bias that adds to any other, or to a function."""

    def __add__(self, other: Any) -> "Sum":
        if isinstance(other, type) or not (isinstance(other, Addable) or callable(other)):
            return NotImplemented
        return Sum((*parts_of(self), *parts_of(other)))

    __radd__ = __add__

    @property
    def changes(self) -> bool:
        """Whether it changes in time."""
        return False


@pytree
class Sum(Addable):
    parts: tuple[Any, ...]

    @property
    def changes(self) -> bool:
        return any(getattr(part, "changes", False) for part in self.parts)


def parts_of(bias: Any) -> tuple[Any, ...]:
    return () if bias is None else bias.parts if isinstance(bias, Sum) else (bias,)


def summed(parts: Iterable[Any]) -> Any:
    """Of any number of biases and Nones."""
    found = tuple(part for bias in parts for part in parts_of(bias))
    return Sum(found) if found[1:] else next(iter(found), None)


@pytree
class Harmonic(Addable):
    """A restraint with the energy spring (x - center)² / 2, in kT.

    Args:
        center: Where it holds the coordinate. With a period, the nearest image counts. For a
            moving restraint, one centre for each row, which acts until the next row.
        spring: In kT per unit of x squared. A spring per rad² needs x in radians. It too may be
            one for each row.
    """

    center: Any
    spring: Any

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1:
                object.__setattr__(self, name, as_numbers(f"The bias's {name}", value))
        if getattr(self.center, "ndim", 0) != 1:
            _check_finite("The bias's center", self.center)
        least = self.spring.min(initial=1) if getattr(self.spring, "ndim", 0) == 1 else self.spring
        check_number("The bias's spring", least, zero=True)

    @property
    def changes(self) -> bool:
        return bool(np.ndim(self.center) or np.ndim(self.spring))


@pytree
class Pull(Addable):
    """A constant force, with the energy -force x. On a circle it drives rotation.

    Args:
        force: In kT per unit of x. A positive one pushes x up.
    """

    force: Any

    def __post_init__(self) -> None:
        _check_finite("The bias's force", self.force)


@pytree
class Tabulated(Addable):
    """A bias known by its slope at increasing `knots`, as read from a file or saved in one.

    The slope is linear between knots, and constant past the ends. With a period, the knots span
    one period at most, and the image of x nearest to their middle counts.
    """

    knots: Float[np.ndarray, " knots"]
    slopes: Float[np.ndarray, " knots"]


Bias = Addable | Callable[[Any], Any]


def bias_slope(bias: Bias, x: ArrayT, period: Any, xp: Namespace = np) -> ArrayT:
    """U'(x) of a fixed bias: with NumPy or, to differentiate, with `xp=jax.numpy`."""

    def near(center: Any) -> Any:
        return x if period is None else x - period * xp.round((x - center) / period)

    if isinstance(bias, Harmonic):
        return bias.spring * (near(bias.center) - bias.center)
    if isinstance(bias, Pull):
        return xp.zeros_like(x) - bias.force
    if isinstance(bias, Tabulated):
        return xp.interp(near((bias.knots[0] + bias.knots[-1]) / 2), bias.knots, bias.slopes)
    if isinstance(bias, Sum):
        return xp.stack([bias_slope(part, x, period, xp) for part in bias.parts]).sum(axis=0)
    assert callable(bias)
    slope = jax.grad(lambda x: jnp.asarray(bias(x), x.dtype).reshape(()))
    return xp.asarray(jax.vmap(slope)(jnp.ravel(x))).reshape(x.shape)
