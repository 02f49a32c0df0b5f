"""Checks on runs whose bias changes: its pace, and the warnings that follow from their review."""

from typing import Any

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._data.series import counted
from jaxdrift._model.units import standard_units
from jaxdrift._notices import Notice
from jaxdrift._problem.groups import known_rises
from jaxdrift._problem.increments import differences, first_rows, increments

CHANGE_LIMITS = (0.2, 0.6)
"""In kT, within a lag. The scan passes the first, which raises D by a few per cent, only while no
lag has served. Past the second, the motion is as much the new bias's doing as the system's."""

SAMPLED_PAIRS = 2000

LEAST_MEMORY = 0.2
"""With less, a step lasts over 1.6 relaxation times within a well, and hardly bounds D from
above."""

WEIGHTED_ROWS = (50, 10)
"""What the weights must be worth for a good F, and for a rough one. A sum of fewer than the first
is seldom near normal, and its own scatter then understates its error."""

ROUND_TRIPS = (3, 1)
"""The fewest between two basins for a good difference between them, and for a rough one."""

HALVES = (0.5, 2.5)
"""The halves disagree if their F differ by the first number, in kT, which would make it less than
good, and by the second times what chance would give. Both are root mean squares."""

WELL_KNOWN = 1.5
"""In kT: the standard deviation of the halves' difference up to which a place counts."""


def change_within(data: Observations, lag: int) -> float:
    """How much the bias changes within a pair, in kT. It is 0 for a fixed one.

    It is the root mean square over a step's reach or, if larger, the tilt that the mean change of
    the force would give to F from end to end.
    """
    if not data.changing or not len(first := first_rows(data, lag)):
        return 0.0
    units = standard_units(data.values, data.steps, data.period)
    # At random, since evenly spaced pairs could all miss the hills.
    first = np.sort(np.random.default_rng(0).permutation(first)[:SAMPLED_PAIRS])
    start, increment, _ = increments(data, units, first, lag)
    spread = min(float(np.sqrt(np.mean(increment**2))), 0.25) + 1e-9
    y, last = start + spread * np.arange(-1, 2)[:, None], first + lag
    change = known_rises(data, units, last, last, y) - known_rises(data, units, first, first + 1, y)
    extent = min(float(np.ptp(data.values)) / units.length, 1)
    tilts = change.mean(axis=0) / spread * extent / 2
    steady = abs(tilts.mean()) - 3 * tilts.std() / len(tilts) ** 0.5
    return float(max(np.sqrt(np.mean(change**2)), steady))


def forgets_each_row(data: Observations) -> bool:
    """Whether, along some coordinate, a row has all but forgotten where in its well the last lay.

    Two steps in a row have the correlation -(1 - memory) / 2. It is taken from their signs, on
    which hops between wells have little hold.
    """
    inside = (data.steps[1:-1] > 0) & (data.steps[2:] > 0)
    for axis in data.axes:
        signs = np.sign(differences(axis))
        alike = np.mean((signs[1:] * signs[:-1])[inside]) if inside.any() else 0
        if 1 + 2 * np.sin(np.pi / 2 * alike) < LEAST_MEMORY:
            return True
    return False


def compare_halves(early: np.ndarray, late: np.ndarray) -> dict[str, Any]:
    """From draws of F at some rows, by each half of the run."""
    apart = early - np.roll(late, 1, axis=0)
    apart -= np.median(apart, axis=1, keepdims=True)
    deviation = apart.std(axis=0)
    apart = apart[:, deviation <= max(WELL_KNOWN, np.median(deviation))]
    apart -= apart.mean(axis=1, keepdims=True)
    size, chance = float(apart.mean(axis=0).std()), float(apart.var(axis=0).mean() ** 0.5)
    agree = size <= max(HALVES[0], HALVES[1] * chance)
    return {"difference": size, "by_chance": chance, "agree": agree}


def bias_warnings(review: dict[str, Any], lag: int) -> list[Notice]:
    found, change, trips = [], review["change_within_lag"], review["round_trips"]
    if change > CHANGE_LIMITS[1]:
        cure = "Save the coordinate more often" if lag == 1 else "Use a shorter lag"
        message = (
            f"The bias changes by {change:.2g} kT within a pair of rows, where the fit takes it as "
            f"fixed. That gives a rough F at best, and no D or rates. {cure}, or change the bias "
            "more slowly."
        )
        found.append(Notice("fast_bias", message))
    if trips < ROUND_TRIPS[0]:
        where = "between the two basins" if review["basins"] else "across their range"
        message = (
            f"The runs make {counted(trips, 'round trip') if trips else 'no round trip'} {where}. "
            "So the difference between those is hardly tested: anything slow that "
            "this coordinate does not show would pass for a slope. Run longer, or add runs."
        )
        found.append(Notice("round_trips", message))
    if (halves := review["halves"]) and not halves["agree"]:
        message = (
            f"F from the first half of the rows and from the second differ by "
            f"{halves['difference']:.2g} kT, where chance would give {halves['by_chance']:.2g}. "
            "Something slow that is not biased has not settled. Run longer, or bias that too."
        )
        found.append(Notice("halves", message))
    return found
