"""The spring of a GROMACS run, from its pull force: that is -spring (x - centre), exactly."""

import math
from typing import Any

import numpy as np

from jaxdrift._notices import InputError
from jaxdrift._readers.bias_column import LEAST_ROWS
from jaxdrift._readers.loading import Loaded
from jaxdrift._readers.programs.xvg import MIXED_UNITS

PER_DEGREE = math.pi / 180
"""mdrun writes an angle in degrees, and its force per radian."""


def derived_restraint(positions: Loaded, forces: list[Loaded], thermal: float) -> Any:
    """The restraint, fixed or at a steady rate. kT is `thermal` in the forces' unit of energy.

    `forces` has a column for each pull coordinate. The one that follows the positions is taken.
    """
    from jaxdrift._model.bias import Harmonic
    from jaxdrift._readers.changing.applied import steadily_dragged

    unit = positions.column.unit
    period = 360.0 if unit in ("deg", MIXED_UNITS) else None
    scales = {"deg": [PER_DEGREE], MIXED_UNITS: [1.0, PER_DEGREE]}.get(unit, [1.0])
    for one in forces:
        times, x, force = _at_shared_times(positions, one)
        # If the file leaves the unit open, the right one gives the force the spring's own spread.
        found = [steadily_dragged(times, x, force * scale / thermal, period) for scale in scales]
        if found[0] is not None:
            spring = found[0].spring if isinstance(found[0], Harmonic) else found[0].springs[0]
            energies = np.var(force / thermal) * np.array(scales) * scales[0] / spring
            return found[np.argmin(abs(np.log(energies)))]
    raise InputError(
        f"The force in {forces[0].source} is not that of a spring, fixed or at a steady rate, on "
        f"the values in {positions.source}. Check that both lists name the runs in the same order, "
        "and the column. A flat bottom and a constraint cannot be fitted."
    )


def _at_shared_times(positions: Loaded, forces: Loaded) -> tuple[np.ndarray, ...]:
    """The two files may be written at different intervals."""
    x, force = (np.concatenate(one.values) for one in (positions, forces))
    stamps = np.concatenate(positions.timeline.blocks or [np.arange(len(x), dtype=float)])
    if positions.timeline.blocks and forces.timeline.blocks:
        times = [np.concatenate(one.timeline.blocks) for one in (positions, forces)]
        if not np.array_equal(times[0], times[1]):
            _, here, there = np.intersect1d(times[0], times[1], return_indices=True)
            stamps, x, force = stamps[here], x[here], force[there]
    x, force = x[: len(force)], force[: len(x)]
    known = np.isfinite(x) & np.isfinite(force)
    if len(np.unique(x[known])) < LEAST_ROWS:
        raise InputError(
            f"{positions.source} and {forces.source} share fewer than {LEAST_ROWS} times with "
            "distinct values, too few to show a spring. Check that they are of one run."
        )
    return stamps[: len(x)][known], x[known], force[known]
