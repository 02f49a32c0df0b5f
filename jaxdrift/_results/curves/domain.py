"""Where on the ring the data lie, and so where an answer can be given."""

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._model.units import Units
from jaxdrift._results.draws import Draws

MARGIN = 0.05
"""On the line, answers reach this share of the data's range past either end."""

BINS = 256
LEAST_GAP = 0.1
"""An empty stretch of the circle counts as unvisited from this length up."""

ROWS_AT_ONCE = 1 << 18


def is_periodic(draws: Draws) -> bool:
    return draws.observations.period is not None


def window(draws: Draws) -> tuple[float, float]:
    """The interval in which answers are shown: the data's range, or the period they are in."""
    return window_of(draws.observations)


def window_of(data: Observations) -> tuple[float, float]:
    low, high = float(data.values.min()), float(data.values.max())
    if data.period is None:
        return low, high
    slack = 0.01 * data.period
    for start in (0.0, -data.period / 2):
        if start - slack <= low and high <= start + data.period + slack:
            return start, start + data.period
    start = low if high - low <= data.period + slack else 0.0
    return start, start + data.period


def in_window(units: Units, y: np.ndarray, start: float) -> np.ndarray:
    """Standard positions in the user's units, in the window that begins at `start`."""
    x = units.place(y)
    return start + (x - start) % units.length if units.periodic else x


def unvisited(draws: Draws) -> list[tuple[float, float]]:
    """Long stretches of the circle with no observation, as (start, end) with end - start < 1.

    On the line there is one, if runs were stopped: the last step before the stop. A path seldom
    returns from there, so nothing shows how far F falls.
    """
    data = draws.observations
    if data.stop is not None:
        stop = float(draws.units.position(np.array(data.stop)))
        reach = np.diff(data.values)[data.steps[1:] > 0].std() / draws.units.length
        return [(stop - min(reach, LEAST_GAP), stop + min(reach, LEAST_GAP))]
    if not is_periodic(draws):
        return []
    values, seen = draws.observations.values, np.zeros(BINS, bool)
    for first in range(0, len(values), ROWS_AT_ONCE):
        seen[
            (draws.units.position(values[first : first + ROWS_AT_ONCE]) * BINS).astype(int) % BINS
        ] = True
        if seen.all():
            return []
    bins = np.flatnonzero(seen)
    starts, ends = (bins + 1) / BINS, np.append(bins[1:], bins[0] + BINS) / BINS
    # A few scattered points leave long gaps by chance alone.
    long = ends - starts >= max(LEAST_GAP, min(20 / len(values), 0.5))
    return list(zip(starts[long].tolist(), ends[long].tolist(), strict=True))


def is_visited(y: np.ndarray, gaps: list[tuple[float, float]]) -> np.ndarray:
    visited = np.ones(np.shape(y), bool)
    for start, end in gaps:
        visited &= (y - start) % 1 >= end - start
    return visited
