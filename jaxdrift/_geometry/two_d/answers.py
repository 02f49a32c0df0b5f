"""The surface, its wells, rates and currents, with credible intervals in the user's units."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxdrift._checks.changing import compare_halves
from jaxdrift._checks.grades.doubts import NORMAL_90, RATE_LIMITS
from jaxdrift._cores import side_by_side
from jaxdrift._evidence.cycle import Cycle
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._geometry.two_d.basins import find_basins
from jaxdrift._geometry.two_d.fields import (
    HISTOGRAM_SIDES,
    MARGIN,
    SurfaceFields,
    diffusion,
    potential,
    require_motion,
)
from jaxdrift._geometry.two_d.nodes import UNRESOLVED, Nodes
from jaxdrift._model.product import Points, mesh
from jaxdrift._model.pytree import check_count
from jaxdrift._notices import InputError, Notice
from jaxdrift._results.answers import CORE, Answers, Passage
from jaxdrift._results.draws import BLOCKS, Draws
from jaxdrift._results.estimates import LEVEL, estimate
from jaxdrift._results.model import FittedModel, Tables
from jaxdrift._results.rates.generator import Generator
from jaxdrift._results.rates.modes import Modes
from jaxdrift._results.rates.passage import count_passages
from jaxdrift._results.saved.netcdf import EACH_DRAW, Variable

SUMMARISED, RELAXING, TIMESCALES = 400, 120, 3
"""Draws for the wells; draws for the rates, each of which costs sparse solves; and time scales."""


JUDGED_POINTS = 16
MODEL_NODES = 128
"""Along a period. Cubics then read the sixteenth harmonic to 1%."""

BETWEEN_WELLS = 0.5
"""A relaxation is an exchange if this share of its function's variance lies between the wells."""

MINOR = 0.01
"""A surface has many shallow wells with less of the population, and no user asks for those."""


class SurfaceAnswers(Answers):
    minor_population, is_partial = MINOR, True

    def __init__(self, draws: Draws, evidence: Evidence) -> None:
        super().__init__(draws, evidence)
        self.nodes, self.limits = Nodes(draws), draws.upright.place(np.array(draws.units.span)).T
        self.grid, self.fields = (
            self.nodes.grid,
            SurfaceFields(draws.thinned(SUMMARISED), self.nodes),
        )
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
        fields = SurfaceFields(self.draws.thinned(count), self.nodes) if count else self.fields
        tables = Tables(self.draws, MODEL_NODES, MARGIN, stacked=count is not None)
        energy = tables.table(fields.free_energy)
        if not self.draws.shows_motion:
            return tables.model(None, None, energy)
        values, vectors = np.linalg.eigh(2 * tables.reduced(diffusion(fields.draws)))
        sigma = vectors * np.sqrt(values)[..., None, :] @ vectors.swapaxes(-1, -2)
        return tables.model(tables.table(fields.drift), sigma, energy)

    def summary(self) -> dict[str, Any]:
        found = dict.fromkeys(("diffusion_tensor", "entropy_production", "probability_rotating"))
        if self.draws.shows_motion:
            found["diffusion_tensor"] = estimate(self.tensors, LEVEL)
            found["entropy_production"] = self.entropy_production(LEVEL)
            found["probability_rotating"] = np.mean(self._entropy_production > 0)
        return {"coordinates": 2, "mean_diffusion": found["diffusion_tensor"], **found}

    def band(self) -> float:
        weights = self.grid.counts / self.grid.counts.sum()
        energy = self.energy - (self.energy @ weights)[:, None]
        return NORMAL_90 * float(np.sqrt(energy.var(axis=0) @ weights))

    def direct_error(self, converged: bool) -> float | None:
        if self.biased:
            return None
        coarse, fine = (self.fields.from_histogram(self.evidence, side) for side in HISTOGRAM_SIDES)
        return max(coarse.where_the_rows_lie(), fine.beyond_chance())

    def notices(self) -> list[Notice | None]:
        if self.nodes.coarseness <= UNRESOLVED or not self.draws.shows_motion:
            return []
        message = (
            "The wells are too narrow, or the rotation too fast, for the finest grid. So times may "
            "be off by a fifth or more. Hold them against the Markov model's, in the lag plot."
        )
        return [Notice("unresolved", message)]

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
        design = self.draws.basis.design(self.typical_rows())
        trips = (self.counted_passages[0] + self.counted_passages[:, 0]) // 2
        return {
            "change_within_lag": self.draws.settings.get("change_within_lag", 0.0),
            "round_trips": min((int(trips[k]) for k in self.major_wells if k), default=np.inf),
            "halves": self.draws.stretches
            and compare_halves(*(theta @ design.T for theta in self.draws.stretches.halves)),
            **dict.fromkeys(("basins", "difference")),
            "history": [],
        }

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
                "population": estimate(self.fields.shares[:, self.labels == k].sum(axis=1), level),
            }
            for k, (place, floor) in enumerate(self._floors)
        ]

    @cached_property
    def counted_passages(self) -> np.ndarray:
        return count_passages(self.draws, self.cores, self.grid.cell)

    @cached_property
    def _generators(self) -> list[Generator]:
        if not self.draws.shows_motion:
            return []
        return list(self.nodes.generators(self.draws.thinned(RELAXING)))

    def generators(self, count: int, step: float) -> tuple[Iterator[Generator], np.ndarray]:
        some = self._generators[:: -(-len(self._generators) // count)]
        return (one.over(step) for one in some), self.cores[self.nodes.cell]

    @cached_property
    def modes(self) -> Modes:
        generator, step = next(self.nodes.generators(self.draws.central())), self.draws.units.step
        rates, functions = generator.modes(TIMESCALES)
        return Modes(
            generator, step, step / np.real(rates), functions, self.nodes.points, self.nodes.node
        )

    @cached_property
    def _rates(self) -> np.ndarray:
        """Draws of the slowest modes' complex rates, per unit of time."""
        each = side_by_side(lambda one: one.modes(TIMESCALES)[0], self._generators)
        return np.array(each) / self.draws.units.step

    @cached_property
    def relaxation_times(self) -> np.ndarray:
        return self.with_allowance(1 / np.real(self._rates))

    def lacks(self, cycle: Cycle) -> str | None:
        """It makes the cycle if a slow mode has about that period."""
        if not self.draws.shows_motion:
            return None
        periods = 2 * np.pi / np.maximum(abs(np.imag(self._rates)), 1e-300)
        apart = abs(np.log(periods / cycle.period)).min(axis=1)
        if np.median(apart) < np.log(RATE_LIMITS[0]) + NORMAL_90 * cycle.error:
            return None
        return "The fitted diffusion does not make it, so go by that period."

    @cached_property
    def passages(self) -> dict[Passage, np.ndarray]:
        found, cores = {}, self.cores[self.nodes.cell]
        source = np.full(len(cores), self.draws.units.step)
        starts = self.nodes.node(self.points[self.bottoms])
        for b in range(len(self.bottoms)) if self._generators and self.bottoms[1:] else ():
            solve = partial(Generator.solved, fixed=cores == b, source=source)
            times = np.array(side_by_side(solve, self._generators))[:, starts]
            found |= {(a, b): one for a, one in enumerate(self.with_allowance(times).T) if a != b}
        return found

    def exchanges(self, number: int) -> list[Passage]:
        """Both ways between the two wells that weigh most in it."""
        function, basin = np.real(self.modes.functions[:, number]), self.labels[self.nodes.cell]
        mass, wells = self.modes.generator.density, len(self.bottoms)
        sums, shares = (np.bincount(basin + 1, mass * one, wells + 1)[1:] for one in (function, 1))
        weights = sums / np.sqrt(shares + 1e-300)
        if wells < 2 or weights @ weights < BETWEEN_WELLS * (mass @ function**2):
            return []
        a, *_, b = np.argsort(weights).tolist()
        return [(a, b), (b, a)]

    def committor(self, draws: Draws, y: Points, start: int, end: int) -> np.ndarray:
        require_motion(draws)
        if len(self.bottoms) < 2 or start == end:
            raise InputError("A committor needs two different wells, as start and end.")
        for name, well in (("start", start), ("end", end)):
            check_count(f"{name}, a place in wells(),", well, 0, len(self.bottoms) - 1)
        grid, cores = self.grid, self.cores[self.nodes.cell]
        fixed, target = np.isin(cores, (start, end)), 1.0 * (cores == end)
        found = [
            self.nodes.in_cells(one.solved(fixed, one.rates @ target) + target)
            for one in self.nodes.generators(draws)
        ]
        cells = grid.filled(np.reshape(found, (*draws.theta.shape[:2], -1)), grid.near)
        return grid.at(cells, y).clip(0, 1)

    @cached_property
    def _entropy_production(self) -> np.ndarray:
        """Draws of the mean of v D^-1 v, for the current's velocity v."""
        seen = self.grid.visited
        velocity = self.fields.velocity(self.points[seen])[0]
        inverse = np.linalg.inv(diffusion(self.fields.draws)[0])
        squares = ((velocity @ inverse) * velocity).sum(axis=-1)
        return (self.fields.shares[:, seen] * squares).sum(axis=1)

    def entropy_production(self, level: float) -> dict[str, float]:
        """A draw with no rotation stands for any that is too weak to show. So it takes one of
        those, but still keeps the lower end at zero."""
        drawn, unseen = self._entropy_production, self.draws.settings.get("unseen_rotation", [])
        means, errors = np.reshape(unseen, (-1, 2)).T
        normals = np.random.default_rng(0).standard_normal((len(drawn), len(means)))
        weak = ((means + errors * normals) ** 2).sum(axis=1)
        found = estimate(np.where(drawn > 0, drawn, weak), level)
        return found | {"lower": estimate(drawn, level)["lower"]}
