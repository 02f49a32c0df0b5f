"""Each pair's law, on a lattice of its own about its start, and its score."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxdrift._likelihood.joint.walk import Medium, half_grid, spread, stencil
from jaxdrift._likelihood.transition import floored_log, product
from jaxdrift._model.arrays import Namespace
from jaxdrift._model.plane import EXTRAS, ROTATION, SURFACE, tensor_of, waves
from jaxdrift._model.plane_bias import cubic
from jaxdrift._problem.increments import trimmed_variance
from jaxdrift._problem.joint import Pairs, Plane

NODES, FINE_NODES, COARSEST = 24, 32, 1.0
"""Each way. The finer lattice is for a step whose standard deviation would be under so many
spacings of the other."""

REACH = (4.5, 1.15)
"""Of a lattice: in standard deviations of a step, and in the longest but two."""

MARGIN = 0.04
"""On the line, a lattice may pass the data by this much, and reflects there."""

HIGHEST = 150.0
"""In kT, either way from a pair's start. The exponential stays finite."""

SIDE_BY_SIDE, ROUNDS = 4, 32


class Patches(NamedTuple):
    """Along a first axis of pairs. The start is the node `place`, and the end lies `end` spacings
    from node 0. `bias` is on the lines, if there is one."""

    corner: Any
    spacing: Any
    place: Any
    end: Any
    is_open: Any
    step: Any
    weight: Any
    kept: Any
    bias: Any

    def lines(self, xp: Namespace = np) -> Any:
        """Those of the half grid, and last those through the pair's end: (pairs, lines, 2)."""
        halves = half_grid(self.is_open.shape[1]) + 0 * self.end[:, None]
        return self.corner[:, None] + self.spacing[:, None] * xp.concatenate(
            [halves, self.end[:, None]], axis=1
        )


class Setting(NamedTuple):
    """The first guess of D's diagonal, and the least density that is believed."""

    guess: Any
    floor: Any


def step_variances(pairs: Pairs) -> np.ndarray:
    return np.array([trimmed_variance(one**2 / pairs.step) for one in pairs.move.T]) + 1e-14


class Shape(NamedTuple):
    """How far a lattice reaches for a step of 1; whether its diagonal rises; and its nodes."""

    reach: np.ndarray
    lean: float
    nodes: int


def shape_for(plane: Plane, pairs: Pairs) -> Shape:
    sizes, spreads = abs(pairs.move) / np.sqrt(pairs.step)[:, None], step_variances(pairs) ** 0.5
    reach = np.maximum(REACH[0] * spreads, REACH[1] * np.sort(sizes, axis=0)[-min(3, len(sizes))])
    root = np.sqrt(np.median(pairs.step))
    width = np.minimum(2 * reach * root, np.ptp(plane.chart.span, axis=0))
    coarse = np.any(spreads * root < COARSEST * width / NODES)
    lean = np.sign(np.sign(pairs.move.prod(axis=1)).sum() + 0.5)
    return Shape(reach, float(lean), FINE_NODES if coarse else NODES)


def patches_for(plane: Plane, pairs: Pairs, shape: Shape) -> list[Patches]:
    """In batches of one size, with first axes of rounds and pairs. The filling has no weight."""
    chart, nodes, signs = plane.chart, shape.nodes, np.array([1, shape.lean])
    reach = shape.reach * np.sqrt(pairs.step)[:, None]
    closed, (low, high) = chart.periodic & (reach >= 0.5), chart.span
    below, above = (
        np.where(closed, 0.5, np.where(chart.periodic, reach, np.minimum(reach, room + MARGIN)))
        for room in (pairs.start - low, high - pairs.start)
    )
    spacing = signs * (below + above) / nodes
    place = np.floor(np.where(signs > 0, below, above) / abs(spacing) + 1e-6).clip(0, nodes - 1)
    is_open = closed[:, None] | (np.arange(nodes) < nodes - 1)[:, None]
    where = pairs.start - place * spacing, spacing, place, place + pairs.move / spacing, is_open
    found = Patches(*where, pairs.step, pairs.weight, pairs.kept, None)
    if plane.rows.biased:
        found = found._replace(bias=plane.bias_on(pairs.first, found.lines()))
    size, count = SIDE_BY_SIDE * ROUNDS, len(pairs.step)

    def batch(rows: np.ndarray) -> Patches:
        some = jax.tree.map(lambda array: array[rows % count], found)
        return some._replace(weight=some.weight * (rows < count))

    return list(map(batch, np.arange(count + -count % size).reshape(-1, ROUNDS, SIDE_BY_SIDE)))


def _solved(patches: Patches, vectors: Array, setting: Setting) -> tuple[Array, Array]:
    """The energy on the lines, and the chance of each node over its stationary weight."""
    extras, gamma, theta = jnp.split(vectors, [EXTRAS, EXTRAS + ROTATION.sizes[-1]], axis=-1)
    lines, nodes = waves(patches.lines(jnp), jnp), patches.is_open.shape[1]
    with jax.default_matmul_precision("highest"):
        energy = SURFACE.on_grids(theta, lines[:, :, 0], lines[:, :, 1], jnp)
        rotation = ROTATION.on_grids(gamma, lines[:, nodes:-1, 0], lines[:, nodes:-1, 1], jnp)
    energy += 0 if patches.bias is None else patches.bias
    here = jnp.arange(nodes)[:, None] == patches.place[:, None]
    start = 1.0 * (here[:, :, None, 0] & here[:, None, :, 1])
    level = (start * energy[:, :nodes, :nodes]).sum(axis=(1, 2), keepdims=True)
    energy = jnp.clip(energy - jax.lax.stop_gradient(level), -HIGHEST, HIGHEST)
    tensor = tensor_of(extras, setting.guess, jnp) * patches.step[:, None, None]
    medium = Medium(
        energy[:, :-1, :-1], rotation, tensor, extras[:, 3:], patches.spacing, patches.is_open
    )
    return energy, spread(stencil(medium), start) * jnp.exp(energy[:, :nodes, :nodes])


def _weights(patches: Patches, places: Array) -> Array:
    """Of the nodes, at places of shape (pairs, places, 2): (2, pairs, places, nodes)."""
    nodes, closed = patches.is_open.shape[1], patches.is_open[:, -1:]
    apart = jnp.where(closed, places, jnp.clip(places, 0, nodes - 1))[..., None] - jnp.arange(nodes)
    return jnp.moveaxis(
        cubic(apart - closed[..., None] * nodes * jnp.round(apart / nodes), jnp), 2, 0
    )


def log_densities(patches: Patches, vectors: Array, setting: Setting) -> Array:
    """The ratio to the stationary law is smoother than the density, so that is interpolated."""
    energy, ratio = _solved(patches, vectors, setting)
    across, along = _weights(patches, patches.end[:, None])[:, :, 0]
    chance = (across[:, :, None] * ratio * along[:, None]).sum(axis=(1, 2)) * jnp.exp(
        -energy[:, -1, -1]
    )
    inside = patches.is_open[:, -1] | (
        abs(patches.end + 0.5 - ratio.shape[1] / 2) < ratio.shape[1] / 2 + 1
    )
    return floored_log(chance * inside.all(axis=1), setting.floor) - jnp.log(
        abs(patches.spacing.prod(axis=1))
    )


def scores(
    batch: Patches, _: None, inputs: tuple[Array, Setting]
) -> tuple[None, tuple[Array, ...]]:
    """The log likelihood, its gradient, the pairs' own gradients squared, and the variance that
    keeping only some pairs adds to the gradient."""
    vectors = jnp.tile(inputs[0], (SIDE_BY_SIDE, 1))

    def one(patches: Patches) -> tuple[Array, Array]:
        values, back = jax.vjp(lambda v: log_densities(patches, v, inputs[1]), vectors)
        return values, back(jnp.ones_like(values))[0]

    values, each = jax.lax.map(one, batch)
    weight, each = batch.weight.ravel(), each.reshape(batch.weight.size, -1)
    squares = (product(each.T * w, each) for w in (weight, weight**2 * (1 - batch.kept.ravel())))
    return None, (product(weight, values.ravel()), product(weight, each), *squares)


def probabilities(batch: Patches, _: None, inputs: tuple[Array, Setting]) -> tuple[None, Array]:
    """Rosenblatt's transform: the chance of a lesser move in the first coordinate, and of a lesser
    one in the second given the first."""

    def one(patches: Patches) -> Array:
        energy, ratio = _solved(patches, jnp.tile(inputs[0], (SIDE_BY_SIDE, 1)), inputs[1])
        places = (patches.lines(jnp) - patches.corner[:, None]) / patches.spacing[:, None]
        across, along = _weights(patches, places)
        density = jnp.maximum(product(product(across, ratio), along.mT) * jnp.exp(-energy), 0)
        below = jnp.clip(
            2 * (places[:, -1:] - places[:, :-1]) * jnp.sign(patches.spacing[:, None]) + 0.5, 0, 1
        )
        laws = jnp.stack([density[:, :-1, :-1].sum(axis=2), density[:, -1, :-1]], axis=-1)
        return (laws * below).sum(axis=1) / (laws.sum(axis=1) + 1e-300)

    return None, jax.lax.map(one, batch).reshape(-1, 2)
