"""The surface, its wells, rates and currents, with credible intervals in the user's units."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from jaxdrift._checks.grades.doubts import NORMAL_90
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._geometry.two_d.basins import find_basins
from jaxdrift._geometry.two_d.fields import SurfaceFields, diffusion, potential, require_motion
from jaxdrift._geometry.two_d.grid import Grid
from jaxdrift._model.product import Points, mesh
from jaxdrift._model.pytree import check_count
from jaxdrift._notices import InputError
from jaxdrift._results.answers import CORE, Answers, Passage
from jaxdrift._results.draws import BLOCKS, Draws
from jaxdrift._results.estimates import LEVEL, estimate
from jaxdrift._results.model import FittedModel, Nodes
from jaxdrift._results.rates.passage import count_passages
from jaxdrift._results.saved.netcdf import EACH_DRAW, Variable

SUMMARISED, RELAXING, TIMESCALES = 400, 120, 3
"""Draws for the wells; draws for the rates, each of which costs sparse solves; and time scales."""


JUDGED_POINTS = 16
MARGIN = 0.04 / 0.7
"""Answers reach this share of the data's range past either end of a line."""
MODEL_NODES = 128
"""Along a period. Cubics then read the sixteenth harmonic to 1%."""

MINOR = 0.01
"""A surface has many shallow wells with less of the population, and no user asks for those."""


class SurfaceAnswers(Answers):
    minor_population, is_partial = MINOR, True

    def __init__(self, draws: Draws, evidence: Evidence) -> None:
        super().__init__(draws, evidence)
        self.grid, self.limits = Grid(draws), draws.units.place(np.array(draws.units.span)).T
        self.fields = SurfaceFields(draws.thinned(SUMMARISED), self.grid)
        self.energy = self.fields.in_cells[0]
        self.points = mesh(self.grid.lines).reshape(-1, 2)
        self.bottoms, self.passes, self.labels = find_basins(self.grid, self.energy)
        self.residuals = draws.checks
        self.tensors = np.concatenate(diffusion(draws)) if draws.shows_motion else np.zeros(0)
        self.coefficients = [self.tensors[:, k, k] for k in (0, 1) if draws.shows_motion]

    @staticmethod
    def monitored(draws: Draws) -> dict[str, np.ndarray]:
        x = draws.observations.points
        energy = potential(draws, draws.units.position(x[:: len(x) // JUDGED_POINTS + 1]))
        found = {"free energy": np.moveaxis(energy - energy.mean(axis=-1, keepdims=True), -1, 0)}
        if draws.tensor is not None:
            found["D"] = np.moveaxis(draws.tensor[..., [0, 0, 1], [0, 1, 1]], -1, 0)
        return {name: one[np.ptp(one, axis=(1, 2)) > 0] for name, one in found.items()}

    def for_arviz(self) -> dict[str, Variable]:
        if not self.draws.shows_motion:
            return {}
        tensors = diffusion(dataclasses.replace(self.draws, widening={}))
        return {"diffusion_tensor": Variable((*EACH_DRAW, *BLOCKS["tensor"]), tensors)}

    def model(self, count: int | None) -> FittedModel:
        fields = SurfaceFields(self.draws.thinned(count), self.grid) if count else self.fields
        nodes = Nodes(self.draws, MODEL_NODES, MARGIN, stacked=count is not None)
        energy = nodes.table(fields.free_energy)
        if not self.draws.shows_motion:
            return nodes.model(None, None, energy)
        values, vectors = np.linalg.eigh(2 * nodes.reduced(diffusion(fields.draws)))
        sigma = vectors * np.sqrt(values)[..., None, :] @ vectors.swapaxes(-1, -2)
        return nodes.model(nodes.table(fields.drift), sigma, energy)

    def summary(self) -> dict[str, Any]:
        found = dict.fromkeys(("diffusion_tensor", "entropy_production", "probability_rotating"))
        if self.draws.shows_motion:
            found["diffusion_tensor"] = estimate(self.tensors, LEVEL)
            found["entropy_production"] = estimate(self.entropy_production, LEVEL)
            found["probability_rotating"] = np.mean(self.entropy_production > 0)
        return {"coordinates": 2, **found}

    def band(self) -> float:
        weights = self.grid.counts / self.grid.counts.sum()
        energy = self.energy - (self.energy @ weights)[:, None]
        return NORMAL_90 * float(np.sqrt(energy.var(axis=0) @ weights))

    def drift_errors(self) -> tuple[float, float]:
        """In the coordinates in which D is one."""
        y, tensor = self.typical_rows(), self.tensors.mean(axis=0)
        whiten = np.linalg.inv(np.linalg.cholesky(tensor)).T
        drift, places = self.fields.drift(y)[0] @ whiten, self.draws.units.place(y) @ whiten
        size = max(np.mean(drift.mean(axis=0) ** 2), np.mean(1 / places.var(axis=0))) ** 0.5
        failed = (
            t["effect"] for t in self.residuals["tests"] if t["name"] == "drift" and not t["passed"]
        )
        return NORMAL_90 * float(drift.var(axis=0).mean() ** 0.5 / size), max(failed, default=0.0)

    @cached_property
    def bias(self) -> dict[str, Any] | None:
        """Its round trips are the fewest between the deepest well and any other that matters."""
        if not (self.draws.observations.changing or self.draws.observations.weighted):
            return None
        trips = (self.counted_passages[0] + self.counted_passages[:, 0]) // 2
        return {
            "change_within_lag": self.draws.settings.get("change_within_lag", 0.0),
            "round_trips": min((int(trips[k]) for k in self.major_wells if k), default=np.inf),
            **dict.fromkeys(("halves", "basins", "difference")),
            "history": [],
        }

    @cached_property
    def shares(self) -> np.ndarray:
        """Of each cell, for each draw."""
        weights = np.exp(np.where(self.grid.visited, -self.energy, -np.inf))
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
            np.linspace(-1.5, 1.5, 19)[:, None] * self.grid.spacing
        ).reshape(-1, 2)
        energy = self.fields.free_energy(near)[0]
        return self.draws.units.place(near[np.argmin(energy, axis=1)]), energy.min(axis=1)

    @cached_property
    def _floors(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [self._floor(bottom) for bottom in self.bottoms]

    def wells(self, level: float) -> list[dict[str, Any]]:
        return [
            {
                "position": estimate(place, level),
                "free_energy": estimate(floor - self._floors[0][1], level),
                "population": estimate(self.shares[:, self.labels == k].sum(axis=1), level),
            }
            for k, (place, floor) in enumerate(self._floors)
        ]

    @cached_property
    def counted_passages(self) -> np.ndarray:
        return count_passages(self.draws, self.cores, self.grid.cell)

    @cached_property
    def _generators(self) -> list[Any]:
        return list(self.grid.generators(self.draws.thinned(RELAXING))) if self.tensors.size else []

    @cached_property
    def relaxation_times(self) -> np.ndarray:
        times = [self.grid.relaxation_times(one, TIMESCALES) for one in self._generators]
        return self.with_allowance(np.array(times) * self.draws.units.step)

    @cached_property
    def passages(self) -> dict[Passage, np.ndarray]:
        found, source = {}, np.full(self.grid.near.sum(), self.draws.units.step)
        for b in range(len(self.bottoms)) if self._generators and self.bottoms[1:] else ():
            times = [self.grid.solved(one, self.cores == b, source) for one in self._generators]
            starts = self.with_allowance(np.array(times)[:, self.bottoms]).T
            found |= {(a, b): one for a, one in enumerate(starts) if a != b}
        return found

    def exchanges(self, number: int) -> list[Passage] | None:
        """Between two wells that exchange as fast as it relaxes, within a factor of 2."""
        rates = {ends: 1 / max(np.median(times), 1e-300) for ends, times in self.passages.items()}
        time = np.median(self.relaxation_times[:, number])
        apart = {(a, b): abs(np.log(time * (rate + rates[b, a]))) for (a, b), rate in rates.items()}
        nearest = sorted(apart, key=apart.__getitem__)[:2]
        return [ends for ends in nearest if apart[ends] < np.log(2)] or None

    def committor(self, draws: Draws, y: Points, start: int, end: int) -> np.ndarray:
        require_motion(draws)
        if len(self.bottoms) < 2 or start == end:
            raise InputError("A committor needs two different wells, as start and end.")
        for name, well in (("start", start), ("end", end)):
            check_count(f"{name}, a place in wells(),", well, 0, len(self.bottoms) - 1)
        grid, target = self.grid, self.cores == end
        found = [
            grid.solved(generator, target | (self.cores == start), generator.T @ target[grid.near])
            + target
            for generator in grid.generators(draws)
        ]
        cells = grid.filled(np.reshape(found, (*draws.theta.shape[:2], -1)), grid.near)
        return grid.at(cells, y).clip(0, 1)

    @cached_property
    def entropy_production(self) -> np.ndarray:
        """Draws of the mean of v D^-1 v, for the current's velocity v."""
        seen = self.grid.visited
        velocity = self.fields.velocity(self.points[seen])[0]
        inverse = np.linalg.inv(diffusion(self.fields.draws)[0])
        return (self.shares[:, seen] * ((velocity @ inverse) * velocity).sum(axis=-1)).sum(axis=1)
