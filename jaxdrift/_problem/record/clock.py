"""Rows that are denser in some places than in others, so that only time can be counted."""

from dataclasses import replace

import numpy as np
from scipy import special

from jaxdrift._data.observations import Observations
from jaxdrift._problem.increments import ENOUGH_ROWS, is_short

NEIGHBOURS, PAUSE = 10, 30
"""A step is a pause in the recording if it is the second number of times the mean of so many on
either side. Frames that are lost at random make no such step, and a path that was split at theirs
would be split by its position."""

REGIONS = 12
UNEVEN, CHANCE = 0.1, 1e-6
"""The least root mean square by which the logarithm of the time per row must differ between
regions, which is also the error of F in kT; and the p-value of that difference."""


def _recording(steps: np.ndarray) -> np.ndarray:
    """The steps, with 0 for a pause."""
    around = np.convolve(steps, np.ones(2 * NEIGHBOURS + 1))[NEIGHBOURS:-NEIGHBOURS] - steps
    return steps * (is_short(steps) | (steps <= PAUSE * around / (2 * NEIGHBOURS)))


def _durations(steps: np.ndarray) -> np.ndarray:
    """The time for which each row is the nearest."""
    return (steps + np.append(steps[1:], 0)) / 2


def on_even_ticks(data: Observations) -> tuple[np.ndarray, np.ndarray, float]:
    """The nearest row to each tick of an even clock; its unbroken run's number; and the tick."""
    steps = _recording(data.steps)
    ends, tick = np.cumsum(_durations(steps)), float(steps[steps > 0].mean())
    rows = np.searchsorted(ends, np.arange(tick / 2, ends[-1], tick))
    return rows, np.cumsum(steps == 0)[rows], tick


def with_clock(data: Observations) -> Observations:
    inner = data.steps[data.steps > 0]
    if not np.ptp(inner):
        return data
    steps = _recording(data.steps)
    rows = np.flatnonzero((steps[:-1] > 0) & (steps[1:] > 0))[:: len(steps) // ENOUGH_ROWS + 1]
    durations = _durations(steps)[rows]
    if len(rows) < 10 * REGIONS or not np.ptp(durations):
        return data
    for axis in data.axes:
        places = axis.values[rows] % axis.period if axis.period else axis.values[rows]
        means = np.array(
            [part.mean() for part in np.array_split(durations[places.argsort()], REGIONS)]
        )
        # Neighbouring rows share a step, which doubles the variance of a mean.
        chance = special.chdtrc(REGIONS - 1, len(rows) * means.var() / (2 * durations.var()))
        if np.log(means).std() > UNEVEN and chance < CHANCE:
            note = (
                f"The rows are {means.max() / means.min():.2g} times as dense in some places as in "
                "others, so populations count time, not rows, and so does the lag."
            )
            further = tuple(replace(one, uneven=True) for one in data.further)
            return replace(data, uneven=True, further=further, notes=(*data.notes, note))
    return data
