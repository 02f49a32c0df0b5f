"""When a walker read the others' files of hills, which it does whatever time each has reached.

The `clock` column tells that to a second. The bias that the walker showed tells it to a hill.
"""

import numpy as np

from jaxdrift._model.changing import Hills
from jaxdrift._model.in_force import SAME_MOMENT, sums_in_force, unbounded
from jaxdrift._readers.changing.comparison import EXACT, Comparison
from jaxdrift._readers.changing.deposits import Deposits, by_time, one_after_another, some
from jaxdrift._readers.changing.histories import History

MOST_WORK = 2e7
"""Hills times probes, for one walker: half a second. In a longer run a second is a small error."""


class Walker:
    """One part of one walker's file.

    Attributes:
        start: When it first read.
        own: Its hills, after those that stand above them in the file.
        others: The other walkers' hills in the order of their clocks, each at the time of this
            walker's that the clocks give. That is infinite for one that came after its end.
    """

    def __init__(self, number: int, parts: list[Deposits]) -> None:
        self.part, self.parents = parts[number], frozenset(range(len(parts)))
        part, above, others = self.part, [some(self.part, slice(0))], []
        for place, other in enumerate(parts):
            same = other.file == part.file
            if same and place < number and other.clock[-1] <= part.clock[0]:
                above.append(other)
            elif place != number and not (same and other.clock[0] >= part.clock[-1]):
                others.append(other._replace(times=_seconds(other)))
        self.above = one_after_another(above)
        self.own = History(one_after_another([*above, part]), len(self.above.times), "", True)
        merged = by_time(one_after_another([above[0], *others]))
        # A new walker reads after its first step, and a restarted one before it.
        self.start = part.times[0] - np.nan_to_num(part.pace) * (1.1 if above[1:] else 1)
        times = np.interp(merged.times, _seconds(part), part.times, left=self.start, right=np.inf)
        self.others = merged._replace(times=times)

    def history(self, times: np.ndarray, known_by: str) -> History:
        """With the others' hills read at these times."""
        read = some(self.others._replace(times=times), np.isfinite(times))
        hills = one_after_another([self.above, by_time(one_after_another([read, self.part]))])
        said = f"is of a walker, which read the others' hills at the times that {known_by} shows"
        return History(hills, len(self.above.times), said, True, self.parents)

    def reading_times(self, check: Comparison, others: Hills) -> np.ndarray:
        """Those at which the `others`, in kT, make up what the walker's own hills leave of the
        evidence: the clock's, if they do. In `check`, the own hills alone are replayed."""
        count, left = len(others.times), check.shown - check.replay
        slack = check.rounding + (EXACT[0] + EXACT[1] * abs(check.shown)) / 4
        x = check.points if others.centers.ndim == 2 else check.points.ravel()
        # The sum at a probe grows with each hill that is read, so these bound their number.
        least, most = (left > slack).astype(int), np.zeros(len(left), int)
        for _, sums, rows in sums_in_force(
            others, np.arange(count), x, unbounded(self.part.periods)
        ):
            least += np.count_nonzero(sums[rows] < left - slack, axis=0)
            most += np.count_nonzero(sums[rows] <= left + slack, axis=0)
        least, most = np.maximum.accumulate(least), np.minimum.accumulate(most[::-1])[::-1]
        # Each hill came after the probes before `first`, and before the probe `last`.
        first, last = (
            np.searchsorted(one, np.arange(count), side="right") for one in (most, least)
        )
        guess = np.searchsorted(check.times, self.others.times)
        # A probe lies just before its row, and a walker reads just after one.
        margin = 2 * SAME_MOMENT * np.median(np.diff(check.times, append=np.inf))
        after = np.append(min(self.start, check.times[0] - margin), check.times + margin)
        midway = np.where(last < len(left), after[np.minimum((first + last) // 2, last)], np.inf)
        return np.where(
            (first <= guess) & (guess <= last) & (last < len(left)), self.others.times, midway
        )


def _seconds(part: Deposits) -> np.ndarray:
    """The clock, which counts whole seconds, with the hills of each spread evenly over it."""
    _, firsts, group, counts = np.unique(
        part.clock, return_index=True, return_inverse=True, return_counts=True
    )
    sizes = counts.astype(float)
    # The first second and the last are only partly filled.
    sizes[[0, -1]] = np.maximum(sizes[[0, -1]], np.median(counts[1:-1]) if counts[2:].any() else 0)
    places = np.arange(len(group)) - firsts[group] + (sizes[0] - counts[0]) * (group == 0)
    return part.clock + (places + 0.5) / sizes[group]
