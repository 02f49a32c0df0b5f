"""Observations in standard units, and the parts of a long series that are worth checking."""

from typing import NamedTuple

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._model.units import Units
from jaxdrift._problem.increments import lag_clock

BLOCKS = 20
"""A series too long to check whole is checked in this many evenly spaced runs."""

PIECE_OVER_OVERLAP = 4
"""A piece is this many times as long as its lead-in, which thus adds a quarter to the work."""


class Paths(NamedTuple):
    """Paths end to end: positions that are not reduced to one period, and steps (0 at a start)."""

    y: np.ndarray
    steps: np.ndarray
    wrapped: bool


def standard_paths(
    data: Observations, units: Units, rows: np.ndarray | None = None, lag: int = 1
) -> Paths:
    """The given rows, of which those `lag` apart in one path are joined. By default, all."""
    values, steps = data.values, data.steps
    if rows is not None:
        starts = rows[0] + np.flatnonzero(steps[rows[0] : rows[-1] + 1] == 0)
        path = np.searchsorted(starts, rows, side="right")
        clock = lag_clock(data, lag)
        joined = (clock[rows[1:] - 1] - clock[rows[:-1]] < lag) & (np.diff(path) == 0)
        elapsed = steps[rows[1:]] if lag == 1 else np.diff(data.times[rows])
        values, steps = values[rows], np.append(0.0, np.where(joined, elapsed, 0.0))
    y = (values - values[0]) / units.length + units.position(values[0])
    return Paths(y, steps / units.step, data.wrapped)


def spaced_rows(data: Observations, lag: int, most: int, among: slice = slice(None)) -> np.ndarray:
    """Rows a lag apart, or runs of them with `most` in all."""
    clock = lag_clock(data, lag)
    ticks = np.arange(clock[among][0], clock[among][-1] + 0.5, lag)
    if len(ticks) > most:
        length = most // BLOCKS
        firsts = np.linspace(0, len(ticks) - length, BLOCKS).astype(int)
        ticks = ticks[(firsts[:, None] + np.arange(length)).ravel()]
    rows = np.searchsorted(clock, ticks - 0.5)
    return rows[np.diff(rows, prepend=-1) > 0]


class Pieces(NamedTuple):
    """Paths cut into overlapping pieces, side by side, so that a filter takes all in one pass.

    A filter forgets its start, so each piece leads in and out with rows that belong to its
    neighbours. `rows` has shape (length, pieces); only the entries marked `own` are to be kept.
    """

    rows: np.ndarray
    own: np.ndarray
    y: np.ndarray
    steps: np.ndarray


def cut_up(paths: Paths, overlap: int, lead_out: bool) -> Pieces:
    count = len(paths.y)
    length = min(PIECE_OVER_OVERLAP * overlap, count)
    overlap *= length < count
    offsets = np.arange(-overlap, length + overlap * lead_out)[:, None]
    rows = offsets + np.arange(0, count, length)
    inside = (rows >= 0) & (rows < count)
    rows = rows.clip(0, count - 1)
    steps = np.where(inside, paths.steps[rows], 0.0)
    steps[0] = 0
    return Pieces(rows, inside & (offsets >= 0) & (offsets < length), paths.y[rows], steps)
