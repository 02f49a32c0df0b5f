"""Hills summed on even knots, in one coordinate or two. Each touches only the knots near it."""

import threading
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxdrift._model.changing import Hills, Opes, in_order
from jaxdrift._model.pytree import fingerprint

REACH = 5.5
"""In widths, of a hill with no cutoff. There it has fallen to 3e-7 of its height."""

AT_ONCE = 2**18
"""Entries of the tables, and of the hills' patches. So many stay in a CPU's cache."""

MOST_KEPT, LEAST_INTERVAL = 2**23, 8
"""Entries of the sums that are kept, which then take 64 MB; and the fewest hills between two."""


class Knots(NamedTuple):
    """Even ones along a coordinate. With a `period`, they go once round it."""

    places: np.ndarray
    period: float | None

    def near(self, centers: np.ndarray, widths: np.ndarray, reach: float) -> tuple[np.ndarray, ...]:
        """For each hill, the numbers of the knots within its reach, and its bell at those."""
        count, spacing = len(self.places), self.places[1] - self.places[0]
        size = min(2 * int(reach * widths.max() / spacing) + 2, count)
        first = np.floor((centers - self.places[0]) / spacing).astype(int) - (size - 1) // 2
        if self.period is None:
            first = first.clip(0, count - size)
        numbers = first[:, None] + np.arange(size)
        apart = self.places[0] + spacing * numbers - centers[:, None]
        if self.period is not None:
            apart -= self.period * np.rint(apart / self.period)
            numbers %= count
        # Far tails would be subnormal numbers, which are slow.
        return numbers, np.exp(-np.minimum((apart / widths[:, None]) ** 2, 200) / 2)


class _Sums:
    """Of one set of hills on one grid. The sum is kept after every `interval` hills, so that all
    lags and checks go on from there."""

    def __init__(self, hills: Hills | Opes, knots: Sequence[Knots]) -> None:
        self.hills, self.knots = in_order(hills), knots
        self.cells, count = int(np.prod([len(one.places) for one in knots])), len(hills.times)
        self.interval = max(-(-count * self.cells // MOST_KEPT), LEAST_INTERVAL)
        ends = np.arange(0, count + 1, self.interval)
        self.kept = self._between(np.append(0, ends[:-1]), ends)
        # NumPy's running sum down columns is several times as slow.
        for before, table in pairwise(self.kept):
            table += before

    def _between(self, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """A flat table for each of these stretches of hills."""
        hills, axes = self.hills, len(self.knots)
        centers, widths = (np.reshape(a, (-1, axes)) for a in (hills.centers, hills.widths))
        reach = REACH if hills.cutoff is None else float(hills.cutoff)
        stretch = np.repeat(np.arange(len(ends)), ends - begins)
        numbers = np.arange(len(stretch)) + (ends - np.cumsum(ends - begins))[stretch]
        tables, done, batch = np.zeros(len(ends) * self.cells), 0, 1
        while done < len(numbers):
            own, index = numbers[done : done + batch], stretch[done : done + batch, None]
            values = np.ones(index.shape)
            for axis, one in enumerate(self.knots):
                near, bells = one.near(centers[own, axis], widths[own, axis], reach)
                index = (index[:, :, None] * len(one.places) + near[:, None]).reshape(len(own), -1)
                values = (values[:, :, None] * bells[:, None]).reshape(len(own), -1)
            if hills.cutoff is not None:
                values = np.maximum(values - np.exp(-(reach**2) / 2), 0)
            np.add.at(tables, index.ravel(), (values * hills.heights[own, None]).ravel())
            done, batch = done + batch, max(AT_ONCE // values[0].size, 1)
        return tables.reshape(len(ends), self.cells)

    def after(self, counts: np.ndarray) -> np.ndarray:
        """The energy after so many hills, which increase. Each goes on from the last count's sum,
        or from a kept one if that is nearer."""
        place = counts // self.interval
        goes_on = np.diff(place, prepend=-1) == 0
        sums = self._between(np.where(goes_on, np.roll(counts, 1), place * self.interval), counts)
        sums[~goes_on] += self.kept[place[~goes_on]]
        for row in np.flatnonzero(goes_on).tolist():
            sums[row] += sums[row - 1]
        if isinstance(hills := self.hills, Opes):
            norms = np.append(1.0, hills.norms)[counts, None]
            return np.asarray(hills.factor * np.log(np.maximum(sums, 0) / norms + hills.epsilon))
        return sums


_summed: dict[str, _Sums] = {}
_summing = threading.Lock()


def _sums_of(hills: Hills | Opes, knots: Sequence[Knots]) -> _Sums:
    """The latest are remembered by their content, up to twice the entries that one may keep."""
    key = fingerprint([hills, knots])
    with _summing:
        _summed[key] = sums = _summed.pop(key, None) or _Sums(hills, knots)
        while sum(one.kept.size for one in _summed.values()) > 2 * MOST_KEPT:
            del _summed[next(iter(_summed))]
    return sums


def tables_in_force(
    hills: Hills | Opes, moments: np.ndarray, knots: Sequence[Knots]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Block by block: some moments' numbers, tables of the energy, and each one's among those."""
    sums, shape = _sums_of(hills, knots), [len(one.places) for one in knots]
    laid = np.searchsorted(sums.hills.times, moments, side="right")
    counts, place = np.unique(laid, return_inverse=True)
    order, size = np.argsort(place, kind="stable"), max(AT_ONCE // sums.cells, 1)
    firsts = np.arange(0, len(counts), size)
    each = np.split(order, np.searchsorted(place[order], firsts[1:]))
    for first, which in zip(firsts.tolist(), each, strict=False):
        tables = sums.after(counts[first : first + size])
        yield which, tables.reshape(-1, *shape), place[which] - first
