"""The likelihood of pairs that each have a bias of their own, and the score of each pair."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdrift._likelihood.lattice import Rings, log_densities, propagated_with_adjoint
from jaxdrift._likelihood.layout import least_density
from jaxdrift._likelihood.rings import Extent, energy_table, field_on, rings_of
from jaxdrift._likelihood.transition import Process, product
from jaxdrift._model.arrays import AnyArray, Number, Scalar
from jaxdrift._model.pytree import pytree
from jaxdrift._problem.increments import first_rows
from jaxdrift._problem.problem import Problem

SIDE_BY_SIDE, ROUNDS = 32, 8
"""Pairs that are solved together, and so fit a CPU's cache; and such groups in one batch."""

NODE_OPERATIONS = 2500
"""What one node of one pair costs, in the floating-point operations of a matrix product."""


class Batch(NamedTuple):
    """Each array has a first axis of rounds. A pair that only fills a place has no weight."""

    rings: Rings
    weight: Float[AnyArray, "rounds pairs"]
    floor: Float[AnyArray, " rounds"]

    def log_densities(self, energy: Any, tilt: Any, log_sigma2: Any) -> Array:
        """Of one round."""
        field = field_on(self.rings, energy, tilt, log_sigma2, jnp)
        return jnp.asarray(log_densities(self.rings, field, self.floor, propagated_with_adjoint))


@pytree
class Pairwise:
    """Batches along a first axis, with the stretch of each, and the time at which those end."""

    batches: Batch
    stretch: Any
    ends: Float[AnyArray, " stretches"]

    def operations(self) -> float:
        return float(NODE_OPERATIONS * self.batches.rings.bias_rise.size)

    def log_likelihood(self, process: Process, noise_variance: Number) -> Scalar:
        energy, tilt = energy_table(process.force[:, None], jnp)
        g = jnp.zeros(1) if process.log_sigma is None else process.log_sigma
        log_sigma2 = (jnp.log(process.sigma2) + 2 * g)[:, None]

        def one(batch: Batch) -> Scalar:
            return (batch.weight * batch.log_densities(energy, tilt, log_sigma2)).sum()

        rounds = jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), self.batches)
        return jax.lax.map(jax.checkpoint(one), rounds).sum()  # pyright: ignore[reportPrivateImportUsage]


class Linear(NamedTuple):
    """The tables of `field_on`, as linear functions of coefficients: theta, and those of
    log sigma^2(x)."""

    energy: Float[AnyArray, "nodes size"]
    tilt: Float[AnyArray, " size"]
    log_sigma2: Float[AnyArray, "few_nodes few"]


class Scores(NamedTuple):
    """A log likelihood, its gradient, and the weighted sum of each pair's own gradient squared."""

    value: Any
    gradient: Any
    information: Any


def scores(batch: Batch, _: None, inputs: tuple[Linear, Array, Array]) -> tuple[None, Scores]:
    """At the coefficients of log sigma^2(x) and theta. The gradient has them in that order."""
    linear, of_sigma, theta = inputs
    shared = (
        product(linear.energy, theta),
        product(linear.tilt, theta),
        product(linear.log_sigma2, of_sigma),
    )
    tables = [jnp.repeat(table[..., None], SIDE_BY_SIDE, axis=-1) for table in shared]

    def one(batch: Batch) -> tuple[Array, Array]:
        values, back = jax.vjp(batch.log_densities, *tables)
        energy, tilt, log_sigma2 = back(jnp.ones_like(values))
        by_theta = product(energy.T, linear.energy) + tilt[:, None] * linear.tilt
        return values, jnp.hstack([product(log_sigma2.T, linear.log_sigma2), by_theta])

    values, each = jax.lax.map(one, batch)
    weight, each = batch.weight.ravel(), each.reshape(batch.weight.size, -1)
    return None, Scores(
        product(weight, values.ravel()), product(weight, each), product(each.T * weight, each)
    )


def pairwise_layout(problem: Problem, extent: Extent, stretches: int) -> Pairwise:
    """The runs are cut into so many `stretches` of time, and no batch spans two."""
    data, lag = problem.observations, problem.lag
    first = first_rows(data, lag, problem.every)
    if data.stop is not None:
        path, arrivals = np.cumsum(data.steps == 0), np.flatnonzero(data.values == data.stop)
        late = (arrivals[:, None] - np.arange(1, lag)).clip(0)
        late = late[path[late] == path[arrivals, None]]
        first = np.union1d(first, late[late % problem.every == 0])
    rings = rings_of(data, problem.units, first, lag, extent)
    size, order = SIDE_BY_SIDE * ROUNDS, np.argsort(data.times[first], kind="stable")
    parts = np.array_split(order, min(stretches, len(order)))
    index = np.concatenate(
        [np.pad(part, (0, -len(part) % size), constant_values=-1) for part in parts]
    )
    index = index.reshape(-1, ROUNDS, SIDE_BY_SIDE)
    batches = Batch(
        Rings(
            *(
                np.ascontiguousarray(np.moveaxis(np.take(a, index, -1), (-3, -2), (0, 1)))
                for a in rings
            )
        ),
        problem.weight * (index >= 0),
        np.full(index.shape[:2], least_density(problem)),
    )
    stretch = np.repeat(np.arange(len(parts)), [-(-len(part) // size) for part in parts])
    return Pairwise(batches, stretch, data.times[first[[part[-1] for part in parts]] + 1])
