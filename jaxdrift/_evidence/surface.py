"""The likelihood of points alone: each group's have the density exp(-F - U) / Z."""

import numpy as np

from jaxdrift._evidence.correlation import autocorrelation, initial_sequence
from jaxdrift._model.plane import SURFACE, mesh, waves
from jaxdrift._model.plane_bias import on_grids
from jaxdrift._notices import InputError
from jaxdrift._problem.increments import ENOUGH_ROWS
from jaxdrift._problem.joint import Plane

LINES, MARGIN = 96, 0.02
"""Of the quadrature, which is right for a window as narrow as 1/150 of the period."""

MOST_WINDOWS = 4000
"""Each holds its bias on all the lines: 300 MB for so many."""


class Occupancy:
    """`sizes` are the groups' effective numbers of points."""

    def __init__(self, plane: Plane) -> None:
        if len(plane.groups) > MOST_WINDOWS:
            raise InputError(f"There are more than {MOST_WINDOWS:,} windows, which is the limit.")
        self.plane, self.lines = plane, plane.chart.lines(LINES, MARGIN)
        self.design = SURFACE.design(mesh(self.lines)).reshape(LINES**2, -1)
        grids = (on_grids(g.bias, np.zeros(1), self.lines[None], plane.chart) for g in plane.groups)
        self.bias = np.stack([grid.ravel() for grid in grids])
        sizes, means, centres, spreads = [], [], [], []
        for group in plane.groups:
            y = plane.y[group.rows]
            turn = np.exp(2j * np.pi * y)
            centre = np.where(
                plane.chart.periodic, np.angle(turn.mean(axis=0)) / (2 * np.pi), y.mean(axis=0)
            )
            apart = plane.chart.moves(centre, y)
            slowest = max(initial_sequence(autocorrelation(one)) for one in apart.T)
            sizes.append(len(y) / np.clip(slowest, 1, len(y)))
            across, along = np.moveaxis(waves(y[:: len(y) // ENOUGH_ROWS + 1]), 1, 0)
            means.append((across.T @ along).ravel()[SURFACE.places] / len(across))
            centres.append(centre + apart.mean(axis=0))
            spreads.append(apart.var(axis=0) + 1e-300)
        self.sizes, self.means, self.centres, self.spreads = map(
            np.array, (sizes, means, centres, spreads)
        )

    def _laws(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each group's chances on the grid, and its log Z."""
        energy = self.design @ theta + self.bias
        least = energy.min(axis=1, keepdims=True)
        # Far tails would be subnormal numbers, which are slow.
        weights = np.exp(np.maximum(least - energy, -200))
        total = weights.sum(axis=1, keepdims=True)
        return weights / total, (np.log(total) - least)[:, 0]

    def scores(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log likelihood, its gradient and its curvature."""
        chances, logs = self._laws(theta)
        expected = chances @ self.design
        squares = (self.design.T * (self.sizes @ chances)) @ self.design
        value = -float(self.sizes @ (self.means @ theta + logs))
        return (
            value,
            self.sizes @ (expected - self.means),
            squares - (expected.T * self.sizes) @ expected,
        )

    def misses(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each window and coordinate: how far its mean lies from the fitted one, in standard
        deviations, and the fitted variance over its own."""
        chances = self._laws(theta)[0].reshape(-1, LINES, LINES)
        laws = np.stack([chances.sum(axis=2), chances.sum(axis=1)], axis=-1)
        apart = self.plane.chart.moves(self.centres[:, None], self.lines)
        shift = (laws * apart).sum(axis=1)
        variance = (laws * apart**2).sum(axis=1) - shift**2
        return shift / np.sqrt(self.spreads), variance / self.spreads
