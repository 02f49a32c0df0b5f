"""Stays in states. A path belongs to the state whose core it visited last."""

from typing import NamedTuple

import numpy as np


class Dwells(NamedTuple):
    """Each stay's state, first tick and length, and the state that ended it: -1 at a path's end."""

    state: np.ndarray
    start: np.ndarray
    length: np.ndarray
    next: np.ndarray


def dwells(core: np.ndarray, path: np.ndarray) -> Dwells:
    """`core` is the state whose core each tick is in, or -1."""
    inside = np.flatnonzero(core >= 0)
    new = (np.diff(core[inside], prepend=-1) != 0) | (np.diff(path[inside], prepend=-1) != 0)
    start = inside[new]
    path_end = np.searchsorted(path, path[start], side="right")
    end = np.minimum(np.append(start[1:], len(core)), path_end)
    following = np.where(end < path_end, np.roll(core[start], -1), -1)
    return Dwells(core[start], start, end - start, following)


def spread(stays: Dwells, series: np.ndarray | int = 0, count: int = 1) -> np.ndarray:
    """The standard deviation of the stays over their own state's mean, which is 1 without memory.

    There is one for each of `count` series, which `series` numbers.
    """
    states = int(stays.state.max(initial=0)) + 1
    kind, ended = series * states + stays.state, stays.next >= 0
    number, total, square = (
        np.bincount(kind, weights, count * states).reshape(count, states)
        for weights in (ended, stays.length, stays.length**2.0)
    )
    # A stay that the end of a path cut short counts for its time so far.
    excess = square * number**2 / np.maximum(total, 1) ** 2 - number
    return np.sqrt(excess.sum(axis=1).clip(1e-9) / np.maximum(number.sum(axis=1), 1))
