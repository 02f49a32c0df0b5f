"""The likelihood of a lag's pairs in two coordinates, as Fisher scoring needs it."""

from typing import Any

import numpy as np
from scipy import linalg

from jaxdrift._checks.joint.tests import check_steps
from jaxdrift._checks.laws.paths import spaced_rows
from jaxdrift._engine.calls import Call, Job, as_arrays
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
from jaxdrift._problem.joint import Plane
from jaxdrift._problem.survey import best_scale
from jaxdrift._results.joint.draws import JointDraws

MOST_CHECKED = 3000
"""Steps. They fix a correlation to 0.02."""

LEAST_CHANCE = 1e-7
"""Of a node. The series is no more exact, and a wild pair must not pull."""

LEAD = EXTRAS + ROTATION.sizes[-1]


def prior_variances(plane: Plane, equilibrium: bool) -> np.ndarray:
    """Of all that precedes theta. It is zero for what the model lacks."""
    rotation = ROTATION_PRIOR.s2 * np.exp(
        ROTATION_PRIOR.log_xi2 - ROTATION_PRIOR.beta * ROTATION_PRIOR.decay
    )
    extras = EXTRA_SPREADS**2 * np.append([True] * 3, plane.driven & (not equilibrium))
    return np.append(extras, rotation * (not equilibrium))


def as_draws(plane: Plane, vectors: np.ndarray, guess: np.ndarray, **more: Any) -> JointDraws:
    extras, gamma, theta = np.split(vectors, [EXTRAS, LEAD], axis=-1)
    gamma = gamma * (np.arange(LEAD - EXTRAS) > 0)
    return JointDraws(plane, theta, gamma, tensor_of(extras, guess), extras[..., 3:], **more)


class JointScoring:
    """Of at most `most` pairs. `guess` is of D's diagonal per step between rows."""

    def __init__(
        self,
        plane: Plane,
        lag: int,
        most: int,
        equilibrium: bool,
        guess: np.ndarray | None = None,
        nodes: int = 0,
    ) -> None:
        self.plane, self.lag, self.lead = plane, lag, prior_variances(plane, equilibrium)
        self.pairs = plane.pairs(lag, most)
        self.guess = patches.step_variances(self.pairs) / 2 if guess is None else guess
        self.shape = patches.shape_for(plane, self.pairs)
        self.shape = self.shape._replace(nodes=nodes or self.shape.nodes)
        self.batches = as_arrays(patches.patches_for(plane, self.pairs, self.shape))
        self._last: tuple[np.ndarray, Scores] | None = None

    def _inputs(self, vector: np.ndarray) -> tuple[np.ndarray, patches.Setting]:
        return as_arrays((vector, patches.Setting(self.guess, LEAST_CHANCE)))

    def scored(self, vector: np.ndarray) -> Job[Scores]:
        if self._last and np.array_equal(self._last[0], vector):
            return self._last[1]
        found = Scores(0.0, 0.0, 0.0)
        # Each outcome holds two large matrices, so they are summed as they come.
        for first in range(0, len(self.batches), 16):
            some = self.batches[first : first + 16]
            for _, parts in (
                yield [Call(patches.scores, b, None, self._inputs(vector), False) for b in some]
            ):
                found = Scores(*map(np.add, found, parts))
        if not all(np.isfinite(part).all() for part in found):
            found = Scores(-np.inf, 0 * vector, np.eye(len(vector)), 0 * np.eye(len(vector)))
        self._last = vector, found
        return found

    def stats(self, vector: np.ndarray, found: Scores) -> Gaussian:
        """The quadratic, flattened to allow for the chance of which pairs were kept."""
        if not np.any(found.noise):
            return quadratic(vector, found)
        total = found.information + found.noise
        total += np.diag(1e-9 * np.diag(total) + 1e-9)
        gain = linalg.solve(total, found.information, assume_a="pos").T
        information = gain @ found.information
        return quadratic(
            vector, Scores(0, gain @ found.gradient, (information + information.T) / 2)
        )

    def rescaled(self, vector: np.ndarray, found: Scores, most: float) -> Mode:
        stats = self.stats(vector, found)
        return Mode(vector, stats, *best_scale(stats, SURFACE_PRIOR, self.lead, most))

    def checked(self, vector: np.ndarray) -> Job[dict]:
        steps = self.plane.rows.steps
        first = np.intersect1d(
            spaced_rows(len(steps), self.lag, MOST_CHECKED), first_rows(steps, self.lag)
        )
        pairs = self.plane.between(
            first if len(first) > 1 else self.pairs.first[:MOST_CHECKED], self.lag
        )
        batches = as_arrays(patches.patches_for(self.plane, pairs, self.shape))
        outcomes = yield [
            Call(patches.probabilities, b, None, self._inputs(vector)) for b in batches
        ]
        chances = np.concatenate([found for _, found in outcomes])[: len(pairs.step)]
        return check_steps(self.plane, pairs, chances)
