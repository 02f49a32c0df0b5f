"""`method="reweight"`: F from the weights of the rows, in one coordinate or two."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp

from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import CHUNK_SWEEPS
from jaxdrift._evidence.weighted import Weighted
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._likelihood.pairwise import Scores
from jaxdrift._methods.surrogate.blocks import Blocks, measure_of
from jaxdrift._methods.surrogate.evaluator import Surrogate, Vectors
from jaxdrift._methods.surrogate.fisher import ScoredEvaluator, climb
from jaxdrift._methods.surrogate.mode import Mode
from jaxdrift._model.parameters import Layout
from jaxdrift._model.priors import Hierarchy
from jaxdrift._model.pytree import pytree, static
from jaxdrift._problem.model import Model
from jaxdrift._results.draws import Draws

START_ROUNDS, START_REACH = 12, 2.0
"""The most rounds; and the logarithm of the factor by which a fitted count may differ in them."""

HELD_WITHIN = 2.0
"""The deviation of F in one empty cell, over the distance by which it may fall. Some ten cells move
together, and so keep to two thirds of that distance."""


@pytree
class SeriesAlone(Layout):
    """In one coordinate the draws need a sigma2, which stands in for the one that is not known."""

    functions: int = static()
    sigma2: Any = None

    @property
    def sizes(self) -> dict[str, int]:
        return {"theta": self.functions}

    @property
    def priors(self) -> dict[str, Hierarchy]:
        return {}

    def reported(self, vector: Any) -> dict[str, Any]:
        return {} if self.sigma2 is None else {"sigma2": self.sigma2}


class Reweighted(ScoredEvaluator):
    """The counts in the cells are multinomial. `design` takes theta to F at their middles."""

    warmup = 3 * CHUNK_SWEEPS

    def __init__(self, problem: Model, cells: Weighted, design: np.ndarray) -> None:
        self.problem, self.cells, self.design = problem, cells, design
        self.target = SeriesAlone(design.shape[1], getattr(problem, "sigma2", None))
        self.counts, self.climbed = cells.counts.sum(axis=0), False
        self.mode = self.starting_from(0.0)

    def _log_chances(self, theta: np.ndarray) -> np.ndarray:
        logs = self.cells.log_exposure - self.design @ theta
        return logs - logsumexp(logs)

    def _moments(self, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of the functions."""
        mean, held = chances @ self.design, chances > 1e-12
        centred = (self.design[held] - mean) * chances[held, None] ** 0.5
        return mean, centred.T @ centred

    def scored(self, vector: np.ndarray) -> Job[Scores]:
        yield from ()
        logs, total = self._log_chances(vector), self.counts.sum()
        mean, covariance = self._moments(np.exp(np.maximum(logs, -200)))
        return Scores(
            self.counts @ logs, total * mean - self.counts @ self.design, total * covariance
        )

    def fit(self, guesses: list[Mode]) -> Job[Surrogate]:
        if not self.climbed:
            self.mode = yield from climb(self.scored, self.rescaled, self._start())
            self.climbed = True
        stats = Gaussian(*(a + b for a, b in zip(self.mode.stats, self._holding, strict=True)))
        return Surrogate(self, self.mode._replace(stats=stats))

    def _start(self) -> Mode:
        """By reweighted least squares, as for Poisson counts. Each cell's fitted count is kept near
        its own, since one that is far off would throw Newton's method."""
        logs, mode = np.log(self.counts + 0.1), self.mode
        bounds = np.log(self.counts + 1e-9) - START_REACH, np.log(self.counts + 1) + START_REACH
        for _ in range(START_ROUNDS):
            fitted = np.exp(logs)
            energy = self.cells.log_exposure - logs + 1 - self.counts / fitted
            mean, covariance = self._moments(fitted / fitted.sum())
            pull = (fitted * energy) @ (self.design - mean)
            mode = self.rescaled(0 * mean, Scores(0.0, pull, fitted.sum() * covariance), np.inf)
            root = mode.root()
            mode = mode._replace(vector=root @ (pull @ root))
            smooth = (self.design - mean) @ mode.vector + fitted @ energy / fitted.sum()
            unbounded = self.cells.log_exposure - smooth
            logs = unbounded.clip(*bounds)
            if np.all(unbounded <= bounds[1]):
                break
        return mode

    @cached_property
    def _holding(self) -> Gaussian:
        """An empty cell adds no curvature, yet F there cannot fall so far that rows would be
        expected. So the quadratic holds it within about that distance of the mode."""
        room = np.maximum(-self._log_chances(self.mode.vector) - np.log(self.counts.sum()), 0)
        precision = HELD_WITHIN**-2 * (room > 1) / np.maximum(room, 1) ** 2
        centred = self.design - self.counts @ self.design / self.counts.sum()
        gram = (centred.T * precision) @ centred
        # Nothing else holds a constant, and under heavy tails rounding would carry it off.
        gram += np.diag(1.0 * np.all(abs(centred) < 1e-9, axis=0))
        return Gaussian(gram @ self.mode.vector, gram)

    @cached_property
    def measure(self) -> np.ndarray:
        return measure_of(self.design, self.counts)

    def blocks(self) -> Blocks:
        centre = self.mode.vector
        mean, covariance = self._moments(np.exp(np.maximum(self._log_chances(centre), -200)))
        totals = self.cells.counts.sum(axis=1)
        gradients = totals[:, None] * mean - self.cells.counts @ self.design
        grams = totals[:, None, None] * covariance
        return Blocks(
            Gaussian(gradients + grams @ centre, grams), self.mode, self.target, self._holding
        )

    def review(self, draws: Draws, vectors: Vectors, mode: Mode) -> Job[Draws]:
        yield from ()
        data = draws.observations
        # Paths may have the same times, so a block's end is in the time of all the rows so far.
        ends = np.cumsum(data.steps)[self.cells.ends]
        draws = self._towards_the_mode(self.blocks().allowed_for(draws, self.measure, ends))
        return draws.noting(
            effective_values=float(self.counts.sum()), reweighting=self._described()
        )

    def _towards_the_mode(self, draws: Draws) -> Draws:
        """Beside a narrow well, a series that ends at some level rings, and the draws all ring
        alike. The mode has every level. So they are spread evenly over the way to it."""
        apart = self.mode.vector - draws.theta.mean(axis=(0, 1))
        shares = np.random.default_rng(1).uniform(size=(*draws.theta.shape[:2], 1))
        return replace(draws, theta=(draws.theta + shares * apart).astype(draws.theta.dtype))

    def _described(self) -> dict[str, Any]:
        left_out = np.mean(np.isinf(self.problem.observations.log_weights))
        return {
            "left_out": float(left_out),
            "effective_rows": self.cells.size,
            "difference": None,
            "error": None,
        }

    def beside(self, draws: Draws) -> Job[Draws]:
        """Draws from a fit of the motion, with how far their F lies from this one's mode, and that
        mode's standard error. Both are root mean squares over the rows, in kT."""
        mode = (yield from self.fit([self.mode])).mode
        errors = self.blocks().errors()
        variance = max(np.sum((self.measure @ one) ** 2) for one in (errors.T, mode.root()))
        apart = self.measure @ (draws.theta.mean(axis=(0, 1)) - mode.vector)
        found = {"difference": float(np.linalg.norm(apart)), "error": float(variance**0.5)}
        return draws.noting(reweighting=self._described() | found)
