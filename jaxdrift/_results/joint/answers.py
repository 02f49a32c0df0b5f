"""The surface, its wells, rates and currents, with credible intervals in the user's units."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxdrift._model.plane import Points, mesh
from jaxdrift._results.answers import CORE, estimate
from jaxdrift._results.joint.basins import find_basins
from jaxdrift._results.joint.draws import JointDraws
from jaxdrift._results.joint.ground import CELLS, Ground
from jaxdrift._results.landscape import log_sum
from jaxdrift._results.passage import passages_between
from jaxdrift._results.widening import widened

SUMMARISED, RELAXING, TIMESCALES = 400, 120, 3
"""Draws for the wells; draws for the rates, each of which costs sparse solves; and time scales."""

NUDGE = 1e-4
"""For the slope of a table, in periods."""


def estimates(values: np.ndarray, level: float) -> dict[str, Any]:
    """An estimate whose entries are lists, of the shape of one draw."""
    each = [estimate(column, level) for column in values.reshape(len(values), -1).T]
    return {
        key: np.reshape([one[key] for one in each], values.shape[1:]).tolist() for key in each[0]
    }


class Fields:
    """Functions of a list of standard points, for each of some draws, in the user's units."""

    def __init__(self, draws: JointDraws, ground: Ground) -> None:
        self.draws, self.ground, self.chart = draws, ground, draws.chart

    @cached_property
    def _excess(self) -> np.ndarray | None:
        return self.ground.excess(self.draws) if self.draws.tilt.any() else None

    @cached_property
    def _unscaled(self) -> np.ndarray:
        return self.ground.potentials(self.draws) + (0 if self._excess is None else self._excess)

    @cached_property
    def _log_total(self) -> np.ndarray:
        area = np.prod(self.ground.spacing * self.chart.length)
        return log_sum(-self._unscaled[..., self.ground.visited])[..., None] + np.log(area)

    @property
    def in_cells(self) -> np.ndarray:
        return self._unscaled + self._log_total

    def free_energy(self, y: Points) -> np.ndarray:
        excess = 0 if self._excess is None else self.ground.at(self._excess, y)
        return self.draws.potential(y) + excess + self._log_total

    def _scaled(self, velocity: np.ndarray) -> np.ndarray:
        factor = widened(np.ones(velocity.shape[:2]), "sigma", self.draws.widening) ** 2
        return velocity * self.chart.length / self.chart.step * factor[..., None, None]

    def drift(self, y: Points) -> np.ndarray:
        slope = self.draws.potential_slope(y)
        return self._scaled(self.draws.drive(y, slope) - slope @ self.draws.tensor)

    def velocity(self, y: Points) -> np.ndarray:
        """The current over the density: the drift, plus D grad F."""
        found = self.draws.drive(y, self.draws.potential_slope(y))
        if self._excess is not None:
            ends = [
                [self.ground.at(self._excess, y + s * nudge) for s in (1, -1)]
                for nudge in NUDGE * np.eye(2)
            ]
            found = (
                found
                + np.stack([a - b for a, b in ends], axis=-1) / (2 * NUDGE) @ self.draws.tensor
            )
        return self._scaled(found)

    def current(self, y: Points) -> np.ndarray:
        return np.exp(-self.free_energy(y).clip(-690))[..., None] * self.velocity(y)


class JointAnswers:
    def __init__(self, draws: JointDraws) -> None:
        self.draws, self.ground = draws, Ground(draws)
        self.fields = Fields(draws.thinned(SUMMARISED), self.ground)
        self.energy = self.fields.in_cells[0]
        self.points = mesh(self.ground.lines).reshape(-1, 2)
        self.bottoms, self.passes, self.labels = find_basins(self.ground, self.energy)

    @cached_property
    def shares(self) -> np.ndarray:
        """Of each cell, for each draw."""
        weights = np.exp(np.where(self.ground.visited, -self.energy, -np.inf))
        return weights / weights.sum(axis=1, keepdims=True)

    @cached_property
    def cores(self) -> np.ndarray:
        """For each cell, the well whose core it is in, or -1."""
        height = np.median(self.energy, axis=0)
        depths = [
            np.inf if top is None else height[top] - height[b]
            for b, top in zip(self.bottoms, self.passes, strict=True)
        ]
        tops = height[self.bottoms] + np.minimum(CORE, np.abs(depths) / 2)
        return np.where(height <= tops[self.labels], self.labels, -1)

    def _floor(self, bottom: int) -> tuple[np.ndarray, np.ndarray]:
        """Where each draw is lowest about a cell, and its value there."""
        near = self.points[bottom] + mesh(
            np.linspace(-1.5, 1.5, 19)[:, None] * self.ground.spacing
        ).reshape(-1, 2)
        energy = self.fields.free_energy(near)[0]
        return self.draws.chart.place(near[np.argmin(energy, axis=1)]), energy.min(axis=1)

    @cached_property
    def _floors(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [self._floor(bottom) for bottom in self.bottoms]

    def wells(self, level: float) -> list[dict[str, Any]]:
        return [
            {
                "position": estimates(place, level),
                "free_energy": estimate(floor - self._floors[0][1], level),
                "population": estimate(self.shares[:, self.labels == k].sum(axis=1), level),
            }
            for k, (place, floor) in enumerate(self._floors)
        ]

    @cached_property
    def counted_passages(self) -> np.ndarray:
        labels = self.cores[self.ground.cell_of_row]
        paths = np.cumsum(self.draws.observations.rows.steps == 0)
        return passages_between(paths[labels >= 0], labels[labels >= 0], len(self.bottoms))

    @cached_property
    def _rates(self) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the time scales, and of the passage times from each well to each other."""
        ground, wells, times, passages = self.ground, range(len(self.bottoms)), [], []
        for generator in ground.generators(self.draws.thinned(RELAXING)):
            times.append(ground.relaxation_times(generator, TIMESCALES))
            source = np.ones(ground.near.sum())
            passages.append(
                [
                    ground.solved(generator, self.cores == k, source)[self.bottoms]
                    for k in wells
                    if wells[1:]
                ]
            )
        # Each draw is used with several of the allowance's factors, which steadies the quantiles.
        first, second = (
            widened(
                np.concatenate([one] * 5) * self.draws.chart.step, "time", self.draws.widening, 1
            )
            for one in (times, passages)
        )
        return first, second

    def timescales(self, level: float) -> list[dict[str, Any]]:
        return (
            [estimate(times, level) for times in self._rates[0].T]
            if self.draws.shows_motion
            else []
        )

    def passage_times(self, level: float) -> list[dict[str, Any]]:
        unbiased, count = not self.draws.observations.rows.biased, len(self.bottoms)
        return [
            {
                "from": a,
                "to": b,
                "time": estimate(self._rates[1][:, b, a], level),
                "observed": int(self.counted_passages[a, b]) * unbiased,
                "expected": None,
            }
            for a, b in np.ndindex(count, count)
            if a != b and self.draws.shows_motion
        ]

    def committor(self, draws: JointDraws, y: Points, start: int, end: int) -> np.ndarray:
        ground, target = self.ground, self.cores == end
        found = [
            ground.solved(
                generator, target | (self.cores == start), generator.T @ target[ground.near]
            )
            + target
            for generator in ground.generators(draws)
        ]
        cells = ground.filled(np.reshape(found, (*draws.theta.shape[:2], CELLS**2)), ground.near)
        return ground.at(cells, y).clip(0, 1)

    @cached_property
    def entropy_production(self) -> np.ndarray:
        """Draws of the mean of v D^-1 v, for the current's velocity v."""
        seen = self.ground.visited
        velocity, inverse = (
            self.fields.velocity(self.points[seen])[0],
            np.linalg.inv(self.fields.draws.diffusion[0]),
        )
        return (self.shares[:, seen] * ((velocity @ inverse) * velocity).sum(axis=-1)).sum(axis=1)
