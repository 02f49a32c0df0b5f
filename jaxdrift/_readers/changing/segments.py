"""Which rows of the series each part of the hills goes with. A hill is laid where the walker is."""

import itertools
from typing import NamedTuple

import numpy as np

from jaxdrift._model.in_force import SAME_MOMENT, unbounded
from jaxdrift._readers.changing.deposits import Deposits, some

SAME_PLACE = 0.05
"""In widths. COLVAR may hold the coordinate to fewer digits than the hills do."""

NEAR_ROW = 3
"""In usual steps: how far from the nearest row a hill may lie if no row has its time."""

MATCHED_HILLS, LEAST_SURE = 100, 10
"""Hills by which a part is matched to rows, and the fewest that end the search if all fit."""


class Segment(NamedTuple):
    """Consecutive rows of one path.

    Attributes:
        path: Its number, and `first` that of the first row in it.
        source: The file that the path begins in.
        step: The usual time between two rows.
        values: They have a column for each coordinate.
        records: The file's other columns, by role.
    """

    path: int
    first: int
    source: str
    step: float
    times: np.ndarray
    values: np.ndarray
    records: dict[str, np.ndarray]

    @property
    def end(self) -> int:
        return self.first + len(self.times)

    @property
    def slack(self) -> float:
        return SAME_MOMENT * self.step

    def rows(self, first: int, end: int) -> "Segment":
        """By their numbers in the path."""
        own = slice(first - self.first, end - self.first)
        records = {name: values[own] for name, values in self.records.items()}
        return self._replace(
            first=first, times=self.times[own], values=self.values[own], records=records
        )


def distances(
    segment: Segment, hills: Deposits, most: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """At each time within the segment at which hills were laid: the number of the first of them,
    and how far the nearest lies from the path. Over 1, it is not this walker's."""
    times = segment.times
    # No hill is laid at a launch's first step, so one at the first row may be of the launch before.
    low, high = np.searchsorted(hills.times, times[[0, -1]] + segment.slack).tolist()
    if most and low + most < high:
        high = int(np.searchsorted(hills.times, hills.times[low + most], side="right"))
    numbers = np.arange(low, high)
    hills = some(hills, numbers)
    after = np.searchsorted(times, hills.times).clip(max=len(times) - 1)
    before = (after - 1).clip(min=0)
    row = np.where(hills.times - times[before] < times[after] - hills.times, before, after)
    frame = unbounded(hills.periods)
    apart = abs(frame.offsets(segment.values[row], hills.centers))
    known = np.isfinite(apart).all(axis=1)
    shared = known & (abs(times[row] - hills.times) < segment.slack)
    if shared.any() or len(times) < 2:
        known, apart = shared, apart / (SAME_PLACE * hills.widths)
    else:
        moves = np.nan_to_num(frame.offsets(segment.values[1:], segment.values[:-1]))
        apart = apart / (NEAR_ROW * np.sqrt(np.mean(moves**2, axis=0)) + 1e-300)
    firsts = np.unique(hills.times[known], return_index=True)[1]
    return numbers[known][firsts], np.minimum.reduceat(apart[known].max(axis=1), firsts)


def _nearest_part(segment: Segment, parts: list[Deposits]) -> int | None:
    """Of parts that fit alike, as when a restart repeats the same steps, the first that lasts."""
    scores, end = [], segment.times[-1]
    # Separate runs mostly come in the order of their hills.
    for number in sorted(range(len(parts)), key=lambda number: number != segment.path):
        part = parts[number]
        if part.times[0] > end + segment.slack or part.times[-1] < segment.times[0] - segment.slack:
            continue
        found = distances(segment, part, MATCHED_HILLS)[1]
        if len(found) and np.mean(found < 1) > 0.5:
            # Rounding differs from hill to hill, and must not decide.
            miss, short = round(float(found.clip(max=1).mean()), 2), max(end - part.times[-1], 0)
            scores.append((miss, short // np.nan_to_num(part.pace, nan=segment.step), number))
            if scores[-1][:2] == (0, 0) and len(found) >= LEAST_SURE:
                break
    return min(scores)[-1] if scores else None


def _starts(path: Segment, headers: np.ndarray, parts: list[Deposits]) -> list[int]:
    """The rows at which a part may begin: at a header or, if those were removed, a pace before the
    part's first hill."""
    starts, stated = set(headers.tolist()), path.times[headers]
    for part in parts:
        first, start = part.times[0], part.times[0] - np.nan_to_num(part.pace, nan=path.step)
        if not np.any((start - path.slack <= stated) & (stated <= first)):
            starts.add(int(np.searchsorted(path.times, start + path.slack)))
    return sorted(starts - {path.end})


def matched(
    path: Segment, headers: np.ndarray, parts: list[Deposits]
) -> list[tuple[Segment, int | None]]:
    """A whole path in segments, each with the number of its part, if any hill lies on it.

    `headers` are the rows, from 0 on, above which the path's files have a header.
    """
    edges = [*_starts(path, headers, parts), path.end]
    owners = [_nearest_part(path.rows(*ends), parts) for ends in itertools.pairwise(edges)]
    found: list[tuple[int, int | None]] = []
    for first, owner in zip(edges, owners, strict=False):
        if first in headers or (owner is not None and found[-1][1] not in (None, owner)):
            found.append((first, owner))
        elif owner is not None:
            found[-1] = found[-1][0], owner
    ends = [first for first, _ in found[1:]] + [path.end]
    return [(path.rows(first, end), owner) for (first, owner), end in zip(found, ends, strict=True)]
