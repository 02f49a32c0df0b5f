"""Rough fits in two coordinates, lag after lag, for the scan that one coordinate has too."""

import numpy as np

from jaxdrift._engine.calls import Job
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._methods.joint.scoring import LEAD, JointScoring, as_draws
from jaxdrift._methods.lag.rough import POINTS, Rough, opposite_normals
from jaxdrift._methods.marginal.fisher import climb
from jaxdrift._methods.marginal.mode import Mode
from jaxdrift._problem.increments import first_rows
from jaxdrift._problem.joint import Plane
from jaxdrift._results.joint.ground import Ground

STEPS, ARRIVED = 8, 2.0
"""Of the climb. Among some hundred free coefficients, a gain under the second moves no answer."""

LOOK_AHEAD = 4
"""A lag is held against those up to so many times as long. Longer steps cost more to solve."""

GAIN, DAMPING = 2e-4, 4e-4
"""For each pair: a further gain that is not worth a step, and the damping of theta. Where the data
thin out, an undamped step moves F by many kT, and fails."""

FIRST_SCALE = 1.0
"""Of s^2, which grows step by step. Far from the mode, a quadratic asks for far too much."""

SAMPLED_PAIRS = 300

VAGUE = 0.1
"""The standard deviation of log sigma at which a lag has outlasted the motion within wells."""

NUDGE = 0.1
"""In standard deviations."""


def _restored(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=0) + (values - values.mean(axis=0)) / NUDGE


class JointFitter:
    """Each fit starts from the last one's mode, and all share one program."""

    def __init__(self, plane: Plane, equilibrium: bool) -> None:
        self.plane, self.equilibrium = plane, equilibrium
        self.fits: dict[int, tuple[JointScoring, Mode]] = {}
        self.ground: Ground | None = None

    def climbed(self, lag: int) -> Job[tuple[JointScoring, Mode]]:
        if lag in self.fits:
            return self.fits[lag]
        if not self.fits:
            scoring = JointScoring(self.plane, lag, self.equilibrium)
            vector = np.append(0 * scoring.lead, scoring.sketch.theta)
            mode = Mode(vector, Gaussian(vector, vector), FIRST_SCALE, np.ones(len(vector)))
        else:
            last, mode = self.fits[max(self.fits)]
            scoring = JointScoring(self.plane, lag, self.equilibrium, last)
        count = scoring.pairs.weight.sum()
        arrived, damping = (
            ARRIVED + GAIN * count,
            DAMPING * count * (np.arange(len(mode.vector)) >= LEAD),
        )
        self.fits[lag] = (
            scoring,
            (yield from climb(scoring.scored, scoring.rescaled, mode, STEPS, arrived, damping)),
        )
        return self.fits[lag]

    def fit(self, lag: int, _: Rough | None) -> Job[Rough]:
        scoring, mode = yield from self.climbed(lag)
        plane, spread = self.plane, opposite_normals(len(mode.vector)) @ mode.root().T
        # Small steps, scaled up after, since a full one in the finest model roughens every barrier.
        draws = as_draws(plane, mode.vector + NUDGE * spread[None], scoring.guess)
        self.ground = ground = self.ground or Ground(draws)
        times = [ground.relaxation_times(one, 1)[0] for one in ground.generators(draws)]
        energy = draws.potential(plane.y[:: len(plane.y) // POINTS + 1])[0]
        sigma = np.linalg.det(2 * draws.diffusion[0]) ** 0.25
        times, sigma, energy = (_restored(one) for one in (np.log(times), np.log(sigma), energy))
        checks = yield from scoring.checked(mode.vector)
        return Rough(
            rows=lag,
            time=lag * plane.chart.step,
            pairs=len(first_rows(plane.rows.steps, lag)) / lag,
            varying=False,
            timescale=np.exp(times) * plane.chart.step,
            sigma=np.exp(sigma),
            local_error=0.0,
            energy=energy - energy.mean(axis=1, keepdims=True),
            checks=checks,
            look_ahead=LOOK_AHEAD,
            is_last=bool(sigma.std() > VAGUE),
        )

    def change_within(self, lag: int) -> float:
        """The root mean square, in kT, by which the bias's rise along a pair changes within it."""
        if not self.plane.rows.changing or not len(first := first_rows(self.plane.rows.steps, lag)):
            return 0.0
        pairs = self.plane.between(
            np.sort(np.random.default_rng(0).permutation(first)[:SAMPLED_PAIRS]), lag
        )
        lines = np.stack([pairs.start, pairs.start + pairs.move], axis=1)
        change = self.plane.bias_on(pairs.last, lines, False) - self.plane.bias_on(
            pairs.first, lines
        )
        return float(np.sqrt(np.mean((change[:, 1, 1] - change[:, 0, 0]) ** 2)))
