"""Lay a ring of nodes about each pair's start, as wide as its step can reach."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._likelihood.interval import FADE
from jaxdrift._likelihood.lattice import Field, PerNode, Rings
from jaxdrift._model.arrays import AnyArray, Namespace
from jaxdrift._model.units import Units
from jaxdrift._problem.groups import known_rises
from jaxdrift._problem.increments import Increments, increments, trimmed_variance

NODES = (32, 64, 128)
NODES_PER_SPREAD = 3
"""Across a step's standard deviation. D is then right to about 1%."""

LEAST_ON_WHOLE = 64
"""Nodes for a ring that spans all of the range, whose wells are narrower than its steps."""

REACH = (5.0, 1.2)
"""In standard deviations of a step, and in its largest but two: rare hops over a barrier count."""

RINGS_AT_ONCE = 2**15


class Extent(NamedTuple):
    """How far a ring reaches either way for a step of 1, and its number of nodes."""

    reach: Any
    nodes: int


def extent_for(pairs: Increments, least: int = 0) -> Extent:
    sizes = abs(pairs.increment) / np.sqrt(pairs.step)
    spread = np.sqrt(trimmed_variance(sizes**2))
    reach = max(REACH[0] * spread, REACH[1] * np.sort(sizes)[-min(3, len(sizes))])
    wanted = max(min(2 * reach, 1) / spread * NODES_PER_SPREAD, LEAST_ON_WHOLE * min(2 * reach, 1))
    return Extent(float(reach), next((n for n in NODES if n >= max(wanted, least)), NODES[-1]))


def rings_about(
    pairs: Increments,
    extent: Extent,
    periodic: bool,
    rises: Callable[[Any], Any],
    xp: Namespace = np,
    wrapped: Any = True,
) -> Rings:
    """`rises` gives the bias's, between rising positions. On the line, the ring's ends reflect.

    One that would reach round the circle closes, if the windings are to be ignored."""
    start, increment, step = pairs
    reach = extent.reach * xp.sqrt(step)
    closed = periodic & wrapped & (reach >= 0.5)
    below = above = xp.where(closed, 0.5, reach)
    if not periodic:
        below, above = xp.minimum(reach, start - FADE), xp.minimum(reach, 1 - FADE - start)
    spacing = (below + above) / extent.nodes
    left = xp.clip(xp.floor(below / spacing + 1e-6), 1, extent.nodes - 2)
    node = xp.arange(extent.nodes + 1)[:, None]
    rising = rises(start + (node - left) * spacing)
    rise = xp.take_along_axis(rising, (node[:-1] + left.astype(int)) % extent.nodes, axis=0)
    increment = increment - closed * xp.round(increment)
    right, none = extent.nodes - 1 - left, xp.full_like(start, np.inf)
    return Rings(start, increment, step, spacing, right, closed, rise, none, xp.zeros_like(closed))


def rings_of(
    data: Observations, units: Units, first: np.ndarray, lag: int, extent: Extent
) -> Rings:
    """From the rows `first`. A run that arrives at its stop within the lag ends its pair there."""
    path = np.cumsum(data.steps == 0, dtype=np.int32)
    last = np.minimum(first + lag, np.searchsorted(path, path[first], side="right") - 1)
    whole = last == first + lag
    pairs = Increments(units.position(data.values[first]), *np.zeros((2, len(first))))
    _, pairs.increment[whole], pairs.step[whole] = increments(data, units, first[whole], lag)
    pairs.step[~whole] = ((data.times[last] - data.times[first]) * lag / (last - first))[
        ~whole
    ] / units.step

    def some(rows: slice) -> Rings:
        def rises(y: np.ndarray) -> np.ndarray:
            return known_rises(data, units, first[rows], last[rows], y)

        return rings_about(pairs.rows(rows), extent, data.period is not None, rises)

    parts = [some(np.s_[k : k + RINGS_AT_ONCE]) for k in range(0, len(first), RINGS_AT_ONCE)]
    rings = Rings(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))
    if data.stop is None:
        return rings
    stop = units.position(np.array(data.stop)) - rings.start
    return rings._replace(stop=stop, absorbed=data.values[last] == data.stop)


def _at(tables: AnyArray, y: PerNode, xp: Namespace) -> PerNode:
    """Periodic tables, one for each pair or one for all, at the positions `y`."""
    cell = xp.floor(y * len(tables))
    left, right = (
        xp.take_along_axis(tables, (cell.astype("int32") + d) % len(tables), axis=0) for d in (0, 1)
    )
    return left + (y * len(tables) - cell) * (right - left)


def energy_table(force: Any, xp: Namespace = np) -> tuple[Any, Any]:
    """From the force along the first axis: the periodic part of F, and its rise over a turn."""
    mean = force.mean(axis=0)
    return -2 * (xp.cumsum(force - mean, axis=0) - (force - mean) / 2) / len(force), -2 * mean


def field_on(rings: Rings, energy: Any, tilt: Any, log_sigma2: Any, xp: Namespace = np) -> Field:
    """From tables of shape (nodes, pairs) or (nodes, 1)."""
    links = rings.links(xp)
    at_nodes = _at(energy, links - rings.spacing / 2, xp)
    rise = xp.roll(at_nodes, -1, axis=0) - at_nodes + tilt * rings.spacing
    return Field(rise, _at(log_sigma2, links, xp))
