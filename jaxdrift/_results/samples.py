"""The draws of `sample_posterior`, as a pytree."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxdrift._model.arrays import Number
from jaxdrift._model.bases import AnyBasis, force_table
from jaxdrift._model.pytree import pytree, static
from jaxdrift._model.tables import read_table


@pytree
class Samples:
    """`vmap` puts its axes before those of each field. See `sample_posterior` for the fields."""

    theta: Float[Array, "draws size"]
    level: Int[Array, " draws"]
    s2: Float[Array, " draws"]
    sigma: Float[Array, " draws"]
    acceptance: Float[Array, " draws"]
    worst_acceptance: Float[Array, ""]
    pairs: Int[Array, ""]
    origin: Number
    length: Number
    basis: AnyBasis
    periodic: bool = static()
    equilibrium: bool = static()

    def drift(self, grid: Number | Sequence[float]) -> Float[Array, "draws ..."]:
        """Each draw's drift at the positions `grid`. Far outside a `domain` it is NaN."""
        if self.theta.ndim > 2:
            return jax.vmap(lambda one: one.drift(grid))(self)

        def function(unit: Float[Array, " size"]) -> Array:
            table = force_table(self.basis, unit, self.basis.nodes, self.equilibrium)
            return read_table(table, grid, self.origin, self.length, self.periodic)

        design = jax.vmap(function)(jnp.eye(self.theta.shape[1], dtype=self.theta.dtype))
        coefficients = self.theta * self.sigma[:, None] ** 2 / self.length
        return jnp.tensordot(coefficients, design, 1, precision="highest")
