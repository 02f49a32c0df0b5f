"""Each draw as a walk on one grid over the data: its stationary law, slow modes and passages."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from jaxdrift._geometry.two_d.lattice import SHIFTS, GridFields, half_grid, stencil
from jaxdrift._model.product import Points
from jaxdrift._model.tables import between
from jaxdrift._results.draws import Draws

BORDER = 3
"""In cells past those that hold data. Paths may cross there, but a well there would be the prior's,
so those cells get next to no mass."""

NO_MASS = 7.0
"""In kT above the highest cell that holds data."""

DEEPEST = 200.0


class Grid:
    """Cells are numbered row by row. Times are in steps between rows."""

    def __init__(self, draws: Draws) -> None:
        self.units, self.size = draws.units, draws.units.cells
        self.lines = self.units.lines(self.size)
        self.spacing = self.lines[1] - self.lines[0]
        cells = self.cell(self.units.position(draws.observations.points))
        self.counts = np.bincount(cells, minlength=self.size**2)
        self.is_open = self.units.periodic | (np.arange(self.size) < self.size - 1)[:, None]
        self.visited = self.grown(self.counts > 0)
        self.near = self.visited
        for _ in range(BORDER - 1):
            self.near = self.grown(self.near)
        while csgraph.connected_components(self.neighbours[self.near][:, self.near])[0] > 1:
            self.near = self.grown(self.near)

    def cell(self, y: Points) -> np.ndarray:
        index = np.floor((y - self.units.span[0]) / self.spacing).astype(int).clip(0, self.size - 1)
        return index[..., 0] * self.size + index[..., 1]

    def _sources(self, shift: tuple[int, int]) -> np.ndarray:
        return np.roll(np.arange(self.size**2).reshape(self.size, self.size), shift, (0, 1)).ravel()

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

    def generators(self, draws: Draws) -> Iterator[sparse.csc_array]:
        """Among the `near` cells, draw by draw. Column j holds the rates out of cell j."""
        size = self.size
        number = np.where(self.near, np.cumsum(self.near) - 1, -1)
        sources = np.concatenate([self._sources(shift) for shift in SHIFTS[:-1]])
        for at in np.ndindex(draws.theta.shape[:2]):
            # The diagonal links have the sign of the correlation, so that no rate is negative.
            signs = np.array([1, -1 if draws.tensor[at][0, 1] < 0 else 1])
            first = np.where(signs > 0, self.lines[0], self.lines[-1])
            across, along = draws.basis.waves((first + signs * self.spacing * half_grid(size)).T)
            energy = draws.basis.on_grids(draws.theta[at], across, along)
            own = energy[:size, :size][:, :: signs[1]].ravel()
            energy = np.clip(energy - own[self.visited].min(), -DEEPEST, DEEPEST)
            q = 0.0
            if draws.flow is not None:
                q = draws.flow_basis.on_grids(draws.flow[at], across[size:], along[size:])
            rates, _ = stencil(
                GridFields(
                    energy, q, draws.tensor[at], draws.tilt[at], signs * self.spacing, self.is_open
                ),
                np,
            )
            mirrored = number.reshape(size, size)[:, :: signs[1]].ravel()
            ends = np.tile(mirrored, len(SHIFTS) - 1), mirrored[sources]
            inside = (ends[0] >= 0) & (ends[1] >= 0)
            ends, values = (ends[0][inside], ends[1][inside]), np.ravel(rates[:-1])[inside]
            lift = np.clip(own[self.counts > 0].max() + NO_MASS - own, 0, 25) * ~self.visited
            values = values * np.exp(lift[self.near])[ends[1]]
            out = np.bincount(ends[1], values, self.near.sum())
            yield sparse.csc_array(
                sparse.csc_array((values, ends), (len(out),) * 2) - sparse.diags_array(out)
            )

    def relaxation_times(self, generator: sparse.csc_array, count: int) -> np.ndarray:
        shift = -1e-10 * float(np.median(generator.diagonal()))
        start = np.cos(np.arange(generator.shape[0]) ** 2.0)  # pyright: ignore[reportOptionalSubscript]
        eigs: Any = linalg.eigs
        rates = eigs(
            generator, count + 2, sigma=shift, v0=start, tol=1e-6, return_eigenvectors=False
        )
        return 1 / np.maximum(np.sort(-np.real(rates))[1 : count + 1], shift)

    def solved(
        self, generator: sparse.csc_array, fixed: np.ndarray, source: np.ndarray
    ) -> np.ndarray:
        """u, zero in the `fixed` cells, whose expected rate of change elsewhere is -`source`."""
        free, found = ~fixed[self.near], np.zeros(self.size**2)
        matrix = sparse.csc_array(generator[free][:, free])
        found[self.near & ~fixed] = linalg.splu(matrix).solve(-source[free], trans="T")
        return found

    def excess(self, draws: Draws) -> np.ndarray:
        """F - U in each cell, up to a constant. Only a tilt makes it differ from zero."""
        energy, found = self.potentials(draws), np.zeros((*draws.theta.shape[:2], self.size**2))
        anchor = np.arange(self.near.sum()) == np.argmax(self.counts[self.near])
        for at, generator in zip(np.ndindex(found.shape[:2]), self.generators(draws), strict=True):
            density = np.ones(len(anchor))
            inflow = generator[~anchor][:, anchor].toarray()[:, 0]
            density[~anchor] = linalg.splu(sparse.csc_array(generator[~anchor][:, ~anchor])).solve(
                -inflow
            )
            found[at][self.near] = -np.log(np.maximum(density, 1e-300)) - energy[at][self.near]
        return self.filled(found, self.visited)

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
        weights = sparse.kron(sparse.csr_array(across), np.ones((1, self.size))) * sparse.kron(
            np.ones((1, self.size)), sparse.csr_array(along)
        )
        return (weights @ values.reshape(-1, self.size**2).T).T.reshape(*values.shape[:-1], len(y))
