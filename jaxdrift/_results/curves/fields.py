"""The force and sigma of draws in one coordinate, at standard positions."""

from typing import Any, NamedTuple

import numpy as np

from jaxdrift._model.bases import fourier_design, fourier_slopes
from jaxdrift._results.draws import Draws


class Fields(NamedTuple):
    """Draws in standard units (see `units`), each of shape (chains, draws, positions)."""

    force: np.ndarray
    log_sigma: np.ndarray
    log_sigma_slope: np.ndarray

    @property
    def drift(self) -> np.ndarray:
        """Ito's drift per unit of tau."""
        return np.exp(2 * self.log_sigma) * (self.force + self.log_sigma_slope)


def design(draws: Draws, y: np.ndarray) -> np.ndarray:
    """The basis at `y`, such that the force is `design @ theta`."""
    found = draws.basis.design(y)
    if not draws.equilibrium:
        return found
    nodes = max(1024, draws.basis.sizes[-1])
    return found - draws.basis.design(np.arange(nodes) / nodes).mean(axis=0)


def fields_at(draws: Draws, y: np.ndarray, which: Any = slice(None)) -> Fields:
    """The draws `which` of each chain at the standard positions `y`."""
    force = draws.theta[:, which] @ design(draws, y).T
    if draws.gamma is None:
        flat = np.broadcast_to(0.0, force.shape)
        return Fields(force, flat, flat)
    gamma, waves = draws.gamma[:, which, 1:], fourier_design(y % 1, draws.gamma.shape[-1])
    return Fields(force, gamma @ waves[:, 1:].T, gamma @ fourier_slopes(waves)[:, 1:].T)
