"""The data as groups of rows, each with its domain and its known force.

Plain data are one group, with no known force. An umbrella window is a group too, and so is a run
whose bias changes. There the known force is a function of time as well.
"""

import dataclasses
from itertools import groupby
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxdrift._data.biases import is_restrained
from jaxdrift._data.observations import Observations
from jaxdrift._model.bias import Bias, Pull, Tabulated, bias_slope, parts_of, summed
from jaxdrift._model.in_force import SAME_MOMENT, Frame, rises
from jaxdrift._model.units import RING_SHARE, Units, typical_step
from jaxdrift._notices import InputError

KNOTS = 4097
"""A user's function is tabulated on this many points, so that results can be saved without it."""

SLACK = 1e-9
"""Past a hard edge, so that rounding errors put no value beyond it."""

LEAST_WIDTH = 10
"""In root mean square steps. A short window's ends are then too far away to turn a step back."""


class Domain(NamedTuple):
    """An interval of standard positions with reflecting ends or, by default, the whole circle."""

    origin: float = 0.0
    width: float = 1.0
    reflecting: bool = False
    edges: tuple[bool, bool] = (False, False)
    """Which of those ends the data come right up to."""

    def local(self, y: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        """Standard positions as shares of the domain."""
        return (y - self.origin) % 1 / self.width

    def standard(self, share: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        return self.origin + self.width * share


class Group(NamedTuple):
    """Neighbouring paths under one bias. They lie in the middle of a reflecting domain, or reach
    its hard edges. `rows` is a slice, but in a sample of the group."""

    name: str
    rows: Any
    domain: Domain
    bias: Bias | None = None

    def known_force(self, y: np.ndarray, units: Units, period: float | None) -> np.ndarray:
        """What a fixed bias adds to the force at the standard positions `y`."""
        if self.bias is None:
            return np.zeros_like(y)
        return -units.length / 2 * bias_slope(self.bias, units.origin + units.length * y, period)


def frame_of(data: Observations, units: Units) -> Frame:
    return Frame(units.origin, units.length, data.period)


def known_rises(
    data: Observations, units: Units, first: np.ndarray, last: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Of each pair's bias, in kT, from each of its standard positions `y` to the next.

    The pairs go from the rows `first`, which increase, to `last`. If those are the same, it is the
    bias just before that row.
    """
    slack = SAME_MOMENT * typical_step(data.steps)
    until = data.times[last] - slack
    moments = np.minimum(data.times[first] + slack, until), until
    found = np.empty((len(y) - 1, len(first)))
    for group in find_groups(data, units):
        own = slice(*np.searchsorted(first, [group.rows.start, group.rows.stop]))
        x = units.origin + units.length * y[:, own]
        found[:, own] = rises(group.bias, (moments[0][own], until[own]), x, frame_of(data, units))
    return found


def find_groups(data: Observations, units: Units) -> tuple[Group, ...]:
    whole, changing = Domain(reflecting=data.period is None), data.changing
    if data.biases is None:
        low, high = np.where(data.edges, np.add(units.span, [-SLACK, SLACK]), [0, 1]).tolist()
        domain = whole._replace(origin=low, width=high - low, edges=data.edges)
        return (Group("", slice(0, len(data.values)), domain),)
    edges, groups = [*np.flatnonzero(data.steps == 0).tolist(), len(data.steps)], []
    for _, paths in groupby(range(len(data.biases)), key=data.bias_numbers.__getitem__):
        first, *others = paths
        last = others[-1] if others else first
        name = data.path_names[first] + (f" to {data.path_names[last]}" if others else "")
        rows = slice(edges[first], edges[last + 1])
        domain = whole if changing else _visited(data, units, rows)
        groups.append(Group(name, rows, domain, data.biases[first]))
    return tuple(groups)


def _visited(data: Observations, units: Units, rows: slice) -> Domain:
    y = (data.values[rows] - units.origin) / units.length
    if data.wrapped:
        middle = np.angle(np.exp(2j * np.pi * y[:: len(y) // 1000 + 1]).sum()) / (2 * np.pi)
        y -= np.rint(y - middle)
    spread = np.sqrt(np.mean(np.diff(y)[data.steps[rows][1:] > 0] ** 2))
    width = max(float(np.ptp(y)) / RING_SHARE, LEAST_WIDTH * float(spread), 1 / KNOTS)
    origin = float(y.min() + y.max() - width) / 2
    if data.period is None:
        width = min(width, 1.0)
        return Domain(min(max(origin, 0), 1 - width), width, True)
    return Domain(origin, width, True) if width < 1 else Domain()


def is_molecular_sampling(data: Observations) -> bool:
    """Whether restraints or a changing bias act on some paths, and no constant force drives any."""
    pulled = any(isinstance(part, Pull) for bias in data.biases or () for part in parts_of(bias))
    return (is_restrained(data.biases) or data.changing) and not pulled


def with_plain_biases(data: Observations, units: Units) -> Observations:
    """The same data, with each bias as plain numbers."""
    if data.biases is None:
        return data
    plain: dict[int, Bias | None] = {}
    paths = np.split(data.values, np.flatnonzero(data.steps == 0)[1:])

    def as_numbers(part: Bias, number: int, name: str) -> Bias:
        if not callable(part):
            return jax.tree.map(lambda v: np.asarray(v, float)[()], part)
        own = [path for path, n in zip(paths, data.bias_numbers, strict=True) if n == number]
        middle = (min(map(np.min, own)) + max(map(np.max, own))) / 2
        start = units.origin if data.period is None else middle - data.period / 2
        return _tabulated(part, name, start + np.linspace(0, units.length, KNOTS), own)

    for number, bias, name in zip(data.bias_numbers, data.biases, data.path_names, strict=True):
        if number not in plain:
            plain[number] = summed(as_numbers(part, number, name) for part in parts_of(bias))
    return dataclasses.replace(data, biases=tuple(plain[number] for number in data.bias_numbers))


def _tabulated(bias: Bias, name: str, knots: np.ndarray, paths: list[np.ndarray]) -> Tabulated:
    try:
        slopes = bias_slope(bias, knots, None)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The bias of {name} must be a JAX function from one position to one energy: write it "
            f"with jax.numpy. Calling it gave: {error!s:.200}"
        ) from error
    finite = np.isfinite(slopes)
    if any(np.interp(path, knots, finite).min() < 1 for path in paths):
        raise InputError(f"The bias of {name} has no finite slope at some of its path's values.")
    return Tabulated(knots, np.interp(knots, knots[finite], slopes[finite]))
