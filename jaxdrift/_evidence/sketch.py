"""A first surface, straight from the histogram, and a loose hold on it where there are no data."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from jaxdrift._kernels.statistics import Occupation
from jaxdrift._model.plane import SURFACE, SURFACE_PRIOR, mesh
from jaxdrift._problem.joint import Plane
from jaxdrift._problem.survey import regress

CELLS, EMPTY = 32, 0.1
"""Of the histogram that gives the first surface, and the count that an empty cell stands for."""

LATE = 0.5
"""The share of a run under a changing bias from which the first surface is made: its end."""

SAMPLED_ROWS = 300

VOID, LOOSENESS = 2, 10.0
"""A cell so many from any point is held near the first surface, with this standard deviation in kT.
That the path never went there says that F is high, which no Gaussian at the mode can say."""


class Sketch(NamedTuple):
    """`hold` is the precision with which theta is held to that of the first surface."""

    theta: np.ndarray
    hold: np.ndarray


def sketch(plane: Plane) -> Sketch:
    """From -log of the histogram, less the mean bias that was felt in each cell."""
    chart, rows = plane.chart, np.arange(len(plane.y))
    rows = rows[plane.rows.times >= np.quantile(plane.rows.times, LATE * plane.rows.changing)]
    lines = chart.lines(CELLS)
    counts = np.histogramdd(plane.y[rows], CELLS, chart.span.T.tolist())[0]
    modes = ["wrap" if closed else "nearest" for closed in chart.periodic]
    counts = ndimage.gaussian_filter(counts, 0.6, mode=modes) + EMPTY  # pyright: ignore[reportArgumentType]
    energy = -np.log(counts)
    if plane.rows.biased:
        some = rows[:: len(rows) // SAMPLED_ROWS + 1]
        bias = plane.bias_on(some, np.broadcast_to(lines, (len(some), CELLS, 2))).astype(float)
        energy += np.log(
            np.exp(np.maximum(bias.min(axis=(1, 2), keepdims=True) - bias, -50)).mean(axis=0)
        )
    weights = np.minimum(counts, 10).ravel()
    energy = energy.ravel() - np.average(energy.ravel(), weights=weights)
    design = SURFACE.design(mesh(lines)).reshape(CELLS**2, -1)
    seen = np.histogramdd(plane.y, CELLS, chart.span.T.tolist())[0] > 0
    near = ndimage.maximum_filter(seen, 2 * VOID - 1, mode=modes).ravel()  # pyright: ignore[reportArgumentType]
    void = (design[near == 0] - np.average(design, axis=0, weights=weights)) / LOOSENESS
    return Sketch(
        regress(design, Occupation(weights, weights * energy), SURFACE_PRIOR)[0], void.T @ void
    )
