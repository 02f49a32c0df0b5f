"""Long-lived states: peaks in the histogram of the averaged series, and the stays in them.

Averaging removes fast noise, which no lag does. Too little of it counts noise as moves, and too
much misses visits, so the lifetimes are read where they change least with the averaging.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from jaxdrift._evidence.dwells import Dwells, dwells
from jaxdrift._evidence.relaxation import Relaxation
from jaxdrift._evidence.trace import Trace, bulk

BINS = 128
SMOOTHING = (2, 4)
"""In bins. The first keeps narrow peaks apart, and the second shows broad ones in few data."""

DIP = (0.4, 1e-3)
"""Between two states the histogram falls below this share of the lower peak, by more than a path
would leave it with this chance. Averaging alone makes dips to 0.42 between two hard walls."""

QUIET = 0.85
"""The share of the averages, those whose halves differ least, that make the histogram. A smaller
one would make peaks wherever D is low."""

STEADY = 0.15
"""Lifetimes that change by less when the averaging doubles have found their plateau."""

LEAST_BLOCKS, OVERLAP = 100, 4
"""The fewest averages that do not overlap; and how many overlapping ones start within each."""

CORE = 0.25
"""A state's core reaches this share of the way to each neighbour."""

MOST_MISSED = 0.5
"""The share of the moves that an averaging may hide, and that is then added back."""

LEAST_VISITS = 2
"""A level that was held once may be a change for good, or a wandering path's resting place."""

CHAINS = 200
"""Drawn for a standard error, which they give to 5%."""


class Blocks(NamedTuple):
    """The averages over `width` ticks; and half the difference between their two halves."""

    width: int
    trace: Trace
    slope: np.ndarray


class States(NamedTuple):
    """In standard positions, and the data's unit of time.

    Attributes:
        blocks: The averaged series, in whose ticks `stays` are counted.
        core: The state whose core each of those ticks is in, or -1.
        time: Spent in each state.
        moves: From each state to each other, with those that the averaging hid.
        error: For each state, how far its log lifetime moves with the averaging.
        along: Each coordinate, averaged in the same way.
    """

    blocks: Blocks
    stays: Dwells
    core: np.ndarray
    peaks: np.ndarray
    time: np.ndarray
    moves: np.ndarray
    error: np.ndarray
    along: tuple[Trace, ...] = ()

    def seen_along(self, traces: list[Trace]) -> "States":
        each = (next(b for b in averagings(one) if b.width == self.blocks.width) for one in traces)
        return self._replace(along=tuple(blocks.trace for blocks in each))

    @property
    def lifetimes(self) -> np.ndarray:
        return self.time / self.moves.sum(axis=1)

    @property
    def populations(self) -> np.ndarray:
        """In the steady state of these moves, wherever the runs were started."""
        rates = (self.moves - np.diag(self.moves.sum(axis=1))) / self.time[:, None]
        # Where no move connects two sets of states, each keeps its share of the time.
        forgetting = np.eye(len(rates)) / (1000 * self.time.sum())
        shares = np.linalg.solve(forgetting - rates.T, self.time)
        return shares / shares.sum()

    @property
    def move_per_path(self) -> float:
        """The mean time of a move from core to core, over the mean length of a path."""
        inside, path = np.flatnonzero(self.core >= 0), self.blocks.trace.path
        moved = (np.diff(self.core[inside]) != 0) & (np.diff(path[inside]) == 0)
        return float(np.diff(inside)[moved].mean() * np.mean(np.diff(path) != 0))

    def relaxation(self) -> Relaxation:
        """Of a Markov chain with these moves. Its error is their chance's, and the averaging's."""
        drawn = np.random.default_rng(0).gamma(self.moves, size=(CHAINS, *self.moves.shape))
        rates = np.append(self.moves[None], drawn, axis=0) / self.time[:, None]
        values = np.linalg.eigvals(
            np.eye(len(self.time)) * rates.sum(axis=2, keepdims=True) - rates
        )
        times = 1 / np.maximum(np.sort(values.real)[:, 1], 1 / self.time.sum())
        return Relaxation(float(times[0]), float(np.hypot(np.log(times).std(), self.error.mean())))


def averagings(trace: Trace) -> Iterator[Blocks]:
    """Over 1, 2, 4 ticks and so on."""
    yield Blocks(1, trace, np.zeros(len(trace.y)))
    seen, width = np.isfinite(trace.y), 2
    sums, counts = (np.append(0, np.cumsum(v)) for v in (np.nan_to_num(trace.points()), seen))
    while width * LEAST_BLOCKS <= len(trace.y):
        every = max(width // OVERLAP, 1)
        edges = np.arange(0, len(trace.y) - width + 1, every) + np.array([[0], [1], [2]]) * (
            width // 2
        )
        number = np.diff(counts[edges], axis=0)
        halves = np.diff(sums[edges], axis=0) / np.maximum(number, 1)
        whole = number.all(axis=0) & (trace.path[edges[0]] == trace.path[edges[2] - 1])
        if whole.sum() * every < width * LEAST_BLOCKS / 2:
            return
        y = np.where(whole, trace.position(halves.mean(axis=0)), np.nan)
        slope = trace.apart(np.diff(trace.position(halves), axis=0)[0]) / 2
        middle = edges[1]
        averaged = Trace(y, trace.path[middle], trace.row[middle], trace.step * every, trace.units)
        yield Blocks(width, averaged, slope)
        width *= 2


def _peaks(blocks: Blocks) -> Iterator[tuple[np.ndarray, float]]:
    """Positions of the peaks that plain dips part, and the depth of the shallowest of those."""
    trace, seen = blocks.trace, np.isfinite(blocks.trace.y)
    low, high = (0.0, 1.0) if trace.periodic else bulk(trace.y)
    cells = np.floor((trace.y[seen] - low) / (high - low) * BINS).astype(np.int16)
    # Averages across a move would fill the dips. Their halves differ, so they can be left out.
    quiet = abs(blocks.slope[seen]) <= np.quantile(abs(blocks.slope[seen]), QUIET)
    counts = np.bincount(cells[quiet & (cells >= 0)], minlength=BINS)[:BINS]
    apart = trace.apart((np.arange(BINS)[:, None] - np.arange(BINS)) / BINS) * BINS
    for smoothing in SMOOTHING:
        heights = np.exp(-((apart / smoothing) ** 2) / 2) @ counts
        # The circle is cut where it is emptiest.
        cut = int(np.argmin(heights)) * trace.periodic
        heights, path = np.roll(heights, -cut), (cells - cut) % BINS if trace.periodic else cells
        tops, depth = [int(np.argmax(heights))], 1.0
        for top, saddle in _saddles(heights):
            # One block more in the dip keeps an empty one from proving everything.
            ratio = (heights[saddle] + min(blocks.width, OVERLAP)) / heights[top]
            if ratio < DIP[0] and _chance(path, top, saddle, ratio) < DIP[1]:
                tops, depth = [*tops, top], min(depth, 1 - ratio)
        if len(tops) > 1:
            yield np.sort(low + (high - low) * ((np.array(tops) + cut + 0.5) / BINS % 1)), depth


def _saddles(heights: np.ndarray) -> Iterator[tuple[int, int]]:
    """Each peak but the highest, and the lowest point on its best way to a higher one."""
    padded = np.pad(heights, 1)
    for top in np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:])).tolist():
        higher = np.flatnonzero(heights > heights[top])
        ways = [(end, top) for end in higher[higher < top][-1:]]
        ways += [(top, end) for end in higher[higher > top][:1]]
        if lows := [int(first + np.argmin(heights[first:last])) for first, last in ways]:
            yield top, max(lows, key=lambda low: heights[low])


def _chance(path: np.ndarray, top: int, saddle: int, ratio: float) -> float:
    """That a path with no barrier would spend so much less time at the saddle than at the top.

    Each round trip between two points spends an exponential time at either, so that the ratio of
    the totals follows Fisher's F.
    """
    low, high = sorted((top, saddle))
    trips = np.count_nonzero(np.diff(path[(path <= low) | (path >= high)] >= high))
    return float(fdtrc(max(trips, 1), max(trips, 1), 1 / ratio))


def _cores(blocks: Blocks, peaks: np.ndarray) -> np.ndarray:
    """An average is in a core only if neither half of it is nearer to another state."""
    trace, numbers = blocks.trace, np.arange(len(peaks))
    period = 1 if trace.periodic else None
    if period:
        peaks, numbers = np.append(peaks, peaks[0] + 1), np.append(numbers, len(peaks))

    def place(y: np.ndarray) -> np.ndarray:
        return np.interp(peaks[0] + (y - peaks[0]) % 1 if period else y, peaks, numbers)

    y, count = np.nan_to_num(trace.y), len(peaks) - bool(period)
    middle, first, second = (place(y + side * blocks.slope) for side in (0, -1, 1))
    nearest = np.rint(middle)
    inside = np.isfinite(trace.y) & (abs(middle - nearest) <= CORE)
    for half in (first, second):
        inside &= np.rint(half) % count == nearest % count
    return np.where(inside, nearest % count, -1).astype(int)


def _counted(blocks: Blocks, peaks: np.ndarray, tick: float) -> States | None:
    """None if a state is not revisited, or if the averaging hides too many of the moves."""
    count, core = len(peaks), _cores(blocks, peaks)
    stays = dwells(core, blocks.trace.path)
    time = np.bincount(stays.state, stays.length, count) * blocks.trace.step
    pairs = (stays.state * count + stays.next)[stays.next >= 0]
    moves = seen = np.bincount(pairs, minlength=count**2).reshape(count, count) * 1.0
    if np.bincount(stays.state, minlength=count).min() < LEAST_VISITS or not seen.any(1).all():
        return None
    # A stay must fill most of a block to be seen, and each one that is missed hides two moves.
    dead_time = max(blocks.width * (1 - CORE), 0.5) * tick
    for _ in range(20):
        rate = moves.sum(axis=1) / time
        missed = 1 - np.exp(-dead_time * (rate[:, None] + rate))
        if missed[seen > 0].max() > MOST_MISSED:
            return None
        moves = seen / (1 - missed.clip(max=MOST_MISSED))
    return States(blocks, stays, core, peaks, time, moves, np.zeros(count))


def find_states(trace: Trace) -> States | None:
    """The most states that some averaging separates, and whose lifetimes it leaves alone."""
    averaged = list(averagings(trace))
    found = [(*peaks, k) for k, blocks in enumerate(averaged) for peaks in _peaks(blocks)]
    best = None
    for count in sorted({len(peaks) for peaks, *_ in found}, reverse=True):
        own = [one for one in found if len(one[0]) == count]
        peaks, first = max(own, key=lambda one: one[1])[0], own[0][2]
        scan = (_counted(blocks, peaks, trace.step) for blocks in averaged[max(first - 1, 0) :])
        states = _steadiest([one for one in scan if one])
        if states and states.error.max() < STEADY:
            return states
        best = best or states
    return best


def _steadiest(scan: list[States]) -> States | None:
    if len(scan) < 2:
        return None
    changes = abs(np.diff(np.log([one.lifetimes for one in scan]), axis=0))
    around = np.maximum(np.vstack([changes[:1], changes]), np.vstack([changes, changes[-1:]]))
    best = int(np.argmin(around.mean(axis=1)))
    return scan[best]._replace(error=around[best])
