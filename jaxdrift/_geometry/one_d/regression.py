"""The mean and the variance of one step, as smooth functions of its start.

These are quasi-likelihood regressions, which assume no diffusion and no normal law. They choose
what the prior lies on, and stand in for the motion where no lag serves.
"""

import dataclasses
from typing import Any

import numpy as np
from scipy.special import expit

from jaxdrift._evidence.profile import log_variance_cases, sigma_posterior
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._model.bases import fourier_slopes
from jaxdrift._model.priors import SIGMA_BASIS
from jaxdrift._problem.conjugate import Conjugate, over_scales
from jaxdrift._problem.increments import Increments, first_rows, in_active_time, increments
from jaxdrift._problem.problem import Problem
from jaxdrift._problem.survey import NODES
from jaxdrift._results.draws import Draws

ROUNDS, MEAN_DRAWS = 8, 200
"""Of fitting the mean and the variance in turn, and the draws that give each one's own mean."""

DRIFT_ODDS = 100
"""Prior odds of the prior on Ito's drift against that on the density. The latter's evidence takes
sigma' as known, which flatters it in a short series, and a wrong choice of it draws a bump. A wrong
choice of the former cost next to nothing in simulations."""

OVERSHOOT = 10
"""A normal step's square is over this many times its variance once in 600."""

LEAST_SQUARE = 1e-4
"""Of a step's miss, as a share of the mean square. Where values stick, sigma would fall forever."""


class Regression:
    """Of pairs in a problem's units, under its basis and its prior with normal tails.

    Attributes:
        unit: The variance of a step, on average. The mean step's series is in this unit.
        log_variance: At the nodes, in that unit.
        spread: The posterior of that series.
    """

    def __init__(self, problem: Problem, pairs: Increments, weight: float, varying: bool) -> None:
        self.prior, self.weight, self.pairs = problem.hierarchy, weight, pairs.without_long_gaps()
        self.node, y = self.pairs.node(NODES), np.arange(NODES) / NODES
        self.design, self.waves = problem.basis.design(y), 2 * SIGMA_BASIS.design(y)
        self.waves[:, 0] = 1
        self.count = np.bincount(self.node, minlength=NODES)
        self.time, self.flow = self.pairs.occupation(NODES)
        self.unit = float(np.mean(self.pairs.increment**2 / self.pairs.step))
        rng, squares = np.random.default_rng(0), self._squares(np.zeros(NODES))
        self.log_variance = np.zeros(NODES)
        for _ in range(ROUNDS):
            self.spread = sigma_posterior(log_variance_cases(self._of_spread(squares)), varying)
            self.gamma = self.spread.draws(MEAN_DRAWS, rng)[0].mean(axis=0)
            self.log_variance = self.waves @ self.gamma
            theta = self.mean_step().draws(MEAN_DRAWS, rng)[0].mean(axis=0)
            squares = self._squares(self.unit * self.design @ theta)

    def _squares(self, drift: np.ndarray) -> np.ndarray:
        _, increment, step = self.pairs
        return (increment - drift[self.node] * step) ** 2 / step / self.unit + LEAST_SQUARE

    def _of_spread(self, squares: np.ndarray) -> Gaussian:
        """The quadratic about the present variance. Heavy tails make each square count for less."""
        ratios = squares * np.exp(-self.log_variance)[self.node]
        total = np.bincount(self.node, ratios, NODES)
        weight = self.weight / max(ratios.var() / ratios.mean() ** 2, 2)
        # Far below the squares, the observed curvature keeps Newton's step short.
        curvature = np.maximum(self.count, total / OVERSHOOT)
        pull = weight * (curvature * self.log_variance + total - self.count)
        return Gaussian(pull @ self.waves, (self.waves.T * weight * curvature) @ self.waves)

    def _posterior(self, scale: Any, offset: Any) -> Conjugate:
        """Of a series such that the mean step is `unit (scale series + offset)`."""
        weight = self.weight * np.exp(-self.log_variance)
        design, time = self.design * np.reshape(scale, (-1, 1)), self.unit * self.time
        stats = Gaussian(
            (weight * (self.flow - time * offset)) @ design, (design.T * weight * time) @ design
        )
        rest = float((weight * offset * (self.flow - time * offset / 2)).sum())
        cases = over_scales(stats, self.prior, rest)
        return Conjugate(cases, self.prior.sizes, self.prior.log_level)

    def mean_step(self) -> Conjugate:
        return self._posterior(1.0, 0.0)

    def force(self) -> Conjugate:
        """The same, with the prior on the slope of the log density."""
        variance = np.exp(self.log_variance)
        return self._posterior(variance, variance * (fourier_slopes(self.waves) @ self.gamma) / 2)


def with_likelier_prior(problem: Problem) -> tuple[Problem, dict[str, Any]]:
    """Where sigma varies: with the prior on Ito's drift or on the density, and the settings.

    Weak data shrink the first to zero, and the second to sigma sigma'. `linear_if_other` is the
    probability of a linear drift that lies with the prior not chosen.
    """
    found = Regression(problem, problem.pairs, problem.weight, varying=True)
    drift = found.mean_step()
    chance = float(expit(np.log(DRIFT_ODDS) + drift.log_evidence - found.force().log_evidence))
    if chance > 0.5:
        settings = {"prior_on": "drift", "prior_probability": chance, "linear_if_other": 0.0}
        return dataclasses.replace(problem, drift_unit=found.unit), settings
    linear = chance * float(drift.chances[:, 0].sum())
    return problem, {
        "prior_on": "density",
        "prior_probability": 1 - chance,
        "linear_if_other": linear,
    }


def with_one_step(draws: Draws, problem: Problem, sigma: Any, seed: int) -> Draws:
    """With the drift that best describes one row's step, and likewise sigma unless it is given.

    Steps across short gaps count too: weekends may undo what the weekdays do.
    """
    data, shape = in_active_time(draws.observations), draws.theta.shape[:2]
    pairs = increments(data, draws.units, first_rows(data, 1), 1)
    varying = isinstance(sigma, str) and sigma != "constant"
    found, rng = Regression(problem, pairs, 1.0, varying), np.random.default_rng(seed)

    def drawn(posterior: Conjugate) -> list[np.ndarray]:
        series_and_level = posterior.draws(shape[0] * shape[1], rng)[:2]
        return [one.reshape(shape + one.shape[1:]) for one in series_and_level]

    (theta, level), (gamma, sigma_level) = drawn(found.mean_step()), drawn(found.spread)
    samples, widening = draws.samples | {"step_level": level}, dict(draws.widening)
    widening.pop("sigma", None)
    if isinstance(sigma, str):
        samples["sigma"] = draws.units.sigma(found.unit * np.exp(gamma[..., 0]))
    if varying:
        gamma[..., 0], samples["sigma_level"] = 0, sigma_level
        draws = draws.noting(
            sigma="varying", sigma_reason="It is the size of one step, by position."
        )
    blocks = {"step_drift": found.unit * theta, "gamma": gamma if varying else None}
    return dataclasses.replace(draws, samples=samples, widening=widening, **blocks)
