"""The wells of the free energy that the posterior supports, and the barriers between them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

LEAST_BARRIER = 0.25
"""In kT. A dip with a lower barrier is no well, however certain it is."""

SUPPORT = 0.975
"""The posterior probability with which a barrier must stand above its well."""

WALL = 1e6
"""In kT: the free energy past a hard edge."""


class Wells(NamedTuple):
    """Node numbers, increasing. Well k lies between rims k and k + 1.

    On the circle the numbers run on past the last node, and the last rim is the first one again.
    On the line the outer rims are the ends of the data's range.
    """

    bottoms: list[int]
    rims: list[int]


def find_wells(
    energy: np.ndarray, covered: np.ndarray, periodic: bool, least: int, edges: tuple[bool, bool]
) -> Wells:
    """Find wells in draws of the free energy, of shape (draws, nodes), at `covered` nodes. On the
    line, each of the hard `edges` is a wall, against which a well may lie."""
    typical = np.median(energy, axis=0)
    size = len(typical)
    if periodic:
        # Cutting the circle at its highest point, or in a gap, leaves every well whole.
        first = int(np.argmax(np.where(covered, typical, typical + np.ptp(typical) + 1)))
        nodes = first + np.arange(size + 1)
    else:
        nodes = np.flatnonzero(covered)
    curve = np.where(covered[nodes % size], typical[nodes % size], np.inf)
    walls = int(edges[0]), int(edges[1])
    walled = np.pad(curve, walls, constant_values=np.inf)
    inner = walled[1:-1]
    dips = (1 + np.flatnonzero((inner < walled[:-2]) & (inner <= walled[2:]))).tolist()
    bottoms = _prune(np.pad(energy[:, nodes % size], ((0, 0), walls), constant_values=WALL), dips)
    # With no barrier to part it, all that the data cover is one well.
    bottoms = [dip - walls[0] for dip in bottoms or [1 + int(np.argmin(inner))][:least]]
    if not bottoms:
        return Wells([], [])
    height, last = typical[nodes % size], len(nodes) - 1
    rims = [a + int(np.argmax(height[a : b + 1])) for a, b in pairwise([0, *bottoms, last])]
    if periodic:
        rims[0] = rims[0] if height[rims[0]] >= height[rims[-1]] else rims[-1] - size
        rims[-1] = rims[0] + size
    else:
        rims[0], rims[-1] = 0, last
    return Wells([int(nodes[0]) + b for b in bottoms], [int(nodes[0]) + r for r in rims])


def _prune(energy: np.ndarray, dips: list[int]) -> list[int]:
    """Drop the shallowest dip until each has a supported barrier on both sides.

    The support may come from any point of the barrier: its very top can be too uncertain.
    """
    typical = np.median(energy, axis=0)
    rises = {
        dip: (typical - typical[dip]) * ((energy > energy[:, dip, None]).mean(axis=0) >= SUPPORT)
        for dip in dips
    }
    edges = [0, *dips, len(typical) - 1]
    while len(edges) > 2:
        depths = [
            (min(rises[dip][left:dip].max(), rises[dip][dip : right + 1].max()), -typical[dip], dip)
            for left, dip, right in zip(edges, edges[1:], edges[2:], strict=False)
        ]
        depth, _, dip = min(depths)
        if depth >= LEAST_BARRIER:
            break
        edges.remove(dip)
    return edges[1:-1]
