"""The cells over the data in two coordinates: which hold rows, and which lie near those."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from jaxdrift._model.product import Points
from jaxdrift._model.tables import between
from jaxdrift._results.draws import Draws

BORDER = 3
"""In cells past those that hold data. Paths may cross there."""

CUBIC_KNOTS = 4


class Grid:
    """Cells are numbered row by row."""

    def __init__(self, draws: Draws) -> None:
        self.units, self.size = draws.units, draws.units.cells
        self.lines = self.units.lines(self.size)
        self.spacing = self.lines[1] - self.lines[0]
        y = self.units.position(draws.observations.points)
        self.counts, self.variance = (
            np.bincount(self.cell(y), minlength=self.size**2),
            y.var(axis=0),
        )
        self.visited = self.grown(self.counts > 0)
        self.near = self.visited
        for _ in range(BORDER - 1):
            self.near = self.grown(self.near)
        while csgraph.connected_components(self.neighbours[self.near][:, self.near])[0] > 1:
            self.near = self.grown(self.near)

    def cell(self, y: Points) -> np.ndarray:
        index = np.floor((y - self.units.span[0]) / self.spacing).astype(int).clip(0, self.size - 1)
        return index[..., 0] * self.size + index[..., 1]

    def holds(self, y: Points) -> np.ndarray:
        """Whether each point is within a cell of the grid, which an oblique one need not be."""
        low, high = self.units.span
        near = np.all((low - self.spacing <= y) & (y <= high + self.spacing), axis=-1)
        return near | (self.units.axes is None)

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """The eight about each cell, and itself."""
        apart = abs(np.subtract.outer(np.arange(self.size), np.arange(self.size)))
        line = [
            sparse.csr_array(1.0 * ((apart <= 1) | closed & (apart == self.size - 1)))
            for closed in self.units.periodic
        ]
        return sparse.csr_array(sparse.kron(*line))

    def grown(self, cells: np.ndarray) -> np.ndarray:
        return self.neighbours @ cells > 0

    def potentials(self, draws: Draws) -> np.ndarray:
        """U in each cell."""
        return draws.basis.on_grids(draws.theta, *draws.basis.waves(self.lines.T)).reshape(
            *draws.theta.shape[:2], -1
        )

    def filled(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """With the mean of known neighbours in the other cells, ring by ring."""
        flat = values.reshape(-1, self.size**2) * known
        while not known.all():
            count = self.neighbours @ (1.0 * known)
            flat = np.where(known, flat, (self.neighbours @ flat.T).T / np.maximum(count, 1))
            known = count > 0
        return flat.reshape(values.shape)

    def at(self, values: np.ndarray, y: Points) -> np.ndarray:
        """From the cells to a list of points, by cubics."""
        across, along = (between(self.lines[:, k], y[:, k], self.units.periodic[k]) for k in (0, 1))
        rows = np.arange(len(y))[:, None]
        i, j = (np.argpartition(-abs(one), CUBIC_KNOTS)[:, :CUBIC_KNOTS] for one in (across, along))
        products = across[rows, i][:, :, None] * along[rows, j][:, None]
        cells = i[:, :, None] * self.size + j[:, None]
        starts = CUBIC_KNOTS**2 * np.arange(len(y) + 1)
        weights = sparse.csr_array(
            (products.ravel(), cells.ravel(), starts), (len(y), self.size**2)
        )
        return (weights @ values.reshape(-1, self.size**2).T).T.reshape(*values.shape[:-1], len(y))
