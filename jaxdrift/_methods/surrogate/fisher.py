"""Fisher scoring, for a likelihood whose pairs are each solved by themselves.

An evaluation is then dear. But it gives each pair's gradient, whose outer products are the
curvature (Berndt, Hall, Hall and Hausman 1974).
"""

import dataclasses
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxdrift._engine.calls import Job
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._likelihood.pairwise import Scores
from jaxdrift._methods.surrogate.evaluator import Evaluator
from jaxdrift._methods.surrogate.mode import SCALE_GROWTH, Mode, lead_variance
from jaxdrift._problem.survey import best_scale, log_evidence

MOST_STEPS, ARRIVED = 25, 0.1
"""The search ends once a step promises to gain less than that, in the log density."""

MOST_HALVINGS, STRIDES = 6, (0.2, 4.0)

ROUNDS = 3
"""In a sweep: the fewest in which the flow's level moves too."""

BETAS, FIRST_SCALE = (0.5, 1.0, 1.5), 1.0
"""For the climb, in which s^2 grows step by step: far from the mode, a quadratic asks for far too
much."""

LARGEST_SURFACE_SCALE = 100.0
"""With a larger s^2, a surface would swing wildly where there are no data."""

Scored = Callable[[np.ndarray], Job[Scores]]


def quadratic(vector: np.ndarray, found: Scores) -> Gaussian:
    return Gaussian(found.gradient + found.information @ vector, found.information)


def tied(stats: Gaussian, precision: np.ndarray, centre: np.ndarray) -> Gaussian:
    """With a normal prior about `centre` added."""
    return Gaussian(stats.mu + precision @ centre, stats.gram + precision)


def climb(
    scored: Scored,
    rescaled: Callable[[np.ndarray, Scores, float], Mode],
    start: Mode,
    steps: int = MOST_STEPS,
    arrived: float = ARRIVED,
    damping: Any = 0.0,
) -> Job[Mode]:
    """`rescaled` gives the quadratic at a point, with a prior whose s^2 suits it, up to a limit.

    `damping` is Levenberg's, for each parameter. It shortens steps where the data say little.
    """
    vector = start.vector * (start.variance > 0)
    mode, here = start, (yield from scored(vector))
    stride = 1.0
    for _ in range(steps):
        mode = rescaled(vector, here, SCALE_GROWTH * mode.s2)
        if not np.array_equal(kept := vector * (mode.variance > 0), vector):
            vector, here = kept, (yield from scored(kept))
        precision = np.divide(1, mode.variance, out=0 * vector, where=mode.variance > 0)
        damped = mode.stats._replace(gram=mode.stats.gram + np.diag(damping + 0 * vector))
        root, slope = mode._replace(stats=damped).root(), here.gradient - precision * vector
        step = root @ (root.T @ slope)
        if (promised := step @ slope) / 2 < arrived:
            break
        step *= stride
        for _ in range(MOST_HALVINGS):
            there = yield from scored(vector + step)
            if there.value - here.value > precision @ (step * (vector + step / 2)):
                break
            step, stride = step / 2, stride / 2
        else:
            break
        # Under a wrong model the outer products are not the curvature. A secant scales them.
        bend = step @ (here.gradient - there.gradient + precision * step)
        stride = float(np.clip(stride**2 * promised / max(bend, 1e-12), *STRIDES))
        vector, here = vector + step, there
    else:
        mode = rescaled(vector, here, SCALE_GROWTH * mode.s2)
    return mode


class ScoredEvaluator(Evaluator):
    """One whose mode is found so. `mode` is where the climb starts, and after it the top."""

    calibrated = True
    mode: Mode

    @abstractmethod
    def scored(self, vector: np.ndarray) -> Job[Scores]: ...

    def starting_from(self, theta: np.ndarray | float) -> Mode:
        vector = self.target.vector(theta=theta)
        blank = Gaussian(vector, np.diag(vector))
        return Mode(vector, blank, FIRST_SCALE, np.ones(len(vector)))

    def rescaled(self, vector: np.ndarray, found: Scores, most: float) -> Mode:
        """Under the best of several smoothnesses."""
        stats, lead = quadratic(vector, found), lead_variance(self.target)
        if self.problem.observations.further:
            most = min(most, LARGEST_SURFACE_SCALE)
        own = self.problem.hierarchy
        priors = [dataclasses.replace(own, beta=beta) for beta in BETAS] if own.fit_beta else [own]
        scales = [best_scale(stats, prior, lead, most) for prior in priors]
        return Mode(vector, stats, *max(scales, key=lambda one: log_evidence(stats, one[1])))

    def guesses(self) -> list[Mode]:
        return [self.mode]

    def rounds(self, operations: float) -> int:
        return ROUNDS
