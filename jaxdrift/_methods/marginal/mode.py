"""Find the posterior's mode, and fit a quadratic to the exact log likelihood there.

Second derivatives are differences of gradients. They only shape a proposal, so their error
costs no accuracy, and nothing but the gradient has to be compiled.
"""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular

from jaxdrift._engine import driver
from jaxdrift._engine.calls import Call, Job, as_arrays, once
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._kernels.statistics import Occupation
from jaxdrift._likelihood.target import Target
from jaxdrift._methods.marginal.search import Found, Plan, search
from jaxdrift._methods.marginal.sweep import EXTRA_VARIANCE
from jaxdrift._model.priors import SIGMA_BASIS, sigma_hierarchy
from jaxdrift._notices import InputError
from jaxdrift._problem.problem import Problem
from jaxdrift._problem.survey import LONGEST_WEIGHT, NODES, best_scale, regress, whitened_cholesky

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

SIGMA2_STARTS = np.arange(0, 3.5, 0.7)
"""Logarithms of the multiples of the increments' variance to try. Wells hold long steps back, so
sigma^2 can be many times as large."""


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


class Objective(Protocol):
    """A target, and a way to its log density and gradient at each of some vectors."""

    @property
    def problem(self) -> Problem: ...

    @property
    def target(self) -> Target: ...

    def evaluate(self, vectors: np.ndarray) -> Job[tuple[np.ndarray, np.ndarray]]: ...


def _lead_variance(target: Target) -> np.ndarray:
    """Of all that precedes theta."""
    sigma = sigma_hierarchy()
    gamma = sigma.s2 * np.exp(sigma.log_xi2 - sigma.beta * sigma.decay)
    return np.append(np.full(target.extras.stop, EXTRA_VARIANCE), gamma if target.varying else [])


def log_sigma_start(problem: Problem) -> np.ndarray:
    """Coefficients of log sigma(x) from the local size of the increments."""
    pairs, cells = problem.pairs.without_long_gaps(), 64
    node = pairs.node(cells)
    count = np.bincount(node, minlength=cells)
    squares = np.bincount(node, pairs.increment**2 / pairs.step, cells)
    local = (
        np.log((squares + problem.survey.least_sigma2) / (count + 1) / problem.survey.sigma2) / 2
    )
    # Past 50 steps, a cell's error is the unknown drift's and no longer falls.
    design, weight = SIGMA_BASIS.design(np.arange(cells) / cells), np.minimum(count, 50)
    return regress(design, Occupation(weight, weight * local), sigma_hierarchy())[0]


def most_probes(size: int) -> int:
    return max(size + 1, LEAST_PROBES)


def _climbed(target: Target, mode: Mode) -> Job[Found]:
    size = len(mode.vector)
    precision = np.divide(1, mode.variance, out=np.zeros(size), where=mode.variance > 0)
    precision[target.extras] = 0
    origin, points = mode.vector * (mode.variance > 0), np.zeros((most_probes(size), size))
    return once(search, target, Plan(origin, mode.root(), precision, GRADIENTS, points, 0))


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
    outcomes = yield [Call(search, target, None, as_arrays(plan)) for plan in plans]
    parts = [
        (found.values[: len(share)], found.gradients[: len(share)])
        for (_, found), share in zip(outcomes, shares, strict=True)
    ]
    values, gradients = map(np.concatenate, zip(*parts, strict=True))
    return values, gradients


def starts(problem: Problem, target: Target) -> list[Mode]:
    """Two rough drifts, each with Euler's curvature about it."""
    survey, design = problem.survey, problem.basis.design(np.arange(NODES) / NODES)
    design = design - design.mean(axis=0) if problem.equilibrium else design
    # A step tells no more about the drift once it is two relaxation times long.
    time = survey.time * min(float(target.sigma2), 2 / (survey.rate + 1 / LONGEST_WEIGHT))
    gamma, blocks = log_sigma_start(problem) if target.varying else 0, target.blocks
    gram = np.diag(target.vector(log_sigma2=problem.count / 2, noise=1, gamma=problem.count / 2))
    gram[blocks.theta, blocks.theta] = (design.T * time) @ design
    modes = []
    for force in (survey.euler, survey.histogram + survey.euler.mean()):
        theta = regress(design, Occupation(time, time * force), problem.hierarchy)[0]
        vector = target.vector(gamma=gamma, theta=theta)
        modes.append(with_prior(problem, target, vector, Gaussian(gram @ vector, gram), np.inf))
    return modes


def first_guess(objective: Objective, modes: list[Mode]) -> Job[Mode]:
    """The best of `modes`, each at several values of sigma."""
    target = objective.target
    candidates = [
        mode._replace(vector=mode.vector + target.vector(log_sigma2=offset))
        for mode in modes
        for offset in (SIGMA2_STARTS if target.fit_sigma else [0])
    ]
    values, _ = yield from objective.evaluate(np.stack([mode.vector for mode in candidates]))
    if not np.isfinite(values).any():
        raise InputError(
            "The exact likelihood of these data is not finite. Check the period, the step and "
            'sigma, or use method="continuous".'
        )
    return candidates[int(np.argmax(values))]


def with_prior(
    problem: Problem, target: Target, vector: np.ndarray, stats: Gaussian, most: float
) -> Mode:
    scale = best_scale(stats, problem.hierarchy, _lead_variance(target), most)
    return Mode(vector, stats, *scale)


def _refitted(objective: Objective, mode: Mode, vector: np.ndarray) -> Job[Mode]:
    """The quadratic at `vector`, by differences on the scale of the last `mode`.

    Negative curvature is reflected, not dropped: a slope without curvature would promise
    unbounded gains, and pull s^2 up after it.
    """
    problem, target, free = objective.problem, objective.target, np.flatnonzero(mode.variance > 0)
    width = (np.diag(mode.stats.gram)[free] + 1 / np.maximum(mode.variance[free], 1e-6)) ** -0.5
    offsets = np.zeros((len(free) + 1, len(mode.vector)))
    offsets[1 + np.arange(len(free)), free] = DIFFERENCE * width
    heights, gradients = yield from objective.evaluate(vector + offsets)
    gradient, rows = gradients[0], (gradients[0] - gradients[1:])[:, free]
    scaled = rows * np.isfinite(heights[1:, None]) * width / DIFFERENCE
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    gram = np.diag(target.vector(log_sigma2=LEAST_CURVATURE, noise=LEAST_CURVATURE))
    gram[np.ix_(free, free)] += (vectors * abs(values)) @ vectors.T / np.outer(width, width)
    stats = Gaussian(gradient + gram @ vector, gram)
    return with_prior(problem, target, vector, stats, SCALE_GROWTH * mode.s2)


def find_mode(objective: Objective, mode: Mode, refits: int) -> Job[Mode]:
    for _ in range(refits):
        s2, top = mode.s2, (yield from _climbed(objective.target, mode))
        mode = yield from _refitted(objective, mode, top.vector)
        if top.arrived and max(s2 / mode.s2, mode.s2 / s2) < SETTLED:
            break
    return mode


def recentred(objective: Objective, mode: Mode, draws: np.ndarray) -> Job[Mode]:
    """Refit about posterior draws: curvature at their mean, and their mean gradient."""
    mode = yield from _refitted(objective, mode, draws.mean(axis=0) * (mode.variance > 0))
    gradient = (yield from objective.evaluate(draws))[1].mean(axis=0)
    return mode._replace(stats=mode.stats._replace(mu=gradient + mode.stats.gram @ mode.vector))
