"""The density of a driven surface in a file of format 3, which must keep its curves.

That release solved for it on the cells themselves, with the likelihood's links.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from jaxdrift._geometry.two_d.grid import Grid
from jaxdrift._geometry.two_d.lattice import SHIFTS, GridFields, half_grid, stencil
from jaxdrift._results.draws import Draws

NO_MASS, MOST_LIFT, DEEPEST = 7.0, 25.0, 200.0
"""In kT, as in that release."""


def excess_on_cells(grid: Grid, draws: Draws) -> np.ndarray:
    """F - U in each cell, up to a constant."""
    energy, found = grid.potentials(draws), np.zeros((*draws.theta.shape[:2], grid.size**2))
    anchor = np.arange(grid.near.sum()) == np.argmax(grid.counts[grid.near])
    for at in np.ndindex(found.shape[:2]):
        rates, density = _rates(grid, draws, at)[~anchor], np.ones(len(anchor))
        inflow = rates[:, anchor].toarray()[:, 0]
        density[~anchor] = linalg.splu(sparse.csc_array(rates[:, ~anchor])).solve(-inflow)
        found[at][grid.near] = -np.log(np.maximum(density, 1e-300)) - energy[at][grid.near]
    return grid.filled(found, grid.visited)


def _rates(grid: Grid, draws: Draws, at: tuple[int, ...]) -> sparse.csc_array:
    """Among the near cells. Column j holds the rates out of cell j."""
    size, signs = grid.size, np.array([1, -1 if draws.tensor[at][0, 1] < 0 else 1])
    first = np.where(signs > 0, grid.lines[0], grid.lines[-1])
    across, along = draws.basis.waves((first + signs * grid.spacing * half_grid(size)).T)
    energy, q = draws.basis.on_grids(draws.theta[at], across, along), 0.0
    own = energy[:size, :size][:, :: signs[1]].ravel()
    energy = np.clip(energy - own[grid.visited].min(), -DEEPEST, DEEPEST)
    if draws.flow is not None:
        q = draws.flow_basis.on_grids(draws.flow[at], across[size:], along[size:])
    is_open = draws.units.periodic | (np.arange(size) < size - 1)[:, None]
    fields = GridFields(energy, q, draws.tensor[at], draws.tilt[at], signs * grid.spacing, is_open)
    number = np.where(grid.near, np.cumsum(grid.near) - 1, -1).reshape(size, size)[:, :: signs[1]]
    ends = np.ravel([number] * len(SHIFTS[:-1]))
    starts = np.ravel([np.roll(number, shift, (0, 1)) for shift in SHIFTS[:-1]])
    inside = (ends >= 0) & (starts >= 0)
    ends, starts, values = (
        ends[inside],
        starts[inside],
        np.ravel(stencil(fields, np, clipped=True)[0][:-1])[inside],
    )
    lift = np.clip(own[grid.counts > 0].max() + NO_MASS - own, 0, MOST_LIFT) * ~grid.visited
    values = values * np.exp(lift[grid.near])[starts]
    out = np.bincount(starts, values, grid.near.sum())
    rates = sparse.csc_array((values, (ends, starts)), (len(out),) * 2)
    return sparse.csc_array(rates - sparse.diags_array(out))
