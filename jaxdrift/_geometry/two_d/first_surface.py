"""A first surface, straight from the histogram, and a weak prior where there are no data."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from jaxdrift._geometry.two_d.trajectory import Trajectory
from jaxdrift._kernels.statistics import Occupation
from jaxdrift._model.product import mesh
from jaxdrift._problem.model import Model
from jaxdrift._problem.survey import regress

CELLS, EMPTY = 32, 0.1
"""Of the histogram that gives the first surface, and the count that an empty cell stands for."""

LATE = 0.5
"""The share of a run under a changing bias from which the first surface is made: its end."""

SAMPLED_ROWS = 300

FAR, PRIOR_SPREAD = 2, 10.0
"""A cell so many from any point is held near the first surface, with this standard deviation in kT.
That the path never went there says that F is high, which no Gaussian at the mode can say."""


class FirstSurface(NamedTuple):
    """`precision` is that of a normal prior on theta, about that of the first surface."""

    theta: np.ndarray
    precision: np.ndarray


def first_surface(path: Trajectory, model: Model) -> FirstSurface:
    """From -log of the histogram, less the mean bias in each cell."""
    units, rows = path.units, np.arange(len(path.y))
    rows = rows[path.data.times >= np.quantile(path.data.times, LATE * path.data.changing)]
    lines = units.lines(CELLS)
    counts = np.histogramdd(path.y[rows], CELLS, np.transpose(units.span).tolist())[0]
    modes = ["wrap" if closed else "nearest" for closed in units.periodic]
    counts = ndimage.gaussian_filter(counts, 0.6, mode=modes) + EMPTY  # pyright: ignore[reportArgumentType]
    energy = -np.log(counts)
    if path.data.biased:
        some = rows[:: len(rows) // SAMPLED_ROWS + 1]
        bias = path.bias_on(some, np.broadcast_to(lines, (len(some), CELLS, 2))).astype(float)
        energy += np.log(
            np.exp(np.maximum(bias.min(axis=(1, 2), keepdims=True) - bias, -50)).mean(axis=0)
        )
    weights = np.minimum(counts, 10).ravel()
    energy = energy.ravel() - np.average(energy.ravel(), weights=weights)
    design = model.basis.design(mesh(lines)).reshape(CELLS**2, -1)
    seen = np.histogramdd(path.y, CELLS, np.transpose(units.span).tolist())[0] > 0
    near = ndimage.maximum_filter(seen, 2 * FAR - 1, mode=modes).ravel()  # pyright: ignore[reportArgumentType]
    empty = (design[near == 0] - np.average(design, axis=0, weights=weights)) / PRIOR_SPREAD
    theta = regress(design, Occupation(weights, weights * energy), model.hierarchy)[0]
    return FirstSurface(theta, empty.T @ empty)
