"""Where the bridge method starts, and how fine a basis it can sample."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxdrift._engine.calls import Job
from jaxdrift._geometry.one_d.exact import Exact
from jaxdrift._methods.bridge import Bridge, check_memory
from jaxdrift._model.bases import Fourier
from jaxdrift._model.priors import plain_prior
from jaxdrift._problem.options import LEVEL_CAPS, Options
from jaxdrift._problem.problem import Problem

LEAST_SEEN = 0.1
"""The share of what a whole path tells of a harmonic that its ends must tell. The imputed path
holds a coefficient where it is, so that it takes about one over this share of sweeps to move. Under
heavy tails, a harmonic that is seen less strays far and stays there for thousands."""

NEEDED = 3.5
"""In standard deviations: a coefficient that the data ask for, however little each step tells."""


class Start(NamedTuple):
    """A force on an even grid, sigma2, and the highest harmonic that the data ask for."""

    force: np.ndarray
    sigma2: float
    harmonic: int


def rough_drift(problem: Problem) -> Job[Start]:
    survey = problem.survey
    if survey.short:
        return Start(survey.euler, problem.sigma2 or survey.sigma2, survey.harmonic)
    basis, prior = Fourier(max_level=LEVEL_CAPS[0]), plain_prior(problem.units.periodic)
    problem = dataclasses.replace(problem, basis=basis, prior=prior)
    exact = Exact.suited(problem)
    target = exact.target
    mode = yield from exact.find_mode((yield from exact.first_guess(exact.guesses())))
    found, errors = target.split(mode.vector), target.split(np.linalg.norm(mode.root(), axis=1))
    last = int(np.flatnonzero(abs(found.theta) > NEEDED * errors.theta).max(initial=0))
    return Start(
        problem.basis.design(np.arange(1024) / 1024) @ found.theta,
        float(target.sigma2 * np.exp(found.log_sigma2.sum())),
        max((last + 1) // 2, survey.harmonic),
    )


def visible_levels(problem: Problem, start: Start) -> int:
    """The ends of a step of tau tell 1 / (pi^2 k^2 tau) of what its path does of harmonic k."""
    tau = start.sigma2 * float(np.median(problem.pairs.step))
    seen = round(1 / (np.pi * (LEAST_SEEN * tau) ** 0.5))
    # Level k + 1 ends with harmonic k, and one more shows whether the data press on the cap.
    return min(max(seen + 1, start.harmonic + 2), problem.basis.max_level)


def with_bridges(problem: Problem, options: Options) -> Job[tuple[Problem, Bridge]]:
    """A default basis is cut to what the method can sample."""
    check_memory(len(problem.pairs.step), options.impute or 1, options.chains)
    start = yield from rough_drift(problem)
    own_model = options.basis is None and options.prior is None
    if own_model:
        basis = dataclasses.replace(problem.basis, max_level=visible_levels(problem, start))
        problem = dataclasses.replace(problem, basis=basis)
    return problem, Bridge(start.force, start.sigma2, options.impute, own_model)
