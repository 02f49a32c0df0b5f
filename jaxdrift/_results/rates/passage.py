"""Mean first-passage times between two nodes: from the model, and as counted in the data."""

from collections.abc import Callable

import numpy as np

from jaxdrift._results.curves.domain import ROWS_AT_ONCE
from jaxdrift._results.curves.landscape import Landscape, log_sum, log_sums
from jaxdrift._results.draws import Draws


def log_passage_times(block: Landscape, starts: list[int], target: int) -> np.ndarray:
    """The log of the mean time, in tau, from each start to `target`; shape (draws, starts)."""
    times = _round_the_circle if block.periodic else _along_the_line
    return np.log(2) + np.stack(times(block, starts, target), axis=1)


def _round_the_circle(block: Landscape, starts: list[int], target: int) -> list[np.ndarray]:
    """Cut the circle at the target, and integrate the Green's function of the interval."""
    cells = block.cells
    turn, node = np.divmod(target % cells + np.arange(cells), cells)
    width = np.append(np.logaddexp(block.log_width[0], block.log_width[-1]), block.log_width[1:-1])
    mass = (width[node] - block.potential[:, node] + turn * block.affinity)[:, 1:]
    resistance = block.log_resistance[:, node] - turn * block.affinity
    before, after = log_sums(resistance), log_sums(resistance, reverse=True)
    total, before, after = before[:, -1], before[:, 1:-1], after[:, 1:-1]
    times = []
    for start in starts:
        at = (start - target) % cells - 1
        green = np.minimum(before, before[:, at, None]) + np.minimum(after, after[:, at, None])
        times.append(log_sum(mass + green) - total)
    return times


def _along_the_line(block: Landscape, starts: list[int], target: int) -> list[np.ndarray]:
    """With reflecting ends, each cell on the way is crossed by all the mass behind it."""
    mass = block.log_width - block.potential
    rightwards = block.log_resistance + log_sums(mass)[:, 1:-1]
    leftwards = block.log_resistance + log_sums(mass, reverse=True)[:, 1:-1]
    return [
        log_sum(rightwards[:, start:target] if start < target else leftwards[:, target:start])
        for start in starts
    ]


def count_passages(draws: Draws, cores: np.ndarray, cell: Callable[..., np.ndarray]) -> np.ndarray:
    """How often the data go from one well to another, by any route, within a path.

    `cell` takes standard positions to cells, and `cores` those to the well whose core they are in,
    or -1.
    """
    points, wells = draws.observations.points, int(cores.max()) + 1
    starts = np.flatnonzero(draws.observations.steps == 0)
    paths, labels = [], []
    for first in range(0, len(points), ROWS_AT_ONCE):
        label = cores[cell(draws.units.position(points[first : first + ROWS_AT_ONCE]))]
        row = np.flatnonzero(label >= 0)
        path = np.searchsorted(starts, first + row, side="right")
        entered = np.diff(label[row] + wells * path, prepend=-1) != 0
        paths.append(path[entered].astype(np.int32))
        labels.append(label[row[entered]].astype(np.int16))
    path, label = np.concatenate(paths), np.concatenate(labels)
    counts = np.zeros((wells, wells), int)
    for a, b in zip(*np.nonzero(~np.eye(wells, dtype=bool)), strict=True):
        either = (label == a) | (label == b)
        well, same = label[either], np.diff(path[either]) == 0
        counts[a, b] = np.count_nonzero((well[:-1] == a) & (well[1:] == b) & same)
    return counts
