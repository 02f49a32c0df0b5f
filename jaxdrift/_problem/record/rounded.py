"""Values that a converter or a pixel grid has rounded."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from jaxdrift._data.observations import Observations
from jaxdrift._problem.options import LEVEL_CAPS
from jaxdrift._problem.record.rows import subject, warning, with_axis, with_unit

VISIBLE = 1 / (2 * LEVEL_CAPS[-1])
"""As a share of the range. The basis could draw a well at each point of a coarser grid."""

OFF_GRID = 0.1
"""In steps of the grid: how far the digits of a text file may move a value."""

COARSE = 0.1
"""A step of the grid above this share of the values' standard deviation can blur a well."""

PARTS, MATCHINGS = 16, 10
"""Of an interval, each with a flat density; and the rounds of matching that to the counts."""


def rounding(values: np.ndarray, log: bool) -> np.ndarray:
    """The width of the interval that was rounded to each value; 0 unless half the values repeat."""
    plain = np.exp(values) if log else values
    distinct = np.unique(plain)
    if not 1 < len(distinct) <= len(plain) / 2:
        return np.zeros(len(values))
    quantum = np.median(np.diff(distinct))
    return quantum / plain if log else np.full(len(values), quantum)


def unrounded(data: Observations) -> Observations:
    """Each value at a random place in the interval that was rounded to it, if the grid would show.

    The rounding is then like any measurement noise, which a longer lag outlasts.
    """
    rng = np.random.default_rng(0)
    for number, axis in enumerate(data.axes):
        if not (quantum := _visible_quantum(axis)):
            continue
        plain = np.exp(axis.values) if axis.log else axis.values
        distinct = np.unique(plain)
        levels = np.append(0, np.cumsum(np.rint(np.diff(distinct) / quantum))).astype(int)
        spread = plain + quantum * _offsets(levels[np.searchsorted(distinct, plain)], rng)
        note = (
            f"{subject(data, axis, 'values')} are rounded to {with_unit(quantum, axis.unit)}, so "
            "each is spread at random over its interval."
        )
        values = np.log(spread) if axis.log else spread
        data = with_axis(data, number, values=values, recorded=axis.values)
        data = replace(data, notes=(*data.notes, note))
        if quantum > COARSE * plain.std():
            advice = "That blurs any narrower detail. Record more digits if you can."
            data = warning(data, "rounded", f"{note} {advice}")
    return data


def _visible_quantum(axis: Observations) -> float:
    """The step of the even grid that holds all the values, or 0 if none would show."""
    widths = rounding(axis.values[:: len(axis.values) // 100_000 + 1], axis.log)
    if not np.median(widths) > VISIBLE * (axis.period or np.ptp(axis.values)):
        return 0.0
    plain = np.exp(axis.values) if axis.log else axis.values
    distinct, quantum = np.unique(plain), float(widths[0] * (plain[0] if axis.log else 1))
    steps = np.diff(distinct) / quantum
    if abs(steps - np.rint(steps)).max() > OFF_GRID or (axis.log and distinct[0] <= quantum / 2):
        return 0.0
    return quantum


def _offsets(levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From -1/2 to 1/2, by a smooth density that gives each level its own count.

    Even offsets would leave a staircase, and the fit would draw its every stair.
    """
    counts = np.log(np.bincount(levels) + 0.5)
    numbers, logs = np.arange(len(counts)), counts
    parts = numbers[:, None] + (np.arange(PARTS) + 0.5) / PARTS - 0.5
    density = np.ones_like(parts)
    for _ in range(MATCHINGS):
        density = np.exp(CubicSpline(numbers, logs, bc_type="natural")(parts))
        logs = logs + counts - np.log(density.mean(axis=1))
    edges = np.append(0, np.cumsum(density / density.sum(axis=1, keepdims=True)))
    drawn = levels + rng.random(len(levels))
    return np.interp(drawn, edges, np.arange(len(edges)) / PARTS) - levels - 0.5
