"""Catch springs and centres that cannot be those under which the windows were run.

A spring k alone gives a window the variance 1/k, so k times the variance is near 1. That product
is also, exactly, how far the window's mean moves for each unit that its centre moves.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdrift._data.periods import period_option
from jaxdrift._notices import InputError, listed

UNIT_MISTAKE = 50.0
"""A factor that the free energy does not put between most windows' variances and 1/k. It is below
those of the usual mistakes: 100 for nm and angstroms, and 3,283 for degrees and radians."""
LONE_MISTAKE = 300.0
"""The same for one window among others, which a barrier may split into two distant halves."""
FARTHEST_KT = 50.0
"""The bias's energy at the value nearest to the centre: ten of the spring's own widths away. A
window or two may be that far off, as where two molecules cannot come so close, but not most."""
COPIED_ROWS = 50
"""Two runs may start from one frame, but if they share this many values, they are one run."""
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
    """Refuse copies, and windows whose values contradict their springs or centres."""
    _check_copies(windows)
    if period is None:
        _check_seam(windows)
    _check_shapes(windows, period)


def _check_copies(windows: Sequence[Window]) -> None:
    first: dict[bytes, Window] = {}
    for window in windows:
        head = window.values[:COPIED_ROWS]
        if np.ptp(head) and (other := first.setdefault(head.tobytes(), window)) is not window:
            raise InputError(
                f"{window.name} holds the same values as {other.name}. A copy adds no data, and "
                "would only narrow the band. List each run once."
            )


def _check_seam(windows: Sequence[Window]) -> None:
    """Catch angles without a period: values that lie a whole turn from their centre."""

    def highest(window: Window, turn: float | None) -> float:
        offsets = window.values - window.center
        offsets = offsets if turn is None else offsets - turn * np.round(offsets / turn)
        return window.spring * float(np.quantile(abs(offsets), 0.99)) ** 2 / 2

    far = [window for window in windows if highest(window, None) > FARTHEST_KT]
    reach = max((float(abs(w.values - w.center).max()) for w in far), default=0)
    for turn, cure in ((math.tau, "2pi"), (360.0, "360")):
        if far and all(highest(window, turn) < FARTHEST_KT for window in far) and reach < 2 * turn:
            raise InputError(
                f"Values of {far[0].name} lie a whole turn from its centre, so they seem to be "
                f"angles, which need a period. Pass {period_option(cure)}."
            )


def _check_shapes(windows: Sequence[Window], period: float | None) -> None:
    shapes = sorted((_shape(window, period) for window in windows), key=lambda one: one.center)
    usual = float(np.median([shape.stiffness for shape in shapes]))
    limit = UNIT_MISTAKE if usual > UNIT_MISTAKE else LONE_MISTAKE
    if stiff := [shape for shape in shapes if shape.stiffness > limit]:
        cure = (
            "If the springs are per rad² and the values in degrees, pass spring_per='rad' "
            "(--spring-per rad), or divide each spring by 3,283."
        )
        raise _contradiction(stiff, "stiff", cure)
    far = [shape for shape in shapes if shape.least_energy > FARTHEST_KT]
    if len(far) > max(len(shapes) / 2, 2):
        raise InputError(
            f"The centre is far from all the values of {_names(far)}: the bias centred at "
            f"{far[0].center:g} is at least {far[0].least_energy:,.0f} kT throughout its window. "
            "Check that each centre belongs to its file and is in the values' unit."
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
