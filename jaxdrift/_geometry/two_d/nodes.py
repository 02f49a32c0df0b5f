"""The nodes on which each draw in two coordinates is solved: the cells near the data, divided."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from jaxdrift._geometry.two_d.grid import Grid
from jaxdrift._geometry.two_d.links import Fields, generator_of, links_of
from jaxdrift._model.product import Points, Product
from jaxdrift._results.draws import Draws
from jaxdrift._results.rates.generator import Generator

RESOLVED, UNRESOLVED = 1.0, 3.0
"""In kT: the bend of U along a link, or the work of the other forces along it. At the first, a
link is as long as a well's standard deviation, and times are right to about 1%. Past the second
they can be off by a fifth."""

JUDGED_ROWS, JUDGED_SHARE = 400, 0.9
"""Links are resolved at that share of so many rows. The rest lie far up the walls."""

MOST_PARTS, MOST_NODES = 36, 6400
"""Of a cell, and in all. A draw then takes about a tenth of a second."""

NO_MASS, MOST_LIFT = 7.0, 25.0
"""In kT. Paths may cross where there are no data, but a well there would be the prior's. So F is
raised there to the first number above the highest cell that holds data, by at most the second."""


def circulation(
    tensor: np.ndarray, q: np.ndarray, q_slope: np.ndarray, slope: np.ndarray
) -> np.ndarray:
    """The part of the drift that leaves exp(-U) as it is, from q, its slope and that of U."""
    size = np.sqrt(np.linalg.det(tensor))[..., None, None]
    return size * (q_slope - q[..., None] * slope)[..., ::-1] * [1, -1]


class Nodes:
    """For the mean of these draws. Times are in steps of the lag.

    Attributes:
        points, cell: Of each node: its standard position, and the cell that it is a part of.
        coarseness: What is held against RESOLVED.
    """

    def __init__(self, draws: Draws) -> None:
        self.grid = grid = Grid(draws)
        self.parts, self.coarseness = np.ones(2, int), 0.0
        if draws.tensor is not None:
            self.parts, self.coarseness = _division(draws.central(), grid)
        self.shape, self.spacing = grid.size * self.parts, grid.spacing / self.parts
        index = np.moveaxis(np.indices(tuple(self.shape)), 0, -1)
        cell = (index // self.parts) @ [grid.size, 1]
        self.inside = grid.near[cell]
        self.cell = cell[self.inside]
        self.points = grid.units.span[0] + (index[self.inside] + 0.5) * self.spacing

    def node(self, y: Points) -> np.ndarray:
        """Of positions near the data."""
        index = np.floor((y - self.grid.units.span[0]) / self.spacing).astype(int)
        return (np.cumsum(self.inside) - 1)[index.clip(0, self.shape - 1) @ [self.shape[1], 1]]

    def in_cells(self, values: np.ndarray) -> np.ndarray:
        """The mean over each cell's nodes, or 0."""
        return np.bincount(self.cell, values, self.grid.size**2) / self.parts.prod()

    def _solved(self, draws: Draws) -> Iterator[tuple[Generator, np.ndarray]]:
        """Each draw's generator, and its U at the nodes."""
        low, basis, grid = self.grid.units.span[0], draws.basis, self.grid
        lines = [low[k] + (np.arange(2 * self.shape[k]) + 1) * self.spacing[k] / 2 for k in (0, 1)]
        across, along = map(basis.waves, lines)
        slopes = (basis.slopes(across), along), (across, basis.slopes(along))
        # Away from the data, the rotation is the prior's, and may be wild.
        known = np.kron(grid.visited.reshape(grid.size, -1), np.ones(2 * self.parts))
        for at in np.ndindex(draws.theta.shape[:2]):
            theta, tensor = draws.theta[at].astype(float), draws.tensor[at].astype(float)
            energy, velocity = basis.on_grids(theta, across, along), None
            if np.any(draws.tilt[at]):
                velocity = draws.tilt[at] @ tensor + np.zeros((*energy.shape, 2))
            if draws.flow is not None and np.any(flow := draws.flow[at]):
                series = draws.flow_basis
                q_slope, slope = (
                    np.stack([own.on_grids(terms, *pair) for pair in slopes], axis=-1)
                    for own, terms in ((series, flow), (basis, theta))
                )
                turning = circulation(tensor, series.on_grids(flow, across, along), q_slope, slope)
                velocity = known[..., None] * turning + (0 if velocity is None else velocity)
            own = energy[::2, ::2][self.inside]
            lift = np.clip(own[grid.counts[self.cell] > 0].max() + NO_MASS - own, 0, MOST_LIFT)
            fields = Fields(
                energy,
                None if velocity is None else velocity / self.spacing,
                tensor / np.outer(self.spacing, self.spacing),
                self.inside,
                grid.units.periodic,
                lift * ~grid.visited[self.cell],
            )
            yield generator_of(fields), own

    def generators(self, draws: Draws) -> Iterator[Generator]:
        return (generator for generator, _ in self._solved(draws))

    def excess(self, draws: Draws) -> np.ndarray:
        """F - U in each cell, up to a constant. Only a tilt makes it differ from zero."""
        found = [
            self.in_cells(energy.min() - energy - np.log(np.maximum(generator.density, 1e-300)))
            for generator, energy in self._solved(draws)
        ]
        return self.grid.filled(np.reshape(found, (*draws.theta.shape[:2], -1)), self.grid.visited)


def _division(draw: Draws, grid: Grid) -> tuple[np.ndarray, float]:
    """The fewest parts of a cell, along each coordinate, that resolve a draw; or else the best."""
    points, basis, tensor = draw.observations.points, draw.basis, draw.tensor[0, 0].astype(float)
    y = draw.units.position(points[:: len(points) // JUDGED_ROWS + 1])

    def gradient(series: np.ndarray, of: Product, y: Points) -> np.ndarray:
        return np.stack([of.design(y, axis) @ series[0, 0] for axis in (0, 1)], axis=-1)

    slope, nudge = gradient(draw.theta, basis, y), 1e-5
    bend = (
        np.stack([gradient(draw.theta, basis, y + d) - slope for d in nudge * np.eye(2)], 1) / nudge
    )
    force = draw.tilt[0, 0] + 0 * y
    if draw.flow is not None:
        q, q_slope = (
            draw.flow_basis.design(y) @ draw.flow[0, 0],
            gradient(draw.flow, draw.flow_basis, y),
        )
        force = force + circulation(tensor, q, q_slope, slope) @ np.linalg.inv(tensor)
    return division(bend, force, tensor, grid.spacing, MOST_NODES // grid.near.sum())


def division(
    bend: np.ndarray, force: np.ndarray, tensor: np.ndarray, spacing: np.ndarray, most: int
) -> tuple[np.ndarray, float]:
    """From U's second derivatives and the force D^-1 v, at some rows."""
    most = min(most, MOST_PARTS)
    choices = [one for one in product(range(1, most + 1), repeat=2) if one[0] * one[1] <= most]
    parts = np.array(sorted(choices, key=np.prod))
    spacings = spacing / parts
    offsets = links_of(tensor / (spacings[:, :, None] * spacings[:, None]))[0] * spacings[:, None]
    sizes = np.maximum(
        abs(np.einsum("pli,rij,plj->plr", offsets, bend, offsets)), abs(offsets @ force.T)
    )
    coarseness = np.quantile(sizes, JUDGED_SHARE, axis=-1).max(axis=1)
    best = int(np.argmin(np.maximum(coarseness, RESOLVED)))
    return parts[best], float(coarseness[best])
