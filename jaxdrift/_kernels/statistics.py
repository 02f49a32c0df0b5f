"""From a path to the statistics mu and Sigma (Section 3.1), without a design matrix.

The path is first reduced to two histograms on an even grid. Everything after that costs the
same for any amount of data.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxdrift._kernels import fourier
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._kernels.tree import Cells
from jaxdrift._model.arrays import ArrayT
from jaxdrift._model.bases import AnyBasis, Fourier, Schauder

Statistics = Gaussian | Cells


class Occupation(NamedTuple, Generic[ArrayT]):
    """At each node of the grid: the time spent there, and the sum of increments leaving it."""

    time: Float[ArrayT, " nodes"]
    flow: Float[ArrayT, " nodes"]


def spread(
    start: Float[Array, " pairs"],
    increment: Float[Array, " pairs"],
    step: Float[Array, " pairs"],
    nodes: int,
) -> Occupation:
    """Bin increments with quadratic weights, so that the result is differentiable in them.

    It is exact for Schauder functions and their products, which are piecewise quadratic.
    """
    scaled = start * (nodes // 2)
    cell = jnp.floor(scaled)
    u = scaled - cell
    weights = jnp.stack([(1 - u) * (1 - 2 * u), 4 * u * (1 - u), u * (2 * u - 1)])
    index = (2 * cell.astype(jnp.int32) + jnp.arange(3)[:, None]) % nodes
    empty = jnp.zeros(nodes, start.dtype)
    return Occupation(empty.at[index].add(weights * step), empty.at[index].add(weights * increment))


def dense_statistics(basis: AnyBasis, path: Occupation, equilibrium: bool) -> Gaussian:
    """mu and Sigma in full. In equilibrium, those of the functions less their means."""
    size, nodes = basis.sizes[-1], len(path.time)
    if type(basis) is Fourier:
        mu = fourier.sums(fourier.harmonics(path.flow, size // 2), size)
        gram = fourier.products(fourier.harmonics(path.time, size - 1), size)
        kept = jnp.arange(size) >= equilibrium
        return Gaussian(mu * kept, kept[:, None] * gram * kept)
    rows = jax.vmap(lambda unit: basis.tabulate(unit, nodes))(jnp.eye(size, dtype=path.time.dtype))
    if equilibrium:
        rows -= rows.mean(axis=1, keepdims=True)
    return Gaussian(
        jnp.matmul(rows, path.flow, precision="highest"),
        jnp.matmul(rows * path.time, rows.T, precision="highest"),
    )


def cell_statistics(path: Occupation, cells: int) -> Cells:
    """The moments that the Schauder basis needs, in each of its finest cells."""
    time, flow = path.time.reshape(cells, -1), path.flow.reshape(cells, -1)
    right = jnp.arange(time.shape[1], dtype=time.dtype) / time.shape[1]
    left = 1 - right
    moments = flow * left, flow * right, time * left**2, time * left * right, time * right**2
    return Cells(*(moment.sum(axis=1) for moment in moments))


def statistics(basis: AnyBasis, path: Occupation, equilibrium: bool) -> Statistics:
    """The cheapest form. Removing the hats' means couples them all, so that needs the dense one."""
    if isinstance(basis, Schauder) and not equilibrium:
        return cell_statistics(path, basis.sizes[-1])
    return dense_statistics(basis, path, equilibrium)
