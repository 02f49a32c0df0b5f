"""Whether known biases can be reweighted, and the data with the weights that they then give."""

import dataclasses
from typing import Any

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._data.weights import FixedEnergy, Run, log_weights, without_start
from jaxdrift._model.bias import Harmonic, Pull, bias_slope, parts_of
from jaxdrift._model.bias_2d import Harmonic2D
from jaxdrift._model.changing import Moving
from jaxdrift._model.units import standard_units, typical_step
from jaxdrift._problem.groups import KNOTS, find_groups

HOLDS = 0.5
"""In kT: the rise of a fixed bias's slope between the quartiles of the values, times their
distance. It is 1.8 for a spring that alone holds them, and 0 for a wall."""


def against_weights(data: Observations, equilibrium: bool | None) -> str:
    """Why these biases do not give weights that can be used. Else ""."""
    parts = [part for bias in data.biases or () for part in parts_of(bias)]
    if data.stop is not None:
        return "Runs that are stopped on arrival never return, so they have no equilibrium."
    if equilibrium is False or any(isinstance(part, Pull) for part in parts):
        return "A constant force, or equilibrium=False, leaves no equilibrium to reweight to."
    if any(isinstance(part, Harmonic | Harmonic2D | Moving) for part in parts) or _held(data):
        return (
            "A restraint holds each row near its centre, so a few rows would carry all the weight."
        )
    return ""


def _held(data: Observations) -> bool:
    """Whether a function, and not a `Harmonic`, makes some path an umbrella window."""
    if not data.has_fixed_biases or data.further:
        return False
    units = standard_units(data.values, data.steps, data.period)
    for group in find_groups(data, units):
        own = group.domain.local(units.position(data.values[group.rows]))
        y = group.domain.standard(np.quantile(own, [0.25, 0.75]))
        force = group.known_force(y, units, data.period)
        if 2 * (force[0] - force[1]) * (y[1] - y[0]) > HOLDS:
            return True
    return False


def with_weights(data: Observations, fixed: FixedEnergy) -> Observations:
    if data.biases is None:
        return dataclasses.replace(data, log_weights=np.zeros(len(data.values)))
    groups = find_groups(data, standard_units(data.values, data.steps, data.period))
    points = data.points.reshape(len(data.values), -1)
    runs = [Run(group.bias, data.times[group.rows], points[group.rows]) for group in groups]
    periods = [axis.period for axis in data.axes]
    logs = np.concatenate(log_weights(runs, periods, typical_step(data.steps), fixed))
    # The paths of one bias may be walkers, each from the start, or pieces that go on in time.
    goes_back = np.flatnonzero(np.diff(data.times) < 0) + 1
    starts = np.union1d(goes_back, [group.rows.start for group in groups])[1:].astype(int)
    logs = np.concatenate(without_start(np.split(logs, starts), np.split(points, starts)))
    return dataclasses.replace(data, log_weights=logs)


def fixed_energy(data: Observations) -> FixedEnergy:
    """In one coordinate, from the slope over the range of the values."""
    knots = np.linspace(data.values.min(), data.values.max(), KNOTS)

    def energy(bias: Any, points: np.ndarray) -> np.ndarray:
        slopes = bias_slope(bias, knots, data.period)
        table = (np.cumsum(slopes) - slopes / 2) * (knots[1] - knots[0])
        return np.interp(points[:, 0], knots, table)

    return energy
