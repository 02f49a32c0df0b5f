"""A rough fit at one lag: a Gaussian at the mode of a small model, and its checks."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from jaxdrift._checks import residuals
from jaxdrift._checks.checks import check
from jaxdrift._checks.residuals import Test
from jaxdrift._data.observations import Observations
from jaxdrift._engine.calls import Job
from jaxdrift._kernels.statistics import Occupation
from jaxdrift._likelihood.resolution import (
    LEAST_MODES,
    MODES,
    Resolution,
    pair_resolution,
    steps_per_octave,
    well_modes,
)
from jaxdrift._methods.auto import choose_method
from jaxdrift._methods.marginal.mode import Mode, find_mode, first_guess, log_sigma_start, starts
from jaxdrift._methods.marginal.surrogate import Discretised, Surrogate
from jaxdrift._methods.marginal.warmup import expect_sweep
from jaxdrift._model.priors import SIGMA_BASIS, Prior
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import Problem, pose
from jaxdrift._problem.survey import NODES, regress
from jaxdrift._results.answers import relaxation_times
from jaxdrift._results.draws import Draws
from jaxdrift._results.lags import Lag
from jaxdrift._results.landscape import free_energy

LEVEL = 16
"""Fifteen harmonics draw wells a fiftieth of the period wide, and halve the curvature's cost."""

MOST_PAIRS, MOST_CHECKED = 250_000, 50_000
"""They fix sigma to 0.1% and a correlation to 0.005, far finer than any choice of lag needs."""

MOST_MODES = 47
"""They draw wells down to 1/40 of the period in standard deviation. More would slow every lag."""

OFFSETS = 4
"""Of the pairs that overlap, these few hold nearly all the information."""

DRAWS, WALK_NODES, POINTS = 48, 48, 64
"""These give a standard error to within a seventh, and a relaxation time to a few per cent."""

EULER_RELAXATION = 0.03
"""Per step. Below it Euler's sums are off by under 3%, and need nothing compiled."""

SIZE_CELLS = 32
"""Stretches in which the residuals' size is found: enough to follow sigma's first harmonics."""

RUNAWAY = 3
"""A harmonic of log sigma this large changes D by a factor of ten million."""


class Rough(NamedTuple):
    """Draws of the answers that the choice of lag watches, and the checks of their mean.

    `sigma` is the geometric mean over the data, and `energy` is at the data's own quantiles.
    `local_error` is the standard deviation of log D at those, as a root mean square.
    `rescaled` tests the residuals as a varying sigma would leave them.
    """

    rows: int
    time: float
    pairs: float
    varying: bool
    may_vary: bool
    timescale: np.ndarray
    sigma: np.ndarray
    local_error: float
    energy: np.ndarray
    checks: dict[str, Any]
    rescaled: list[Test]


class RoughFitter:
    """Fits one series lag after lag, each from the last one's mode and at one resolution."""

    def __init__(self, observations: Observations, options: Options) -> None:
        # Windings would cost a longer ring, and another program, at every lag.
        self.observations = dataclasses.replace(
            observations, wrapped=observations.period is not None
        )
        self.options, self.modes = options, 0
        self.constants: dict[int, Rough] = {}
        self.last: tuple[Mode, float, bool] | None = None

    @property
    def may_vary(self) -> bool:
        return self.options.chooses_sigma or self.options.varying

    def constant(self, lag: int) -> Job[Rough]:
        """These are kept, for a second scan once a varying sigma has been turned down."""
        fit = self.constants.get(lag) or (yield from self.fit(lag, False))
        assert fit is not None
        self.constants[lag] = fit
        return fit._replace(may_vary=self.may_vary)

    def fit(self, lag: int, varying: bool) -> Job[Rough | None]:
        """None if a varying sigma runs away, as it does to zero where values stick."""
        given = self.options.sigma
        model = "varying" if varying else "constant" if isinstance(given, str) else given
        options = Options(model, equilibrium=self.options.equilibrium)
        rows = len(self.observations.values)
        problem = pose(self.observations, options, lag, max(lag // OFFSETS, -(-rows // MOST_PAIRS)))
        problem = _at_one_step(problem)
        level = max(LEVEL, problem.survey.harmonic + 1)
        problem = dataclasses.replace(problem, prior=Prior(level=level))
        mild = problem.survey.rate * problem.widest_sigma2 < EULER_RELAXATION
        dense = mild or problem.euler or choose_method(problem, options)[0] == "continuous"
        if dense and not problem.windows:
            theta, gamma, sigma2 = _by_euler(problem)
        else:
            theta, gamma, sigma2 = yield from self._exactly(problem)
        if gamma is not None and not abs(gamma[..., 1:]).max() < RUNAWAY:
            self.last = None
            return None
        samples = {"sigma": problem.units.sigma(sigma2)[None]}
        frame = problem.units, problem.basis, problem.prior, problem.equilibrium
        draws = Draws(self.observations, *frame, theta[None], gamma, samples, lag=Lag(lag))
        values = self.observations.values
        y = problem.units.position(values[:: len(values) // MOST_CHECKED + 1])
        y = np.quantile(y, (np.arange(POINTS) + 0.5) / POINTS, method="nearest")
        energy = free_energy(draws, y)[0]
        sigma = samples["sigma"].T * np.exp(draws.fields(y).log_sigma[0])
        checks = check(draws, MOST_CHECKED)
        seen = checks["residuals"]
        return Rough(
            rows=lag,
            time=problem.units.step,
            pairs=np.count_nonzero(self.observations.steps) / lag,
            varying=varying,
            may_vary=self.may_vary,
            timescale=relaxation_times(draws, DRAWS, 1, WALK_NODES)[:, 0],
            sigma=np.exp(np.log(sigma).mean(axis=1)),
            local_error=float(np.log(sigma**2).var(axis=0).mean() ** 0.5),
            energy=energy - energy.mean(axis=1, keepdims=True),
            checks=checks,
            rescaled=_rescaled(problem.units.position(seen["x"]), seen["z"]),
        )

    def _resolution(self, problem: Problem) -> Resolution:
        if not self.modes and problem.windows:
            self.modes = min(pair_resolution(problem).modes, LEAST_MODES)
        wanted = np.clip(well_modes(problem.survey.slope), LEAST_MODES, MOST_MODES)
        self.modes = self.modes or next(modes for modes in MODES if modes >= wanted)
        return Resolution(self.modes, steps_per_octave(problem))

    def _expect_sweep(self, exact: Discretised, guess: Mode) -> None:
        """The full fit will most likely have this shape, so its sweep can compile meanwhile."""
        problem, likelihood = exact.problem, exact.target.likelihood
        on_trial = problem.varying and self.options.chooses_sigma and problem.lag > 1
        usual = self.options.basis is None and self.options.method == "auto" and not on_trial
        # Steps that are all short will be given another method, or a longer lag.
        if usual and getattr(likelihood, "grid", likelihood) is not None:
            basis, prior = self.options.model(problem.survey.harmonic)
            full = dataclasses.replace(problem, basis=basis, prior=prior, jumps=self.options.jumps)
            expect_sweep(Surrogate(Discretised(full, exact.resolution), guess))

    def _exactly(self, problem: Problem) -> Job[tuple[np.ndarray, np.ndarray | None, np.ndarray]]:
        exact = Discretised(problem, self._resolution(problem))
        target = exact.target
        guess = float(target.sigma2) / problem.units.step
        if (
            self.last is None
            or self.last[2] != problem.varying
            or len(self.last[0].vector) != target.lead + problem.basis.sizes[-1]
        ):
            guesses = starts(problem, target)
            self._expect_sweep(exact, guesses[0])
            mode = yield from first_guess(target, guesses)
            mode = yield from find_mode(problem, target, mode, refits=2)
        else:
            # The first parameter is log sigma^2, as an offset from this lag's own first guess.
            vector = self.last[0].vector.copy()
            vector[0] += target.fit_sigma * np.log(self.last[1] / guess)
            mode = yield from find_mode(problem, target, self.last[0]._replace(vector=vector), 1)
        self.last = mode, guess, problem.varying
        vectors = mode.vector + _normals(len(mode.vector)) @ mode.root().T
        extras, gamma, theta = np.split(vectors, [target.extras, target.lead], axis=1)
        sigma2 = float(target.sigma2) * np.exp(extras.sum(axis=1))
        return theta, gamma[None] if problem.varying else None, sigma2


def _normals(size: int) -> np.ndarray:
    """The same at every lag, and in opposite pairs, so that chance moves no answer."""
    half = np.random.default_rng(0).standard_normal((size, DRAWS // 2)).T
    half /= np.sqrt(np.mean(half**2, axis=0))
    return np.concatenate([half, -half])


def _rescaled(y: np.ndarray, z: np.ndarray) -> list[Test]:
    cells = int(np.clip(len(z) // residuals.LEAST_PER_REGION, 2, SIZE_CELLS))
    cell = np.searchsorted(np.quantile(y, np.arange(1, cells) / cells), y)
    local = np.bincount(cell, z**2) / np.maximum(np.bincount(cell), 1)
    z = z / np.sqrt(local[cell] + 1e-12)
    return [residuals.shape(z), residuals.tails(z)]


def _at_one_step(problem: Problem) -> Problem:
    """Without the pairs that span a gap, if most do not: those would need another program."""
    usual = problem.pairs.step == 1
    if problem.windows or usual.mean() < 0.5:
        return problem
    return dataclasses.replace(problem, pairs=problem.pairs.where(usual))


def _by_euler(problem: Problem) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """Weighted regression. A varying sigma is taken from the steps' sizes, and held fixed."""
    pairs, y = problem.pairs.without_long_gaps(), np.arange(NODES) / NODES
    gamma = log_sigma_start(problem) * problem.varying * (np.arange(SIGMA_BASIS.sizes[-1]) > 0)
    g, node = SIGMA_BASIS.design(y) @ gamma, pairs.node(NODES)
    a, lean = np.exp(2 * g), (np.roll(g, -1) - np.roll(g, 1)) * NODES / 2
    sigma2 = problem.sigma2 or float(np.mean(pairs.increment**2 / pairs.step / a[node]))
    design = problem.basis.design(y)
    design = design - design.mean(axis=0) if problem.equilibrium else design
    time, flow = (problem.weight * sums for sums in pairs.occupation(NODES))
    time *= sigma2 * a
    theta, precision, _ = regress(design, Occupation(time, flow - time * lean), problem.hierarchy)
    normals = _normals(len(theta) + 1)
    draws = theta + solve_triangular(np.linalg.cholesky(precision).T, normals[:, 1:].T).T
    if problem.sigma2 is not None:
        return draws, None, np.full(DRAWS, sigma2)
    miss = pairs.increment - sigma2 * (a * (design @ theta + lean))[node] * pairs.step
    fitted = float(np.mean(miss**2 / pairs.step / a[node])) + 1e-16
    return (
        # The drift, sigma2 times the force, is what the regression fixed.
        draws * sigma2 / fitted,
        np.tile(gamma, (1, DRAWS, 1)) if problem.varying else None,
        fitted * np.exp(normals[:, 0] * (2 / problem.count) ** 0.5),
    )
