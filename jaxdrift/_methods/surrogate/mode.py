"""Find the posterior's mode, and fit a quadratic to the exact log likelihood there.

Second derivatives are differences of gradients. They only shape a proposal, so their error
costs no accuracy, and nothing but the gradient has to be compiled.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular

from jaxdrift._engine import driver
from jaxdrift._engine.calls import Call, Job, as_arrays, once
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._likelihood.target import Target
from jaxdrift._methods.cost import ROUND_OPERATIONS
from jaxdrift._methods.surrogate.search import Found, Plan, search
from jaxdrift._methods.surrogate.sweep import EXTRA_VARIANCE
from jaxdrift._model.parameters import Layout
from jaxdrift._problem.model import Model
from jaxdrift._problem.survey import best_scale, whitened_cholesky

SCALE_GROWTH = 30
"""The most that one refit may raise s^2. Far from the mode a quadratic promises too much."""

GRADIENTS, REFITS = 60, 4
"""The most gradients in one climb, and climbs in one search."""

SETTLED = 3.1
"""A search ends once a climb reaches the top and s^2 moves by less than this factor, which is one
place among the values tried."""

DIFFERENCE = 0.01
"""The step of the finite differences, in conditional standard deviations."""

LEAST_CURVATURE = 0.1
"""Of the extras, about that of sigma's prior, for where the likelihood is flat."""

LEAST_PROBES = 24
"""Room in the table of probes, even for a small model."""


class Mode(NamedTuple):
    """A point, the quadratic fitted about it, and prior variances that suit that quadratic."""

    vector: Float[np.ndarray, " parameters"]
    stats: Gaussian
    s2: float
    variance: Float[np.ndarray, " parameters"]

    def root(self) -> np.ndarray:
        """A square root of the covariance: `root @ normal` is a deviation from the mode."""
        scale = np.sqrt(self.variance)
        lower = whitened_cholesky(self.stats.gram, scale)
        return solve_triangular(lower, np.diag(scale), lower=True).T


def most_probes(size: int) -> int:
    return max(size + 1, LEAST_PROBES)


def _cost(target: Target) -> Callable[[Found], float]:
    """A gradient adds large matrix products, which run so fast that it counts as one value."""
    each = round(target.likelihood.operations() + ROUND_OPERATIONS)
    return lambda found: each * int(found.evaluations)


def _climbed(target: Target, mode: Mode) -> Job[Found]:
    size = len(mode.vector)
    precision = np.divide(1, mode.variance, out=np.zeros(size), where=mode.variance > 0)
    precision[target.extras] = 0
    origin, points = mode.vector * (mode.variance > 0), np.zeros((most_probes(size), size))
    plan = Plan(origin, mode.root(), precision, GRADIENTS, points, 0)
    return once(search, target, plan, _cost(target))


def evaluate(
    target: Target, vectors: Float[np.ndarray, "n parameters"]
) -> Job[tuple[np.ndarray, np.ndarray]]:
    """The log density and its gradient at each; minus infinity and zeros where not finite."""
    count, size = vectors.shape
    room, zeros = most_probes(size), np.zeros(size)
    shares = np.array_split(vectors, max(min(driver.lanes(), count), -(-count // room)))
    plans = (
        Plan(
            zeros,
            np.diag(zeros),
            zeros,
            0,
            np.pad(share, ((0, room - len(share)), (0, 0))),
            len(share),
        )
        for share in shares
    )
    cost = _cost(target)
    outcomes = yield [Call(search, target, None, as_arrays(plan), cost=cost) for plan in plans]
    parts = [
        (found.values[: len(share)], found.gradients[: len(share)])
        for (_, found), share in zip(outcomes, shares, strict=True)
    ]
    values, gradients = map(np.concatenate, zip(*parts, strict=True))
    return values, gradients


def lead_variance(layout: Layout) -> np.ndarray:
    """The prior's, of all that precedes theta."""
    series = (prior.typical_variance for prior in layout.priors.values())
    return np.concatenate([np.full(layout.extras.stop, EXTRA_VARIANCE), *series])


def with_prior(
    problem: Model, layout: Layout, vector: np.ndarray, stats: Gaussian, most: float
) -> Mode:
    return Mode(vector, stats, *best_scale(stats, problem.hierarchy, lead_variance(layout), most))


def _refitted(problem: Model, target: Target, mode: Mode, vector: np.ndarray) -> Job[Mode]:
    """The quadratic at `vector`, by differences on the scale of the last `mode`.

    Negative curvature is reflected, not dropped: a slope without curvature would promise
    unbounded gains, and pull s^2 up after it.
    """
    free = np.flatnonzero(mode.variance > 0)
    width = (np.diag(mode.stats.gram)[free] + 1 / np.maximum(mode.variance[free], 1e-6)) ** -0.5
    offsets = np.zeros((len(free) + 1, len(mode.vector)))
    offsets[1 + np.arange(len(free)), free] = DIFFERENCE * width
    heights, gradients = yield from evaluate(target, vector + offsets)
    gradient, rows = gradients[0], (gradients[0] - gradients[1:])[:, free]
    scaled = rows * np.isfinite(heights[1:, None]) * width / DIFFERENCE
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    gram = np.diag(target.vector(log_sigma2=LEAST_CURVATURE, noise=LEAST_CURVATURE))
    gram[np.ix_(free, free)] += (vectors * abs(values)) @ vectors.T / np.outer(width, width)
    stats = Gaussian(gradient + gram @ vector, gram)
    return with_prior(problem, target, vector, stats, SCALE_GROWTH * mode.s2)


def find_mode(problem: Model, target: Target, mode: Mode, refits: int) -> Job[Mode]:
    for _ in range(refits):
        s2, top = mode.s2, (yield from _climbed(target, mode))
        mode = yield from _refitted(problem, target, mode, top.vector)
        if top.arrived and max(s2 / mode.s2, mode.s2 / s2) < SETTLED:
            break
    return mode


def recentred(problem: Model, target: Target, mode: Mode, draws: np.ndarray) -> Job[Mode]:
    """Refit about posterior draws: curvature at their mean, and their mean gradient."""
    mode = yield from _refitted(problem, target, mode, draws.mean(axis=0) * (mode.variance > 0))
    gradient = (yield from evaluate(target, draws))[1].mean(axis=0)
    return mode._replace(stats=mode.stats._replace(mu=gradient + mode.stats.gram @ mode.vector))
