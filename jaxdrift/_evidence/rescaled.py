"""The time to arrive, with no model of the motion: each step counts exp(bias) times as long.

See Tiwary and Parrinello (2013), Phys. Rev. Lett. 111, 230602. It is too long if hills are laid on
the barrier, or on a poor coordinate.
"""

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._model.bias import parts_of
from jaxdrift._model.changing import Hills, Opes
from jaxdrift._model.in_force import SAME_MOMENT, hill_energies
from jaxdrift._model.units import Units
from jaxdrift._problem.groups import find_groups, frame_of


def rescaled_time(data: Observations, units: Units) -> float | None:
    """For each arrival. None unless all the bias that changes is of hills or kernels."""
    energy, moments = np.zeros(len(data.values)), data.times - SAME_MOMENT * data.steps.max()
    for group in find_groups(data, units):
        for part in parts_of(group.bias):
            if isinstance(part, Hills | Opes):
                x, frame = data.values[None, group.rows], frame_of(data, units)
                energy[group.rows] += hill_energies(part, moments[group.rows], x, frame, np)[0]
                # OPES's bias is not zero where nothing was laid.
                energy[group.rows] -= (
                    part.factor * np.log(part.epsilon) if isinstance(part, Opes) else 0
                )
            elif part.changes:
                return None
    arrivals = np.count_nonzero(data.values == data.stop)
    return (
        float(data.steps[1:] @ np.exp(energy[:-1].clip(max=300)) / arrivals) if arrivals else None
    )
