"""Draws in two coordinates, as functions of a list of standard points."""

from functools import cached_property

import numpy as np

from jaxdrift._geometry.two_d.grid import Grid
from jaxdrift._model.product import Points
from jaxdrift._notices import InputError
from jaxdrift._results.curves.landscape import log_sum
from jaxdrift._results.draws import NO_MOTION, Draws
from jaxdrift._results.widening import widened

NUDGE = 1e-4
"""For the slope of a table, in periods."""


def require_motion(draws: Draws) -> None:
    if not draws.shows_motion:
        raise InputError(NO_MOTION)


def _allowance(draws: Draws) -> np.ndarray:
    """Each draw's factor in D, and so in the drift."""
    return widened(np.ones((*draws.theta.shape[:2], 1, 1)), "sigma", draws.widening) ** 2


def diffusion(draws: Draws) -> np.ndarray:
    """D in the user's units."""
    require_motion(draws)
    scale = np.outer(draws.units.length, draws.units.length) / draws.units.step
    return _allowance(draws) * draws.tensor * scale


def potential(draws: Draws, y: Points) -> np.ndarray:
    """U, up to a constant."""
    return draws.theta @ draws.basis.design(y).T


def _slope(draws: Draws, y: Points) -> np.ndarray:
    return np.stack([draws.theta @ draws.basis.design(y, axis).T for axis in (0, 1)], axis=-1)


def _drive(draws: Draws, y: Points, slope: np.ndarray) -> np.ndarray:
    """All of the drift per step but -D grad U, given that `slope`."""
    require_motion(draws)
    tilted = draws.tilt[..., None, :] @ draws.tensor + np.zeros_like(slope)
    if draws.flow is None:
        return tilted
    q, *change = (draws.flow @ draws.flow_basis.design(y, axis).T for axis in (None, 0, 1))
    turning = np.stack(change, axis=-1) - q[..., None] * slope
    size = np.sqrt(np.linalg.det(draws.tensor))[..., None, None]
    return size * turning[..., ::-1] * [1, -1] + tilted


class SurfaceFields:
    """In the user's units, with the density scaled to one on the grid."""

    def __init__(self, draws: Draws, grid: Grid) -> None:
        self.draws, self.grid, self.units = draws, grid, draws.units

    @cached_property
    def _excess(self) -> np.ndarray | None:
        return self.grid.excess(self.draws) if np.any(self.draws.tilt) else None

    @cached_property
    def _unscaled(self) -> np.ndarray:
        return self.grid.potentials(self.draws) + (0 if self._excess is None else self._excess)

    @cached_property
    def _log_total(self) -> np.ndarray:
        area = np.prod(self.grid.spacing * self.units.length)
        return log_sum(-self._unscaled[..., self.grid.visited])[..., None] + np.log(area)

    @property
    def in_cells(self) -> np.ndarray:
        return self._unscaled + self._log_total

    def free_energy(self, y: Points) -> np.ndarray:
        excess = 0 if self._excess is None else self.grid.at(self._excess, y)
        return potential(self.draws, y) + excess + self._log_total

    def _scaled(self, velocity: np.ndarray) -> np.ndarray:
        return velocity * self.units.length / self.units.step * _allowance(self.draws)

    def drift(self, y: Points) -> np.ndarray:
        slope = _slope(self.draws, y)
        return self._scaled(_drive(self.draws, y, slope) - slope @ self.draws.tensor)

    def velocity(self, y: Points) -> np.ndarray:
        """The current over the density: the drift, plus D grad F."""
        found = _drive(self.draws, y, _slope(self.draws, y))
        if self._excess is not None:
            ends = [
                [self.grid.at(self._excess, y + s * nudge) for s in (1, -1)]
                for nudge in NUDGE * np.eye(2)
            ]
            found = (
                found
                + np.stack([a - b for a, b in ends], axis=-1) / (2 * NUDGE) @ self.draws.tensor
            )
        return self._scaled(found)

    def current(self, y: Points) -> np.ndarray:
        return np.exp(-self.free_energy(y).clip(-690))[..., None] * self.velocity(y)
