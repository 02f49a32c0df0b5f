"""The rows of two coordinates in standard units, and the pairs that a fit scores."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdrift._evidence.evidence import Evidence
from jaxdrift._geometry.two_d.chart import chart_of
from jaxdrift._model.bias_2d import on_grids
from jaxdrift._model.in_force import SAME_MOMENT
from jaxdrift._problem.increments import first_rows, is_short, last_rows

OFFSETS = 2
"""Of the pairs that overlap. More would add little, and each costs a solve."""

STRATA, LEVELLING = 4, 0.6
"""For a sample, pairs are sorted by the cells, so many each way, of their two ends, and by how
crowded those are. Of a kind with n members, a number in proportion to n^LEVELLING is kept, so
that rare hops and far points stay."""

START_CELLS = 48
"""Each way. Pairs that start in one share a solve, which blurs a step's variance by under 1%."""

LEAST_TURNS, DRIVEN = 2, 3.0
"""An angle is driven if its net turns are so many, and this many standard errors from none."""
BLOCKS, BIAS_PAIRS = 20, 300


class Pairs(NamedTuple):
    """From the rows `first` to `last`. Pairs that overlap share their `weight`."""

    first: Int[np.ndarray, " pairs"]
    last: Int[np.ndarray, " pairs"]
    start: Float[np.ndarray, "pairs 2"]
    move: Float[np.ndarray, "pairs 2"]
    step: Float[np.ndarray, " pairs"]
    weight: Float[np.ndarray, " pairs"]

    def rows(self, which: slice | np.ndarray) -> "Pairs":
        return Pairs(*(array[which] for array in self))


class Trajectory:
    """The unit of time is the typical step between rows."""

    def __init__(self, evidence: Evidence) -> None:
        self.data, self.groups, self.samples = evidence.data, evidence.groups, evidence.samples
        self.units = chart_of(self.data)
        self.y = self.units.position(self.data.points)

    @cached_property
    def _turns(self) -> np.ndarray:
        """Net, in each block of time and each coordinate."""
        moves = self.units.moves(self.y[:-1], self.y[1:])[self.data.steps[1:] > 0]
        return np.array([part.sum(axis=0) for part in np.array_split(moves, BLOCKS)])

    @cached_property
    def turning(self) -> np.ndarray:
        """Each coordinate's net turns, in their standard errors."""
        return self._turns.mean(axis=0) / (self._turns.std(axis=0, ddof=1) + 1e-300) * BLOCKS**0.5

    @cached_property
    def driven(self) -> np.ndarray:
        """Which coordinates go round and round, one way."""
        plain = (abs(self.turning) > DRIVEN) & (abs(self._turns.sum(axis=0)) > LEAST_TURNS)
        return self.units.periodic & plain

    def between(self, first: np.ndarray, lag: int) -> Pairs:
        """Without those that span a long gap."""
        start, last = self.y[first], last_rows(self.data, first, lag)
        step = (self.data.times[last] - self.data.times[first]) / self.units.step
        move = self.units.moves(start, self.y[last])
        pairs = Pairs(first, last, start, move, step, np.ones(len(first)))
        return pairs.rows(is_short(step)) if len(step) else pairs

    def pairs(self, lag: int) -> Pairs:
        every = max(lag // OFFSETS, 1)
        pairs = self.between(first_rows(self.data, lag, every), lag)
        return pairs._replace(weight=pairs.weight * every / lag)

    def _cells(self, y: np.ndarray, count: int) -> np.ndarray:
        low, high = self.units.span
        return ((y - low) / (high - low) * count).astype(int).clip(0, count - 1) @ [count, 1]

    def sample(self, pairs: Pairs, most: int) -> Pairs:
        """About `most` of them, weighted to stand for all that pooling hides: in a cell of n
        starts, the share 1 - 1 / n."""
        starts = self._cells(pairs.start, START_CELLS)
        hidden = 1 - 1 / np.bincount(starts)[starts]
        kind = self._cells(pairs.start, STRATA) * STRATA**2 + self._cells(
            self.y[pairs.last], STRATA
        )
        cells = self._cells(self.y, START_CELLS)
        crowds = np.bincount(cells)[cells]
        rarity = np.log2(np.minimum(crowds[pairs.first], crowds[pairs.last])).astype(int) // 2
        kind = np.unique(kind + STRATA**4 * rarity, return_inverse=True)[1]
        sizes = np.bincount(kind)
        wanted = sizes**LEVELLING
        for _ in range(5):
            wanted = np.minimum(wanted * most / wanted.sum(), sizes)
        wanted = np.maximum(np.rint(wanted), 1)
        order = np.lexsort((np.random.default_rng(0).random(len(kind)), kind))
        rank = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[kind[order]]
        weighted = pairs._replace(weight=pairs.weight * hidden * sizes[kind] / wanted[kind])
        return weighted.rows(np.sort(order[rank < wanted[kind[order]]]))

    def pooled(self, pairs: Pairs) -> tuple[Pairs, np.ndarray, np.ndarray]:
        """Of pairs of one step: their mean start in each cell, as a pair that does not move; and
        each pair's place among those, and its move from there.

        An end goes with its start as far as it remembers it: all the way at a short step.
        """
        _, first, owner = np.unique(self._cells(pairs.start, START_CELLS), True, True)
        weight = np.bincount(owner, pairs.weight)
        start = np.column_stack(
            [np.bincount(owner, pairs.weight * y) / weight for y in pairs.start.T]
        )
        later = np.searchsorted(pairs.first, pairs.last).clip(max=len(owner) - 1)
        joined = (pairs.first[later] == pairs.last)[:, None]
        # Two moves in a row have the correlation -(1 - memory) / 2.
        forgotten = (
            -2
            * (joined * pairs.move * pairs.move[later]).sum(axis=0)
            / (joined * pairs.move**2 + 1e-300).sum(axis=0)
        )
        moves = pairs.move + forgotten.clip(0, 1) * (pairs.start - start[owner])
        return pairs.rows(first)._replace(start=start, move=0 * start, weight=weight), owner, moves

    def change_within(self, lag: int) -> float:
        """The root mean square, in kT, by which the bias's rise along a pair changes within it."""
        if not self.data.changing or not len(first := first_rows(self.data, lag)):
            return 0.0
        pairs = self.between(np.sort(np.random.default_rng(0).permutation(first)[:BIAS_PAIRS]), lag)
        lines = np.stack([pairs.start, pairs.start + pairs.move], axis=1)
        change = self.bias_on(pairs.last, lines, False) - self.bias_on(pairs.first, lines)
        return float(np.sqrt(np.mean((change[:, 1, 1] - change[:, 0, 0]) ** 2)))

    def bias_on(self, rows: np.ndarray, lines: np.ndarray, after: bool = True) -> np.ndarray:
        """The energy just after each of the increasing `rows`, or just before, on its own grid."""
        moments = self.data.times[rows] + (1 if after else -1) * SAME_MOMENT * self.units.step
        found = np.empty((len(rows), lines.shape[1], lines.shape[1]), np.float32)
        for group in self.groups:
            own = slice(*np.searchsorted(rows, [group.rows.start, group.rows.stop]))
            found[own] = on_grids(group.bias, moments[own], lines[own], self.units)
        return found
