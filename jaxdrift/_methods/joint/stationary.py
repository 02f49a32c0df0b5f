"""The surface from where the points lie: for windows, and for a series that no lag serves."""

from typing import Any, NamedTuple

import numpy as np

from jaxdrift._checks.slips import CENTRE_LIMIT, SPRING_LIMIT
from jaxdrift._engine.calls import Job
from jaxdrift._evidence.surface import Occupancy
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._likelihood.pairwise import Scores
from jaxdrift._methods.joint.scoring import LEAD, best_prior
from jaxdrift._methods.marginal.fisher import climb, quadratic
from jaxdrift._methods.marginal.mode import Mode
from jaxdrift._model.plane import SURFACE
from jaxdrift._notices import Notice
from jaxdrift._problem.joint import Plane


class Positions(NamedTuple):
    """`excess` is the factor by which the windows' disagreement widens the band."""

    mode: Mode
    excess: float
    details: dict[str, Any]
    notices: list[Notice]


def from_positions(plane: Plane) -> Job[Positions]:
    seen = Occupancy(plane)

    def scored(vector: np.ndarray) -> Job[Scores]:
        yield from ()
        value, gradient, curvature = seen.scores(vector[LEAD:])
        return Scores(value, np.pad(gradient, (LEAD, 0)), np.pad(curvature, (LEAD, 0)))

    def rescaled(vector: np.ndarray, found: Scores, most: float) -> Mode:
        stats = quadratic(vector, found)
        return Mode(vector, stats, *best_prior(stats, np.zeros(LEAD), most))

    zeros = np.zeros(LEAD + SURFACE.sizes[-1])
    mode = yield from climb(scored, rescaled, Mode(zeros, Gaussian(zeros, zeros), 1.0, zeros))
    excess, notices = 1.0, []
    if len(plane.groups) > 1:
        shift, widths = seen.misses(mode.vector[LEAD:])
        excess = max(float(np.sqrt(np.mean(seen.sizes[:, None] * shift**2))), 1.0)
        notices = _slips(np.median(abs(shift), axis=0).max(), np.median(widths, axis=0))
        mode = mode._replace(stats=Gaussian(*(part / excess**2 for part in mode.stats)))
    return Positions(mode, excess, {"effective_values": float(seen.sizes.sum())}, notices)


def _slips(shift: float, widths: np.ndarray) -> list[Notice]:
    factor = float(widths[np.argmax(abs(np.log(widths)))])
    if shift > CENTRE_LIMIT:
        message = (
            f"The windows' means typically lie {shift:.2g} standard deviations from where any "
            "surface could put them. Check each line's centres, and their order."
        )
        return [Notice("window_centres", message)]
    if max(factor, 1 / factor) > SPRING_LIMIT:
        message = (
            f"The widths imply springs {factor:.2g} times those given. Check their unit of "
            "energy, a factor of 2, and whether they are per radian or per degree."
        )
        return [Notice("window_springs", message)]
    return []
