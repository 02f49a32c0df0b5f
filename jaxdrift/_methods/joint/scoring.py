"""The likelihood of a lag's pairs in two coordinates, as Fisher scoring needs it."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from jaxdrift._checks.joint.tests import check_steps
from jaxdrift._checks.laws.paths import spaced_rows
from jaxdrift._engine.calls import Call, Job, as_arrays
from jaxdrift._evidence.reversal import may_rotate
from jaxdrift._evidence.sketch import sketch
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._likelihood.joint import patches
from jaxdrift._likelihood.pairwise import Scores
from jaxdrift._methods.marginal.fisher import quadratic
from jaxdrift._methods.marginal.mode import Mode
from jaxdrift._model.plane import (
    EXTRA_SPREADS,
    EXTRAS,
    ROTATION,
    ROTATION_PRIOR,
    SURFACE_PRIOR,
    tensor_of,
)
from jaxdrift._problem.increments import first_rows
from jaxdrift._problem.joint import Pairs, Plane
from jaxdrift._problem.survey import best_scale, log_evidence
from jaxdrift._results.joint.draws import JointDraws

MOST_PAIRS, SAMPLED_PAIRS = 5000, 3000
"""Past the first, pairs are pooled by their starts. Under a bias or at uneven steps they cannot be,
and evenly spaced ones are taken, up to twice as many."""

STALE = 0.05
"""The curvature is found anew once the typical pair's log density has moved by its root."""

MOST_CHECKED = 3000
"""Steps. They fix a correlation to 0.02."""

LEAST_CHANCE = 1e-7
"""Of a node. The series is no more exact, and a wild pair must not pull."""

BETAS, LARGEST_SCALE = (0.5, 1.0, 1.5), 100.0
"""For the climb. With a larger s^2, the surface would swing wildly where there are no data."""

LEAD = EXTRAS + ROTATION.sizes[-1]


def prior_variances(plane: Plane, equilibrium: bool) -> np.ndarray:
    """Of all that precedes theta. It is zero for what the model lacks."""
    rotation = ROTATION_PRIOR.s2 * np.exp(
        ROTATION_PRIOR.log_xi2 - ROTATION_PRIOR.beta * ROTATION_PRIOR.decay
    )
    extras = EXTRA_SPREADS**2 * np.append([True] * 3, plane.driven & (not equilibrium))
    return np.append(
        extras, rotation * (not equilibrium and (plane.rows.biased or may_rotate(plane)))
    )


def best_prior(stats: Gaussian, lead: np.ndarray, most: float) -> tuple[float, np.ndarray]:
    """As `best_scale`, at the best of several smoothnesses."""
    priors = (dataclasses.replace(SURFACE_PRIOR, beta=beta) for beta in BETAS)
    found = [best_scale(stats, prior, lead, min(most, LARGEST_SCALE)) for prior in priors]
    return max(found, key=lambda one: log_evidence(stats, one[1]))


def as_draws(plane: Plane, vectors: np.ndarray, guess: np.ndarray, **more: Any) -> JointDraws:
    extras, gamma, theta = np.split(vectors, [EXTRAS, LEAD], axis=-1)
    gamma = gamma * (np.arange(LEAD - EXTRAS) > 0)
    return JointDraws(plane, theta, gamma, tensor_of(extras, guess), extras[..., 3:], **more)


class JointScoring:
    """Of one lag's pairs. `like` is that of another lag, whose parameters and program it shares."""

    def __init__(
        self, plane: Plane, lag: int, equilibrium: bool, like: "JointScoring | None" = None
    ) -> None:
        self.plane, self.lag = plane, lag
        self.lead = like.lead if like else prior_variances(plane, equilibrium)
        self.sketch = like.sketch if like else sketch(plane)
        self.pairs = pairs = plane.pairs(lag)
        self.guess = like.guess if like else patches.step_variances(pairs) / 2
        self.shape = patches.shape_for(plane, pairs)
        self.shape = self.shape._replace(nodes=(like or self).shape.nodes)
        usual = np.isclose(pairs.step, np.median(pairs.step))
        self.sampled = []
        if len(usual) > MOST_PAIRS and usual.mean() > 0.5 and not plane.rows.biased:
            self.pairs = pairs.rows(usual)
            solved = patches.pooled_patches(plane, self.pairs, self.shape)
            self.sampled = self._batches(plane.sample(self.pairs, SAMPLED_PAIRS))
            self.batches = as_arrays(patches.in_batches(solved))
        else:
            every = -(-len(usual) // (2 * MOST_PAIRS))
            self.pairs = pairs._replace(weight=np.minimum(every * pairs.weight, 1)).rows(
                np.s_[::every]
            )
            self.batches = self._batches(self.pairs)
        self.share = float(self.pairs.weight.sum() / pairs.weight.sum())
        self._curvature: tuple[np.ndarray, np.ndarray] | None = None

    def _batches(self, pairs: Pairs) -> list[patches.Patches]:
        return as_arrays(patches.in_batches(patches.patches_for(self.plane, pairs, self.shape)))

    def _inputs(self, vector: np.ndarray) -> tuple[np.ndarray, patches.Setting]:
        return as_arrays((vector, patches.Setting(self.guess, LEAST_CHANCE)))

    def _summed(self, batches: list[patches.Patches], vector: np.ndarray) -> Job[Scores]:
        outcomes = yield [
            Call(patches.scores, one, None, self._inputs(vector), light=False) for one in batches
        ]
        return Scores(*(sum(part) for part in zip(*(found for _, found in outcomes), strict=True)))

    def scored(self, vector: np.ndarray) -> Job[Scores]:
        """Pooled pairs give the gradient, and the curvature between cells. A sample of single
        ones gives that within cells."""
        value, gradient, information = yield from self._summed(self.batches, vector)
        if not np.isfinite(value + gradient.sum()):
            return Scores(-np.inf, 0 * vector, np.eye(len(vector)))
        if self.sampled:
            if not self._curvature or self._has_moved(vector):
                within = yield from self._summed(self.sampled, vector)
                self._curvature = vector, within.information
            information = information + self._curvature[1]
        hold = np.pad(self.sketch.hold, (LEAD, 0))
        apart = vector - np.pad(self.sketch.theta, (LEAD, 0))
        return Scores(value - apart @ hold @ apart / 2, gradient - hold @ apart, information + hold)

    def _has_moved(self, vector: np.ndarray) -> bool:
        assert self._curvature
        change = vector - self._curvature[0]
        return change @ self._curvature[1] @ change > STALE * self.pairs.weight.sum()

    def rescaled(self, vector: np.ndarray, found: Scores, most: float) -> Mode:
        stats = quadratic(vector, found)
        s2, variance = best_prior(stats, self.lead, most)
        # Only as much rotation as the data show, which at long steps is dear to solve for.
        index = np.arange(len(variance)) - EXTRAS
        options = [
            variance * ((index < size) | (index >= LEAD - EXTRAS)) for size in ROTATION.sizes
        ]
        return Mode(vector, stats, s2, max(options, key=partial(log_evidence, stats)))

    def checked(self, vector: np.ndarray) -> Job[dict]:
        steps = self.plane.rows.steps
        first = np.intersect1d(
            spaced_rows(len(steps), self.lag, MOST_CHECKED), first_rows(steps, self.lag)
        )
        pairs = self.plane.between(
            first if len(first) > 1 else self.pairs.first[:MOST_CHECKED], self.lag
        )
        batches = self._batches(pairs)
        outcomes = yield [
            Call(patches.probabilities, b, None, self._inputs(vector)) for b in batches
        ]
        chances = np.concatenate([found for _, found in outcomes])[: len(pairs.step)]
        return check_steps(self.plane, pairs, chances)
