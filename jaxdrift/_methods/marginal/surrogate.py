"""The quadratic surrogate at a resolution that is enough, as checked against a finer one."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from jaxdrift._engine.calls import Job, once, together
from jaxdrift._likelihood.resolution import MODES, Resolution, expansion_error
from jaxdrift._likelihood.target import Target
from jaxdrift._methods.marginal.mode import REFITS, Mode, evaluate, find_mode, first_guess, starts
from jaxdrift._methods.marginal.search import log_densities
from jaxdrift._methods.marginal.targets import AFFORDABLE_MODES, build_target, first_resolution
from jaxdrift._model.bases import Fourier
from jaxdrift._model.priors import Prior
from jaxdrift._problem.problem import Problem

TOLERATED_ERROR = 0.15
"""The spread, over the posterior, of the log likelihood's numerical error. No posterior mean
moves by more than about this many standard deviations."""

CHECKED_DRAWS = 16
"""Enough for the 10% and 90% quantiles to leave out one wild draw at either end."""

RECHECKS, CLOSE_CALL = 4, 3
"""Up to this many times as many draws are checked, while the error is too large by under the second
factor. A few draws with a high harmonic can sway so small a sample, and cost a compilation."""

DEAR = 3e8
"""Operations in one evaluation, about 15 ms, past which a high resolution is not raised further."""

CHEAP = 1e8
"""Operations in one evaluation up to which a search takes no longer than a compilation."""

MOST_SEARCH = 4e11
"""Operations for a search, about 20 s. One climb and its curvature take some 400 evaluations'
worth, and one climb is always made."""

EULER_SERVES = 0.3
"""The relaxation per step up to which Euler's drift is good enough to start bridges from."""

Vectors = Float[np.ndarray, "n parameters"]


@dataclass(frozen=True, eq=False)
class Discretised:
    """A problem's exact likelihood at one resolution. If `final`, that is never raised."""

    problem: Problem
    resolution: Resolution
    final: bool = False

    @cached_property
    def target(self) -> Target:
        return build_target(self.problem, self.resolution)

    @cached_property
    def reference(self) -> Target:
        return build_target(self.problem, self.resolution.for_checking())

    @cached_property
    def operations(self) -> float:
        return self.target.likelihood.operations()

    def error(self, vectors: Vectors) -> Job[float]:
        """A constant error does not matter, so this is the spread of the error over `vectors`.

        It is measured by quantiles: a rare draw from the horseshoe's far tail is in no band.
        """
        if self.problem.euler:
            return 0.0
        errors, error, parts = np.zeros(0), 0.0, max(len(vectors) // CHECKED_DRAWS, 1)
        for part in (vectors[first::parts] for first in range(parts)):
            finer, (own, _) = yield from together(
                once(log_densities, self.reference, part), evaluate(self.target, part)
            )
            errors = np.append(errors, np.nan_to_num(finer - own, nan=1e9, posinf=1e9, neginf=-1e9))
            # A normal law's 10% and 90% quantiles lie 2.56 standard deviations apart.
            error = float(np.ptp(np.quantile(errors, [0.1, 0.9])) / 2.56)
            if not 1 < error / TOLERATED_ERROR < CLOSE_CALL:
                break
        return max(error, expansion_error(self.problem, self.resolution.modes))

    def find_mode(self, start: Mode) -> Job[Mode]:
        refits = int(np.clip(MOST_SEARCH / (400 * self.operations + 1), 1, REFITS))
        return find_mode(self.problem, self.target, start, refits)


@dataclass(frozen=True, eq=False)
class Surrogate:
    exact: Discretised
    mode: Mode

    def refined(self, vectors: Vectors, outlying: bool = False) -> Job["Surrogate | None"]:
        """At the next resolution, if these points need it and it is affordable.

        Points are `outlying` if the mode's neighbours are known to be resolved. They can then
        want only more modes, for their high harmonics, and the mode stays where it is.
        """
        exact, modes = self.exact, self.exact.resolution.modes
        if (
            exact.final
            or modes == MODES[-2]
            or (exact.operations > DEAR and modes >= AFFORDABLE_MODES)
        ):
            return None
        if (yield from exact.error(vectors)) < TOLERATED_ERROR:
            return None
        resolution = exact.resolution.finer()
        if outlying:
            resolution = resolution._replace(per_octave=exact.resolution.per_octave)
        finer = Discretised(exact.problem, resolution)
        if outlying and finer.operations > CHEAP:
            return Surrogate(finer, self.mode)
        return Surrogate(finer, (yield from finer.find_mode(self.mode)))

    def nearby(self) -> Vectors:
        """Points about the mode. Most levels exclude the coefficients that the data hardly move
        (by under two standard deviations), so those vary just enough to reveal a strong pull that
        the resolution hides."""
        mode = self.mode
        normals = np.random.default_rng(0).standard_normal((CHECKED_DRAWS, len(mode.vector)))
        matters = mode.vector**2 * np.diag(mode.stats.gram) > 2**2
        needed = np.arange(len(matters)) <= np.flatnonzero(matters).max(initial=0)
        return mode.vector + normals @ mode.root().T * np.where(needed, 0.5, 0.03)


def fit_surrogate(exact: Discretised, guesses: list[Mode]) -> Job[Surrogate]:
    """At the mode, and at a resolution that is enough close to it."""
    guess = yield from first_guess(exact.target, guesses)
    surrogate = Surrogate(exact, (yield from exact.find_mode(guess)))
    while finer := (yield from surrogate.refined(surrogate.nearby())):
        surrogate = finer
    return surrogate


def rough_drift(problem: Problem) -> Job[tuple[np.ndarray, float]]:
    """A force on an even grid and sigma2, good enough to start bridges from."""
    survey = problem.survey
    if survey.rate * problem.widest_sigma2 < EULER_SERVES:
        return survey.euler, problem.sigma2 or survey.sigma2
    problem = dataclasses.replace(problem, basis=Fourier(max_level=16), prior=Prior())
    exact = Discretised(problem, first_resolution(problem))
    target = exact.target
    mode = yield from exact.find_mode((yield from first_guess(target, starts(problem, target))))
    force = problem.basis.design(np.arange(1024) / 1024) @ mode.vector[target.lead :]
    return force, float(target.sigma2 * np.exp(mode.vector[0] * target.fit_sigma))
