"""What the scan watches of a fit in two coordinates."""

from typing import Any

import numpy as np

from jaxdrift._geometry.two_d.fields import diffusion, potential
from jaxdrift._geometry.two_d.grid import Grid
from jaxdrift._geometry.two_d.motion import Motion
from jaxdrift._methods.lag.rough import POINTS, Rough, opposite_normals
from jaxdrift._problem.increments import first_rows
from jaxdrift._results.draws import Draws

LOOK_AHEAD = 4
"""A lag is held against those up to so many times as long. Longer steps cost more to solve."""

VAGUE = 0.1
"""The standard deviation of log sigma at which a lag has outlasted the motion within wells."""

NUDGE = 0.1
"""In standard deviations."""


def _restored(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=0) + (values - values.mean(axis=0)) / NUDGE


def rough_answers(motion: Motion, checks: dict[str, Any]) -> Rough:
    """From a Gaussian at the mode."""
    mode, path, layout = motion.mode, motion.path, motion.target
    # Small steps, scaled up after, since a full one in the finest model roughens every barrier.
    normals = opposite_normals(len(motion.free))[:, motion.free]
    vectors = mode.vector + NUDGE * (normals @ mode.root().T)[None]
    given = layout.split(vectors)
    blocks = layout.reported(vectors, np) | {"flow": given.flow if layout.rotating else None}
    draws = Draws.of(motion.problem, theta=given.theta, samples={}, **blocks)
    grid, step = Grid(draws), draws.units.step
    times = [grid.relaxation_times(one, 1)[0] for one in grid.generators(draws)]
    energy = potential(draws, path.y[:: len(path.y) // POINTS + 1])[0]
    sigma = np.linalg.det(2 * diffusion(draws)[0]) ** 0.25
    times, sigma, energy = (_restored(one) for one in (np.log(times), np.log(sigma), energy))
    return Rough(
        rows=motion.lag,
        time=step,
        pairs=len(first_rows(path.data.steps, motion.lag)) / motion.lag,
        varying=False,
        timescale=np.exp(times) * step,
        sigma=np.exp(sigma),
        local_error=0.0,
        energy=energy - energy.mean(axis=1, keepdims=True),
        checks=checks,
        look_ahead=LOOK_AHEAD,
        is_last=bool(sigma.std() > VAGUE),
    )
