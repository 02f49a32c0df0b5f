"""A rough fit at one lag: a Gaussian at the mode of a small model, and its checks."""

import dataclasses

import numpy as np
from scipy.linalg import solve_triangular

from jaxdrift._checks.steps.checks import check
from jaxdrift._data.observations import Observations
from jaxdrift._engine.calls import Job
from jaxdrift._geometry.one_d.answers import arrival_times, relaxation_times
from jaxdrift._geometry.one_d.changing import Scoring
from jaxdrift._geometry.one_d.evaluator import log_sigma_start
from jaxdrift._geometry.one_d.exact import Exact
from jaxdrift._kernels.statistics import Occupation
from jaxdrift._likelihood.euler import euler_sums
from jaxdrift._likelihood.resolution import (
    LEAST_MODES,
    MODES,
    ROUGH_MODES,
    Resolution,
    pair_resolution,
    steps_per_octave,
    well_modes,
)
from jaxdrift._methods.cost import AFFORDABLE
from jaxdrift._methods.lag.rough import DRAWS, POINTS, Rough, opposite_normals
from jaxdrift._methods.surrogate.evaluator import Surrogate
from jaxdrift._methods.surrogate.mode import Mode
from jaxdrift._methods.surrogate.warmup import expect_sweep
from jaxdrift._model.priors import SIGMA_BASIS, plain_prior
from jaxdrift._model.tables import slope
from jaxdrift._problem.increments import ENOUGH_ROWS, is_usual
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import Problem, pose
from jaxdrift._problem.survey import NODES, regress
from jaxdrift._results.curves import domain
from jaxdrift._results.curves.fields import fields_at
from jaxdrift._results.curves.landscape import free_energy
from jaxdrift._results.draws import Draws
from jaxdrift._results.lags import Lag

LEVEL = 16
"""Fifteen harmonics draw wells a fiftieth of the period wide, and halve the curvature's cost."""

MOST_MODES = 95
"""They draw wells down to 1/80 of the period in standard deviation. Unresolved, a true diffusion
would seem to have memory."""

MOST_CHECKED = 50_000
"""Steps. They fix a correlation to 0.005, far finer than any choice of lag needs."""

MOST_PAIRWISE = 12_000
"""Pairs under a bias that changes, each of which is solved by itself. They fix D to 1.5%."""

OFFSETS = 4
"""Of the pairs that overlap, these few hold nearly all the information."""

WALK_NODES = 48
"""They give a relaxation time to a few per cent."""

RUNAWAY = 3
"""A harmonic of log sigma this large changes D by a factor of ten million."""


class RoughFitter:
    """Fits one series lag after lag, each from the last one's mode and at one resolution."""

    def __init__(self, observations: Observations, options: Options) -> None:
        # Windings would cost a longer ring, and another program, at every lag.
        self.observations = dataclasses.replace(
            observations, wrapped=observations.period is not None
        )
        self.options, self.modes = options, 0
        self.last: dict[bool, tuple[Mode, float]] = {}

    def fit(self, lag: int, varying: bool) -> Job[Rough | None]:
        """None if a varying sigma runs away, as it does to zero where values stick."""
        given = self.options.sigma
        model = "varying" if varying else "constant" if isinstance(given, str) else given
        options = Options(model, equilibrium=self.options.equilibrium)
        most = MOST_PAIRWISE if self.observations.changing else ENOUGH_ROWS
        every = max(lag // OFFSETS, -(-len(self.observations.values) // most))
        problem = pose(self.observations, options, lag, every)
        problem = _at_one_step(problem)
        level = max(LEVEL, problem.survey.harmonic + 1)
        prior = dataclasses.replace(plain_prior(problem.units.periodic), level=level)
        problem = dataclasses.replace(problem, prior=prior)
        if problem.survey.short and not (problem.biased or any(self.observations.edges)):
            theta, gamma, sigma2 = _by_euler(problem)
        else:
            theta, gamma, sigma2 = yield from self._exactly(problem)
        if gamma is not None and not abs(gamma[..., 1:]).max() < RUNAWAY:
            self.last.pop(varying, None)
            return None
        samples = {"sigma": problem.units.sigma(sigma2)[None]}
        draws = Draws.of(problem, theta=theta[None], gamma=gamma, samples=samples, lag=Lag(lag))
        draws.settings["lag"] = self.options.lag
        values = self.observations.values
        y = problem.units.position(values[:: len(values) // MOST_CHECKED + 1])
        y = y[domain.is_visited(y, domain.unvisited(draws))]
        y = np.quantile(y, (np.arange(POINTS) + 0.5) / POINTS, method="nearest")
        energy = free_energy(draws, y)[0]
        sigma = samples["sigma"].T * np.exp(fields_at(draws, y).log_sigma[0])
        return Rough(
            rows=lag,
            time=problem.units.step,
            pairs=np.count_nonzero(self.observations.steps) / lag,
            varying=varying,
            timescale=relaxation_times(draws, DRAWS, 1, WALK_NODES)[:, 0]
            if self.observations.stop is None
            else arrival_times(draws, DRAWS),
            sigma=np.sqrt(np.mean(sigma**2, axis=1)),
            local_error=float(np.log(sigma**2).var(axis=0).mean() ** 0.5),
            energy=energy - energy.mean(axis=1, keepdims=True),
            checks=check(draws, MOST_CHECKED),
        )

    def _resolution(self, problem: Problem) -> Resolution:
        if not self.modes and problem.biased:
            self.modes = min(pair_resolution(problem).modes, LEAST_MODES)
        if not self.modes:
            wanted = max(well_modes(problem.survey.slope), LEAST_MODES)
            # Wells that no resolution would draw are not worth a dear one.
            modes = next((m for m in MODES if wanted <= m <= MOST_MODES), ROUGH_MODES)
            exact = Exact.at(problem, Resolution(modes, steps_per_octave(problem)))
            self.modes = exact.within(AFFORDABLE[0], ROUGH_MODES).resolution.modes
        return Resolution(self.modes, steps_per_octave(problem))

    def _expect_sweep(self, exact: Exact, guess: Mode) -> None:
        """The full fit will most likely have this shape, so its sweep can compile meanwhile."""
        problem, likelihood = exact.problem, exact.target.likelihood
        on_trial = problem.varying and self.options.chooses_sigma and problem.lag > 1
        usual = self.options.basis is None and self.options.method == "auto" and not on_trial
        # Steps that are all short will be given another method, or a longer lag.
        if usual and getattr(likelihood, "grid", likelihood) is not None:
            basis, prior = self.options.model(problem.survey.harmonic, problem.units.periodic)
            full = dataclasses.replace(
                problem, basis=basis, prior=prior, walk=self.options.walk(basis)
            )
            expect_sweep(Surrogate(Exact.at(full, exact.resolution), guess))

    def _exactly(self, problem: Problem) -> Job[tuple[np.ndarray, np.ndarray | None, np.ndarray]]:
        if problem.observations.changing:
            exact = Scoring.at(problem, self.modes)
            self.modes = exact.nodes
        else:
            exact = Exact.at(problem, self._resolution(problem))
        target = exact.target
        guess = float(target.sigma2) / problem.units.step
        last, last_guess = self.last.get(problem.varying, (None, guess))
        if last is None or len(last.vector) != target.size:
            guesses = exact.guesses()
            if isinstance(exact, Exact):
                self._expect_sweep(exact, guesses[0])
            mode = yield from exact.first_guess(guesses)
            mode = yield from exact.find_mode(mode, refits=2)
        else:
            # Log sigma^2 is an offset from each lag's own first guess.
            vector = last.vector + target.vector(log_sigma2=np.log(last_guess / guess))
            mode = yield from exact.find_mode(last._replace(vector=vector), refits=1)
        self.last[problem.varying] = mode, guess
        drawn = target.split(mode.vector + opposite_normals(target.size) @ mode.root().T)
        sigma2 = float(target.sigma2) * np.exp(drawn.log_sigma2.sum(axis=1))
        return drawn.theta, drawn.gamma[None] if problem.varying else None, sigma2


def _at_one_step(problem: Problem) -> Problem:
    """Without the pairs that span a gap, if most do not: those would need another program.
    Gaps that go with the position must stay."""
    if problem.biased or problem.observations.uneven:
        return problem
    return dataclasses.replace(problem, pairs=problem.pairs.where(is_usual(problem.pairs.step)))


def _by_euler(problem: Problem) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """Weighted regression. A varying sigma is taken from the steps' sizes, and held fixed."""
    sums, y = euler_sums(problem, NODES), np.arange(NODES) / NODES
    gamma = log_sigma_start(problem) * problem.varying * (np.arange(SIGMA_BASIS.sizes[-1]) > 0)
    g, count = SIGMA_BASIS.design(y) @ gamma, sums.departures.sum()
    a, log_slope = np.exp(2 * g), slope(g, np)
    sigma2 = problem.sigma2 or sums.misses(0 * y, a) / count
    design = problem.basis.design(y)
    design = design - design.mean(axis=0) if problem.equilibrium else design
    time = sigma2 * a * sums.time
    path = Occupation(time, sums.flow - time * log_slope)
    theta, precision, _ = regress(design, path, problem.hierarchy)
    normals = opposite_normals(len(theta) + 1)
    draws = theta + solve_triangular(np.linalg.cholesky(precision).T, normals[:, 1:].T).T
    if problem.sigma2 is not None:
        return draws, None, np.full(DRAWS, sigma2)
    drift = sigma2 * a * (design @ theta + log_slope)
    # Euler's variance is off by the share b' tau, and its drift by half that. Uncorrected, the
    # answers would seem to move with the lag.
    bias = np.average(slope(drift, np), weights=sums.time)
    fitted = max(sums.misses(drift, a) / count, 1e-16) * np.exp(-bias)
    return (
        draws * sigma2 / fitted * np.exp(-bias / 2),
        np.tile(gamma, (1, DRAWS, 1)) if problem.varying else None,
        fitted * np.exp(normals[:, 0] * (2 / problem.count) ** 0.5),
    )
