"""A series on an even clock, for all that is read from its slow motion."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdrift._data.observations import Observations
from jaxdrift._model.units import Units
from jaxdrift._problem.record.clock import on_even_ticks

MOST_TICKS = 1 << 20
"""A longer series is read every few rows. This many hold thousands of any slow relaxation."""

LONGEST_GAP = 20
"""In ticks. A longer gap starts a new path, so that the clock stays about as long as the data."""

OUTSIDE = 0.001
"""On the line, this share of the values at either end does not count towards their range."""


class Trace(NamedTuple):
    """Positions in the standard `units`, NaN in gaps. `path` numbers the unbroken runs, `row` is
    each tick's latest observation, and `step` is a tick in the data's unit of time."""

    y: Float[np.ndarray, " ticks"]
    path: Int[np.ndarray, " ticks"]
    row: Int[np.ndarray, " ticks"]
    step: float
    units: Units

    @property
    def periodic(self) -> bool:
        return self.units.periodic

    def part(self, ticks: slice) -> "Trace":
        step = self.step * (ticks.step or 1)
        return Trace(self.y[ticks], self.path[ticks], self.row[ticks], step, self.units)

    def pairs(self, lag: int, every: int = 1) -> Int[np.ndarray, " pairs"]:
        """Every `every`-th tick that has a value, as has the one `lag` later in its path."""
        first, second = np.s_[: max(len(self.y) - lag, 0) : every], np.s_[lag::every]
        both = np.isfinite(self.y[first] + self.y[second])
        return np.flatnonzero(both & (self.path[first] == self.path[second])) * every

    def points(self) -> np.ndarray:
        """The positions in a form that can be averaged: an angle is a point on the unit circle."""
        return np.exp(2j * np.pi * np.nan_to_num(self.y)) + 0 * self.y if self.periodic else self.y

    def position(self, points: np.ndarray) -> np.ndarray:
        return np.angle(points) / (2 * np.pi) % 1 if self.periodic else points

    def apart(self, difference: np.ndarray) -> np.ndarray:
        """A difference of positions, the short way round."""
        return (difference + 0.5) % 1 - 0.5 if self.periodic else difference


def bulk(y: np.ndarray) -> tuple[float, float]:
    """The range of positions on the line, less any stray ones."""
    low, high = np.nanquantile(y, [OUTSIDE, 1 - OUTSIDE])
    return float(low), float(max(high, low + 1e-9))


def on_a_clock(data: Observations, units: Units) -> Trace:
    """Gaps stay empty, unless they go with the position: the nearest row then stands in."""
    if data.uneven:
        row, path, tick = on_even_ticks(data)
        whole = Trace(units.position(data.values[row]), path, row, tick, units)
        return whole.part(np.s_[:: len(row) // MOST_TICKS + 1])
    ticks = data.steps / units.step
    stride = int(ticks.sum(where=ticks <= LONGEST_GAP) // MOST_TICKS) + 1
    starts = (ticks == 0) | (ticks > LONGEST_GAP * stride)
    clock = np.rint(np.cumsum(np.where(starts, 1, ticks / stride))).astype(np.int32)
    rows = np.flatnonzero(np.diff(clock, prepend=0))
    taken = np.zeros(clock[-1], bool)
    taken[clock[rows] - 1] = True
    row = rows[np.cumsum(taken) - 1]
    y = np.where(taken, units.position(data.values[row]), np.nan)
    path = np.searchsorted(np.flatnonzero(starts), row, side="right")
    return Trace(y, path, row, units.step * stride, units)
