"""The likelihood of points alone: each group's have the density exp(-F - U) / Z."""

from dataclasses import replace

import numpy as np

from jaxdrift._checks.windows.slips import SPRING_LIMIT
from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import CHUNK_SWEEPS
from jaxdrift._evidence.correlation import autocorrelation, initial_sequence
from jaxdrift._evidence.evidence import CENTRE_LIMIT
from jaxdrift._geometry.two_d.model import (
    SurfaceLayout,
)
from jaxdrift._geometry.two_d.trajectory import Trajectory
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._likelihood.pairwise import Scores
from jaxdrift._methods.surrogate.evaluator import Surrogate, Vectors
from jaxdrift._methods.surrogate.fisher import ScoredEvaluator, climb
from jaxdrift._methods.surrogate.mode import Mode
from jaxdrift._model.bias_2d import on_grids
from jaxdrift._model.product import mesh
from jaxdrift._notices import InputError, Notice
from jaxdrift._problem.increments import ENOUGH_ROWS
from jaxdrift._problem.model import Model
from jaxdrift._results.draws import Draws

LINES, MARGIN = 96, 0.02
"""Of the quadrature, which is right for a window as narrow as 1/150 of the period."""

MOST_WINDOWS = 4000
"""Each holds its bias on all the lines: 300 MB for so many."""


class Occupancy(ScoredEvaluator):
    """`sizes` are the groups' effective numbers of points. `excess` is the factor by which the
    windows' disagreement widens the band."""

    warmup = 5 * CHUNK_SWEEPS

    def __init__(self, problem: Model, path: Trajectory) -> None:
        self.problem, self.target = problem, SurfaceLayout(problem.basis)
        self.mode, self.excess = self.starting_from(0.0), 1.0
        if len(path.groups) > MOST_WINDOWS:
            raise InputError(f"There are more than {MOST_WINDOWS:,} windows, which is the limit.")
        self.path, self.lines = path, path.units.lines(LINES, MARGIN)
        self.design = problem.basis.design(mesh(self.lines)).reshape(LINES**2, -1)
        grids = (on_grids(g.bias, np.zeros(1), self.lines[None], path.units) for g in path.groups)
        self.bias = np.stack([grid.ravel() for grid in grids])
        sizes, means, centres, spreads = [], [], [], []
        for group in path.samples:
            y = path.y[group.rows]
            turn = np.exp(2j * np.pi * y)
            centre = np.where(
                path.units.periodic, np.angle(turn.mean(axis=0)) / (2 * np.pi), y.mean(axis=0)
            )
            apart = path.units.moves(centre, y)
            slowest = max(initial_sequence(autocorrelation(one)) for one in apart.T)
            sizes.append(len(y) / np.clip(slowest, 1, len(y)))
            across, along = np.moveaxis(problem.basis.waves(y[:: len(y) // ENOUGH_ROWS + 1]), 1, 0)
            means.append((across.T @ along).ravel()[problem.basis.places] / len(across))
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

    def scored(self, vector: np.ndarray) -> Job[Scores]:
        yield from ()
        chances, logs = self._laws(vector)
        expected = chances @ self.design
        squares = (self.design.T * (self.sizes @ chances)) @ self.design
        value = -float(self.sizes @ (self.means @ vector + logs))
        gradient = self.sizes @ (expected - self.means)
        return Scores(value, gradient, squares - (expected.T * self.sizes) @ expected)

    def fit(self, guesses: list[Mode]) -> Job[Surrogate]:
        mode = yield from climb(self.scored, self.rescaled, guesses[0])
        if len(self.sizes) > 1:
            shift = self._misses(mode.vector)[0]
            self.excess = max(float(np.sqrt(np.mean(self.sizes[:, None] * shift**2))), 1.0)
        stats = Gaussian(*(part / self.excess**2 for part in mode.stats))
        # Nothing else holds the constant, and under heavy tails rounding would carry it off.
        stats.gram[0, 0] += 1
        return Surrogate(self, mode._replace(stats=stats))

    def review(self, draws: Draws, vectors: Vectors, mode: Mode) -> Job[Draws]:
        yield from ()
        slip = _slip(*self._misses(mode.vector)) if len(self.sizes) > 1 else None
        draws = draws.noting(slip, effective_values=float(self.sizes.sum()))
        return replace(draws, widening={"windows": self.excess} if self.excess > 1 else {})

    def _misses(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each window and coordinate: how far its mean lies from the fitted one, in standard
        deviations, and the fitted variance over its own."""
        chances = self._laws(theta)[0].reshape(-1, LINES, LINES)
        laws = np.stack([chances.sum(axis=2), chances.sum(axis=1)], axis=-1)
        apart = self.path.units.moves(self.centres[:, None], self.lines)
        shift = (laws * apart).sum(axis=1)
        variance = (laws * apart**2).sum(axis=1) - shift**2
        return shift / np.sqrt(self.spreads), variance / self.spreads


def _slip(shifts: np.ndarray, widths: np.ndarray) -> Notice | None:
    shift, widths = np.median(abs(shifts), axis=0).max(), np.median(widths, axis=0)
    factor = float(widths[np.argmax(abs(np.log(widths)))])
    if shift > CENTRE_LIMIT:
        message = (
            f"The windows' means typically lie {shift:.2g} standard deviations from where any "
            "surface could put them. Check each line's centres, and their order."
        )
        return Notice("window_centres", message)
    if max(factor, 1 / factor) > SPRING_LIMIT:
        message = (
            f"The widths imply springs {factor:.2g} times those given. Check their unit of "
            "energy, a factor of 2, and whether they are per radian or per degree."
        )
        return Notice("window_springs", message)
    return None
