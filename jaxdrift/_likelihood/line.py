"""Transition densities of any drift and sigma on the line, even where they exist on only a part.

In Lamperti's coordinate, dZ = mu(Z) dt + dW, and over a short time t

    log p(z, z') = log N(z' - z; t) + int mu dz - t V - (t mu')^2 / 12,

where V is the mean of (mu^2 + mu') / 2 between z and z' (Dacunha-Castelle and Florens-Zmirou, 1986,
Stochastics 19, 263-284; the last term is that of a linear drift). That serves short steps as it
stands. For the others it gives a Markov chain on a grid, which is squared until it spans the step.
Every sum is of positive terms, so even a density far out in the tail keeps its digits in float32.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdrift._likelihood.lamperti import Coefficients, Table, exists, running_sum
from jaxdrift._model.arrays import Number, Scalar
from jaxdrift._model.tables import cubic_weights

CELLS_PER_NODE = 16
"""Of the table, which is then fine enough to read linearly."""
REACH, LOG_DROP = 3.5, 30.0
"""The grid goes on past the data for so many standard deviations of a step, or until the
stationary density has fallen by this logarithm. A path returns from there once in 10^10 steps."""
PROBES = np.geomspace(1e-4, 1e2, 256)
"""Distances past the data at which the model is tried, in standard deviations of a step there."""
MOST_SQUARINGS = 24
"""The step is then thousands of relaxation times."""
TIMES_PER_OCTAVE = 3
"""For irregular steps. Cubic interpolation in log time is then good to 1e-4."""
BALANCING_ROUNDS = 4
LEAST_LINK = 0.25
"""Slopes are taken over at least this share of a step's standard deviation, against rounding."""
MOST_ROUGHNESS = 0.01
"""The mean of (t mu')^2 over the expansion's times t. What it leaves out is of the third order."""
MOST_MISREAD = 4.0
"""The sum of squared errors in log sigma, at values in a cell beside its zero. On paths of the
Cox-Ingersoll-Ross process, the log likelihood is then off by about one."""


class Pairs(NamedTuple):
    """Positions count from the origin of the coefficients. `sigma` is at the end itself: beside a
    zero of sigma, no table would do."""

    start: Float[Array, " pairs"]
    end: Float[Array, " pairs"]
    step: Float[Array, " pairs"]
    weight: Float[Array, " pairs"]
    sigma: Float[Array, " pairs"]


@jax.jit
def _last_needed(x: Array, drift: Array, sigma: Array, longest: Number) -> Array:
    """Each row of `x` leads away from one end of the data."""
    width = jnp.diff(x)
    drift, sigma, sound = drift[:, 1:], sigma[:, 1:], exists(drift, sigma)[:, 1:]
    distance, rise = running_sum(abs(width) / sigma), running_sum(2 * drift * width / sigma**2)
    needed = (distance < REACH * jnp.sqrt(longest)) & (rise > -LOG_DROP)
    count = jnp.cumprod(sound & needed[:, :-1], axis=1).sum(axis=1)
    return x[np.arange(2), count]


def extent(model: Coefficients, low: Number, high: Number, longest: Number) -> Float[Array, " 2"]:
    """The range of the data, with as much more as matters and as the model exists on."""
    ends, longest = jax.lax.stop_gradient((jnp.stack([low, high]).astype(float), longest))
    spread = jnp.nan_to_num(jax.lax.stop_gradient(model.sigma_at(ends))) * longest**0.5
    x = ends[:, None] + spread[:, None] * np.outer([-1, 1], np.append(0, PROBES))
    return _last_needed(x, *jax.lax.stop_gradient((model.drift_at(x), model.sigma_at(x))), longest)


class Points(NamedTuple):
    """`action` is int mu dz, and `energy` is int mu^2 dz."""

    z: Array
    action: Array
    energy: Array
    mu: Array


def _at_edges(cells: Array) -> Array:
    padded = jnp.pad(cells, 1, mode="edge")
    return (padded[1:] + padded[:-1]) / 2


def _edge_points(table: Table) -> Points:
    log_sigma, dz = _at_edges(jnp.log(table.sigma)), jnp.diff(table.z)
    action = (table.potential - log_sigma) / 2
    # Rounding can close a cell beside a singular end.
    mu = jnp.diff(action) / jnp.where(dz > 0, dz, jnp.inf)
    return Points(table.z, action, running_sum(mu**2 * dz), _at_edges(mu))


def _read(edges: Points, place: Array) -> Points:
    """At places counted in cells."""
    cell = jnp.clip(place.astype(jnp.int32), 0, len(edges.z) - 2)
    values = jnp.stack(edges, axis=1)
    lines = jnp.stack([values[:-1], jnp.diff(values, axis=0)], axis=1)[cell]
    return Points(*(lines[:, 0] + (place - cell)[:, None] * lines[:, 1]).T)


def _short_time(
    edges: Points, start: Array, end: Array, time: Array
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """The log density in z, and t mu', between places that are counted in cells."""
    cells = len(edges.z) - 1
    least = jnp.maximum(LEAST_LINK * jnp.sqrt(time) * cells / edges.z[-1], 1)
    half = jnp.maximum(abs(end - start), jax.lax.stop_gradient(least)) / 2
    a, b = _read(edges, start), _read(edges, end)
    low, high = (_read(edges, jnp.clip((start + end) / 2 + s * half, 0, cells)) for s in (-1, 1))
    slope = (high.mu - low.mu) / (high.z - low.z)
    square = (high.energy - low.energy) / (high.z - low.z)
    correction = b.action - a.action - time * (square + slope) / 2 - (time * slope) ** 2 / 12
    return _log_brownian(b.z - a.z, time) + correction, time * slope


def _log_brownian(move: Array, time: Array) -> Array:
    return -(move**2 / time + jnp.log(2 * np.pi * time)) / 2


def _first_chain(edges: Points, log_mass: Array, time: Scalar) -> Float[Array, "nodes nodes"]:
    """Over a short time. It is scaled to keep the stationary law exactly, by Sinkhorn's iteration,
    which mends the expansion at the grid's ends and where the drift is singular."""
    middles = np.arange(CELLS_PER_NODE // 2, len(edges.z), CELLS_PER_NODE)
    nodes = Points(*(a[middles] for a in edges))
    walls = Points(*(a[::CELLS_PER_NODE] for a in edges))
    same = np.eye(len(middles), dtype=bool)

    def rise(name: str) -> Array:
        """Between nodes or, on the diagonal, across the node's own cells."""
        values = getattr(nodes, name)
        return jnp.where(same, jnp.diff(getattr(walls, name)), values - values[:, None])

    potential = (rise("energy") + rise("mu")) / rise("z") / 2
    log_width = jnp.log(jnp.diff(walls.z)) / 2
    logs = _log_brownian(nodes.z - nodes.z[:, None], time) - time * potential
    logs += log_width + log_width[:, None] + (log_mass - log_mass[:, None]) / 2
    for _ in range(BALANCING_ROUNDS):
        excess = jax.nn.logsumexp(logs, axis=1) / 2
        logs -= excess + excess[:, None]
    return jax.nn.softmax(logs, axis=1)


def _squared(chain: Array) -> Array:
    square = jnp.matmul(chain, chain, precision="highest")
    return square / square.sum(axis=-1, keepdims=True)


def _stencil(place: Array, size: int | Array) -> tuple[Array, Array]:
    """Four indices below `size` and their weights, along a new first axis."""
    first = jnp.clip(jnp.floor(place).astype(jnp.int32) - 1, 0, size - 4)
    return first + np.arange(4)[:, None], jnp.stack(cubic_weights(place - first - 1))


@partial(jax.jit, static_argnames="regular")
def log_likelihood(table: Table, pairs: Pairs, regular: bool) -> tuple[Scalar, Scalar]:
    """Per unit of x; and whether the grid is too coarse for it."""
    edges, cells = _edge_points(table), len(table.sigma)
    nodes = cells // CELLS_PER_NODE
    start, end = jnp.interp(jnp.stack(pairs[:2]), table.edges, jnp.arange(cells + 1.0))
    a, b = _read(edges, start), _read(edges, end)
    direct, direct_change = _short_time(edges, start, end, pairs.step)

    # The grid resolves a Gaussian whose standard deviation is its spacing.
    longest = pairs.step.max()
    octaves = jnp.log2(longest / (table.z[-1] / nodes) ** 2)
    squarings = jax.lax.stop_gradient(jnp.clip(jnp.floor(octaves), 1, MOST_SQUARINGS))
    shortest, per_octave = longest / 2**squarings, 1 if regular else TIMES_PER_OCTAVE
    log_mass = jax.nn.logsumexp(
        (edges.action[1:] + edges.action[:-1]).reshape(nodes, -1),
        axis=1,
        b=jnp.diff(table.z).reshape(nodes, -1),
    )
    first_times = shortest * 2 ** (np.arange(per_octave) / per_octave)
    first = jax.vmap(partial(_first_chain, edges, log_mass))(first_times)

    def square(chains: Array, number: Array) -> tuple[Array, Array]:
        return jax.lax.cond(number < squarings, _squared, lambda same: same, chains), chains

    last, ladder = jax.lax.scan(square, first, jnp.arange(MOST_SQUARINGS + 1))
    (rows, row_weights), (columns, column_weights) = (
        _stencil(place / CELLS_PER_NODE - 0.5, nodes) for place in (start, end)
    )
    tiny = jnp.finfo(last.dtype).tiny ** 0.9

    def interpolated(chains: Array, number: Array | int) -> tuple[Array, Array]:
        """The logarithm over the stationary law is smooth, and quadratic for a linear drift."""
        chances = chains[number, rows[:, None], columns]
        logs = jnp.log(jnp.maximum(chances, tiny)) + (2 * b.action - log_mass[columns])
        value = (row_weights[:, None] * column_weights * logs).sum(axis=(0, 1))
        return value, (chances > tiny).all(axis=(0, 1))

    if regular:
        on_grid, found = interpolated(last, 0)
    else:
        place = per_octave * jnp.log2(pairs.step / shortest)
        rungs, weights = _stencil(place.clip(0), (per_octave * squarings).astype(jnp.int32) + 1)
        ladder = ladder.reshape(-1, nodes, nodes)
        values, each_found = jax.vmap(partial(interpolated, ladder))(rungs)
        values -= _log_brownian(b.z - a.z, shortest * 2 ** (rungs / per_octave))
        on_grid = (weights * values).sum(axis=0) + _log_brownian(b.z - a.z, pairs.step)
        found = each_found.all(axis=0)

    is_long = (octaves >= 1) & (pairs.step >= 2 * shortest)
    densities = jnp.where(is_long & found, on_grid, direct) - jnp.log(pairs.sigma)
    slopes = jnp.diff(edges.mu[::CELLS_PER_NODE]) / jnp.diff(edges.z[::CELLS_PER_NODE])
    change = jnp.where(is_long, shortest * slopes[rows[1]], direct_change)
    roughness = (pairs.weight * jnp.minimum(change**2, 1)).sum() / pairs.weight.sum().clip(1)
    misread = jnp.log(pairs.sigma / table.sigma[end.astype(jnp.int32).clip(max=cells - 1)])
    too_coarse = (roughness > MOST_ROUGHNESS) | ((pairs.weight * misread**2).sum() > MOST_MISREAD)
    return (pairs.weight * densities).sum(), too_coarse
