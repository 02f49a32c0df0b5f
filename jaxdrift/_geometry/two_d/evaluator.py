"""What the likelihoods in two coordinates share. Their modes are found by Fisher scoring."""

import dataclasses
from abc import abstractmethod

import numpy as np

from jaxdrift._engine.calls import Job
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._likelihood.pairwise import Scores
from jaxdrift._methods.surrogate.evaluator import Evaluator
from jaxdrift._methods.surrogate.fisher import quadratic
from jaxdrift._methods.surrogate.mode import Mode, lead_variance
from jaxdrift._problem.survey import best_scale, log_evidence

ROUNDS = 3
"""In a sweep: the fewest in which the flow's level moves too."""

BETAS, FIRST_SCALE, LARGEST_SCALE = (0.5, 1.0, 1.5), 1.0, 100.0
"""For the climb, in which s^2 grows step by step: far from the mode, a quadratic asks for far too
much. With a larger s^2, the surface would swing wildly where there are no data."""


class SurfaceEvaluator(Evaluator):
    """`mode` is where the climb starts, and after it the top."""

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
        priors = (dataclasses.replace(self.problem.hierarchy, beta=beta) for beta in BETAS)
        scales = [best_scale(stats, prior, lead, min(most, LARGEST_SCALE)) for prior in priors]
        return Mode(vector, stats, *max(scales, key=lambda one: log_evidence(stats, one[1])))

    def guesses(self) -> list[Mode]:
        return [self.mode]

    def rounds(self, operations: float) -> int:
        return ROUNDS
