"""Whether the paths, and the early and late rows, are of one system. It needs no fit.

Each step is set against those that start in the same place. What is left has the same mean and
variance in every part of a sound record, wherever that part happens to lie.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxdrift._data.observations import Observations
from jaxdrift._notices import listed
from jaxdrift._problem.increments import ENOUGH_ROWS, differences, is_short
from jaxdrift._problem.record.rows import path_name, path_numbers, warning

PLACES, PER_PLACE, LEAST_PER_PLACE = (24, 8), 200, 20
"""The most along each coordinate, in one and in two; the steps wanted in each, and the fewest."""

WINSORISED = 3
"""In standard deviations, so that a few hops decide nothing."""

LEAST_STEPS = 8
"""Of a path that is compared."""

STRETCHES, BLOCKS = 4, 64
"""The parts in time. The scatter within parts, which any memory raises, comes from so many blocks
in all, or from the halves of each."""

CHANCE = 1e-4
"""Of each test. A record takes up to four for each coordinate."""

LEAST_SPREAD, LEAST_TILT = 0.15, 0.25
"""Standard deviations between parts that matter: of D as a share, and of F in kT. Each is half of
what a good answer promises."""


class Steps(NamedTuple):
    """Of one coordinate, by their first `rows`: their standard residuals `z`, the `sizes` of those
    as squares, their own estimates of D, and what a mean residual of 1 would `tilt` F by, in kT."""

    rows: np.ndarray
    sizes: np.ndarray
    z: np.ndarray
    diffusion: np.ndarray
    tilt: float


def _centred(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    return values - (np.bincount(group, values) / np.bincount(group))[group]


def _about_the_middle(axis: Observations, rows: np.ndarray) -> np.ndarray:
    if axis.period is None:
        return axis.values[rows]
    turns = np.exp(2j * np.pi * axis.values[rows] / axis.period)
    return np.angle(turns * turns.mean().conjugate()) * axis.period / (2 * np.pi)


def _places(data: Observations, rows: np.ndarray) -> np.ndarray:
    """Cells that hold equally many starts. Steps of other lengths have cells of their own."""
    lengths = np.log2(data.steps[rows + 1])
    cell = np.rint(2 * (lengths - lengths.min())).astype(int)
    count = (len(rows) / PER_PLACE) ** (1 / len(data.axes))
    count = int(np.clip(count, 1, PLACES[len(data.further)]))
    for axis in data.axes:
        x = _about_the_middle(axis, rows)
        cell = cell * count + np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)
    return cell


def _steps(data: Observations) -> list[Steps]:
    rows = np.flatnonzero(is_short(data.steps)[1:])
    rows = rows[:: len(rows) // (2 * ENOUGH_ROWS) + 1]
    cell = _places(data, rows)
    filled = np.bincount(cell)[cell] >= LEAST_PER_PLACE
    if filled.sum() < PER_PLACE:
        return []
    rows, cell = rows[filled], np.unique(cell[filled], return_inverse=True)[1]

    def without(values: np.ndarray, term: np.ndarray) -> np.ndarray:
        slopes = np.bincount(cell, values * term) / (np.bincount(cell, term**2) + 1e-300)
        return values - slopes[cell] * term

    terms, found = [np.ones(len(rows))], []

    def residual(values: np.ndarray) -> np.ndarray:
        """Of a linear regression in each cell, whose terms are orthogonal."""
        for term in terms:
            values = without(values, term)
        return values

    for axis in data.axes:
        terms.append(residual(_about_the_middle(axis, rows)))
    for axis in data.axes:
        miss = residual(differences(axis)[rows])
        z = miss / np.sqrt(np.bincount(cell, miss**2) / np.bincount(cell) + 1e-300)[cell]
        z = _centred(z.clip(-WINSORISED, WINSORISED), cell)
        tilt = 2 * _about_the_middle(axis, rows).std() / (miss.std() + 1e-300)
        # D may change across a cell as well, above all across the few cells of a short record.
        sizes = 1 + residual(z**2 / (np.bincount(cell, z**2) / np.bincount(cell) + 1e-300)[cell])
        found.append(Steps(rows, sizes, z, miss**2 / (2 * data.steps[rows + 1]), tilt))
    return found


def _spread(values: np.ndarray, part: np.ndarray) -> float:
    """Of the means of consecutive parts, by an analysis of variance. It is 0 within chance."""
    lengths = np.bincount(part)
    if len(lengths) < 2:
        return 0.0
    each = max(-(-BLOCKS // len(lengths)), 2)
    place = np.arange(len(part)) - (np.cumsum(lengths) - lengths)[part]
    block = np.unique(part * each + place * each // lengths[part], return_inverse=True)[1]
    of_part, of_block = (values - _centred(values, group) for group in (part, block))
    freedom = len(lengths) - 1, block[-1] + 1 - len(lengths)
    between = np.sum((of_part - values.mean()) ** 2) / freedom[0]
    within = max(np.sum((of_block - of_part) ** 2) / freedom[1], values.var(), 1e-300)
    if special.fdtrc(*freedom, between / within) > CHANCE:
        return 0.0
    return float(np.sqrt((between - within) * freedom[0] / len(values)))


def _differences(steps: Steps, order: np.ndarray, part: np.ndarray) -> tuple[float, float]:
    """The parts' spread in D, and in F, each only if it matters. `order` lists their steps."""
    sizes, means = (_spread(values[order], part) for values in (steps.sizes, steps.z))
    tilt = means * steps.tilt
    return sizes * (sizes > LEAST_SPREAD), tilt * (tilt > LEAST_TILT)


def _means(values: np.ndarray, part: np.ndarray) -> np.ndarray:
    return np.bincount(part, values) / np.bincount(part)


def _of_paths(data: Observations, steps: Steps) -> str:
    path = path_numbers(data)[steps.rows]
    order = np.flatnonzero(np.bincount(path)[path] >= LEAST_STEPS)
    numbers, part = np.unique(path[order], return_inverse=True)
    spread, tilt = _differences(steps, order, part)
    if not (spread or tilt):
        return ""
    own = _means((steps.diffusion if spread else steps.z)[order], part)
    is_high = own > np.average(own, weights=np.bincount(part))
    names = [path_name(data, number) for number in numbers[np.argsort(own)].tolist()]
    count = np.count_nonzero(~is_high)
    low, high = listed(names[:count]), listed(names[count:][::-1])
    if not spread:
        return (
            f"in their force, by as much as would tilt F by {tilt:.2g} kT. It is lower in {low}; "
            f"and higher in {high}"
        )
    return (
        f"in D, by {spread:.0%} of its mean (one standard deviation). From row to row it is about "
        f"{own[~is_high].mean():.2g} in {low}; and {own[is_high].mean():.2g} in {high}"
    )


def _over_time(data: Observations, steps: Steps) -> str:
    order = np.argsort(data.times[steps.rows], kind="stable")
    part = np.arange(len(order)) * STRETCHES // len(order)
    spread, tilt = _differences(steps, order, part)
    if tilt:
        tilts = ", ".join(f"{one:+z.1f}" for one in steps.tilt * _means(steps.z[order], part))
        found = f"the force in its four quarters would tilt F by {tilts} kT"
    elif spread:
        sizes = ", ".join(f"{one:.2g}" for one in _means(steps.sizes[order], part))
        found = f"at the same place, D in its four quarters is {sizes} times the mean"
    else:
        return ""
    # With room to spare, since the path follows a force that changes, and so hides part of it.
    count = int(np.ceil(3 * max(tilt / LEAST_TILT, spread / LEAST_SPREAD)))
    return f"{found}. The answers are averages over that. Cut it into {count} parts or more"


def compared(data: Observations) -> Observations:
    """With a warning for paths that differ, and one for a system that changes."""
    each = list(zip(data.axes, _steps(data), strict=False))
    for code, compare, wording in (
        (
            "paths_differ",
            _of_paths,
            "The paths{} differ {}. The answers are of their mixture, and hold for none of them. "
            "Fit each kind by itself, or each path with fit_many (jaxdrift batch).",
        ),
        (
            "not_steady",
            _over_time,
            "The system{} changes during the record: {}, and fit each by itself.",
        ),
    ):
        for axis, steps in each:
            if found := compare(data, steps):
                along = f", along {axis.name}," if data.further else ""
                data = warning(data, code, wording.format(along, found))
                break
    return data
