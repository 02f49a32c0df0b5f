"""The standard units of two coordinates."""

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._model.units import Units, typical_step
from jaxdrift._problem.increments import ENOUGH_ROWS

PLANE_SHARE = 0.7
"""Of the ring, for the data of a coordinate on the line. The rest lets the surface close up."""

CELLS = 40
"""Each way. They resolve a well whose standard deviation is one cell."""


OBLIQUE_GAIN = 1.5
"""An oblique chart is taken if the upright one needs this many times the cells to resolve a step.
Else the user's axes do better, since a surface is often simplest along them."""


def chart_of(data: Observations) -> Units:
    """Its step is that between rows. Biases are laid along the user's coordinates, and so is the
    chart of a biased run."""
    upright = data.biased or any(axis.period for axis in data.axes)
    return chart_along(data, None if upright else _oblique_axes(data))


def chart_along(data: Observations, axes: np.ndarray | None) -> Units:
    """A period starts at 0, unless some values lie well below."""
    period = np.array([axis.period or 0 for axis in data.axes])
    points = data.points if axes is None else data.points @ np.linalg.inv(axes).T
    low, high = points.min(axis=0), points.max(axis=0)
    length = np.where(period, period, (high - low) / PLANE_SHARE)
    origin = np.where(period, -length / 2 * (low < -0.01 * length), (low + high - length) / 2)
    share = np.where(period, 1, PLANE_SHARE)
    return Units(origin, length, typical_step(data.steps), share, CELLS, axes)


def _oblique_axes(data: Observations) -> np.ndarray | None:
    """The sides of the least rectangle about the points, where the steps are alike in all
    directions. None if the user's own axes serve about as well."""
    from scipy.spatial import ConvexHull

    inside = data.steps[1:] > 0
    moves = np.diff(data.points, axis=0)[inside] / np.sqrt(data.steps[1:][inside, None])
    points = data.points[:: len(data.values) // ENOUGH_ROWS + 1]
    # A coordinate may differ only from path to path.
    squares = np.cov(moves.T) + np.diag(1e-12 * data.points.var(axis=0) / data.steps.max())
    root = np.linalg.cholesky(squares)
    whitened = (points - points.mean(axis=0)) @ np.linalg.inv(root).T
    corners = whitened[ConvexHull(whitened).vertices] @ [1, 1j]
    # The least rectangle has a side along an edge of the hull.
    angles = (np.angle(corners - np.roll(corners, 1)) + np.pi / 4) % (np.pi / 2) - np.pi / 4
    turned = np.exp(-1j * angles)[:, None] * corners
    cells = np.ptp(turned.real, axis=1) * np.ptp(turned.imag, axis=1)
    # Along each of the user's axes, a cell is a step's deviation with the other coordinate held.
    upright_cells = np.prod(np.ptp(points, axis=0) * np.sqrt(np.diag(np.linalg.inv(squares))))
    if upright_cells < OBLIQUE_GAIN * cells.min():
        return None
    angle = angles[np.argmin(cells)]
    return root @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
