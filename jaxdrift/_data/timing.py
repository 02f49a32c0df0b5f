"""The times and steps of a series' rows, from its own stamps or from the caller's step."""

from typing import NamedTuple

import numpy as np

from jaxdrift._data.rounding import unrounded
from jaxdrift._data.series import Series
from jaxdrift._data.stamps import (
    Grid,
    find_grid,
    float_noise,
    may_be_rounded,
    merge_equal,
    share_steps,
    typical_step,
)
from jaxdrift._notices import InputError, Notice

_AGREEING = 0.01
"""The relative difference between a step that was typed and the same step in a file."""
_UNEVEN = 0.6
"""In usual steps: rounded stamps differ from it by half at most, and a gap by 1."""


class Timing(NamedTuple):
    """When one path's rows were taken. Irregular paths have no grid; even ones need no stamps."""

    stamps: np.ndarray | None
    grid: Grid | None

    def of_rows(self, rows: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times of some rows, and the step to each from the one before (0 for the first)."""
        if self.grid is None:
            assert self.stamps is not None
            times = np.array(self.stamps[rows], np.float64)
            steps = merge_equal(np.diff(times), float_noise(self.stamps))
            return times, np.concatenate([[0.0], steps])
        ticks = self.grid.ticks[rows]
        steps = np.zeros(len(ticks))
        np.subtract(ticks[1:], ticks[:-1], out=steps[1:])
        steps *= self.grid.step
        times = ticks * self.grid.step
        times += 0.0 if self.stamps is None else float(self.stamps[0])
        return times, steps


def time_rows(series: Series, dt: float | None) -> tuple[list[Timing], str, list[Notice]]:
    """Each path's timing, the time unit, and reasons to doubt them."""
    if dt is not None:
        return _from_step(series, dt)
    if series.times is None:
        raise InputError(
            f"The series has no times. {series._untimed}".strip()
            + " Pass the step between rows as dt= (--dt), or the times as t= (--time-column)."
        )
    timings = [
        _timing(stamps, f" of path {number}" if len(series.times) > 1 else "")
        for number, stamps in enumerate(series.times, 1)
    ]
    grids = share_steps([timing.grid for timing in timings])
    warnings = []
    # One short path among many may alternate by chance.
    rows = [len(grid.ticks) * (1 if may_be_rounded(grid) else -1) for grid in grids if grid]
    if sum(rows) > 0:
        message = (
            "Single and double steps alternate evenly, and were taken as they are. If the time "
            "stamps are only rounded, pass the true step as dt= (--dt)."
        )
        warnings.append(Notice("step", message))
    timings = [timing._replace(grid=grid) for timing, grid in zip(timings, grids, strict=True)]
    return timings, series.time_unit, warnings


def _timing(stamps: np.ndarray, where: str) -> Timing:
    rising = np.isfinite(stamps).all() and np.all(stamps[1:] > stamps[:-1])
    grid = find_grid(stamps) if rising else None
    if (grid is None or may_be_rounded(grid)) and (even := unrounded(stamps)) is not None:
        return Timing(even, find_grid(even))
    if not rising:
        _refuse_order(stamps, where)
    return Timing(stamps, grid)


def _refuse_order(stamps: np.ndarray, where: str) -> None:
    if not np.isfinite(stamps).all():
        raise InputError(
            f"Time number {np.argmin(np.isfinite(stamps)) + 1:,}{where} is missing or infinite. "
            "Every time must be finite: leave out the rows that have none."
        )
    row = int(np.argmin(stamps[1:] > stamps[:-1]))
    raise InputError(
        f"Times must increase, but time number {row + 2:,}{where} is {stamps[row + 1]:.12g}, "
        f"after {stamps[row]:.12g}. Sort the rows, pass separate runs as a list of paths, "
        "or pass the step as dt= (--dt) if the times are rounded."
    )


def _as_taken(stamps: np.ndarray) -> np.ndarray:
    """The times that a fit would use, free of rounding; or the stamps, if it would refuse them."""
    try:
        return _timing(stamps, "").of_rows(slice(None))[0]
    except InputError:
        return stamps


def _from_step(series: Series, dt: float) -> tuple[list[Timing], str, list[Notice]]:
    if series._counters is not None:
        usual = typical_step(series._counters)
        ticks = [(counter - counter[0]) / usual for counter in series._counters]
    else:
        ticks = [np.arange(len(path), dtype=np.float64) for path in series.paths]
    timings = [Timing(None, Grid(path, dt)) for path in ticks]
    if series.times is None or series._counters is not None:
        return timings, "", []
    own = [_as_taken(stamps) for stamps in series.times]
    usual = typical_step(own)
    agrees = abs(usual - dt) <= _AGREEING * dt
    doubts = []
    if not agrees:
        doubts.append(f"give a step of {usual:g} {series.time_unit}".strip())
    if any(np.any(np.abs(np.diff(stamps) - usual) > _UNEVEN * usual) for stamps in own):
        doubts.append("have gaps or uneven steps")
    message = (
        f"The series' own times {' and '.join(doubts)}, but all rows are taken as {dt:g} apart, "
        "as asked. To use its own times, leave out dt= (--dt)."
    )
    return timings, series.time_unit if agrees else "", [Notice("step", message)] if doubts else []
