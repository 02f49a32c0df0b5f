"""Catch springs and centres that cannot be those under which the windows were run.

A spring k alone gives a window the variance 1/k, so k times the variance is near 1. That product
is also, exactly, how far the window's mean moves for each unit that its centre moves.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdrift._notices import InputError, listed

UNIT_MISTAKE = 50.0
"""A factor that the free energy does not put between most windows' variances and 1/k. It is below
those of the usual mistakes: 100 for nm and angstroms, and 3,283 for degrees and radians."""
LONE_MISTAKE = 300.0
"""The same for one window among others, which a barrier may split into two distant halves."""
FARTHEST_KT = 50.0
"""The bias's energy at the value nearest to the centre: ten of the spring's own widths away."""
MOST_WELLS = 6
"""A torsion has no more wells, so more windows than this cannot each rest in a well of its own."""
SETTLED = 50.0
"""Summed squared steps over the variance. A path that still spreads freely has about 6."""
_QUARTILES_APART = 1.349
"""In standard deviations of a normal law."""


class Window(NamedTuple):
    """A path under a harmonic bias, whose spring is in kT."""

    name: str
    center: float
    spring: float
    values: np.ndarray


class _Shape(NamedTuple):
    """Where a window's values lie. `low`, `middle` and `high` count from its centre."""

    name: str
    center: float
    low: float
    middle: float
    high: float
    stiffness: float
    least_energy: float
    settled: bool


def check_windows(windows: Sequence[Window], period: float | None) -> None:
    """Refuse windows whose values contradict their springs or centres."""
    shapes = sorted((_shape(window, period) for window in windows), key=lambda one: one.center)
    usual = float(np.median([shape.stiffness for shape in shapes]))
    limit = UNIT_MISTAKE if usual > UNIT_MISTAKE else LONE_MISTAKE
    if stiff := [shape for shape in shapes if shape.stiffness > limit]:
        cure = (
            "If the springs are per rad² and the values in degrees, pass spring_per='rad' "
            "(--spring-per rad), or divide each spring by 3,283."
        )
        raise _contradiction(stiff, "stiff", cure)
    if far := [shape for shape in shapes if shape.least_energy > FARTHEST_KT]:
        raise InputError(
            f"The centre is far from all the values of {_names(far)}: the bias centred at "
            f"{far[0].center:g} is at least {far[0].least_energy:,.0f} kT throughout its window. "
            "Check that each centre belongs to its file and is in the values' unit"
            + (", and that the values are not angles, which need a period." if not period else ".")
        )
    if usual < 1 / UNIT_MISTAKE and _are_held(shapes, period):
        cure = (
            "If the springs are per deg² and the values in radians, pass spring_per='deg' "
            "(--spring-per deg). If the springs are already in the values' unit, leave out "
            "spring_per='rad' (--spring-per rad)."
        )
        raise _contradiction([s for s in shapes if s.stiffness < 1 / UNIT_MISTAKE], "soft", cure)


def _shape(window: Window, period: float | None) -> _Shape:
    offsets = window.values - window.center
    if period is not None:
        # Cut the circle opposite the values, so that a wrong centre does not split them in two.
        phases = offsets * (math.tau / period)
        mean = math.atan2(np.sin(phases).sum(), np.cos(phases).sum()) * period / math.tau
        offsets -= period * np.round((offsets - mean) / period)
    low, lower, middle, upper, high = np.quantile(offsets, [0, 0.25, 0.5, 0.75, 1])
    # Quartiles ignore a start from far away, and the deviation is the smaller for two halves.
    variance = min(float(offsets.var()), ((upper - lower) / _QUARTILES_APART) ** 2)
    energy = window.spring * float(np.abs(offsets).min()) ** 2 / 2
    settled = bool(np.sum(np.diff(offsets) ** 2) > SETTLED * variance)
    stiffness = window.spring * variance
    return _Shape(window.name, window.center, low, middle, high, stiffness, energy, settled)


def _are_held(shapes: list[_Shape], period: float | None) -> bool:
    """Whether springs, and not deep wells, keep the windows narrow.

    Windows in wells are narrow under any spring. But those that share a well lie on top of one
    another, whatever their centres, and those in different wells do not touch.
    """
    pairs = [(a, b) for a, b in itertools.pairwise(shapes) if b.center > a.center]
    too_many = period is not None and len(pairs) >= MOST_WELLS

    def follows(a: _Shape, b: _Shape) -> bool:
        apart = b.center - a.center
        touching = a.high >= apart + b.low
        moved = abs(b.middle - a.middle) < apart / 2
        return moved and a.settled and b.settled and (touching or too_many)

    return 2 * sum(follows(*pair) for pair in pairs) > len(pairs)


def _names(shapes: list[_Shape]) -> str:
    return listed([shape.name for shape in shapes])


def _contradiction(shapes: list[_Shape], how: str, cure: str) -> InputError:
    usual = float(np.median([shape.stiffness for shape in shapes]))
    return InputError(
        f"The spring is too {how} for the spread of {_names(shapes)}: the variance is {usual:.2g} "
        f"times what the spring alone would give. {cure} Otherwise check the units of length "
        "and energy."
    )
