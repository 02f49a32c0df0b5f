"""A likelihood that can be evaluated anywhere, and the quadratic that stands in for it."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdrift._engine.calls import Job, as_arrays
from jaxdrift._likelihood.target import Likelihood, Target
from jaxdrift._methods.cost import MOST_OPERATIONS
from jaxdrift._methods.marginal.mode import REFITS, Mode, evaluate, find_mode, first_guess
from jaxdrift._model.bases import Basis
from jaxdrift._problem.problem import Problem

CHECKED_DRAWS = 32
"""For a numerical error, which is judged by the 10% and 90% quantiles. Among fewer, a few draws
with a high harmonic could sway it, and cost a compilation."""

Vectors = Float[np.ndarray, "n parameters"]


def target_of(problem: Problem, likelihood: Likelihood, nodes: int) -> Target:
    """Without noise. It does not depend on beta, so one compiled gradient serves every prior."""
    basis = problem.basis
    basis = basis if isinstance(basis, Basis) else dataclasses.replace(basis, beta=1.0)
    options = problem.sigma2 is None, problem.varying, problem.equilibrium, nodes
    sigma2 = problem.sigma2 or problem.survey.sigma2
    return as_arrays(Target(likelihood, basis, sigma2, 0.0, None, *options))


@dataclass(frozen=True, eq=False)
class Evaluator:
    """A problem's likelihood. This kind has no resolution to raise."""

    problem: Problem
    target: Target

    @cached_property
    def operations(self) -> float:
        return self.target.likelihood.operations()

    def finer(self, vectors: Vectors) -> Job["Evaluator | None"]:
        """At the next resolution, if these points need it and it is affordable."""
        yield from ()

    def evaluate(self, vectors: Vectors) -> Job[tuple[np.ndarray, np.ndarray]]:
        return evaluate(self.target, vectors)

    def find_mode(self, start: Mode, refits: int | None = None) -> Job[Mode]:
        """One climb and its curvature take some 400 evaluations' worth. One is always made."""
        affordable = int(np.clip(MOST_OPERATIONS / (400 * self.operations + 1), 1, REFITS))
        return find_mode(self, start, refits or affordable)


class Surrogate(NamedTuple):
    evaluator: Evaluator
    mode: Mode

    def refined(self, vectors: Vectors) -> Job["Surrogate | None"]:
        finer = yield from self.evaluator.finer(vectors)
        return finer and Surrogate(finer, (yield from finer.find_mode(self.mode)))

    def nearby(self) -> Vectors:
        """Points about the mode. Most levels exclude the coefficients that the data hardly move
        (by under two standard deviations), so those vary just enough to reveal a strong pull that
        the resolution hides."""
        mode = self.mode
        normals = np.random.default_rng(0).standard_normal((CHECKED_DRAWS, len(mode.vector)))
        matters = mode.vector**2 * np.diag(mode.stats.gram) > 2**2
        needed = np.arange(len(matters)) <= np.flatnonzero(matters).max(initial=0)
        return mode.vector + normals @ mode.root().T * np.where(needed, 0.5, 0.03)


def fit_surrogate(evaluator: Evaluator, guesses: list[Mode]) -> Job[Surrogate]:
    """At the mode, and at a resolution that is enough close to it."""
    guess = yield from first_guess(evaluator, guesses)
    surrogate = Surrogate(evaluator, (yield from evaluator.find_mode(guess)))
    while finer := (yield from surrogate.refined(surrogate.nearby())):
        surrogate = finer
    return surrogate
