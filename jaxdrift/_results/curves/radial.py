"""For a distance r in three dimensions: the free energy without the entropy of its shell."""

import numpy as np

from jaxdrift._notices import InputError
from jaxdrift._results.curves import domain
from jaxdrift._results.curves.landscape import free_energy
from jaxdrift._results.draws import Draws


def mean_force_potential(draws: Draws, y: np.ndarray) -> np.ndarray:
    """F + 2 log r, which is flat for two free particles. It is NaN where r is not positive."""
    if domain.is_periodic(draws) or draws.observations.log:
        raise InputError("radial= is for a distance, fitted with no period and no logarithm.")
    r = draws.units.origin + draws.units.length * y
    return free_energy(draws, y) + 2 * np.log(np.where(r > 0, r, np.nan))
