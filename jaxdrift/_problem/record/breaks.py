"""Steps that no diffusion could have made: joins of runs, swaps of tracks, and jumps."""

from dataclasses import replace

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._data.series import counted
from jaxdrift._notices import listed
from jaxdrift._problem.increments import differences, trimmed_variance
from jaxdrift._problem.record.rows import path_name, path_numbers, warning, with_rows

IMPOSSIBLE, UNLIKELY = 7.0, 5.0
"""In standard deviations. A normal step passes the first once in 4e11, and the second once in
2e6."""

NEIGHBOURS, OTHER_BREAKS = 20, 2
"""On either side, the steps that give a step's own scale, since D may vary; and how many of the
largest of those are passed over."""

ALONE = 3
"""A break is this many times the step before it and the one after. A fast crossing is not."""

LEAST_MEMORY = 0.2
"""The share of its place in a well that a path must remember from row to row. With less, a whole
passage fits between two rows."""

MOST_JUDGED = 20_000
"""Long steps. A series with more has heavy tails, and no breaks that stand apart from those."""


def _follows_the_motion(moves: np.ndarray) -> bool:
    """In a well, steps one and two apart have the correlations -(1 - m) / 2 and m times that, for
    the memory m. So their ratio gives it, where the first is large enough to show a well."""
    near, far = (moves[lag:] @ moves[:-lag] / (moves @ moves) for lag in (1, 2))
    return bool(near > -LEAST_MEMORY or far / near > LEAST_MEMORY)


def _impossible(axis: Observations) -> np.ndarray:
    """The rows that such steps lead to."""
    rows = np.flatnonzero(axis.steps)
    moves = differences(axis)[rows - 1]
    moves = (moves - np.median(moves)) / np.sqrt(axis.steps[rows])
    scale = np.sqrt(trimmed_variance(moves**2))
    long = np.flatnonzero(abs(moves) > UNLIKELY * scale)
    if not 0 < len(long) <= MOST_JUDGED or len(moves) <= 2 * NEIGHBOURS:
        return rows[:0]
    if not _follows_the_motion(np.where(abs(moves) > UNLIKELY * scale, 0, moves) + 1e-150):
        return rows[:0]
    padded = np.pad(abs(moves), NEIGHBOURS, "reflect")
    around = padded[long[:, None] + np.arange(2 * NEIGHBOURS + 1)]
    own = np.sqrt(np.mean(np.sort(around)[:, : -1 - OTHER_BREAKS] ** 2, axis=1))
    sizes = abs(moves[long]) / np.maximum(own, scale)
    alone = abs(moves[long]) > ALONE * around[:, [NEIGHBOURS - 1, NEIGHBOURS + 1]].max(axis=1)
    # Under heavy tails, each size is outnumbered by those a little below it.
    limit = IMPOSSIBLE
    while (breaks := alone & (sizes > limit)).any():
        if 2 * breaks.sum() > np.count_nonzero(sizes > max(limit / 2, UNLIKELY)):
            break
        limit *= 2**0.5
    return rows[long[breaks]]


def split_at_breaks(data: Observations) -> Observations:
    rows = np.unique(np.concatenate([_impossible(axis) for axis in data.axes]))
    if not len(rows):
        return data
    path, steps = path_numbers(data), data.steps.copy()
    steps[rows] = 0
    places = [
        f"{data.times[row]:g}" + (f" in {path_name(data, int(path[row]))}" if path[-1] else "")
        for row in rows.tolist()
    ]
    message = (
        f"No diffusion could have made {counted(len(rows), 'step')} of over {IMPOSSIBLE:g} "
        f"standard deviations, at the time {listed(places)}. Runs may have been joined there, or "
        "tracks swapped. The series is split there, so they count as no passage. If they are real "
        "jumps, raise stride= (--stride) until a row forgets the last, and go by the states."
    )
    split = with_rows(data, np.ones(len(steps), bool), steps)
    return warning(replace(split, breaks=len(rows)), "breaks", message)
