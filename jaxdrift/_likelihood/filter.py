"""The likelihood of noisy observations: a forward filter integrates out the hidden path.

The filter's state is a density on 2 modes + 1 points of the circle. It forgets its start within
a few steps, so the series is cut into pieces that run side by side as one matrix product, each
beginning a little early. That overlap is checked together with the number of modes.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxdrift._likelihood import transition
from jaxdrift._likelihood.exponential import powers
from jaxdrift._likelihood.transition import Process, product
from jaxdrift._model.arrays import AnyArray, Number, Scalar
from jaxdrift._model.bases import fourier_design
from jaxdrift._model.pytree import pytree, static

FINE = 512
"""Observations are rounded to this share of a grid cell, under 1/3000 of a step's spread."""

PER_POINT, PER_STEP = 100, 5e4
"""What a grid point and a step of the scan cost beside their matrix products, in operations."""


def places(position: np.ndarray, modes: int) -> np.ndarray:
    """Where each observation's row of likelihoods starts in the table of `_error_table`."""
    size = 2 * modes + 1
    cell, part = np.divmod(np.rint(position * size * FINE).astype(np.int32), FINE)
    return part * 2 * size + -cell % size


def _error_table(variance: Array, size: int) -> Array:
    """The error's density at every distance from a grid point, twice round the circle."""
    frequency = jnp.arange(1, size + 1) // 2
    blur = jnp.exp(-2 * np.pi**2 * variance * frequency**2)
    observed = fourier_design(jnp.arange(FINE) / (size * FINE), size, jnp)
    table = product(observed * blur, fourier_design(jnp.arange(size) / size, size, jnp).T)
    return jnp.tile(table, 2).ravel()


def _rows(table: Array, place: Array, size: int) -> Array:
    return jax.vmap(lambda start: jax.lax.dynamic_slice(table, (start,), (size,)))(place)


@jax.custom_jvp
def _moving(value: Array, slope: Array, variance: Array) -> Array:
    """`value`, with a given slope in `variance`. Differentiating the look-up would scatter."""
    return value


_moving.defjvps(None, None, lambda change, _, value, slope, variance: change * slope)


@pytree
class Filtered:
    """Observations laid out as (time, pieces).

    Attributes:
        place: Each observation, from `places`.
        ticks, rest: The time since the last observation. No ticks marks the start of a path.
        weight: One where a piece counts the observation; zero in overlap and padding.
    """

    place: Int[AnyArray, "time pieces"]
    ticks: Int[AnyArray, "time pieces"]
    rest: Float[AnyArray, "time pieces"] | None
    weight: Float[AnyArray, "time pieces"]
    tick: Number
    floor: Number
    modes: int = static()
    digits: int = static()

    def operations(self) -> float:
        """A rough count for one evaluation, from the shapes."""
        size, products = 2 * self.modes + 1, 1 if self.rest is None else self.digits + 3
        return (
            self.place.size * size * (2 * products * size + PER_POINT) + len(self.place) * PER_STEP
        )

    def log_likelihood(self, process: Process, noise_variance: Scalar) -> Scalar:
        size, dtype = 2 * self.modes + 1, process.force.dtype
        grid = jnp.asarray(fourier_design(np.arange(size) / size, size), dtype)
        blocks = transition.generator(process, self.modes, 1, taper=True)

        def on_grid(matrix: AnyArray) -> Array:
            return product(product(grid, matrix), grid.T) / size

        changes = on_grid(powers(blocks, self.tick, self.digits)[0][:, 0])
        rates = on_grid(blocks[0][0])
        variance = jax.lax.stop_gradient(noise_variance)
        table, slope = jax.jvp(lambda v: _error_table(v, size), [variance], [jnp.ones((), dtype)])

        @jax.checkpoint  # pyright: ignore[reportPrivateImportUsage]
        def observe(mass: Array, inputs: tuple[Array, Array, Array | None]) -> tuple[Array, Array]:
            place, ticks, rest = inputs
            mass = transition.binary_power(mass, changes, ticks)
            mass = mass if rest is None else transition.taylor_step(mass, rates, rest)
            mass = jnp.where(ticks[:, None] > 0, mass, 1 / size)
            seen = mass * _moving(
                _rows(table, place, size), _rows(slope, place, size), noise_variance
            )
            total = seen.sum(axis=1)
            # Below the floor the observation is wild: it is skipped, not believed.
            kept = jnp.where(total > self.floor, total, 1)[:, None]
            score = transition.floored_log(total, self.floor) - transition.overshoot(size * mass)
            return jnp.where(total[:, None] > self.floor, seen * (1 / kept), mass), score

        start = jnp.full((self.place.shape[1], size), 1 / size, dtype)
        _, scores = jax.lax.scan(observe, start, (self.place, self.ticks, self.rest))
        return (self.weight * scores).sum()
