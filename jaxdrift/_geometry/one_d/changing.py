"""The likelihood under a bias that changes, and its mode by Fisher scoring.

One program, on batches of one size, serves every lag and every model of sigma.
"""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from jaxdrift._checks.changing import SAMPLED_PAIRS
from jaxdrift._engine.calls import Call, Job
from jaxdrift._geometry.one_d.evaluator import DriftEvaluator, energy_design, target_of
from jaxdrift._likelihood.pairwise import Batch, Linear, Pairwise, Scores, pairwise_layout, scores
from jaxdrift._likelihood.rings import energy_table, extent_for
from jaxdrift._methods.surrogate.blocks import Blocks, measure_of
from jaxdrift._methods.surrogate.evaluator import Vectors, more_pairs, using_share
from jaxdrift._methods.surrogate.fisher import climb, quadratic
from jaxdrift._methods.surrogate.mode import Mode, with_prior
from jaxdrift._model.priors import LOG_SIGMA2, SIGMA_BASIS
from jaxdrift._problem.problem import Problem
from jaxdrift._results.draws import Draws

MOST_PAIRS, DEFAULT_PAIRS = 250_000, 30_000
"""Each is solved by itself, and holds up to 1 kB. Of a longer run, evenly spaced ones are taken.
A default fit's budget pays for the second number, at some thirty solves of each."""

GRADIENT = 2.5
"""What the pairs' scores cost, as a multiple of their likelihood alone."""

NODES_PER_FUNCTION, SIGMA_NODES = 8, 128
"""Of the tables. Straight lines between them keep 99% of the highest harmonic."""


@dataclass(frozen=True, eq=False)
class Scoring(DriftEvaluator):
    pairwise: Pairwise

    centrings, calibrated = (0, 4), True

    @classmethod
    def at(cls, problem: Problem, least_nodes: int = 0, stretches: int = 1) -> "Scoring":
        pairwise = pairwise_layout(problem, extent_for(problem.pairs, least_nodes), stretches)
        nodes = 1 << (NODES_PER_FUNCTION * max(problem.basis.sizes[-1], 63)).bit_length()
        return cls(problem, target_of(problem, pairwise, nodes), pairwise)

    @property
    def nodes(self) -> int:
        """Of each pair's ring."""
        return self.pairwise.batches.rings.bias_rise.shape[-2]

    @cached_property
    def _batches(self) -> list[Batch]:
        count = len(self.pairwise.stretch)
        return [jax.tree.map(lambda a, k=k: a[k], self.pairwise.batches) for k in range(count)]

    @cached_property
    def _linear(self) -> Linear:
        force = self.problem.basis.design(np.arange(self.target.nodes) / self.target.nodes)
        force = force - force.mean(axis=0) * self.problem.equilibrium
        waves = 2 * SIGMA_BASIS.design(np.arange(SIGMA_NODES) / SIGMA_NODES)
        return Linear(
            *energy_table(force),
            np.column_stack([np.ones(SIGMA_NODES), waves - waves.mean(axis=0)]),
        )

    @cached_property
    def _sampled(self) -> np.ndarray:
        """Which of the program's coefficients the vector holds."""
        target, sizes = self.target, (1, SIGMA_BASIS.sizes[-1], self.problem.basis.sizes[-1])
        return np.repeat([target.fit_sigma, target.varying, True], sizes)

    def by_stretch(self, vector: np.ndarray) -> Job[Scores]:
        """The likelihood's, with a first axis of stretches."""
        sampled, whole = self._sampled, np.zeros(len(self._sampled))
        whole[sampled] = vector
        whole[0] += np.log(self.target.sigma2)
        inputs = self._linear, *np.split(whole, [1 + SIGMA_BASIS.sizes[-1]])
        each = GRADIENT * self.operations / len(self._batches)
        outcomes = yield [
            Call(scores, batch, None, inputs, light=False, cost=lambda _: each)
            for batch in self._batches
        ]
        firsts = np.flatnonzero(np.diff(self.pairwise.stretch, prepend=-1))
        parts = zip(*(found for _, found in outcomes), strict=True)
        value, gradient, information = (np.add.reduceat(np.stack(one), firsts) for one in parts)
        return Scores(value, gradient[:, sampled], information[:, sampled][:, :, sampled])

    def with_sigma_prior(self, vector: np.ndarray, found: Scores) -> Scores:
        own = self.target.vector(log_sigma2=1 / LOG_SIGMA2[1])
        z = own @ (vector + np.log(self.target.sigma2) - LOG_SIGMA2[0])
        return Scores(
            found.value - z**2 / 2, found.gradient - z * own, found.information + np.diag(own**2)
        )

    def scored(self, vector: np.ndarray) -> Job[Scores]:
        found = Scores(*(part.sum(axis=0) for part in (yield from self.by_stretch(vector))))
        if all(np.isfinite(part).all() for part in found):
            return self.with_sigma_prior(vector, found)
        return Scores(-np.inf, 0 * vector, np.eye(len(vector)))

    def evaluate(self, vectors: Vectors) -> Job[tuple[np.ndarray, np.ndarray]]:
        values, gradients = np.empty(len(vectors)), np.empty(vectors.shape)
        for index, vector in enumerate(vectors):
            values[index], gradients[index], _ = yield from self.scored(vector)
        return values, gradients

    def find_mode(self, start: Mode, refits: int | None = None) -> Job[Mode]:
        def rescaled(vector: np.ndarray, found: Scores, most: float) -> Mode:
            return with_prior(self.problem, self.target, vector, quadratic(vector, found), most)

        return climb(self.scored, rescaled, start)

    def review(self, draws: Draws, vectors: Vectors, mode: Mode) -> Job[Draws]:
        share = min(self.problem.lag / self.problem.every, 1.0)
        cause = "each pair has a bias of its own, and costs a solve"
        draws = using_share(draws, share, cause, more_pairs(draws))
        centre, data = vectors.mean(axis=0), draws.observations
        each = yield from self.by_stretch(centre)
        of_sigma = self.with_sigma_prior(centre, Scores(0.0, 0 * centre, 0 * mode.stats.gram))
        blocks = Blocks(quadratic(centre, each), mode, self.target, quadratic(centre, of_sigma))
        y = draws.units.position(data.values[:: len(data.values) // SAMPLED_PAIRS + 1])
        measure = measure_of(energy_design(self.problem, y), np.ones(len(y)))
        return blocks.allowed_for(
            draws.noting(nodes=self.nodes), measure, np.asarray(self.pairwise.ends)
        )
