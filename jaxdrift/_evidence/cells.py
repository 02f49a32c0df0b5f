"""Cells for a series in any dimension, about equally quick to cross in every direction."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxdrift._evidence.trace import Trace

CELLS = (16, 100)
"""The fewest and the most. Between them there are half the root of the rows, so that each cell
holds four rows for every cell that they could lead to."""

SAMPLED_ROWS, ROUNDS = 5000, 5
"""For k-means. More of either moves no time."""


def cells_of(traces: Sequence[Trace]) -> Int[np.ndarray, " ticks"]:
    """Each tick's cell, or -1 in a gap. They are found by k-means, where the steps have a unit
    covariance. So a linear change of coordinates changes none."""
    from scipy.cluster.vq import vq

    points, seen = _as_vectors(traces), np.isfinite(traces[0].y)
    first = traces[0].pairs(1)
    moves = points[first + 1] - points[first] if len(first) > 1 else points[seen]
    sizes, axes = np.linalg.eigh(np.atleast_2d(np.cov(moves.T)))
    points = points[seen] @ (axes / np.sqrt(sizes.clip(0) + 1e-12 * sizes[-1] + 1e-300))
    count = int(np.clip(len(points) ** 0.5 / 2, *CELLS))
    some = points[:: len(points) // SAMPLED_ROWS + 1]
    centres = _spread_out(some, count)
    for _ in range(ROUNDS):
        own = np.unique(vq(some, centres)[0], return_inverse=True)[1]
        centres = np.transpose([np.bincount(own, one) / np.bincount(own) for one in some.T])
    found = np.full(len(seen), -1)
    found[seen] = vq(points, centres, check_finite=False)[0]
    return found


def _as_vectors(traces: Sequence[Trace]) -> Float[np.ndarray, "ticks parts"]:
    parts = []
    for trace in traces:
        points = trace.points()
        parts += [np.real(points), np.imag(points)] if trace.periodic else [points]
    return np.column_stack(parts)


def _spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """First centres, by k-means++: each is drawn by its squared distance from those before it. So
    a rare state gets some."""
    rng, chosen = np.random.default_rng(0), [0]
    squares = ((points - points[0]) ** 2).sum(axis=1)
    while len(chosen) < count and squares.any():
        chosen.append(int(rng.choice(len(points), p=squares / squares.sum())))
        squares = np.minimum(squares, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
    return points[chosen]
