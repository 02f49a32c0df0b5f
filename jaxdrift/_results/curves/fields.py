"""The force and sigma of draws in one coordinate, at standard positions."""

from typing import Any, NamedTuple

import numpy as np

from jaxdrift._model.bases import fourier_design, fourier_slopes
from jaxdrift._model.units import force_from_drift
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
    """The basis at `y`, such that the series is `design @ theta`."""
    found = draws.basis.design(y)
    if not draws.equilibrium:
        return found
    nodes = max(1024, draws.basis.sizes[-1])
    return found - draws.basis.design(np.arange(nodes) / nodes).mean(axis=0)


def fields_at(draws: Draws, y: np.ndarray, which: Any = slice(None)) -> Fields:
    """The draws `which` of each chain at the standard positions `y`."""
    series = draws.theta[:, which] @ design(draws, y).T
    g = g_slope = np.broadcast_to(0.0, series.shape)
    if draws.gamma is not None:
        gamma, waves = draws.gamma[:, which, 1:], fourier_design(y % 1, draws.gamma.shape[-1])
        g, g_slope = gamma @ waves[:, 1:].T, gamma @ fourier_slopes(waves)[:, 1:].T
    if not draws.drift_unit:
        return Fields(series, g, g_slope)
    sigma2 = draws.sigma2[:, which, None]
    return Fields(force_from_drift(draws.drift_unit * series, sigma2, g, g_slope), g, g_slope)
