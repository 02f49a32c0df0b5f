"""The wells of a surface that the posterior supports, and the cells of each one's basin."""

from typing import NamedTuple

import numpy as np

from jaxdrift._geometry.two_d.grid import Grid
from jaxdrift._results.rates.wells import LEAST_BARRIER, SUPPORT

MOST_WELLS = 8
"""Each costs a solve for every draw. The shallowest of any more join their neighbours."""

LEAST_VALUES = 5
"""In and about its lowest cell. A dip with fewer is the prior's."""


class Basins(NamedTuple):
    """Each well's lowest cell, in order of depth, and the pass out of it towards a deeper one.

    `labels` gives each visited cell's well, and is -1 elsewhere.
    """

    bottoms: list[int]
    passes: list[int | None]
    labels: np.ndarray


def _watershed(
    grid: Grid, energy: np.ndarray, kept: set[int] | None
) -> tuple[np.ndarray, dict[int, int]]:
    """From the lowest cell up, each gets the bottom of its lowest neighbour's basin, and each
    bottom the cell at which its basin meets a deeper one. Basins that are not `kept` then merge."""
    order = np.flatnonzero(grid.near)
    height = np.median(energy, axis=0)
    # Unvisited cells join basins, but hold no minimum.
    order = order[np.lexsort((height[order], ~grid.visited[order]))]
    basin, component, passes = np.full(len(height), -1), np.full(len(height), -1), {}
    links = grid.neighbours
    for cell in [*order, *order[~grid.visited[order]], *order[~grid.visited[order]]]:
        about = links.indices[links.indptr[cell] : links.indptr[cell + 1]]
        about = about[basin[about] >= 0]
        if not len(about):
            basin[cell] = component[cell] = cell if grid.visited[cell] else -1
            continue
        about = about[np.argsort(height[about])]
        basin[cell] = basin[about[0]] if basin[cell] < 0 else basin[cell]
        deepest, *others = sorted(set(component[about].tolist()), key=height.__getitem__)
        component[cell] = deepest
        for other in others:
            passes[other] = int(cell)
            if kept is not None and other not in kept:
                basin[basin == other] = basin[about[component[about] != other][0]]
            component[component == other] = deepest
    return basin, passes


def find_basins(grid: Grid, energy: np.ndarray) -> Basins:
    """From draws of F in each cell."""
    height, support = np.median(energy, axis=0), grid.neighbours @ grid.counts
    energy = np.where(
        support < LEAST_VALUES,
        np.maximum(energy, height[support >= min(LEAST_VALUES, support.max())].min() + 1),
        energy,
    )
    basin, passes = _watershed(grid, energy, None)
    lowest = int(np.argmin(np.where(grid.visited, np.median(energy, axis=0), np.inf)))
    depths = {}
    for bottom, top in passes.items():
        rise = energy[:, top] - energy[:, bottom]
        sure = np.mean(rise > 0) >= SUPPORT or not grid.visited[top]
        if sure and support[bottom] >= LEAST_VALUES and np.median(rise) >= 2 * LEAST_BARRIER:
            depths[bottom] = np.median(rise)
    kept = sorted(depths, key=depths.__getitem__, reverse=True)[: MOST_WELLS - 1]
    bottoms = [lowest, *sorted(set(kept) - {lowest}, key=height.__getitem__)]
    basin = _watershed(grid, energy, set(bottoms))[0]
    labels = np.select([basin == bottom for bottom in bottoms], range(len(bottoms)), 0)
    return Basins(
        bottoms, [passes.get(bottom) for bottom in bottoms], np.where(grid.visited, labels, -1)
    )
