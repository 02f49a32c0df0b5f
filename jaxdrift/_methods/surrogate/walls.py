"""What a quadratic misses where the data thin out: the likelihood there is a one-sided wall.

A cell that should hold w values, and holds next to none, adds -w exp(-d) to the log likelihood if
the potential there rises by d. The surrogate has that term to second order. The rest of it costs
far less than the exact likelihood, and is most of the difference between the two.
"""

from typing import Any, Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxdrift._model.arrays import ArrayT, Namespace

CELLS, MOST_CELLS = 128, 48
"""Round the circle, and in the walls."""

COUNTS = (1e-4, 5.0)
"""The expected counts of the cells in the walls. Fuller ones are Gaussian enough."""

REACH = 10
"""In cells from the nearest value. Further out, a well could hide behind a barrier at no cost."""

LEAST_EXPLAINED, MOST_STRENGTH = 0.3, 1.2
"""Walls are used if they explain this share of the residual's variance in warm-up. They have their
full strength, one, at long steps; short steps seldom reach them."""

DEEPEST = 30
"""In kT. A fall beyond it is rejected anyway, and its exponential must stay finite in float32."""


class Walls(NamedTuple, Generic[ArrayT]):
    """`design @ vector - level` is the rise of the potential in each cell, since the mode.

    Walls are one-sided, so they shift the posterior. Their `mean_gradient` over it, added to the
    quadratic, aims the proposals where the walls will accept them.
    """

    design: Float[ArrayT, "cells parameters"]
    level: Float[ArrayT, " cells"]
    counts: Float[ArrayT, " cells"]
    mean_gradient: Float[ArrayT, " parameters"]

    def log_density(self, vectors: Float[ArrayT, "... parameters"], xp: Namespace = jnp) -> ArrayT:
        # On a CPU, XLA takes 0.2 ms longer for this as a matrix product.
        rise = xp.maximum((self.design * vectors[..., None, :]).sum(axis=-1) - self.level, -DEEPEST)
        return -(self.counts * (xp.expm1(-rise) + rise - rise**2 / 2)).sum(axis=-1)


def no_walls(size: int) -> Walls:
    return Walls(*map(np.zeros, ((MOST_CELLS, size), MOST_CELLS, MOST_CELLS, size)))


def fit_walls(
    evaluator: Any, mode: np.ndarray, vectors: np.ndarray, residuals: np.ndarray
) -> Walls:
    """About the point `mode`, at the strength that best explains the residuals at `vectors`."""
    problem = evaluator.problem
    walls, held = no_walls(len(mode)), problem.survey.time.reshape(CELLS, -1).sum(axis=1)
    if problem.biased:
        return walls
    near = np.convolve(np.tile(held, 3), np.ones(2 * REACH + 1), "same")[CELLS:-CELLS]
    # With rotation the potential does not close up, so the circle is cut where it is emptiest.
    cells = np.roll(
        np.arange(CELLS), 0 if problem.observations.period is None else -np.argmin(near)
    )
    force = evaluator.force_design((cells + 0.5) / CELLS, mode)
    design = -2 * (np.cumsum(force, axis=0) - force / 2) / CELLS
    # A cell fills from the data nearby. A well that is seldom reached keeps a level of its own.
    kernel = np.exp(-0.5 * (np.subtract.outer(*[np.arange(CELLS)] * 2) / REACH) ** 2)
    sources, potential = kernel * held[cells], np.where(near[cells] > 0, design @ mode, np.inf)
    density = np.exp(potential.min() - potential)
    counts = (
        density / (kernel @ density + 1e-300) * sources.sum(axis=1) * problem.count / held.sum()
    )
    design = design - sources @ design / (sources.sum(axis=1, keepdims=True) + 1e-300)
    sparse = np.flatnonzero((COUNTS[0] < counts) & (counts < COUNTS[1]))
    sparse = sparse[np.argsort(-counts[sparse])[:MOST_CELLS]]
    for mine, theirs in zip(walls[:3], (design, design @ mode, counts), strict=True):
        mine[: len(sparse)] = theirs[sparse]
    (variance, covariance), (_, total) = np.cov(walls.log_density(vectors, np), residuals)
    if not (covariance > 0 and covariance**2 > LEAST_EXPLAINED * variance * total):
        return no_walls(len(mode))
    counts = walls.counts * min(covariance / variance, MOST_STRENGTH)
    rise = np.maximum(vectors @ walls.design.T - walls.level, -DEEPEST)
    mean_gradient = (counts * (np.expm1(-rise) + rise).mean(axis=0)) @ walls.design
    return walls._replace(counts=counts, mean_gradient=mean_gradient)
