"""Wells, barriers, passage times and rotation, with credible intervals in the user's units."""

import dataclasses
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from jaxdrift._checks.histograms import from_histogram, from_windows
from jaxdrift._checks.identified import unbounded_sigma, unvisited_share
from jaxdrift._checks.steps.checks import check
from jaxdrift._checks.steps.mean_steps import MeanSteps, check_one_step, mean_steps
from jaxdrift._checks.windows.review import review_windows
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._evidence.rescaled import rescaled_time
from jaxdrift._geometry.one_d.stretches import review_bias
from jaxdrift._notices import Notice
from jaxdrift._results.answers import CORE, TYPICAL_ROWS, Answers, Passage
from jaxdrift._results.curves import curves, domain
from jaxdrift._results.curves.drift import half_width_and_size, probability_linear
from jaxdrift._results.curves.fields import fields_at
from jaxdrift._results.curves.landscape import free_energy, landscapes, log_sum
from jaxdrift._results.draws import Draws
from jaxdrift._results.estimates import LEVEL, estimate
from jaxdrift._results.model import FittedModel, Tables
from jaxdrift._results.rates.generator import Generator
from jaxdrift._results.rates.kinetics import NODES, coarsened
from jaxdrift._results.rates.modes import Modes
from jaxdrift._results.rates.passage import count_passages, log_passage_times
from jaxdrift._results.rates.wells import find_wells
from jaxdrift._results.saved.netcdf import EACH_DRAW, Variable
from jaxdrift._results.widening import widened

MOST_DRAWS = 1000
RELAXING_DRAWS = 160
"""Each costs an eigendecomposition."""
TIMESCALES = (3, 8)
"""The least and the most that are given. Between them, there is one fewer than there are wells."""
LEAST_CORE = 0.1

BINS = 24
"""Of the histogram that F is held against."""

RANGE_OF_TIME = (0.01, 0.99)
"""The quantiles of D, over the time, that are given as its range."""

BAND_SPACING = 5
"""F's band is graded at one node in so many."""

MONITORED_POINTS, SAVED_POINTS = 16, 32
"""Two saved curves share the points: ArviZ gives each a panel, and refuses more than 40."""

RESTING_SHARE = 0.95
"""A level that takes one value in this share of the draws is as good as fixed."""


def relaxation_times(draws: Draws, most: int, count: int, nodes: int = NODES) -> np.ndarray:
    """The `count` slowest of up to `most` draws, in the data's unit of time."""
    blocks = list(landscapes(draws, domain.unvisited(draws), most))
    sigma2 = np.concatenate([block.sigma2 for block in blocks])
    return coarsened(blocks, nodes).relaxation_times(count) / sigma2[:, None] * draws.units.step


def arrival_times(draws: Draws, most: int) -> np.ndarray:
    """Of runs that were stopped: the mean time to the stop, from where they began."""
    data, found = draws.observations, []
    ends = draws.units.position(np.array([np.median(data.values[data.steps == 0]), data.stop]))
    for block in landscapes(draws, domain.unvisited(draws), most):
        start, stop = np.rint(ends * block.cells).astype(int).tolist()
        logs = log_passage_times(block, [start], stop)[:, 0]
        found.append(np.exp(np.minimum(logs, 600)) / block.sigma2 * draws.units.step)
    return np.concatenate(found)


class CurveAnswers(Answers):
    def __init__(self, draws: Draws, evidence: Evidence) -> None:
        super().__init__(draws, evidence)
        self.gaps, self.limits = domain.unvisited(draws), domain.window(draws)
        self.periodic, self.start = domain.is_periodic(draws), self.limits[0]
        self.blocks = list(landscapes(draws, self.gaps, MOST_DRAWS))
        log_density, turns = zip(*(block.stationary() for block in self.blocks), strict=True)
        self.cells, self.log_width = self.blocks[0].cells, self.blocks[0].log_width
        self.energy = -np.concatenate(log_density)[:, :-1]
        tau_per_time = np.concatenate([block.sigma2 for block in self.blocks]) / draws.units.step
        self.turns = np.concatenate(turns) * tau_per_time
        self.time_per_tau = widened(1 / tau_per_time, "time", draws.widening, 1)
        self.covered = np.isfinite(self.log_width[:-1])
        self.bottoms, self.rims = find_wells(
            self.energy, self.covered, self.periodic, draws.least_wells, draws.observations.edges
        )
        self.order = np.argsort(self._position(np.array(self.bottoms))).tolist()
        self.is_partial = bool(self.gaps)
        if not self.gaps:
            self.turns_made = draws.observations.steps.sum() * abs(np.median(self.turns))

    @staticmethod
    def monitored(draws: Draws) -> dict[str, np.ndarray]:
        """Without what the model holds still."""
        fields, sigma = (
            fields_at(draws, draws.units.lines(MONITORED_POINTS)),
            draws.samples["sigma"],
        )
        # Where sigma is drawn apart from the chains, its noise would hide a force that sticks.
        drift = fields.drift * sigma[..., None] ** 2 if draws.shows_motion else fields.force
        drift = np.moveaxis(drift, -1, 0)
        # In equilibrium, level 1 is a drift of exactly zero. Any other drift that rests is stuck.
        found = {"drift": drift[(drift == 0).mean(axis=(1, 2)) < RESTING_SHARE]}
        if draws.gamma is not None:
            found["sigma(x)"] = np.exp(np.moveaxis(fields.log_sigma, -1, 0)) * sigma
        for name, values in draws.samples.items():
            resting = (
                name.endswith("level") and np.mean(values == np.median(values)) >= RESTING_SHARE
            )
            if not resting and np.ptp(values) > 1e-12 * abs(values).max():
                found[name] = values[None]
        return found

    def for_arviz(self) -> dict[str, Variable]:
        draws = dataclasses.replace(self.draws, widening={})
        count = SAVED_POINTS if draws.gamma is None else SAVED_POINTS // 2
        x = np.linspace(self.start, self.limits[1], count, endpoint=not self.periodic)
        y, dimensions = draws.units.position(x), (*EACH_DRAW, "x")
        found = {"drift": Variable(dimensions, curves.drift(draws, y))}
        if draws.gamma is not None:
            found["sigma_x"] = Variable(dimensions, curves.sigma(draws, y))
        return found | {"x": Variable(("x",), x, {"long_name": draws.observations.label})}

    def model(self, count: int | None) -> FittedModel:
        draws = self.draws if count is None else self.draws.thinned(count)
        tables = Tables(draws, self.cells, domain.MARGIN, stacked=count is not None)
        sigma, energy = (tables.table(partial(one, draws)) for one in (curves.sigma, free_energy))
        if count is None:
            return tables.model(curves.mean_drift(draws, tables.lines[0]), sigma, energy)
        return tables.model(tables.table(partial(curves.drift, draws)), sigma, energy)

    def summary(self) -> dict[str, Any]:
        level = self.draws.samples.get("sigma_level")
        return {
            "sigma": estimate(self._sigma, LEVEL),
            "diffusion_coefficient": estimate(self.coefficients[0], LEVEL),
            "mean_diffusion": estimate(self._diffusion.mean(axis=1), LEVEL),
            "diffusion_range": np.quantile(np.median(self._diffusion, axis=0), RANGE_OF_TIME),
            "probability_sigma_constant": None if level is None else np.mean(level == 1),
            "rotation": self.rotation(LEVEL),
            "unvisited": self.unvisited(),
            "permeability": self._across_windows(),
        }

    @cached_property
    def _sigma(self) -> np.ndarray:
        """The geometric mean of sigma(x). On the line, only the data's range counts."""
        if self.draws.gamma is None or self.periodic:
            return self.draws.sigma.ravel()
        fields = fields_at(self.draws, self.draws.units.lines(SAVED_POINTS))
        return (self.draws.sigma * np.exp(fields.log_sigma.mean(axis=-1))).ravel()

    @cached_property
    def _diffusion(self) -> np.ndarray:
        """Draws of D, at places in each of which an equal share of the time is spent."""
        if self.draws.gamma is None:
            return self.draws.sigma.reshape(-1, 1) ** 2 / 2
        shares = (np.arange(TYPICAL_ROWS) + 0.5) / TYPICAL_ROWS
        y = np.quantile(self.typical_rows(domain.ROWS_AT_ONCE), shares, method="nearest")
        return np.concatenate(curves.sigma(self.draws, y)) ** 2 / 2

    @property
    def coefficients(self) -> list[np.ndarray]:
        return [self._sigma**2 / 2]

    @cached_property
    def residuals(self) -> dict[str, Any]:
        return check(self.draws)

    @cached_property
    def one_step(self) -> dict[str, Any] | None:
        return None if self.draws.step_drift is None else check_one_step(self.draws)

    @cached_property
    def mean_steps(self) -> MeanSteps | None:
        checked = self.residuals if self.draws.shows_motion else self.one_step
        return mean_steps(self.draws, checked["residuals"]) if checked else None

    @cached_property
    def probability_linear(self) -> float | None:
        return probability_linear(self.draws.motion)

    def drift_errors(self) -> tuple[float, float]:
        draws, coefficient = self.draws.thinned(MOST_DRAWS), np.median(self.coefficients[0])
        band, size = half_width_and_size(draws, self.typical_rows(), float(coefficient))
        return band / size, (self.mean_steps.misfit if self.mean_steps else 0.0) / size

    @cached_property
    def windows(self) -> dict[str, Any] | None:
        windowed = self.draws.observations.windowed
        return review_windows(self.draws, self.evidence) if windowed else None

    @cached_property
    def bias(self) -> dict[str, Any] | None:
        return review_bias(self) if self.draws.stretches else None

    def notices(self) -> list[Notice | None]:
        return [unbounded_sigma(self.draws), unvisited_share(self.draws)]

    def band(self) -> float:
        energy = self.energy[:, np.flatnonzero(self.covered)[::BAND_SPACING]]
        weights = None if self.biased else np.exp(-np.median(energy, axis=0))
        if self.draws.observations.weighted:
            rows = self.node(self.draws.units.position(self.draws.observations.values))
            counts = np.convolve(
                np.bincount(rows, minlength=self.cells), np.ones(BAND_SPACING), "same"
            )
            weights = counts[np.flatnonzero(self.covered)[::BAND_SPACING]]
        energy = energy - np.average(energy, axis=1, weights=weights)[:, None]
        lower, upper = np.quantile(energy, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
        return float(np.sqrt(np.average((upper - lower) ** 2, weights=weights))) / 2

    def direct_error(self, converged: bool) -> float | None:
        if self.draws.observations.changing:
            return None
        typical = np.median(self.energy, axis=0)
        if not self.biased:
            density = np.exp(-typical.clip(-690)) * self.covered
            fitted = np.bincount(self._bin(np.arange(self.cells) / self.cells), density, BINS)
            y = self.typical_rows(domain.ROWS_AT_ONCE)
            return from_histogram(y, fitted, self._bin).where_the_rows_lie()
        return 0.0 if converged else from_windows(self.evidence, typical)

    def _bin(self, y: np.ndarray) -> np.ndarray:
        low, high = self.draws.units.span
        return np.clip((y - low) / (high - low) * BINS, 0, BINS - 1).astype(int)

    def seen(self, passage: Passage) -> int | None:
        return None if self.biased else super().seen(passage)

    def mode_at_wells(self, number: int) -> np.ndarray:
        """The function that relaxes in the `number`-th slowest time."""
        places = self.draws.units.position(
            [well["position"]["median"] for well in self.wells(LEVEL)]
        )
        return self.modes.functions[self.modes.node(places), number].real

    @cached_property
    def modes(self) -> Modes:
        (block,) = landscapes(self.draws.central(), self.gaps)
        walk = coarsened([block])
        taus, places = walk.relaxation_times(TIMESCALES[1])[0], walk.nodes / block.cells
        # Each is found with its own time as the step, where it decays at the rate 1.
        generators = [walk.over(tau[None])[0] for tau in taus[: max(len(self.bottoms) - 1, 1)]]
        spectra = (one.modes(2 * TIMESCALES[1]) for one in generators)
        functions = [each[:, np.argmin(abs(np.real(rates) - 1))] for rates, each in spectra]
        apart = (np.arange(block.cells)[:, None] / block.cells - places + 0.5) % 1 - 0.5
        nearest, times = np.argmin(abs(apart), axis=1), taus / block.sigma2 * self.draws.units.step
        return Modes(
            generators[0],
            times[0],
            times,
            np.transpose(functions),
            places,
            lambda y: nearest[self.node(y)],
        )

    def exchanges(self, number: int) -> list[Passage]:
        """Both ways between the two wells that weigh most in it."""
        if number + 1 >= len(self.bottoms):
            return []
        shares = [well["population"]["median"] for well in self.wells(LEVEL)]
        a, *_, b = np.argsort(self.mode_at_wells(number) * np.sqrt(shares)).tolist()
        return [(a, b), (b, a)]

    def arrival(self) -> dict[str, Any] | None:
        data = self.draws.observations
        if data.stop is None:
            return None
        times = widened(arrival_times(self.draws, MOST_DRAWS), "time", self.draws.widening, 1)
        return {
            "from": float(np.median(data.values[data.steps == 0])),
            "to": data.stop,
            "time": estimate(times, LEVEL),
            "observed": int(np.sum(data.values == data.stop)),
            "rescaled": rescaled_time(data, self.draws.units),
        }

    def _across_windows(self) -> dict[str, Any] | None:
        """The permeability of windows on the line, from the middle of the first to the last."""
        if not self.windows or self.periodic or len(self.windows["each"]) < 2:
            return None
        means = [window["mean"] for window in self.windows["each"]]
        start, end = self.draws.units.position([min(means), max(means)])
        return {"from": min(means), "to": max(means), "value": self.permeability(start, end, LEVEL)}

    def wells(self, level: float) -> list[dict[str, Any]]:
        if not self.bottoms:
            return []
        floors = [self._extreme(*self._basin(k), 1) for k in range(len(self.bottoms))]
        deepest = min((floor for _, floor in floors), key=np.median)
        return [
            {
                "position": self._place(floors[k][0], self.bottoms[k], level),
                "free_energy": estimate(floors[k][1] - deepest, level),
                "population": estimate(self._populations[k], level),
                "left": self._barrier(k, -1, floors[k][1], level),
                "right": self._barrier(k, 1, floors[k][1], level),
            }
            for k in self.order
        ]

    def permeability(self, start: float, end: float, level: float) -> dict[str, float]:
        """One over the integral of exp(F - F(start)) / D, between two standard positions."""
        first, last = (round(y * self.cells) for y in (start, end))
        between = slice(min(first, last), max(first, last, min(first, last) + 1))
        logs = [log_sum(b.log_resistance[:, between]) - b.potential[:, first] for b in self.blocks]
        standard = np.exp(-np.clip(np.concatenate(logs), -690, 690)) / 2
        return estimate(standard / self.time_per_tau * self.draws.units.length, level)

    @cached_property
    def relaxation_times(self) -> np.ndarray:
        count = int(np.clip(len(self.bottoms) - 1, *TIMESCALES))
        return self.with_allowance(relaxation_times(self.draws, RELAXING_DRAWS, count))

    def generators(self, count: int, step: float) -> tuple[list[Generator], np.ndarray]:
        blocks = list(landscapes(self.draws, self.gaps, count))
        walk = coarsened(blocks)
        cores = self._cores[walk.nodes]
        for number, k in enumerate(self.order):
            apart = abs(
                (walk.nodes - self.bottoms[k] + self.cells / 2) % self.cells - self.cells / 2
            )
            cores[np.argmin(apart)] = number
        return walk.over(np.concatenate([block.sigma2 for block in blocks]) * step), cores

    def rotation(self, level: float) -> dict[str, Any] | None:
        if not self.periodic:
            return None
        return {
            "velocity": estimate(self.turns * self.draws.units.length, level),
            "turns": estimate(self.turns, level),
            "probability_positive": float(np.mean(self.turns > 0)),
            "visited": not self.gaps,
        }

    def unvisited(self) -> list[list[float]]:
        starts = [
            float(domain.in_window(self.draws.units, np.array(a), self.start)) for a, _ in self.gaps
        ]
        lengths = [(b - a) * self.draws.units.length for a, b in self.gaps]
        return [[start, start + length] for start, length in zip(starts, lengths, strict=True)]

    @cached_property
    def passages(self) -> dict[Passage, np.ndarray]:
        if len(self.bottoms) < 2:
            return {}
        nodes, found = [self.bottoms[k] for k in self.order], {}
        for b, target in enumerate(nodes):
            others = [a for a in range(len(nodes)) if a != b]
            starts = [nodes[a] for a in others]
            logs = np.concatenate([log_passage_times(part, starts, target) for part in self.blocks])
            times = np.exp(np.minimum(logs + np.log(self.time_per_tau)[:, None], 690))
            found |= {(a, b): times[:, n] for n, a in enumerate(others)}
        return found

    @cached_property
    def counted_passages(self) -> np.ndarray:
        return count_passages(self.draws, self._cores, self.node)

    def node(self, y: np.ndarray) -> np.ndarray:
        return np.rint(y * self.cells).astype(int) % self.cells

    @cached_property
    def _cores(self) -> np.ndarray:
        typical, cores = np.median(self.energy, axis=0), np.full(self.cells, -1)
        for number, k in enumerate(self.order):
            nodes = np.arange(self.rims[k], self.rims[k + 1] + 1) % self.cells
            rise = typical[nodes] - typical[self.bottoms[k] % self.cells]
            core = rise <= min(CORE, max(min(rise[0], rise[-1]) / 2, LEAST_CORE))
            cores[nodes[core & self.covered[nodes]]] = number
        return cores

    def _position(self, nodes: np.ndarray) -> np.ndarray:
        return domain.in_window(self.draws.units, nodes / self.cells, self.start)

    def _place(self, nodes: np.ndarray, centre: int, level: float) -> dict[str, float]:
        """An interval of positions that is not torn at the seam, so it may pass the window."""
        offsets = (nodes - centre) / self.cells * self.draws.units.length
        places, data = self._position(np.array(centre)) + offsets, self.draws.observations
        if any(data.edges):
            places = places.clip(data.values.min(), data.values.max())
        return estimate(places, level)

    def _basin(self, k: int) -> tuple[int, int]:
        """The inner part of a well, so that a draw's lowest point is not a neighbour's slope."""
        bottom, nodes = self.bottoms[k], np.arange(self.rims[k], self.rims[k + 1] + 1)
        # An outer rim on the line need be no top: past a barrier, F may fall to the data's end.
        height = np.median(self.energy[:, nodes % self.cells], axis=0)
        left, right = (
            nodes[side][np.argmax(height[side])] for side in (nodes <= bottom, nodes >= bottom)
        )
        return (left + bottom) // 2, (bottom + right + 1) // 2

    def _extreme(self, first: int, last: int, sign: int) -> tuple[np.ndarray, np.ndarray]:
        """Where each draw is lowest (sign 1) or highest (-1) between two nodes, and its value."""
        nodes = np.arange(first, last + 1)
        if sign > 0:
            nodes = nodes[self.covered[nodes % self.cells]]
        best = nodes[np.argmin(sign * self.energy[:, nodes % self.cells], axis=1)]
        rows = np.arange(len(best))
        left, value, right = (self.energy[rows, (best + d) % self.cells] for d in (-1, 0, 1))
        bend = left - 2 * value + right
        vertex = np.divide(left - right, 2 * bend, where=sign * bend > 0, out=np.zeros(len(best)))
        return best + np.clip(vertex, -0.5, 0.5), value

    @cached_property
    def _populations(self) -> np.ndarray:
        return self.populations(self.energy)

    def populations(self, energy: np.ndarray) -> np.ndarray:
        """Of each well, for each draw of F. The basins share out all that the data cover."""
        logs = np.where(self.covered, -energy, -np.inf)
        mass = np.exp(logs - logs.max(axis=1, keepdims=True))
        # On the line, the last rim is the end of the range, and belongs to the last well.
        rims = [*self.rims[:-1], self.rims[-1] + (not self.periodic)]
        held = np.array(
            [mass[:, np.arange(a, b) % self.cells].sum(axis=1) for a, b in pairwise(rims)]
        )
        return held / held.sum(axis=0)

    def _barrier(self, k: int, side: int, floor: np.ndarray, level: float) -> dict[str, Any] | None:
        turn, neighbour = divmod(k + side, len(self.bottoms))
        if turn and not self.periodic:
            return None
        first, last = sorted([self.bottoms[k], self.bottoms[neighbour] + turn * self.cells])
        nodes, top = self._extreme(first, last, -1)
        return {
            "to": self.order.index(neighbour),
            "position": self._place(nodes, self.rims[k + (side > 0)], level),
            "height": estimate(top - floor, level),
            "visited": bool(self.covered[np.arange(first, last) % self.cells].all()),
        }
