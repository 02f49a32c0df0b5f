"""The bias in force at given moments: with NumPy or, to differentiate, with `xp=jax.numpy`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdrift._model.arrays import AnyArray, Namespace, Number
from jaxdrift._model.bias import bias_slope, parts_of
from jaxdrift._model.changing import Hills, Moving, Opes, Staged, in_order
from jaxdrift._model.hill_grids import Knots, tables_in_force
from jaxdrift._model.pytree import is_traced

SAME_MOMENT = 1e-3
"""In steps between rows. A time that is rounded by less is that of the row."""

KNOTS_PER_WIDTH, KNOTS = 12, (256, 2048)
"""Hills are summed on even knots. Straight lines between them miss a hill by 0.1% of its height."""

HILLS_AT_ONCE = 512

Places = Float[AnyArray, "places moments"]


class Frame(NamedTuple):
    """The range of positions that matter. With a `period`, that is its length."""

    origin: Number
    length: Number
    period: Number | None

    def offsets(self, x: Any, center: Any, xp: Namespace = np) -> Any:
        apart = x - center
        return apart if self.period is None else apart - self.period * xp.round(apart / self.period)


def unbounded(periods: Any) -> Frame:
    """For offsets alone, in one coordinate or two. The line is a circle too long to matter."""
    return Frame(0, 1, np.squeeze([period or 1e300 for period in periods]))


def _shapes(hills: Any, which: slice, x: Any, frame: Frame, xp: Namespace) -> Any:
    """Each hill's energy at each of `x`, which are numbers or points."""
    z = frame.offsets(x, hills.centers[which, None], xp) / hills.widths[which, None]
    squares = z**2 if z.ndim == 2 else z[..., 0] ** 2 + z[..., 1] ** 2
    # Far tails would be subnormal numbers, which are slow.
    bell = xp.exp(-xp.minimum(squares, 200) / 2)
    if hills.cutoff is not None:
        bell = xp.maximum(bell - xp.exp(-(hills.cutoff**2) / 2), 0)
    return hills.heights[which, None] * bell


def _running_sums(hills: Hills | Opes, x: Any, frame: Frame, xp: Namespace) -> Any:
    """Blocks of the energy at `x` after so many hills, each with the count of its first row."""
    total, size = xp.zeros((1, len(x))), HILLS_AT_ONCE if xp is np else len(hills.times) + 1
    for first in range(0, len(hills.times) + 1, size):
        added = _shapes(hills, slice(first, first + size), x, frame, xp)
        sums = xp.cumsum(xp.concatenate([total, added]), axis=0)
        total, sums = sums[-1:], sums[:size]
        if isinstance(hills, Opes):
            norms = xp.append(1.0, hills.norms)[first : first + size, None]
            sums = hills.factor * xp.log(xp.maximum(sums, 0) / norms + hills.epsilon)
        yield first, sums


def sums_in_force(
    hills: Hills | Opes, moments: np.ndarray, x: np.ndarray, frame: Frame
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Block by block: some moments' numbers, a table of sums at `x`, and each one's row in it."""
    hills = in_order(hills)
    counts = np.searchsorted(hills.times, moments, side="right")
    for first, sums in _running_sums(hills, x, frame, np):
        if first > counts.max(initial=-1):
            break
        which = np.flatnonzero((first <= counts) & (counts < first + len(sums)))
        yield which, sums, counts[which] - first


def laid(hills: Hills | Opes, moments: np.ndarray, x: np.ndarray, frame: Frame) -> np.ndarray:
    """The energy at each moment and each of `x`, of the hills laid up to then."""
    found = np.empty((len(moments), len(x)))
    for which, sums, rows in sums_in_force(hills, moments, x, frame):
        found[which] = sums[rows]
    return found


def _between(table: Any, row: Any, place: Any, xp: Namespace) -> Any:
    """Linearly, at places that count the table's columns."""
    place = xp.clip(place, 0, table.shape[1] - 1)
    left = xp.minimum(place.astype(int), table.shape[1] - 2)
    flat, index = table.ravel(), row * table.shape[1] + left
    return flat[index] + (place - left) * (flat[index + 1] - flat[index])


def hill_energies(hills: Hills | Opes, moments: Any, x: Places, frame: Frame, xp: Namespace) -> Any:
    """At each moment's own places."""
    knots = KNOTS[1]
    if len(hills.times) and not is_traced(hills.widths, frame):
        narrow = np.quantile(hills.widths, 0.1)
        knots = int(np.clip(KNOTS_PER_WIDTH * frame.length / narrow, *KNOTS))
    share = (x - frame.origin) / frame.length
    place = (share if frame.period is None else share % 1) * knots
    grid = frame.origin + frame.length * xp.linspace(0, 1, knots + 1)
    if xp is not np:
        hills = in_order(hills, xp)
        counts = xp.searchsorted(hills.times, moments, side="right")
        return _between(next(_running_sums(hills, grid, frame, xp))[1], counts, place, xp)
    closed = frame.period is not None
    even = Knots(grid[: len(grid) - closed], float(frame.length) if closed else None)
    for which, sums, rows in tables_in_force(hills, moments, [even]):
        sums = np.hstack([sums, sums[:, :1]]) if closed else sums
        place[:, which] = _between(sums, rows, place[:, which], np)
    return place


def _slopes(part: Any, moments: tuple[Any, Any], x: Places, frame: Frame, xp: Namespace) -> Any:
    if not isinstance(part, Moving | Staged):
        return bias_slope(part, x, frame.period, xp)
    first, last = (
        xp.maximum(xp.searchsorted(part.times, one, side="right") - 1, 0) for one in moments
    )
    if isinstance(part, Moving):
        centers, springs = xp.asarray(part.centers), xp.asarray(part.springs)
        center = centers[first] + frame.offsets(centers[last], centers[first], xp) / 2
        return (springs[first] + springs[last]) / 2 * frame.offsets(x, center, xp)
    low, high = part.knots[0], part.knots[-1]
    share = frame.offsets(x, (low + high) / 2, xp) / (high - low) + 0.5
    return _between(xp.asarray(part.slopes), first, share * (len(part.knots) - 1), xp)


def rises(
    bias: Any, moments: tuple[Any, Any], x: Places, frame: Frame, xp: Namespace = np
) -> Float[AnyArray, "links moments"]:
    """The rise of the energy from each place to the next, from one moment until another.

    A hill that is laid between the two depends on the path, and so must not count. A restraint's
    schedule does not, so it is taken half way.
    """
    total = xp.zeros((len(x) - 1, x.shape[1]))
    for part in parts_of(bias):
        if isinstance(part, Hills | Opes):
            total += xp.diff(hill_energies(part, moments[0], x, frame, xp), axis=0)
        else:
            total += _slopes(part, moments, (x[1:] + x[:-1]) / 2, frame, xp) * xp.diff(x, axis=0)
    return total
