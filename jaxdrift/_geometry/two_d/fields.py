"""Draws in two coordinates, as functions of a list of standard points."""

from functools import cached_property

import numpy as np

from jaxdrift._checks.histograms import Misses, from_histogram
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._geometry.two_d.format_3 import excess_on_cells
from jaxdrift._geometry.two_d.nodes import Nodes, circulation
from jaxdrift._model.product import Points
from jaxdrift._notices import InputError
from jaxdrift._results.curves.domain import ROWS_AT_ONCE
from jaxdrift._results.curves.landscape import log_sum
from jaxdrift._results.draws import NO_MOTION, Draws
from jaxdrift._results.widening import widened

MARGIN = 0.04 / 0.7
"""Answers reach this share of the data's range past either end of a line."""

HISTOGRAM_SIDES = (8, 20)
"""In bins. The coarse histogram counts as that in one coordinate does. The fine one is too noisy
for that, so only a miss beyond its chance counts."""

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
    jacobian = draws.units.jacobian
    return _allowance(draws) * (jacobian @ draws.tensor @ jacobian.T) / draws.units.step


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
    return circulation(draws.tensor, q, np.stack(change, axis=-1), slope) + tilted


class SurfaceFields:
    """In the user's units, with the density scaled to one on the grid."""

    def __init__(self, draws: Draws, nodes: Nodes) -> None:
        self.draws, self.nodes, self.grid, self.units = draws, nodes, nodes.grid, draws.units

    @cached_property
    def _excess(self) -> np.ndarray | None:
        if not np.any(self.draws.tilt):
            return None
        if self.draws.solved_on_cells:
            return excess_on_cells(self.grid, self.draws)
        return self.nodes.excess(self.draws)

    @cached_property
    def _unscaled(self) -> np.ndarray:
        return self.grid.potentials(self.draws) + (0 if self._excess is None else self._excess)

    @cached_property
    def _log_total(self) -> np.ndarray:
        area = np.prod(self.grid.spacing) * abs(np.linalg.det(self.units.jacobian))
        return log_sum(-self._unscaled[..., self.grid.visited])[..., None] + np.log(area)

    @property
    def in_cells(self) -> np.ndarray:
        return self._unscaled + self._log_total

    @cached_property
    def shares(self) -> np.ndarray:
        """Of the time in each cell, for each draw."""
        weights = np.exp(np.where(self.grid.visited, -np.concatenate(self.in_cells), -np.inf))
        return weights / weights.sum(axis=1, keepdims=True)

    def from_histogram(self, evidence: Evidence, side: int) -> Misses:
        size = self.grid.size
        bins = np.transpose(np.divmod(np.arange(size**2), size)) * side // size @ [side, 1]
        fitted = np.bincount(bins, np.median(self.shares, axis=0))
        seen = self.units.position(evidence.steady_points(ROWS_AT_ONCE))
        return from_histogram(seen, fitted, lambda y: bins[self.grid.cell(y)])

    def _on_chart(self, y: Points) -> tuple[Points, np.ndarray]:
        """The nearest points on the chart. With them comes the pull of a spring towards those,
        which alone would hold a path to the data's variance."""
        if self.units.axes is None:
            return y, 0 * y
        reach = self.units.share * (0.5 + MARGIN)
        nearest = y.clip(0.5 - reach, 0.5 + reach)
        return nearest, (y - nearest) / self.grid.variance

    def free_energy(self, y: Points) -> np.ndarray:
        nearest, pull = self._on_chart(y)
        excess = 0 if self._excess is None else self.grid.at(self._excess, y)
        spring = (pull * (y - nearest)).sum(axis=-1) / 2
        return potential(self.draws, nearest) + excess + spring + self._log_total

    def _scaled(self, velocity: np.ndarray) -> np.ndarray:
        return velocity @ self.units.jacobian.T / self.units.step * _allowance(self.draws)

    def drift(self, y: Points) -> np.ndarray:
        y, pull = self._on_chart(y)
        slope = _slope(self.draws, y)
        return self._scaled(_drive(self.draws, y, slope) - (slope + pull) @ self.draws.tensor)

    def velocity(self, y: Points) -> np.ndarray:
        """The current over the density: the drift, plus D grad F."""
        y = self._on_chart(y)[0]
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
