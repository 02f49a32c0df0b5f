"""The energy of hills all along a path, at a cost in proportion to the rows plus the hills.

Earlier hills are summed on a grid, and only the last few are evaluated at each row.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, special

from jaxdrift._model.changing import Hills, Opes, in_order
from jaxdrift._model.in_force import Frame

KNOTS_PER_WIDTH, KNOTS = 6, (4096, 256)
"""Straight lines between them miss a hill by 0.3% of its height. The most are for each coordinate,
in one and in two."""

LEAST_BATCH, MOST_BATCHES = 16, 4000
"""Hills that are added to the grid together, and how often that is done."""

ROWS_AT_ONCE = 4096


class Along(NamedTuple):
    """In kT: at each row, and at each of some probes just after each of some `times`."""

    rows: np.ndarray
    times: np.ndarray
    probes: np.ndarray


class _Sum:
    """Of hills, on a grid over some points."""

    def __init__(self, hills: Hills | Opes, points: np.ndarray, periods: Any) -> None:
        count = len(hills.times)
        self.centers, self.widths = (
            np.reshape(a, (count, -1)) for a in (hills.centers, hills.widths)
        )
        self.heights, self.floor = np.asarray(hills.heights), 0.0
        self.frames = [
            Frame(low, period or high - low, period)
            for low, high, period in zip(points.min(0), points.max(0), periods, strict=True)
        ]
        narrow, most = np.quantile(self.widths, 0.1, axis=0), KNOTS[len(periods) - 1]
        self.lines = [
            frame.origin + frame.length * np.linspace(0, 1, int(np.clip(wanted, 2, most)))
            for frame, width in zip(self.frames, narrow, strict=True)
            for wanted in [KNOTS_PER_WIDTH * frame.length / width + 1]
        ]
        self.table = np.zeros([len(line) for line in self.lines])
        if hills.cutoff is not None and len(periods) == 1:
            self.floor = np.exp(-(hills.cutoff**2) / 2)
        elif hills.cutoff is not None:
            # A product of two bells has no cutoff, so it is given the volume of a hill that has.
            self.heights = self.heights * special.gammainc(2, hills.cutoff**2 / 2)

    def _bells(self, batch: slice, x: np.ndarray, axis: int) -> np.ndarray:
        z = self.frames[axis].offsets(x, self.centers[batch, axis, None])
        z /= self.widths[batch, axis, None]
        return np.maximum(np.exp(-np.minimum(z**2, 200) / 2) - self.floor, 0)

    def add(self, batch: slice) -> None:
        first, *second = (
            self._bells(batch, np.asarray(line), k) for k, line in enumerate(self.lines)
        )
        self.table += (
            (first.T * self.heights[batch]) @ second[0] if second else self.heights[batch] @ first
        )

    def at(self, points: np.ndarray) -> np.ndarray:
        shares = [
            (x - f.origin) / (f.length + 1e-300) for x, f in zip(points.T, self.frames, strict=True)
        ]
        places = [
            (share % 1 if frame.period else share) * (len(line) - 1)
            for share, frame, line in zip(shares, self.frames, self.lines, strict=True)
        ]
        return ndimage.map_coordinates(self.table, places, order=1, mode="nearest")

    def of_latest(self, batch: slice, counts: np.ndarray, points: np.ndarray) -> np.ndarray:
        """At each point, of those in a batch that are among its first so many hills."""
        shapes = np.arange(batch.start, batch.stop)[:, None] < counts
        for axis, x in enumerate(points.T):
            shapes = shapes * self._bells(batch, x, axis)
        return self.heights[batch] @ shapes


def along(
    hills: Hills | Opes,
    moments: np.ndarray,
    points: np.ndarray,
    periods: Any,
    probes: np.ndarray,
    looks: int,
) -> Along:
    """Of the hills laid up to each row's moment. `points` and `probes` have a last axis of
    coordinates. The probes are evaluated about `looks` times."""
    hills = in_order(hills)
    counts = np.searchsorted(hills.times, moments, side="right")
    order, total = np.argsort(counts, kind="stable"), int(counts.max())
    grid, size = (
        _Sum(hills, np.vstack([points, probes]), periods),
        max(LEAST_BATCH, total // MOST_BATCHES),
    )
    firsts = np.arange(0, total + 1, size)
    edges = np.searchsorted(counts[order], np.append(firsts, total + 1))
    rows, seen = np.zeros(len(moments)), {}
    for number, first in enumerate(firsts.tolist()):
        batch = slice(first, min(first + size, total))
        for start in range(edges[number], edges[number + 1], ROWS_AT_ONCE):
            own = order[start : min(start + ROWS_AT_ONCE, edges[number + 1])]
            rows[own] = grid.at(points[own]) + grid.of_latest(batch, counts[own], points[own])
        # The bias changes fastest at first, so each of the first batches gets a look.
        if number < looks // 4 or not number % (len(firsts) // looks + 1):
            seen[first] = grid.at(probes)
        grid.add(batch)
    seen[total] = grid.at(probes)
    laid, sums = np.array(list(seen)), np.array(list(seen.values()))
    times = np.append(min(moments.min(), hills.times[0]), hills.times)[laid]
    return Along(_energy(hills, rows, counts), times, _energy(hills, sums, laid[:, None]))


def _energy(hills: Hills | Opes, sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    if isinstance(hills, Hills):
        return sums
    norms = np.append(1.0, hills.norms)[counts]
    return np.asarray(hills.factor * np.log(np.maximum(sums, 0) / norms + hills.epsilon))
