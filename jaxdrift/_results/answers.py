"""Wells, barriers, passage times and rotation, with credible intervals in the user's units."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from jaxdrift._results import domain
from jaxdrift._results.draws import Draws
from jaxdrift._results.kinetics import NODES, coarsened
from jaxdrift._results.landscape import landscapes, log_sum
from jaxdrift._results.passage import count_passages, log_passage_times
from jaxdrift._results.wells import find_wells
from jaxdrift._results.widening import widened

MOST_DRAWS = 1000
RELAXING_DRAWS, COUNTING_DRAWS = 160, 24
"""Each costs an eigendecomposition, or a matrix exponential."""
TIMESCALES = (3, 8)
"""The least and the most that are given. Between them, there is one fewer than there are wells."""
LEAST_CORE = 0.1
CORE = 1.0
"""The data are counted as in a well within this many kT of its bottom, or half its depth."""


def estimate(values: np.ndarray, level: float) -> dict[str, float]:
    """The mean, the median and the central interval of draws of one number."""
    lower, median, upper = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2]).tolist()
    mean = float(np.mean(values)) if np.ptp(values) else median
    return {"mean": mean, "median": median, "lower": lower, "upper": upper}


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


class Answers:
    """The answers of one fit, worked out once from evenly spaced draws."""

    def __init__(self, draws: Draws) -> None:
        self.draws, self.gaps = draws, domain.unvisited(draws)
        self.biased = draws.observations.biased
        self.periodic, self.start = domain.is_periodic(draws), domain.window(draws)[0]
        self.blocks = list(landscapes(draws, self.gaps, MOST_DRAWS))
        log_density, turns = zip(*(block.stationary() for block in self.blocks), strict=True)
        self.cells, self.log_width = self.blocks[0].cells, self.blocks[0].log_width
        self.energy = -np.concatenate(log_density)[:, :-1]
        tau_per_time = np.concatenate([block.sigma2 for block in self.blocks]) / draws.units.step
        self.turns = np.concatenate(turns) * tau_per_time
        self.time_per_tau = widened(1 / tau_per_time, "time", draws.widening, 1)
        self.covered = np.isfinite(self.log_width[:-1])
        self.bottoms, self.rims = find_wells(
            self.energy, self.covered, self.periodic, draws.least_wells
        )
        self.order = np.argsort(self._position(np.array(self.bottoms))).tolist()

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

    def passage_times(self, level: float) -> list[dict[str, Any]]:
        return [
            {
                "from": a,
                "to": b,
                "time": estimate(times, level),
                "observed": observed,
                "expected": None if self.biased else estimate(self._expected[:, a, b], level),
            }
            for (a, b), (times, observed) in sorted(self._passages.items())
        ]

    def timescales(self, level: float) -> list[dict[str, float]]:
        return [estimate(times, level) for times in self._timescales.T]

    def permeability(self, start: float, end: float, level: float) -> dict[str, float]:
        """One over the integral of exp(F - F(start)) / D, between two standard positions."""
        first, last = (round(y * self.cells) for y in (start, end))
        between = slice(min(first, last), max(first, last, min(first, last) + 1))
        logs = [log_sum(b.log_resistance[:, between]) - b.potential[:, first] for b in self.blocks]
        standard = np.exp(-np.clip(np.concatenate(logs), -690, 690)) / 2
        return estimate(standard / self.time_per_tau * self.draws.units.length, level)

    @cached_property
    def _timescales(self) -> np.ndarray:
        count = int(np.clip(len(self.bottoms) - 1, *TIMESCALES))
        times = relaxation_times(self.draws, RELAXING_DRAWS, count)
        # Each draw is used with several of the allowance's factors, which steadies the quantiles.
        return widened(np.tile(times, (5, 1)), "time", self.draws.widening, 1)

    @cached_property
    def _expected(self) -> np.ndarray:
        """Counts of passages in data like these, with the chance of counting in them."""
        blocks = list(landscapes(self.draws, self.gaps, COUNTING_DRAWS))
        walk, steps = coarsened(blocks), self.draws.observations.steps
        # A long gap shows no more passages than a few steps do.
        step = np.minimum(steps[steps > 0], 10 * self.draws.row_step).mean() / self.draws.units.step
        tau = np.concatenate([block.sigma2 for block in blocks]) * step
        cores = self._cores[walk.nodes]
        for number, k in enumerate(self.order):
            apart = abs(
                (walk.nodes - self.bottoms[k] + self.cells / 2) % self.cells - self.cells / 2
            )
            cores[np.argmin(apart)] = number
        means = np.zeros((len(tau), len(self.order), len(self.order)))
        wells = cores.max() + 1
        means[:, :wells, :wells] = walk.passages_per_step(cores, tau) * np.count_nonzero(steps)
        return np.random.default_rng(0).poisson(np.tile(np.nan_to_num(means), (40, 1, 1)))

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
            float(domain.in_window(self.draws, np.array(a), self.start)) for a, _ in self.gaps
        ]
        lengths = [(b - a) * self.draws.units.length for a, b in self.gaps]
        return [[start, start + length] for start, length in zip(starts, lengths, strict=True)]

    @cached_property
    def _passages(self) -> dict[tuple[int, int], tuple[np.ndarray, int]]:
        if len(self.bottoms) < 2:
            return {}
        nodes = [self.bottoms[k] for k in self.order]
        # Passages under a bias say nothing of the system's own.
        counts, found = self.counted_passages * (not self.biased), {}
        for b, target in enumerate(nodes):
            others = [a for a in range(len(nodes)) if a != b]
            starts = [nodes[a] for a in others]
            logs = np.concatenate([log_passage_times(part, starts, target) for part in self.blocks])
            times = np.exp(np.minimum(logs + np.log(self.time_per_tau)[:, None], 690))
            found |= {(a, b): (times[:, n], int(counts[a, b])) for n, a in enumerate(others)}
        return found

    @cached_property
    def counted_passages(self) -> np.ndarray:
        """From each well to each other, under whatever bias there was."""
        return count_passages(self.draws, self._cores)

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
        return domain.in_window(self.draws, nodes / self.cells, self.start)

    def _place(self, nodes: np.ndarray, centre: int, level: float) -> dict[str, float]:
        """An interval of positions that is not torn at the seam, so it may pass the window."""
        offsets = (nodes - centre) / self.cells * self.draws.units.length
        return estimate(self._position(np.array(centre)) + offsets, level)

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
