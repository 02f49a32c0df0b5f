"""Runs that were stopped on arrival. Their last step, into the product, is the one that counts."""

import dataclasses
import math
import numbers
from typing import Any

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._data.series import counted
from jaxdrift._notices import InputError, Notice

OPTION = "stopped_at= (--stopped-at)"

OUTER, CHANCE = 0.15, 1e-3
"""Runs were stopped if most end among this share of all values, on one side, and chance would put
so many there this seldom. That takes four runs."""

REACH = 2
"""In the longest steps seen. A run that ends further from the stop did not arrive."""


def with_stop(data: Observations, given: Any) -> Observations:
    """With a last row at the stop for each run that arrived. `given` is as `stopped_at`."""
    could_stop = (data.changing or data.weighted) and data.period is None
    if given is False or (given is None and not could_stop):
        return data
    ends = np.append(np.flatnonzero(data.steps == 0)[1:], len(data.steps)) - 1
    stop = _found(data, ends) if given is None else _checked(data, given)
    if stop is None:
        return data
    if data.weighted:
        message = (
            f"The runs seem to have been stopped on reaching {stop:.4g}. They never return from "
            "there, so their weights give too high a free energy near it. Pass their hills as "
            f"hills= (--hills), or if they were not stopped, none as {OPTION}."
        )
        return dataclasses.replace(data, warnings=(*data.warnings, Notice("stopped", message)))
    side = np.sign(stop - np.median(data.values))
    beyond = side * (data.values - stop) >= 0
    if np.delete(beyond, ends).any():
        raise InputError(
            f"Some runs go on after they reach {stop:g}, so they were not stopped there. "
            f"Check {OPTION}."
        )
    longest = abs(np.diff(data.values)[data.steps[1:] > 0]).max()
    near = abs(data.values[ends] - stop) < REACH * longest
    lasted = np.diff(np.cumsum(data.steps)[ends], prepend=0)
    at_limit = np.isclose(lasted, lasted.max())
    unseen = ends[near & ~beyond[ends] & ~(at_limit & (at_limit.sum() > 1))]
    # If the files hold the arrivals, a run without one did not arrive.
    unseen = unseen[:0] if beyond.any() else unseen
    said = (
        f"{counted(len(unseen) + beyond.sum(), 'run')} of {len(ends):,} "
        f"{'were' if given is not None else 'seem to have been'} stopped on reaching {stop:.4g}, "
        "so each one's last step is scored as an arrival there."
    )
    notice = Notice("stopped", f"{said} If that is wrong, give the value or none as {OPTION}.")
    return dataclasses.replace(
        data,
        values=np.insert(np.where(beyond, stop, data.values), unseen + 1, stop),
        times=np.insert(data.times, unseen + 1, data.times[unseen] + data.steps[unseen]),
        steps=np.insert(data.steps, unseen + 1, data.steps[unseen]),
        stop=stop,
        given_rows=None,
        notes=data.notes + (said,) * (given is not None),
        warnings=data.warnings + (notice,) * (given is None),
    )


def _checked(data: Observations, given: Any) -> float:
    if given is True or not (isinstance(given, numbers.Real) and math.isfinite(given)):
        raise InputError(f"{OPTION} must be one finite number, or False, not {given!r:.60}.")
    if not data.changing or data.period is not None:
        raise InputError(
            f"{OPTION} serves runs on the line under a bias that changes in time. Leave it out."
        )
    return float(given)


def _found(data: Observations, ends: np.ndarray) -> float | None:
    """Just beyond every value from which a run went on."""
    from scipy import special

    from jaxdrift._model.bias import parts_of
    from jaxdrift._model.changing import Moving

    # A restraint drags all runs to one end, and runs of one length were stopped by the clock.
    dragged = any(isinstance(part, Moving) for bias in data.biases or () for part in parts_of(bias))
    # Pieces of one run, as between crossings of a box, keep its clock and share its bias.
    shared = len(ends) > 1 and len(set(map(id, data.biases or ()))) == 1
    if shared and np.all(data.times[ends[:-1] + 1] > data.times[ends[:-1]]):
        return None
    if dragged or 2 * len(np.unique(np.diff(ends, prepend=-1))) <= min(len(ends), 1 / OUTER):
        return None
    for side in (-1, 1):
        x = side * data.values
        count = np.count_nonzero(x[ends] > np.quantile(x, 1 - OUTER))
        if 2 * count > len(ends) and special.bdtrc(count - 1, len(ends), OUTER) < CHANCE:
            edge = np.delete(x, ends).max()
            edge = edge if 2 * np.count_nonzero(x[ends] > edge) > count else x.max()
            return float(side * (edge + 1e-6 * np.ptp(x)))
    return None
