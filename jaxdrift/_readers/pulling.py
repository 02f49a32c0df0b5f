"""The spring of a GROMACS run, from its pull force: that is -spring (x - centre), exactly."""

import math
from dataclasses import replace

import numpy as np

from jaxdrift._notices import InputError, Notice
from jaxdrift._readers.bias_column import LEAST_ROWS
from jaxdrift._readers.loading import Loaded
from jaxdrift._readers.programs.xvg import MIXED_UNITS

PER_DEGREE = math.pi / 180
"""mdrun writes an angle in degrees, and its force per radian."""

LEAST_AS_ANGLE = 3
"""In kT. Taken for a distance, an angle's spring seems to hold 57 kT where it holds 1."""

PRINTED = 1e-5
"""The relative precision of mdrun's six digits."""


def restrained(positions: Loaded, forces: list[Loaded], thermal: float) -> Loaded:
    """With its restraint, fixed or at a steady rate. kT is `thermal` in the forces' unit of energy.

    `forces` has a column for each pull coordinate. The one that follows the positions is taken.
    """
    for one in forces:
        if found := _spring(positions, one, thermal):
            others = (
                f for f in forces if f is not one and np.nan_to_num(np.hstack(f.values)).any()
            )
            further = [_second_coordinate(other) for other in others][:1]
            return found._replace(warnings=found.warnings + further)
    own = [one for one in forces if one.column.name == positions.column.name] or forces
    raise InputError(_no_spring(positions, own[0], thermal))


def _spring(positions: Loaded, forces: Loaded, thermal: float) -> Loaded | None:
    from jaxdrift._model.bias import Harmonic
    from jaxdrift._readers.changing.applied import spring_energy, steadily_dragged

    unit, (times, x, force) = positions.column.unit, _at_shared_times(positions, forces)
    period = 360.0 if unit in ("deg", MIXED_UNITS) else None
    if not np.ptp(force) or not (found := steadily_dragged(times, x, force / thermal, period)):
        return None
    if unit == MIXED_UNITS:
        # In the right unit, the force's spread is about what kT gives to that spring.
        spring = found.spring if isinstance(found, Harmonic) else found.springs[0]
        unit = "nm" if spring_energy(force / thermal, float(spring)) < LEAST_AS_ANGLE else "deg"
    if unit == "deg":
        found = steadily_dragged(times, x, force * PER_DEGREE / thermal, period)
    return positions._replace(bias=found, column=replace(positions.column, unit=unit))


def _second_coordinate(forces: Loaded) -> Notice:
    message = (
        f"{forces.source} has a force on pull coordinate {forces.column.name} too, which is not "
        "taken out. So the free energy is that of the system under that restraint. If it differs "
        "between the windows, give both centres and springs in wham-2d's metadata, with "
        "joint= (--joint)."
    )
    return Notice("biased", message)


def _no_spring(positions: Loaded, forces: Loaded, thermal: float) -> str:
    """Which of GROMACS's other kinds of pulling the force looks like."""
    times, x, force = _at_shared_times(positions, forces)
    said = f"The force in {forces.source}"
    if not force.any():
        return f"{said} is zero, so there is no bias. Fit {positions.source} by itself."
    if not np.ptp(force):
        pull = force[0] / thermal * (PER_DEGREE if positions.column.unit == "deg" else 1)
        return (
            f"{said} is constant, as of the type constant-force, and no umbrella. In Python, fit "
            f"{positions.source} by itself, with bias=jaxdrift.Pull({pull:.6g})."
        )
    if np.std(x - np.polyval(np.polyfit(times, x, 1), times)) <= PRINTED * abs(x).max():
        return f"{said} is that of a constraint. The coordinate is not free, so it shows no drift."
    if np.count_nonzero(force == 0) >= LEAST_ROWS:
        return f"{said} is often zero, as of a flat-bottom potential, which is not read."
    return (
        f"{said} is not that of a spring, fixed or at a steady rate, on the values in "
        f"{positions.source}. It may be that of AWH, which is not read: `gmx awh` gives its free "
        "energy. For umbrellas, check that both lists name the runs in the same order."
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
    if np.count_nonzero(known) < LEAST_ROWS:
        raise InputError(
            f"{positions.source} and {forces.source} share fewer than {LEAST_ROWS} times, too few "
            "to show a spring. Check that they are of one run."
        )
    return stamps[: len(x)][known], x[known], force[known]
