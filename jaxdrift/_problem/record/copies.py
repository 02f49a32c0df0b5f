"""Paths, or stretches of one, that repeat others. They count once."""

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._notices import listed
from jaxdrift._problem.increments import differences
from jaxdrift._problem.record.rows import path_name, path_numbers, warning, with_rows

RUN = 32
"""Changes of the step that must repeat in a row. Their signs then fill one 32-bit word."""

ALIKE = 0.1
"""The share by which a copy's changes may differ, as they do when it has fewer digits."""

LEAST_SHARE = 0.01
"""Of the rows. Fewer copies move no answer, and coarsely rounded values make a few by chance."""


def _repeats(axis: Observations) -> np.ndarray:
    """For each run of rows, the first row of an earlier one with the same steps, or -1.

    Changes of the step are compared, since they are mostly noise even where the motion is smooth.
    """
    changes = np.diff(differences(axis))
    count = max(len(changes) - RUN + 1, 0)
    words, rising, found = np.zeros(count, np.uint32), changes > 0, np.full(count, -1)
    for place in range(RUN):
        words = words << 1 | rising[place : place + count]
    if np.count_nonzero(np.diff(np.sort(words)) == 0) * RUN < LEAST_SHARE * count:
        return found
    _, firsts, kind = np.unique(words, return_index=True, return_inverse=True)
    later = np.flatnonzero(firsts[kind] <= np.arange(count) - RUN)
    earlier, (miss, size, moving) = firsts[kind[later]], np.zeros((3, len(later)))
    for place in range(RUN):
        own = changes[later + place]
        miss += abs(own - changes[earlier + place])
        size += abs(own)
        moving += own != 0
    same = (miss < ALIKE * size) & (2 * moving > RUN)
    found[later[same]] = earlier[same]
    return found


def without_copies(data: Observations) -> Observations:
    each = np.array([_repeats(axis) for axis in data.axes])
    starts, count = np.flatnonzero(np.all(each >= 0, axis=0)), len(data.values)
    # A run of changes spans two rows more.
    begun, ended = (np.bincount(rows, minlength=count + 1) for rows in (starts, starts + RUN + 2))
    copied = np.cumsum(begun - ended)[:-1] > 0
    if copied.mean() < LEAST_SHARE:
        return data
    path = path_numbers(data)
    steps = np.where(np.append(False, copied[:-1]), 0.0, data.steps)
    # What is left between two copies was only rounded differently.
    piece = np.cumsum((steps == 0) | copied)
    lengths = np.bincount(piece, ~copied)
    scrap = (lengths[piece] < RUN) & (lengths[piece] < np.bincount(path)[path])
    kept = ~(copied | scrap)
    if np.count_nonzero(steps[kept]) < RUN:
        return data
    # The runs at either end of a copy reach into its neighbours, so one from its middle is asked.
    copies, firsts, runs = np.unique(path[starts + RUN // 2], True, return_counts=True)
    sources = path[each[0, starts[firsts + runs // 2]] + RUN // 2]
    names = [
        f"{path_name(data, a)} repeats {path_name(data, b) if a != b else 'itself'}"
        for a, b in zip(copies.tolist(), sources.tolist(), strict=True)
    ]
    message = (
        f"{count - kept.sum():,} of {count:,} rows are copies of others, and count once: "
        f"{listed(names)}. Check for a file that was given twice, or runs with the same seed."
    )
    return warning(with_rows(data, kept, steps), "copies", message)
