"""The wells of a surface that the posterior supports, and the cells that drain into each."""

from typing import NamedTuple

import numpy as np

from jaxdrift._results.joint.ground import Ground
from jaxdrift._results.wells import LEAST_BARRIER, SUPPORT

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


def _flooded(
    ground: Ground, energy: np.ndarray, kept: set[int] | None
) -> tuple[np.ndarray, dict[int, int]]:
    """Raise the water. Each cell gets the bottom of its lowest neighbour's lake, and each bottom
    the cell at which its lake meets a deeper one. Lakes that are not `kept` then merge."""
    order = np.flatnonzero(ground.near)
    height = np.median(energy, axis=0)
    # The shore joins lakes, but holds none.
    order = order[np.lexsort((height[order], ~ground.visited[order]))]
    lakes, sea, passes = np.full(len(height), -1), np.full(len(height), -1), {}
    links = ground.neighbours
    for cell in [*order, *order[~ground.visited[order]], *order[~ground.visited[order]]]:
        about = links.indices[links.indptr[cell] : links.indptr[cell + 1]]
        about = about[lakes[about] >= 0]
        if not len(about):
            lakes[cell] = sea[cell] = cell if ground.visited[cell] else -1
            continue
        about = about[np.argsort(height[about])]
        lakes[cell] = lakes[about[0]] if lakes[cell] < 0 else lakes[cell]
        deepest, *others = sorted(set(sea[about].tolist()), key=height.__getitem__)
        sea[cell] = deepest
        for other in others:
            passes[other] = int(cell)
            if kept is not None and other not in kept:
                lakes[lakes == other] = lakes[about[sea[about] != other][0]]
            sea[sea == other] = deepest
    return lakes, passes


def find_basins(ground: Ground, energy: np.ndarray) -> Basins:
    """From draws of F in each cell."""
    height, support = np.median(energy, axis=0), ground.neighbours @ ground.counts
    energy = np.where(
        support < LEAST_VALUES,
        np.maximum(energy, height[support >= min(LEAST_VALUES, support.max())].min() + 1),
        energy,
    )
    lakes, passes = _flooded(ground, energy, None)
    lowest = int(np.argmin(np.where(ground.visited, np.median(energy, axis=0), np.inf)))
    depths = {}
    for bottom, top in passes.items():
        rise = energy[:, top] - energy[:, bottom]
        sure = np.mean(rise > 0) >= SUPPORT or not ground.visited[top]
        if sure and support[bottom] >= LEAST_VALUES and np.median(rise) >= 2 * LEAST_BARRIER:
            depths[bottom] = np.median(rise)
    kept = sorted(depths, key=depths.__getitem__, reverse=True)[: MOST_WELLS - 1]
    bottoms = [lowest, *sorted(set(kept) - {lowest}, key=height.__getitem__)]
    lakes = _flooded(ground, energy, set(bottoms))[0]
    labels = np.select([lakes == bottom for bottom in bottoms], range(len(bottoms)), 0)
    return Basins(
        bottoms, [passes.get(bottom) for bottom in bottoms], np.where(ground.visited, labels, -1)
    )
