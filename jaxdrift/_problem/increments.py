"""Observations as pairs, a lag apart, in standard units, reduced in float64."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdrift._data.observations import Observations
from jaxdrift._kernels.statistics import Occupation
from jaxdrift._model.units import Units, typical_step

LEAST_GAPS = 50
"""They tell the variance of a step across one to about a fifth."""

LONG_GAP = 4
"""Times the 90th percentile of the steps: one Euler step, or one count of imputed points, cannot
serve both."""

TRIMMED_MEAN = 0.8312
"""The mean of a standard normal's square, capped at its 90th percentile."""

ENOUGH_ROWS = 250_000
"""For figures that only guide a choice. They fix sigma to 0.1%."""


class Increments(NamedTuple):
    """`start` is in [0, 1]. If the data are wrapped, each row goes the short way round."""

    start: Float[np.ndarray, " pairs"]
    increment: Float[np.ndarray, " pairs"]
    step: Float[np.ndarray, " pairs"]

    def where(self, kept: np.ndarray) -> "Increments":
        return self if kept.all() else Increments(*(array[kept] for array in self))

    def without_long_gaps(self) -> "Increments":
        """The choice depends on the times alone, so it loses a little and adds no bias."""
        return self.where(is_short(self.step))

    def rows(self, rows: slice) -> "Increments":
        return Increments(*(array[rows] for array in self))

    def node(self, nodes: int) -> np.ndarray:
        return np.rint(self.start * nodes).astype(np.int32) % nodes

    def occupation(self, nodes: int) -> Occupation:
        node = self.node(nodes)
        return Occupation(*(np.bincount(node, w, nodes) for w in (self.step, self.increment)))


def is_short(steps: np.ndarray) -> np.ndarray:
    """Which steps span no long gap, and start no path."""
    return (steps > 0) & (steps <= LONG_GAP * np.quantile(steps[steps > 0], 0.9))


def is_usual(steps: np.ndarray) -> np.ndarray:
    """Which steps span no gap. If most differ in length, all count as usual."""
    usual = np.isclose(steps, typical_step(steps))
    return usual if 2 * usual.sum() >= np.count_nonzero(steps) else steps > 0


def gap_weight(data: Observations) -> float:
    """What the time in a short gap counts for, from 0 to 1, by how far the series moves in it.

    It is 1 where rows are only missing, and far less for a market's weekends.
    """
    steps, sizes = data.steps[1:], abs(differences(data))
    usual = is_usual(steps)
    gaps = is_short(steps) & ~usual & (steps > typical_step(steps))
    if data.uneven or np.count_nonzero(gaps) < LEAST_GAPS or not sizes[usual].any():
        return 1.0
    added = (sizes[gaps].mean() / sizes[usual].mean()) ** 2 - 1
    return float(np.clip(added / (steps[gaps].mean() / typical_step(steps) - 1), 0, 1))


def in_active_time(data: Observations) -> Observations:
    """With each short gap as long as it counts for."""
    skipped = np.maximum(data.steps - typical_step(data.steps), 0) * is_short(data.steps)
    return replace(data, steps=data.steps - (1 - gap_weight(data)) * skipped)


def differences(observations: Observations) -> np.ndarray:
    change = np.diff(observations.values)
    if observations.wrapped and observations.period is not None:
        change -= observations.period * np.rint(change / observations.period)
    return change


def lag_clock(data: Observations, lag: int) -> np.ndarray:
    """What a lag counts, up to each row: the rows themselves or, where they are uneven, typical
    steps of time. There, the time that so many rows take would depend on the path between them."""
    if data.uneven and lag > 1:
        return np.cumsum(data.steps) / typical_step(data.steps)
    return np.arange(len(data.steps))


def last_rows(data: Observations, first: np.ndarray, lag: int) -> Int[np.ndarray, " pairs"]:
    """Of the pairs from the rows `first`: the first that is about a lag further on, or more."""
    if not data.uneven:
        return first + lag
    clock = lag_clock(data, lag)
    return np.searchsorted(clock, clock[first] + lag - 0.5)


def first_rows(data: Observations, lag: int, every: int = 1) -> Int[np.ndarray, " pairs"]:
    """Every `every`-th row whose own path goes on for a lag."""
    path = np.cumsum(data.steps == 0, dtype=np.int32)
    first = np.arange(0, len(path), every)
    return first[path[first] == np.append(path, -1).take(last_rows(data, first, lag), mode="clip")]


def increments(
    observations: Observations, units: Units, first: Int[np.ndarray, " pairs"], lag: int
) -> Increments:
    """The pairs from the rows `first` to those a lag further on."""
    last = last_rows(observations, first, lag)

    def across(changes: np.ndarray) -> np.ndarray:
        if lag == 1:
            return changes[first]
        total = np.append(0, np.cumsum(changes))
        return total[last] - total[first]

    # Sums of whole numbers are exact, so that equal steps stay equal.
    steps = observations.steps[1:] / units.step
    whole = np.rint(steps)
    np.copyto(steps, whole, where=abs(steps - whole) <= 1e-9 * steps)
    return Increments(
        units.position(observations.values[first]),
        across(differences(observations)) / units.length,
        across(steps),
    )


def trimmed_variance(squares: np.ndarray) -> float:
    """The variance of a centred normal from its squares, blind to their largest tenth."""
    squares = squares[:: max(1, len(squares) // ENOUGH_ROWS)]
    trimmed = np.minimum(squares, np.quantile(squares, 0.9)).mean() / TRIMMED_MEAN
    return float(trimmed or squares.mean())


def padded_length(count: int, fineness: int = 3) -> int:
    """Round up to one of a few sizes per octave, so that similar data sets share compiled code."""
    unit = 1 << max(count.bit_length() - 1 - fineness, 0)
    return -(-count // unit) * unit
