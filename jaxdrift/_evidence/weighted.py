"""Where weighted rows lie, in one coordinate or two, as counts in cells with known exposures.

A cell's count has the mean exposure x exp(-F), up to a constant. Any smooth exposure would do, with
the weights multiplied by it. The one taken makes a count worth what it says: as many rows of equal
weight. So a rare place that the bias made common counts by its rows, and not by its weight.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from jaxdrift._evidence.correlation import autocorrelation, initial_sequence
from jaxdrift._model.units import Units
from jaxdrift._problem.increments import ENOUGH_ROWS

CELLS = (512, 64)
"""Along each coordinate, in one and in two: at least three to the finest wave of the basis."""

BLOCKS = 12
"""Of consecutive rows. Fewer would leave their scatter unknown, and more would be shorter than the
slow motions that they are to show."""

NEAR, LEAST_NEAR = 1 / 128, 3
"""The least width, as a share of the range, over which weights are averaged; and the rows that it
is widened to hold."""

SPREAD_ROWS, HEAVIEST = 20, 1.0
"""Cells are pooled until they are typically worth so many rows, to show the spread of the weights
at one place. That is smoothed too, but never so that rows count for over e^HEAVIEST times their
worth."""

FINE_WAVES = (12, 17)
"""Across the range. Rows that are alike on this scale count as one. The blocks show slower ties."""


class Weighted(NamedTuple):
    """Cells are numbered row by row.

    Attributes:
        lines: The standard positions of their middles, along each coordinate.
        counts: Of each block.
        ends: The number of each block's last row.
        size: The weights' `effective_rows`.
    """

    lines: np.ndarray
    counts: Float[np.ndarray, "blocks cells"]
    log_exposure: Float[np.ndarray, " cells"]
    ends: np.ndarray
    size: float


def weighted(points: np.ndarray, log_weights: np.ndarray, units: Units) -> Weighted:
    rows = np.flatnonzero(np.isfinite(log_weights))
    low, high = units.span
    shares = ((units.position(points[rows]) - low) / (high - low)).reshape(len(rows), -1)
    side, logs = CELLS[shares.shape[1] - 1], log_weights[rows] - log_weights[rows].max()
    shape = (side,) * shares.shape[1]
    cell: Any = np.ravel_multi_index(tuple((shares * side).astype(int).clip(0, side - 1).T), shape)
    modes = ["wrap" if one else "constant" for one in np.atleast_1d(units.periodic)]

    def local_mean(values: np.ndarray) -> np.ndarray:
        count, total = (np.bincount(cell, one, side ** len(shape)) for one in (None, values))
        return _local_mean(count.reshape(shape), total.reshape(shape), modes).ravel()

    level = local_mean(logs)
    level += local_mean(logs - level[cell])
    spread = _spread(logs - level[cell], cell, shape)
    level += np.fmax(local_mean(spread[cell]), spread - HEAVIEST)
    counts = np.exp(logs - level[cell])
    counts /= _inefficiency(shares, counts)
    blocks = np.array_split(np.arange(len(rows)), min(BLOCKS, len(rows)))
    return Weighted(
        units.lines(side),
        np.array([np.bincount(cell[own], counts[own], len(level)) for own in blocks]),
        -level,
        rows[[own[-1] for own in blocks]],
        effective_rows(log_weights),
    )


def effective_rows(log_weights: np.ndarray) -> float:
    """How many rows of equal weight these are worth, as Kish has it."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


def _spread(logs: np.ndarray, cell: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """For each cell, log(sum(w^2) / sum(w)) over its pool, or NaN. Over that, weights add up to
    what they are worth."""
    places, weights = np.indices(shape).reshape(len(shape), -1), np.exp(logs.clip(-100, 100))
    sums = [np.bincount(cell, weights**power, places.shape[1]) for power in (0, 1, 2)]
    width = 1
    while True:
        pool = np.ravel_multi_index(tuple(places // width), shape)
        rows, first, second = (np.bincount(pool, one, len(pool)) for one in sums)
        if rows @ (first**2 > SPREAD_ROWS * second) >= len(logs) / 2 or width >= shape[0]:
            break
        width *= 2
    first, second = first[pool], second[pool]
    return np.log(np.divide(second, first, out=np.full(len(pool), np.nan), where=first > 0))


def _local_mean(count: np.ndarray, total: np.ndarray, modes: Any) -> np.ndarray:
    """About each cell, over the narrowest of some widths that holds enough rows."""
    width, mean, missing = max(NEAR * len(count), 0.5), np.zeros(count.shape), np.ones(count.shape)
    while width < len(count):
        near, summed = (
            ndimage.gaussian_filter(1.0 * one, width, mode=modes) for one in (count, total)
        )
        held = near * (np.sqrt(2 * np.pi) * width) ** count.ndim
        # A share in proportion to its rows, so that the mean passes smoothly to the next width.
        share = missing * np.minimum(held / LEAST_NEAR, 1)
        mean, missing, width = mean + share * summed / (near + 1e-300), missing - share, 2 * width
    return mean + missing * total.sum() / count.sum()


def _inefficiency(shares: np.ndarray, counts: np.ndarray) -> float:
    """The least over some fine waves, since any one may also follow a slow exchange."""
    shares, counts = shares[-ENOUGH_ROWS:], counts[-ENOUGH_ROWS:]
    waves = (counts * np.cos(2 * np.pi * k * x) for k in FINE_WAVES for x in shares.T)
    return float(
        np.clip(min(initial_sequence(autocorrelation(one)) for one in waves), 1, len(counts))
    )
