"""Which transition law serves which step, with and without measurement noise."""

import numpy as np

from jaxdrift._checks.steps.laws.filtering import LatticeFilter
from jaxdrift._checks.steps.laws.lattice import (
    MOST_TURNS,
    RUNGS,
    Lattice,
    cells_for,
    rungs_of,
    turns_for,
)
from jaxdrift._checks.steps.laws.linearised import Linearised
from jaxdrift._checks.steps.laws.paths import Paths, cut_up
from jaxdrift._problem.groups import Domain, find_groups
from jaxdrift._problem.survey import is_short
from jaxdrift._results.curves.diffusion import NODES, Diffusion, Scores, Smoothed, on_domain
from jaxdrift._results.curves.domain import ROWS_AT_ONCE
from jaxdrift._results.draws import Draws

NEGLIGIBLE_NOISE = 0.1
"""Noise is ignored below this share of one step's spread: it adds 2% to the variance."""

FORGETTING_TIMES = 12
"""The filter's gain is about spread / noise, so it forgets its start by a factor e in noise /
spread rows. After this many such times, 6e-6 of the start is left."""

LEAST_OVERLAP, MOST_OVERLAP = 32, 4000
"""In rows: a margin for where that estimate is short, and a cap on its cost."""


class Law:
    """The predictions of one diffusion.

    `folded` tells whether an unwrapped move was too long to follow, and was scored as an angle.
    """

    def __init__(self, model: Diffusion, wrapped: bool) -> None:
        self.model, self.wrapped, self.folded = model, wrapped, False
        self.linearised, self._lattices = Linearised(model, wrapped), {}
        self.step, self.well, self.speed = model.step, model.well, model.speed * model.sigma2

    def score(self, paths: Paths) -> Scores:
        pit, density = self._filter(paths, False) if self._is_noisy(paths) else self._direct(paths)
        pit[paths.steps == 0] = density[paths.steps == 0] = np.nan
        return Scores(pit, density)

    def smooth(self, paths: Paths) -> Smoothed:
        if self._is_noisy(paths):
            return Smoothed(*self._filter(paths, True))
        return Smoothed(np.zeros(len(paths.y)), np.full(len(paths.y), self.model.noise**2))

    def lattice(self, cells: int, turns: int = 1) -> Lattice:
        if turns > MOST_TURNS:
            turns, self.folded = 1, True
        if (cells, turns) not in self._lattices:
            self._lattices = dict(list(self._lattices.items())[-2:])
            self._lattices[cells, turns] = Lattice(self.model, cells, turns)
        return self._lattices[cells, turns]

    def _spread(self, paths: Paths) -> float:
        return self.step * float(np.sqrt(np.median(paths.steps[paths.steps > 0])))

    def _is_noisy(self, paths: Paths) -> bool:
        noise = self.model.noise
        return noise > 0 and noise > NEGLIGIBLE_NOISE * min(self._spread(paths), self.well)

    def _direct(self, paths: Paths) -> np.ndarray:
        scores, rows = np.empty((2, len(paths.y))), np.flatnonzero(paths.steps)
        rungs = rungs_of(paths.steps[rows])
        for rung in np.unique(rungs).tolist():
            group = rows[rungs == rung]
            for part in np.array_split(group, len(group) // ROWS_AT_ONCE + 1):
                start, end = paths.y[part - 1], paths.y[part]
                scores[:, part] = self._one_rung(rung, start, end, paths.steps[part])
        return scores

    def _one_rung(self, rung: int, start: np.ndarray, end: np.ndarray, steps: np.ndarray) -> Scores:
        length = 2 ** (rung / RUNGS)
        cells = cells_for(min(self.step * length**0.5, self.well))
        if cells is None or is_short(self.linearised.stiffness, self.model.sigma2 * length):
            return self.linearised.score(start, end, steps)
        centre = self.speed * length
        lattice = self.lattice(cells, turns_for(end - start - centre, self.wrapped))
        return lattice.score(rung, start, end - start, centre)

    def _filter(self, paths: Paths, smooth: bool) -> np.ndarray:
        spread, noise = self._spread(paths), self.model.noise
        overlap = LEAST_OVERLAP + int(min(FORGETTING_TIMES * noise / spread, MOST_OVERLAP))
        pieces = cut_up(paths, overlap, smooth)
        # The lattice must resolve the filtered law, the wells and the noise.
        cells = cells_for(min(max(spread, (spread * noise) ** 0.5), self.well, 3 * noise))
        method: Linearised | LatticeFilter = self.linearised
        if cells is not None:
            moves = (np.diff(paths.y) - self.speed * paths.steps[1:])[paths.steps[1:] > 0]
            lattice = self.lattice(cells, turns_for(moves, self.wrapped))
            method = LatticeFilter(lattice, noise, self.speed)
        found = np.empty((2, len(paths.y)))
        found[:, pieces.rows[pieces.own]] = np.stack(method.filter(pieces, smooth))[:, pieces.own]
        return found


class Reflected(Law):
    """Of a diffusion on a `domain` with hard edges. It lies on half of a ring, with its mirror
    image on the other half, and a path is seen folded back."""

    def __init__(self, model: Diffusion, domain: Domain) -> None:
        half = on_domain(model, domain, NODES // 2)
        force, log_sigma, slope = (
            np.append(table, sign * table[::-1])
            for table, sign in zip(half[:3], (-1, 1, -1), strict=True)
        )
        occupancy = np.pad(half.occupancy, (0, NODES // 2))
        mirrored = Diffusion(2 * force, log_sigma, 2 * slope, half.sigma2 / 4, 0.0, occupancy)
        super().__init__(mirrored, wrapped=True)
        self.domain = domain

    def _one_rung(self, rung: int, start: np.ndarray, end: np.ndarray, steps: np.ndarray) -> Scores:
        origin, width = self.domain[:2]
        start, end = (np.clip((y - origin) / width, 0, 1) / 2 for y in (start, end))
        own, image = (
            super()._one_rung(rung, start, end, steps),
            super()._one_rung(rung, start, -end, steps),
        )
        return Scores((own.pit - image.pit) % 1, (own.density + image.density) / (2 * width))


def law_of(model: Diffusion, draws: Draws) -> Law:
    """Without any bias."""
    data = draws.observations
    if any(data.edges):
        return Reflected(model, find_groups(data, draws.units)[0].domain)
    return Law(model, data.wrapped)
