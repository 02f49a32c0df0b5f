"""What the likelihoods in one coordinate share: their target, first guesses and mode."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxdrift._engine.calls import Job, as_arrays
from jaxdrift._evidence.histograms import potential
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._kernels.statistics import Occupation
from jaxdrift._likelihood import short
from jaxdrift._likelihood.euler import euler_sums
from jaxdrift._likelihood.target import Likelihood, Target
from jaxdrift._methods.continuous import with_euler_bias
from jaxdrift._methods.cost import MOST_OPERATIONS, ROUND_OPERATIONS
from jaxdrift._methods.surrogate.effort import odd
from jaxdrift._methods.surrogate.evaluator import CHECKED_DRAWS, Evaluator, Surrogate, Vectors
from jaxdrift._methods.surrogate.mode import REFITS, Mode, evaluate, find_mode, with_prior
from jaxdrift._methods.surrogate.walls import CELLS
from jaxdrift._model.bases import Basis, fourier_slopes
from jaxdrift._model.priors import SIGMA_BASIS, sigma_hierarchy
from jaxdrift._model.units import force_from_drift
from jaxdrift._notices import InputError
from jaxdrift._problem.problem import Problem
from jaxdrift._problem.survey import LONGEST_WEIGHT, NODES, regress
from jaxdrift._results.draws import Draws

SIGMA2_STARTS = np.arange(0, 3.5, 0.7)
"""Logarithms of the multiples of the increments' variance to try. Wells hold long steps back, so
sigma^2 can be many times as large."""


HORSESHOE_MEMORY = (3, 6)
"""The rounds that Moves I and II take to forget a draw under the horseshoe: if the data cover the
whole circle, and if they leave much of it empty, so that several sets of harmonics fit them alike.
Empirical, on dihedrals of alanine dipeptide and on a trapped bead. Under normal tails it is one."""


def target_of(problem: Problem, likelihood: Likelihood, nodes: int) -> Target:
    """Without noise. It does not depend on beta, so one compiled gradient serves every prior."""
    basis = problem.basis
    basis = basis if isinstance(basis, Basis) else dataclasses.replace(basis, beta=1.0)
    options = problem.sigma2 is None, problem.varying, problem.equilibrium, nodes
    sigma2 = problem.sigma2 or problem.survey.sigma2
    return as_arrays(Target(likelihood, basis, sigma2, 0.0, None, problem.drift_unit, *options))


def energy_design(problem: Problem, y: np.ndarray) -> np.ndarray:
    """The matrix that takes theta to F at the positions y, up to a constant, with no rotation."""
    nodes = problem.basis.nodes
    force = problem.basis.design(np.arange(nodes) / nodes)
    force = force - force.mean(axis=0) * problem.units.periodic
    return potential(force, np, nodes)[np.rint(y * nodes).astype(int) % nodes]


def log_sigma_start(problem: Problem) -> np.ndarray:
    """Coefficients of log sigma(x) from the local size of the increments."""
    pairs, cells = problem.pairs.without_long_gaps(), 64
    node = pairs.node(cells)
    count = np.bincount(node, minlength=cells)
    squares = np.bincount(node, pairs.increment**2 / pairs.step, cells)
    local = (
        np.log((squares + problem.survey.least_sigma2) / (count + 1) / problem.survey.sigma2) / 2
    )
    # Past 50 steps, a cell's error is the unknown drift's and no longer falls.
    design, weight = SIGMA_BASIS.design(np.arange(cells) / cells), np.minimum(count, 50)
    return regress(design, Occupation(weight, weight * local), sigma_hierarchy())[0]


@dataclass(frozen=True, eq=False)
class DriftEvaluator(Evaluator):
    """Of the force's series. By default it has no resolution to raise."""

    problem: Problem
    target: Target

    @cached_property
    def operations(self) -> float:
        return self.target.likelihood.operations()

    def evaluate(self, vectors: Vectors) -> Job[tuple[np.ndarray, np.ndarray]]:
        return evaluate(self.target, vectors)

    def force_design(self, y: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """The matrix that takes vectors to the force on an even grid, given `vector`'s sigma."""
        problem, target, series = self.problem, self.target, self.problem.basis.design(y)
        design = np.zeros((len(y), target.size))
        if problem.drift_unit:
            waves, given = SIGMA_BASIS.design(y), target.split(vector)
            sigma2 = float(target.sigma2) * np.exp(given.log_sigma2.sum())
            g = waves[:, 1:] @ given.gamma[1:]
            series = force_from_drift(problem.drift_unit * series, sigma2, g[:, None], 0)
            design[:, target.blocks.gamma] = -fourier_slopes(waves)
        design[:, target.blocks.theta] = series - series.mean(axis=0) * problem.equilibrium
        return design

    def guesses(self) -> list[Mode]:
        """Two rough drifts, each with Euler's curvature about it."""
        problem, target = self.problem, self.target
        survey = problem.survey
        # A step tells no more about the drift once it is two relaxation times long.
        time = survey.time * min(float(target.sigma2), 2 / (survey.rate + 1 / LONGEST_WEIGHT))
        gamma, blocks = log_sigma_start(problem) if target.varying else 0, target.blocks
        whole = self.force_design(np.arange(NODES) / NODES, target.vector(gamma=gamma))
        design, rest = whole[:, blocks.theta], whole @ target.vector(gamma=gamma)
        gram = np.diag(
            target.vector(log_sigma2=problem.count / 2, noise=1, gamma=problem.count / 2)
        )
        gram[blocks.theta, blocks.theta] = (design.T * time) @ design
        modes = []
        for force in (survey.euler, survey.histogram + survey.euler.mean()):
            theta = regress(design, Occupation(time, time * (force - rest)), problem.hierarchy)[0]
            vector = target.vector(gamma=gamma, theta=theta)
            modes.append(with_prior(problem, target, vector, Gaussian(gram @ vector, gram), np.inf))
        return modes

    def first_guess(self, modes: list[Mode]) -> Job[Mode]:
        """The best of `modes`, each at several values of sigma."""
        target = self.target
        candidates = [
            mode._replace(vector=mode.vector + target.vector(log_sigma2=offset))
            for mode in modes
            for offset in (SIGMA2_STARTS if target.fit_sigma else [0])
        ]
        values, _ = yield from self.evaluate(np.stack([mode.vector for mode in candidates]))
        if not np.isfinite(values).any():
            raise InputError(
                "The exact likelihood of these data is not finite. Check the period, the step and "
                'sigma, or use method="continuous".'
            )
        return candidates[int(np.argmax(values))]

    def rounds(self, operations: float) -> int:
        """An effective draw is quickest at about the root of (memory x cost of a correction)."""
        problem = self.problem
        covered = problem.survey.time.reshape(CELLS, -1).any(axis=1).mean()
        memory = np.interp(1 - covered, [0, 1 / 3], HORSESHOE_MEMORY)
        memory = 0 if problem.walk else memory if problem.hierarchy.horseshoe else 1
        rounds = np.sqrt(memory * (2 + operations / ROUND_OPERATIONS))
        # Sigma's level moves in every other round.
        return odd(max(min(rounds, 4 * memory), 3 * problem.varying))

    def find_mode(self, start: Mode, refits: int | None = None) -> Job[Mode]:
        """One climb and its curvature take some 400 evaluations' worth. One is always made."""
        affordable = int(np.clip(MOST_OPERATIONS / (400 * self.operations + 1), 1, REFITS))
        return find_mode(self.problem, self.target, start, refits or affordable)

    def fit(self, guesses: list[Mode]) -> Job[Surrogate]:
        """At the mode, and at a resolution that is enough close to it."""
        guess = yield from self.first_guess(guesses)
        found = Surrogate(self, (yield from self.find_mode(guess)))
        while finer := (yield from found.evaluator.refined(found.mode, nearby(found.mode))):
            found = finer
        return found

    def refined(self, mode: Mode, vectors: Vectors) -> Job[Surrogate | None]:
        """At the next resolution, if these points need it and it is affordable."""
        yield from ()


def nearby(mode: Mode) -> Vectors:
    """Points about the mode. Most levels exclude the coefficients that the data hardly move (by
    under two standard deviations), so those vary just enough to reveal a strong pull that the
    resolution hides."""
    normals = np.random.default_rng(0).standard_normal((CHECKED_DRAWS, len(mode.vector)))
    matters = mode.vector**2 * np.diag(mode.stats.gram) > 2**2
    needed = np.arange(len(matters)) <= np.flatnonzero(matters).max(initial=0)
    return mode.vector + normals @ mode.root().T * np.where(needed, 0.5, 0.03)


@dataclass(frozen=True, eq=False)
class Euler(DriftEvaluator):
    """With a varying sigma, Euler's likelihood is no quadratic, so it needs a surrogate."""

    asked: bool

    @classmethod
    def at(cls, problem: Problem, asked: bool) -> "Euler":
        sums = euler_sums(problem, short.NODES)
        return cls(problem, target_of(problem, sums, short.NODES), asked)

    def review(self, draws: Draws, vectors: Vectors, mode: Mode) -> Job[Draws]:
        yield from ()
        return with_euler_bias(draws, self.problem, self.asked)
