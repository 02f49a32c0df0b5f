"""Hard edges: ends of the range that the values come right up to, and that turn the path back."""

from dataclasses import replace

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._problem.record.rounded import rounding
from jaxdrift._problem.record.rows import subject, warning, with_axis, with_unit

OUTERMOST = 100
"""Rows that must lie within a step of an edge. A wall that is met less often hardly matters."""

FLAT = 0.58
"""Their mean distance from it, as a share of the largest. It is 0.50 +- 0.03 for a flat density,
0.67 for one that falls to zero in a straight line, and more for a tail."""

LEAST_DEPTH = (0.25, 2)
"""The density is judged over at least this share of a step, since a steeper wall is as good as
hard, and over so many intervals of any rounding."""


def _is_edge(axis: Observations, side: int) -> bool:
    rows = np.flatnonzero((axis.steps[:-1] > 0) & (axis.steps[1:] > 0))
    if axis.period is not None or len(rows) < 2 * OUTERMOST:
        return False
    distance = (side * axis.values).max() - side * axis.values[rows]
    outer = np.argpartition(distance, OUTERMOST)[:OUTERMOST]
    step = np.sqrt(np.mean((axis.values[rows[outer] + 1] - axis.values[rows[outer]]) ** 2))
    quantum = rounding(axis.as_given[:: len(rows) // 100_000 + 1], axis.log).max()
    depth = max(distance[outer].max(), LEAST_DEPTH[0] * step, LEAST_DEPTH[1] * quantum)
    return bool(0 < depth < step and distance[distance <= depth].mean() < FLAT * depth)


def with_edges(data: Observations, modelled: bool) -> Observations:
    """Unless they are `modelled`, they are only named."""
    for number, axis in enumerate(data.axes):
        edges = _is_edge(axis, -1), _is_edge(axis, 1)
        if not any(edges):
            continue
        ends = np.array([axis.values.min(), axis.values.max()])[list(edges)]
        places = (with_unit(end, axis.unit) for end in (np.exp(ends) if axis.log else ends))
        found = f"{subject(data, axis, 'values')} end in a hard edge at {' and at '.join(places)}"
        if modelled:
            note = f"{found}, so the model's paths are reflected there."
            data = replace(with_axis(data, number, edges=edges), notes=(*data.notes, note))
        else:
            message = (
                f"{found}. This fit draws that as a steep, smooth wall, which distorts the answers "
                "near it. A fit of that coordinate alone, with the default method and no noise, "
                "reflects the paths there."
            )
            data = warning(data, "hard_edge", message)
    return data
