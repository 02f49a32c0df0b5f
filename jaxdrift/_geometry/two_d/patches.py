"""Each pair's law, on a lattice of its own about its start, and its score."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxdrift._geometry.two_d.lattice import (
    MOST_TERMS,
    GridFields,
    half_grid,
    propagated,
    share_solved,
    stencil,
    terms_needed,
)
from jaxdrift._geometry.two_d.model import EVERY_BLOCK, FLOW, tensor_of
from jaxdrift._geometry.two_d.trajectory import Pairs, Trajectory
from jaxdrift._likelihood.transition import floored_log, product
from jaxdrift._model.arrays import Namespace
from jaxdrift._model.tables import cubic
from jaxdrift._problem.increments import trimmed_variance

NODES, FINE_NODES, COARSEST = 24, 32, 1.0
"""Each way. The finer lattice is for a step whose standard deviation would be under so many
spacings of the other."""

REACH = (4.5, 1.15)
"""Of a lattice: in standard deviations of a step, and in the longest but two."""

MARGIN = 0.04
"""On the line, a lattice may pass the data by this much, and reflects there."""

LOWEST, HIGHEST = -25.0, 100.0
"""In kT, from the start. Round-off in the Chebyshev sum grows tenfold for each 5 kT downhill."""

LONGEST_SCORE = 300.0
"""A sound pair's gradient has a length of about 30. A longer one is round-off, and is shortened."""

SIDE_BY_SIDE, ROUNDS = 4, 32

TERM_OPERATIONS, FIELD_TERMS = 110, 50
"""What one term of the series costs at one node, with its gradient, in the floating-point
operations of a matrix product; and how many terms the fields are worth. Both are measured."""


class Patches(NamedTuple):
    """Along a first axis of pairs. The start is the node `place`, and the end lies `end` spacings
    from node 0. `arrivals` are the nodes' weights in the interpolation there. `bias` is on the
    lines, if there is one."""

    corner: Any
    spacing: Any
    place: Any
    end: Any
    is_open: Any
    step: Any
    weight: Any
    arrivals: Any
    bias: Any

    def lines(self) -> Any:
        """Those of the half grid: (pairs, lines, 2)."""
        return self.corner[:, None] + self.spacing[:, None] * half_grid(self.is_open.shape[1])


class Setting(NamedTuple):
    """The first guess of D's diagonal, and the least chance of a node that is believed."""

    guess: Any
    floor: Any


def step_variances(pairs: Pairs) -> np.ndarray:
    return np.array([trimmed_variance(one**2 / pairs.step) for one in pairs.move.T]) + 1e-14


class Shape(NamedTuple):
    """How far a lattice reaches for a step of 1; whether its diagonal rises; and its nodes."""

    reach: np.ndarray
    diagonal: float
    nodes: int


def shape_for(path: Trajectory, pairs: Pairs) -> Shape:
    sizes, spreads = abs(pairs.move) / np.sqrt(pairs.step)[:, None], step_variances(pairs) ** 0.5
    reach = np.maximum(REACH[0] * spreads, REACH[1] * np.sort(sizes, axis=0)[-min(3, len(sizes))])
    root = np.sqrt(np.median(pairs.step))
    width = np.minimum(2 * reach * root, np.ptp(path.units.span, axis=0))
    coarse = np.any(spreads * root < COARSEST * width / NODES)
    diagonal = np.sign(np.sign(pairs.move.prod(axis=1)).sum() + 0.5)
    return Shape(reach, float(diagonal), FINE_NODES if coarse else NODES)


def patches_for(path: Trajectory, pairs: Pairs, shape: Shape) -> Patches:
    """A pair that ends off its lattice, as a wild one may, has no weight."""
    units, nodes, signs = path.units, shape.nodes, np.array([1, shape.diagonal])
    reach = shape.reach * np.sqrt(pairs.step)[:, None]
    closed, (low, high) = units.periodic & (reach >= 0.5), units.span
    below, above = (
        np.where(closed, 0.5, np.where(units.periodic, reach, np.minimum(reach, room + MARGIN)))
        for room in (pairs.start - low, high - pairs.start)
    )
    spacing = signs * (below + above) / nodes
    place = np.floor(np.where(signs > 0, below, above) / abs(spacing) + 1e-6).clip(0, nodes - 1)
    is_open = closed[:, None] | (np.arange(nodes) < nodes - 1)[:, None]
    where = pairs.start - place * spacing, spacing, place, place + pairs.move / spacing, is_open
    found = Patches(*where, pairs.step, pairs.weight, None, None)
    across, along = _weights(found, found.end[:, None], np)[:, :, 0]
    found = found._replace(
        weight=pairs.weight * _is_inside(found), arrivals=across[:, :, None] * along[:, None]
    )
    return found._replace(
        bias=path.bias_on(pairs.first, found.lines()) if path.data.biased else None
    )


def _is_inside(patches: Patches) -> np.ndarray:
    middle = (patches.is_open.shape[1] - 1) / 2
    return (patches.is_open[:, -1] | (abs(patches.end - middle) < middle + 1.5)).all(axis=1)


def pooled_patches(path: Trajectory, pairs: Pairs, shape: Shape) -> Patches:
    """One for each cell of starts. A log density is linear in the nodes' weights, so they add."""
    starts, owner, moves = path.pooled(pairs)
    found, order = patches_for(path, starts, shape), np.argsort(owner, kind="stable")
    for cell, rows in enumerate(np.split(order, np.cumsum(np.bincount(owner))[:-1])):
        ends = found.place[cell] + moves[rows] / found.spacing[cell]
        own = found._replace(is_open=found.is_open[cell, None], end=ends)
        weight = pairs.weight[rows] * _is_inside(own)
        across, along = _weights(own, ends[None], np)[:, 0]
        found.arrivals[cell] = (across.T * weight) @ along / (weight.sum() + 1e-300)
        found.weight[cell] = weight.sum()
    return found


def in_batches(patches: Patches) -> list[Patches]:
    """Of one size, with first axes of rounds and pairs. The filling has no weight."""
    size, count = SIDE_BY_SIDE * ROUNDS, len(patches.step)

    def batch(rows: np.ndarray) -> Patches:
        some = jax.tree.map(lambda array: array[rows % count], patches)
        return some._replace(weight=some.weight * (rows < count))

    return list(map(batch, np.arange(count + -count % size).reshape(-1, ROUNDS, SIDE_BY_SIDE)))


def _solved(patches: Patches, vectors: Array, setting: Setting) -> tuple[Array, Array]:
    """The log of each node's chance, which for a Gaussian cubics interpolate exactly; and the terms
    of the series that the step needs."""
    given = EVERY_BLOCK.split(vectors)
    lines, nodes = EVERY_BLOCK.basis.waves(patches.lines(), jnp), patches.is_open.shape[1]
    with jax.default_matmul_precision("highest"):
        energy = EVERY_BLOCK.basis.on_grids(given.theta, lines[:, :, 0], lines[:, :, 1], jnp)
        rotation = FLOW.on_grids(given.flow, lines[:, nodes:, 0], lines[:, nodes:, 1], jnp)
    energy += 0 if patches.bias is None else patches.bias
    here = jnp.arange(nodes)[:, None] == patches.place[:, None]
    start = 1.0 * (here[:, :, None, 0] & here[:, None, :, 1])
    level = (start * energy[:, :nodes, :nodes]).sum(axis=(1, 2), keepdims=True)
    energy = jnp.clip(energy - jax.lax.stop_gradient(level), LOWEST, HIGHEST)
    tensor = tensor_of(given.tensor, setting.guess, jnp) * patches.step[:, None, None]
    fields = GridFields(energy, rotation, tensor, given.tilt, patches.spacing, patches.is_open)
    rates, imaginary = stencil(fields)
    chances = propagated(rates, jax.lax.stop_gradient(imaginary), start)
    return floored_log(chances, setting.floor), terms_needed(rates, imaginary)


def _weights(patches: Patches, places: Any, xp: Namespace = jnp) -> Any:
    """Of the nodes, at places of shape (pairs, places, 2): (2, pairs, places, nodes)."""
    nodes, closed = patches.is_open.shape[1], patches.is_open[:, -1:]
    apart = xp.where(closed, places, xp.clip(places, 0, nodes - 1))[..., None] - xp.arange(nodes)
    weights = cubic(apart - closed[..., None] * nodes * xp.round(apart / nodes), xp)
    return xp.moveaxis(weights / weights.sum(axis=-1, keepdims=True), 2, 0)


def _with_terms(patches: Patches, vectors: Array, setting: Setting) -> tuple[Array, Array]:
    logs, terms = _solved(patches, vectors, setting)
    found = (patches.arrivals * logs).sum(axis=(1, 2))
    return found - jnp.log(abs(patches.spacing.prod(axis=1))), terms


def log_densities(patches: Patches, vectors: Array, setting: Setting) -> Array:
    return _with_terms(patches, vectors, setting)[0]


def operations(batch: Patches, outputs: tuple[Any, ...]) -> float:
    """That `scores` took to give these."""
    return batch.arrivals.size * TERM_OPERATIONS * (FIELD_TERMS + float(outputs[-1]))


def scores(
    batch: Patches, _: None, inputs: tuple[Array, Setting]
) -> tuple[None, tuple[Array, ...]]:
    """The log likelihood, its gradient, and the weighted sum of pairs' own gradients squared.
    With them comes the mean number of terms that were summed."""
    vectors = jnp.tile(inputs[0], (SIDE_BY_SIDE, 1))

    def one(patches: Patches) -> tuple[Array, Array, Array]:
        solve = partial(_with_terms, patches, setting=inputs[1])
        values, back, terms = jax.vjp(solve, vectors, has_aux=True)
        return values, back(jnp.ones_like(values))[0], terms

    values, each, terms = jax.lax.map(one, batch)
    weight, each = batch.weight.ravel(), jnp.nan_to_num(each.reshape(batch.weight.size, -1))
    each *= jnp.minimum(LONGEST_SCORE / jnp.linalg.norm(each, axis=1, keepdims=True), 1)
    return None, (
        product(weight, values.ravel()),
        product(weight, each),
        product(each.T * weight, each),
        jnp.ceil(jnp.nan_to_num(terms).clip(max=MOST_TERMS).mean()),
    )


def probabilities(batch: Patches, _: None, inputs: tuple[Array, Setting]) -> tuple[None, Any]:
    """Rosenblatt's transform: the chance of a lesser move in the first coordinate, and of a lesser
    one in the second given the first. With them comes the share of the step that was solved."""

    def one(patches: Patches) -> tuple[Array, Array]:
        logs, terms = _solved(patches, jnp.tile(inputs[0], (SIDE_BY_SIDE, 1)), inputs[1])
        halves = half_grid(logs.shape[1]) + 0 * patches.end[:, None]
        places = jnp.concatenate([halves, patches.end[:, None]], axis=1)
        across, along = _weights(patches, places)
        density = jnp.exp(product(product(across, logs), along.mT))
        below = jnp.clip(
            2 * (places[:, -1:] - places[:, :-1]) * jnp.sign(patches.spacing[:, None]) + 0.5, 0, 1
        )
        laws = jnp.stack([density[:, :-1, :-1].sum(axis=2), density[:, -1, :-1]], axis=-1)
        return (laws * below).sum(axis=1) / (laws.sum(axis=1) + 1e-300), share_solved(terms)

    return None, jax.lax.map(one, batch)
