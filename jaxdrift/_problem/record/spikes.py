"""Isolated wild values, which are left out with a warning."""

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._problem.increments import differences, trimmed_variance
from jaxdrift._problem.record.rows import warning, with_rows

WILD = 12
"""How many standard deviations of a step make an isolated value wild."""

RARE = 1000
"""More than one wild value in this many is a property of the series, for the checks to report."""

LEAST_STEPS = 20
"""Fewer do not show how large a step usually is."""


def _wild(axis: Observations) -> np.ndarray:
    """Which values of one coordinate lie far from both neighbours while those agree."""
    steps, change = axis.steps[1:], differences(axis)
    inside = steps > 0
    squares = np.divide(change**2, steps, out=np.zeros_like(change), where=inside)
    limit = WILD**2 * trimmed_variance(squares[inside])
    far = np.concatenate([[False], squares > limit, [False]])
    if not far.any():
        return far[1:]
    edge = np.concatenate([[True], ~inside, [True]])
    change = np.pad(change * inside, 1)
    across = change[:-1] + change[1:]
    if axis.wrapped and axis.period is not None:
        across -= axis.period * np.rint(across / axis.period)
    returns = far[:-1] & far[1:] & (abs(across) < abs(change[1:]) / 2)
    beside = np.convolve(returns, [1, 0, 1], "same") > 0
    wild = returns | (((edge[:-1] & far[1:]) | (far[:-1] & edge[1:])) & ~beside)
    return wild & (wild.sum() <= max(2, len(wild) // RARE))


def without_spikes(observations: Observations) -> Observations:
    """Treat as missing the rare rows that are wild in any coordinate."""
    wild, inside = (
        np.any([_wild(axis) for axis in observations.axes], axis=0),
        observations.steps[1:] > 0,
    )
    if not (count := int(wild.sum())) or inside.sum() < LEAST_STEPS:
        return observations
    first = ", ".join(f"{axis.values[wild][0]:g}" for axis in observations.axes)
    steps = observations.steps.copy()
    for index in np.flatnonzero(wild[:-1] & inside):
        steps[index + 1] = steps[index + 1] + steps[index] if steps[index] else 0
    message = (
        f"{count} isolated value(s), the first being {first} at time "
        f"{observations.times[wild][0]:g}, lie over {WILD} standard deviations of a step from "
        "their neighbours and were left out. Check the source; if such jumps are real, the "
        "series is not a diffusion."
    )
    return warning(with_rows(observations, ~wild, steps), "outliers", message)
