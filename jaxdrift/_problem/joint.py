"""The data of a fit in two coordinates, in standard units, and the pairs that it scores."""

import dataclasses
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdrift._data.joint import JointObservations
from jaxdrift._model.in_force import SAME_MOMENT
from jaxdrift._model.plane import SURFACE, Chart, chart_of
from jaxdrift._model.plane_bias import on_grids, tabulated
from jaxdrift._model.units import standard_units, typical_step
from jaxdrift._problem.groups import find_groups
from jaxdrift._problem.increments import LONG_GAP, first_rows

OFFSETS = 2
"""Of the pairs that overlap. More would add little, and each costs a solve."""

STRATA, LEVELLING = 8, 0.7
"""Where pairs are too many, they are sorted by the cells, so many each way, of their two ends. One
of a kind with n members is kept with a chance in proportion to n^-LEVELLING, so rare hops stay."""

LEAST_TURNS, DRIVEN = 2, 3.0
"""An angle is driven if its net turns are so many, and this many standard errors from none."""
BLOCKS = 20


class Pairs(NamedTuple):
    """From the rows `first` to `last`. Each was `kept` with some chance, and has a `weight` that
    allows for that and for overlap."""

    first: Int[np.ndarray, " pairs"]
    last: Int[np.ndarray, " pairs"]
    start: Float[np.ndarray, "pairs 2"]
    move: Float[np.ndarray, "pairs 2"]
    step: Float[np.ndarray, " pairs"]
    weight: Float[np.ndarray, " pairs"]
    kept: Float[np.ndarray, " pairs"]

    def rows(self, which: slice | np.ndarray) -> "Pairs":
        return Pairs(*(array[which] for array in self))


def with_plain_biases(data: JointObservations) -> JointObservations:
    rows, chart = data.rows, Plane(data).chart
    plain = {
        n: tabulated(b, chart)
        for n, b in dict(zip(rows.bias_numbers, rows.biases or (), strict=True)).items()
    }
    biases = tuple(plain[number] for number in rows.bias_numbers) or None
    return JointObservations((dataclasses.replace(rows, biases=biases), data.axes[1]))


class Plane:
    """The chart's unit of time is the typical step between rows."""

    basis, walk = SURFACE, None

    def __init__(self, data: JointObservations) -> None:
        self.data, self.rows = data, data.rows
        self.chart: Chart = chart_of(data.values, data.periods, typical_step(data.rows.steps))
        self.y = self.chart.position(data.values)
        units = standard_units(self.rows.values, self.rows.steps, self.rows.period)
        self.groups = find_groups(self.rows, units)

    @cached_property
    def driven(self) -> np.ndarray:
        """Which coordinates go round and round, one way."""
        moves = self.chart.moves(self.y[:-1], self.y[1:])[self.rows.steps[1:] > 0]
        turns = np.array([part.sum(axis=0) for part in np.array_split(moves, BLOCKS)])
        chance = DRIVEN * turns.std(axis=0, ddof=1) * BLOCKS**0.5
        return self.chart.periodic & (abs(turns.sum(axis=0)) > np.maximum(chance, LEAST_TURNS))

    def between(self, first: np.ndarray, lag: int) -> Pairs:
        """Without those that span a long gap."""
        step = (self.rows.times[first + lag] - self.rows.times[first]) / self.chart.step
        start, ones = self.y[first], np.ones(len(first))
        pairs = Pairs(
            first,
            first + lag,
            start,
            self.chart.moves(start, self.y[first + lag]),
            step,
            ones,
            ones,
        )
        return pairs.rows(step <= LONG_GAP * np.quantile(step, 0.9)) if len(step) else pairs

    def pairs(self, lag: int, most: int) -> Pairs:
        every = max(lag // OFFSETS, 1)
        pairs = self.between(first_rows(self.rows.steps, lag, every), lag)
        kept = pairs.kept
        if len(kept) > most:
            low, high = self.chart.span
            cells = (
                (np.hstack([pairs.start, self.y[pairs.last]]) - [*low, *low])
                / np.tile(high - low, 2)
                * STRATA
            ).astype(int)
            kind = cells.clip(0, STRATA - 1) @ STRATA ** np.arange(4)
            kept = np.bincount(kind)[kind] ** -LEVELLING
            for _ in range(5):
                kept = np.minimum(kept * most / kept.sum(), 1)
        # A row draws the same number at every lag, so that the lags share their chance errors.
        chosen = np.random.default_rng(0).random(len(self.y))[pairs.first] < kept
        return pairs._replace(weight=every / lag / kept, kept=kept).rows(chosen)

    def bias_on(self, rows: np.ndarray, lines: np.ndarray, after: bool = True) -> np.ndarray:
        """The energy just after each of the increasing `rows`, or just before, on its own grid."""
        moments = self.rows.times[rows] + (1 if after else -1) * SAME_MOMENT * self.chart.step
        found = np.empty((len(rows), lines.shape[1], lines.shape[1]), np.float32)
        for group in self.groups:
            own = slice(*np.searchsorted(rows, [group.rows.start, group.rows.stop]))
            found[own] = on_grids(group.bias, moments[own], lines[own], self.chart)
        return found
