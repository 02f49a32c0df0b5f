"""A fitted model as a pytree of tables, which JAX can trace."""

from collections.abc import Callable
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxdrift._model.arrays import AnyArray
from jaxdrift._model.pytree import pytree, static
from jaxdrift._model.tables import cubic_weights
from jaxdrift._notices import InputError
from jaxdrift._results.draws import NO_MOTION, Draws

MOST_DRAWS = 1000
"""In two coordinates, their tables take 400 MB."""
POINTS_AT_ONCE = 2048

Field = Callable[[np.ndarray], np.ndarray]
"""From a list of standard positions to draws there, of shape (chains, draws, positions, ...)."""


@pytree
class FittedModel:
    """The drift, sigma and free energy in the user's units, as JAX functions of the position.

    In two coordinates a position has a last axis of 2, and `sigma` is the matrix sqrt(2 D). A stack
    of draws has them along the first axis of each leaf, and of each result outside `vmap`.

    Nothing is known past the data's range on the line. There sigma stays as it was, and the drift
    gains a spring that alone would hold a path to the data's variance.

    Attributes:
        period, domain: For `timescales`: the period or, on the line, the data's range. In two
            coordinates each is a pair of those.
    """

    drift_table: AnyArray | None
    sigma_table: AnyArray | None
    energy_table: AnyArray
    period: Any = static()
    domain: Any = static()
    first: tuple[float, ...] = static()
    spacing: tuple[float, ...] = static()
    variance: tuple[float, ...] = static()
    to_chart: Any = static(default=None)

    def __repr__(self) -> str:
        draws = f", {len(self.energy_table)} draws" if self._is_stack else ""
        return f"<FittedModel with period={self.period}, domain={self.domain}{draws}>"

    @property
    def _is_stack(self) -> bool:
        return np.ndim(self.energy_table) > len(self.first)

    def drift(self, x: Any) -> Array:
        """Ito's drift."""
        if self._is_stack:
            return jax.vmap(lambda one: one.drift(x))(self)
        place, beyond = self._locate(x)
        sigma, pull = self.sigma(x), beyond / np.array(self.variance)
        if len(self.first) == 1:
            return self._read(self.drift_table, place) - sigma**2 / 2 * pull[..., 0]
        factors = sigma, sigma, jnp.array(self.to_chart, sigma.dtype), pull
        spring = jnp.einsum("...ij,...kj,lk,...l->...i", *factors, precision="highest") / 2
        return self._read(self.drift_table, place) - spring

    def sigma(self, x: Any) -> Array:
        """The size of the noise. The diffusion coefficient D is sigma^2 / 2."""
        if self._is_stack:
            return jax.vmap(lambda one: one.sigma(x))(self)
        place = self._locate(x)[0]
        if self.sigma_table is not None and len(self.first) > 1:
            return jnp.broadcast_to(self.sigma_table, (*place.shape[:-1], 2, 2)).astype(place.dtype)
        return self._read(self.sigma_table, place)

    def free_energy(self, x: Any) -> Array:
        """-log of the stationary density, in kT."""
        if self._is_stack:
            return jax.vmap(lambda one: one.free_energy(x))(self)
        place, beyond = self._locate(x)
        value, rise = jax.jvp(
            lambda place: self._read(self.energy_table, place),
            (place,),
            (beyond / jnp.array(self.spacing, place.dtype),),
        )
        return value + rise + (beyond**2 / np.array(self.variance)).sum(axis=-1) / 2

    @property
    def _periodic(self) -> list[bool]:
        return [one is not None for one in (self.period if len(self.first) > 1 else [self.period])]

    def _locate(self, x: Any) -> tuple[Array, Array]:
        """The nearest place in the tables, in nodes, and the way from there to x. Both have a last
        axis of coordinates."""
        x, count = jnp.asarray(x, float), len(self.first)
        if count > 1 and x.shape[-1:] != (count,):
            raise InputError(f"A point must have a last axis of {count}, not the shape {x.shape}.")
        spacing = jnp.array(self.spacing, x.dtype)
        offset = (x if count > 1 else x[..., None]) - jnp.array(self.first, x.dtype)
        if count > 1:
            offset = (offset[..., None, :] * jnp.array(self.to_chart, x.dtype)).sum(axis=-1)
        place = offset / spacing
        last = np.array(np.shape(self.energy_table)) - 1
        inside = np.array(self._periodic) | ((place >= 0) & (place <= last))
        nearest = jnp.where(inside, place, jnp.where(place < 0, 0, last))
        return nearest, (place - nearest) * spacing

    def _read(self, table: Any, place: Array) -> Array:
        """By cubics through four nodes along each coordinate."""
        if table is None:
            raise InputError(NO_MOTION)
        table, stencils = jnp.asarray(table, place.dtype), []
        for axis, periodic in enumerate(self._periodic):
            size, cell = table.shape[axis], jnp.floor(place[..., axis])
            cell = cell if periodic else cell.clip(1, size - 3)
            nodes = [(cell.astype(jnp.int32) + k) % size for k in range(-1, 3)]
            stencils.append(zip(nodes, cubic_weights(place[..., axis] - cell), strict=True))
        total = jnp.zeros((), place.dtype)
        for corner in product(*stencils):
            nodes, weights = zip(*corner, strict=True)
            weight = jnp.stack(weights).prod(axis=0)
            total += table[nodes] * weight.reshape(weight.shape + (1,) * (table.ndim - len(nodes)))
        return total


class Tables:
    """The grid of a model's tables: each period, or the data's range with a `margin`."""

    def __init__(self, draws: Draws, per_ring: int, margin: float, stacked: bool) -> None:
        self.draws, self.stacked, self.per_ring = draws, stacked, per_ring
        self.lines = []
        for share in np.atleast_1d(draws.units.share):
            half = int(per_ring * share * (0.5 + margin))
            nodes = (
                np.arange(per_ring) if share == 1 else per_ring // 2 + np.arange(-half, half + 1)
            )
            self.lines.append(nodes / per_ring)

    def reduced(self, values: np.ndarray) -> np.ndarray:
        """Draws as a stack, or their mean."""
        values = np.concatenate(values)
        return values if self.stacked else values.mean(axis=0)

    def table(self, field: Field) -> np.ndarray:
        y = np.stack(np.meshgrid(*self.lines, indexing="ij"), axis=-1)
        listed, axis = y.reshape(-1, *np.shape(self.draws.units.share)), int(self.stacked)
        parts = np.array_split(listed, -(-len(listed) // POINTS_AT_ONCE))
        values = np.concatenate([self.reduced(field(part)) for part in parts], axis)
        return values.reshape(*values.shape[:axis], *y.shape[:-1], *values.shape[axis + 1 :])

    def model(self, drift: Any, sigma: Any, energy: np.ndarray) -> FittedModel:
        units, axes = self.draws.units, self.draws.observations.axes
        periods = tuple(axis.period for axis in axes)
        domains = tuple(
            None if axis.period else (float(axis.values.min()), float(axis.values.max()))
            for axis in axes
        )
        to_chart = np.eye(len(axes)) if units.axes is None else np.linalg.inv(units.axes)
        along = np.column_stack([axis.values for axis in axes]) @ to_chart.T
        return FittedModel(
            drift,
            sigma,
            energy,
            *((periods, domains) if len(axes) > 1 else (periods[0], domains[0])),
            first=tuple(units.place(np.array([line[0] for line in self.lines])).tolist()),
            spacing=tuple(np.atleast_1d(units.length / self.per_ring).tolist()),
            variance=tuple(along.var(axis=0).tolist()),
            to_chart=tuple(map(tuple, to_chart.tolist())),
        )
