"""What each group's own autocorrelation says: how much its rows are worth and, in a window, D.

In a harmonic well, D is the variance over the integrated correlation time. That holds with inertia
or memory too, and needs no lag: Hummer (2005), New Journal of Physics 7, 34.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._evidence.correlation import (
    BLOCKS_PER_TIME,
    autocorrelation,
    initial_sequence,
    integrated,
    spectral,
)
from jaxdrift._model.bases import fourier_design
from jaxdrift._model.units import Units
from jaxdrift._problem.groups import Group
from jaxdrift._problem.increments import ENOUGH_ROWS

RESOLVED = 1.5
"""The least g at which the rows show the relaxation. Below it, four fifths of the correlation
are gone by the next row, and D can only be bounded from below."""

FURTHER = 4
"""A second estimate of g reaches this many times further back, to show a slow tail."""

WATCHED_WAVES = 5
"""The constant and two harmonics: the slowest of these sets the worth of a series that roams."""


class Motion(NamedTuple):
    """Of one group, in standard units with the time of a typical row.

    Attributes:
        size: The effective number of its values.
        time: The integrated correlation time.
        diffusion: D in the long run. Unless `resolved`, it is only a lower bound.
        error: The standard error of its logarithm.
        coarseness: The share of `time` that is in doubt because it passes between two rows.
        tail: The logarithm of the factor by which `time` grows if longer lags are included.
        short_diffusion: D from row to row. Only for a diffusion is that the same.
    """

    size: float
    time: float
    resolved: bool
    diffusion: float = np.nan
    error: float = np.nan
    coarseness: float = np.nan
    tail: float = np.nan
    short_diffusion: float = np.nan


def untorn(data: Observations, units: Units, group: Group) -> np.ndarray:
    """A group's standard positions, without a jump at the seam."""
    return group.domain.standard(group.domain.local(units.position(data.values[group.rows])))


def _inefficiency(x: np.ndarray) -> tuple[float, np.ndarray]:
    rho = autocorrelation(x)
    return float(np.clip(initial_sequence(rho), 1, len(x))), rho


def motion(data: Observations, units: Units, group: Group) -> Motion:
    """Gaps and the ends of paths are passed over, as if the rows were evenly spaced."""
    y, steps = untorn(data, units, group), data.steps[group.rows]
    step = float(np.median(steps[steps > 0])) / units.step
    if not (data.biased and group.domain.reflecting and np.ptp(y)):
        every = len(y) // ENOUGH_ROWS + 1
        waves = fourier_design(y[::every], WATCHED_WAVES).T[1:]
        g = every * max(_inefficiency(wave)[0] for wave in waves)
        return Motion(len(y) / g, step * g / 2, False)
    rough, rho = _inefficiency(y)
    g, error = integrated(y, rho)
    # The trapezoid rule overstates the area under a cusp by a twelfth of its slope.
    decay = -np.log(np.clip(rho[1], (RESOLVED - 1) / (RESOLVED + 1), 1 - 1e-12))
    time = step * max(g / 2 - decay / 12, g / 4)
    return Motion(
        size=max(len(y) / max(rough, g), 1),
        time=time,
        resolved=rough > RESOLVED,
        diffusion=float(y.var() / time),
        error=error,
        coarseness=float((1 - max(rho[1], 0)) ** 2 / (2 * max(g, 1))),
        tail=float(np.log(spectral(y, FURTHER * max(rough, BLOCKS_PER_TIME))[0] / g)),
        short_diffusion=float(y.var() * decay / step),
    )


def swapping(data: Observations, units: Units, groups: tuple[Group, ...]) -> tuple[float, float]:
    """The share of the steps' variance that swaps between neighbours make, and its error.

    Replica exchange throws two windows equally far in opposite directions at the same row, so it
    correlates their innovations. Separate runs have none of that, whatever their own motion is.
    """
    held = [group for group in groups if group.domain.reflecting]
    held.sort(key=lambda group: (group.domain.origin + group.domain.width / 2) % 1)

    def innovations(group: Group) -> np.ndarray:
        y = untorn(data, units, group)[:ENOUGH_ROWS]
        y = y - y.mean()
        new = y[1:] - y[:-1] * (y[1:] @ y[:-1]) / (y @ y + 1e-300)
        return new / (new.std() + 1e-300)

    shares, variances = [], []
    for first, second in pairwise(map(innovations, held)):
        products = first[: len(second)] * second[: len(first)]
        shares.append(-products.mean())
        # Innovations with memory of their own agree by chance for several rows at a time.
        variances.append(products.var() * _inefficiency(products)[0] / len(products))
    if not shares:
        return 0.0, np.inf
    # Each window has two neighbours.
    return 2 * float(np.mean(shares)), 2 * float(np.sqrt(np.sum(variances))) / len(shares)
