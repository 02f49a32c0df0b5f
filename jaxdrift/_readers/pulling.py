"""The spring of a GROMACS window, from its pull force: that is -spring (x - centre), exactly."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from jaxdrift._notices import InputError
from jaxdrift._readers.bias_column import LEAST_ROWS, UNEXPLAINED
from jaxdrift._readers.loading import Loaded
from jaxdrift._readers.programs.xvg import MIXED_UNITS

PER_DEGREE = math.pi / 180
"""mdrun writes an angle in degrees, and its force per radian."""


def derived_spring(positions: Loaded, forces: list[Loaded], thermal: float) -> tuple[float, float]:
    """The centre, and the spring in the forces' unit of energy, in which kT is `thermal`.

    `forces` has a column for each pull coordinate. The one that follows the positions is taken.
    """
    misfit, center, spring = min(
        _line(*_at_shared_times(positions, one), positions) for one in forces
    )
    if not (misfit <= UNEXPLAINED and spring > 0):
        raise InputError(
            f"The force in {forces[0].source} is not that of a fixed spring on the values in "
            f"{positions.source}. Check that both lists name the runs in the same order, and the "
            "column. A centre that moves, a flat bottom and a constraint cannot be fitted."
        )
    scales = {"deg": [PER_DEGREE], MIXED_UNITS: [1.0, PER_DEGREE]}.get(positions.column.unit, [1.0])
    # If the file leaves the unit open, the right one gives the window the spring's own width.
    stiffness = spring * _variance(positions) / thermal
    return center, spring * min(scales, key=lambda scale: abs(np.log(stiffness * scale)))


def _variance(positions: Loaded) -> float:
    x = np.concatenate(positions.values)
    x = x[np.isfinite(x)]
    return float(np.var(x - 360 * np.round((x - x[0]) / 360)))


def _at_shared_times(positions: Loaded, forces: Loaded) -> tuple[np.ndarray, np.ndarray]:
    """The two files may be written at different intervals."""
    x, force = (np.concatenate(one.values) for one in (positions, forces))
    if positions.timeline.blocks and forces.timeline.blocks:
        times = [np.concatenate(one.timeline.blocks) for one in (positions, forces)]
        if not np.array_equal(times[0], times[1]):
            _, here, there = np.intersect1d(times[0], times[1], return_indices=True)
            x, force = x[here], force[there]
    x, force = x[: len(force)], force[: len(x)]
    known = np.isfinite(x) & np.isfinite(force)
    if len(np.unique(x[known])) < LEAST_ROWS:
        raise InputError(
            f"{positions.source} and {forces.source} share fewer than {LEAST_ROWS} times with "
            "distinct values, too few to show a spring. Check that they are of one run."
        )
    return x[known], force[known]


def _line(x: np.ndarray, force: np.ndarray, positions: Loaded) -> tuple[float, float, float]:
    """The share of the force that a spring leaves unexplained, its centre, and its constant."""
    if positions.column.unit in ("deg", MIXED_UNITS):
        x = x - 360 * np.round((x - x[np.argmin(abs(force))]) / 360)
    if not np.ptp(force):
        return math.inf, 0.0, 0.0
    line = Polynomial.fit(x, force, 1)
    misfit = float((force - line(x)).std() / force.std())
    return misfit, float(line.roots()[0]), -float(line.deriv()(0.0))
