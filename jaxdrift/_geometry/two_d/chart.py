"""The standard units of two coordinates."""

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._model.units import Units, typical_step
from jaxdrift._problem.increments import ENOUGH_ROWS

PLANE_SHARE = 0.7
"""Of the ring, for the data of a coordinate on the line. The rest lets the surface close up."""

CELLS = 40
"""Each way. They resolve a well whose standard deviation is one cell."""


def chart_of(data: Observations) -> Units:
    """Its step is that between rows. A period starts at 0, unless some values lie well below.

    Biases are laid along the user's coordinates, and so is the chart of a biased run.
    """
    period = np.array([axis.period or 0 for axis in data.axes])
    axes = None if period.any() or data.biased else _oblique_axes(data)
    points = data.points if axes is None else data.points @ np.linalg.inv(axes).T
    low, high = points.min(axis=0), points.max(axis=0)
    length = np.where(period, period, (high - low) / PLANE_SHARE)
    origin = np.where(period, -length / 2 * (low < -0.01 * length), (low + high - length) / 2)
    share = np.where(period, 1, PLANE_SHARE)
    return Units(origin, length, typical_step(data.steps), share, CELLS, axes)


def _oblique_axes(data: Observations) -> np.ndarray:
    """The sides of the least rectangle about the points, where the steps are alike in all
    directions. So a linear change of coordinates changes no answer, and D is near diagonal."""
    from scipy.spatial import ConvexHull

    inside = data.steps[1:] > 0
    moves = np.diff(data.points, axis=0)[inside] / np.sqrt(data.steps[1:][inside, None])
    points, squares = data.points[:: len(data.values) // ENOUGH_ROWS + 1], np.cov(moves.T)
    # A coordinate may differ only from path to path.
    root = np.linalg.cholesky(squares + np.diag(1e-12 * data.points.var(axis=0) / data.steps.max()))
    points = (points - points.mean(axis=0)) @ np.linalg.inv(root).T
    corners = points[ConvexHull(points).vertices] @ [1, 1j]
    # The least rectangle has a side along an edge of the hull.
    angles = (np.angle(corners - np.roll(corners, 1)) + np.pi / 4) % (np.pi / 2) - np.pi / 4
    turned = np.exp(-1j * angles)[:, None] * corners
    angle = angles[np.argmin(np.ptp(turned.real, axis=1) * np.ptp(turned.imag, axis=1))]
    return root @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
