"""`method="stationary"`: F from where the values lie, and D from their autocorrelation."""

import dataclasses
from typing import Any

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._engine.calls import Job
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._evidence.profile import BOUND_ERROR, smooth_diffusion
from jaxdrift._geometry.one_d.evaluator import DriftEvaluator, energy_design, target_of
from jaxdrift._geometry.one_d.regression import with_one_step
from jaxdrift._geometry.reweighted import Reweighted
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._likelihood.stationary import occupied
from jaxdrift._methods.lag.rough import Rough
from jaxdrift._methods.surrogate.evaluator import Surrogate, Vectors
from jaxdrift._methods.surrogate.mode import Mode
from jaxdrift._model.bases import NODES
from jaxdrift._notices import Notice
from jaxdrift._problem.increments import ENOUGH_ROWS
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import Problem, pose, with_higher_cap
from jaxdrift._results.draws import Draws

MISSED_DETAIL = 0.1
"""In kT, as a root mean square. The basis grows if the finer one moves the mode by more."""

SAVE_OFTENER = 10
"""Rows that hide a relaxation are at least twice as far apart as it lasts, and five rows should
fall within it."""


def without_motion(data: Observations, options: Options, lag: int, size: float) -> Problem:
    """Of so many independent values. Its pairs serve only for a first look, and its sigma is a
    placeholder."""
    options = dataclasses.replace(options, equilibrium=True)
    problem = pose(data, options, lag, len(data.values) // ENOUGH_ROWS + 1)
    weight = size / len(problem.pairs.step)
    return dataclasses.replace(problem, sigma2=problem.widest_sigma2, varying=False, weight=weight)


def _sizes(evidence: Evidence) -> np.ndarray:
    """What each group's rows count for. A plain series shows the shape of a well far better than
    its slow exchanges show the populations. So it counts by the first, and blocks of time then
    allow for the second."""
    if evidence.data.biased:
        return evidence.as_given.sizes
    return np.maximum(evidence.cells.counts.sum(), evidence.own_sizes)


def pose_positions(evidence: Evidence, options: Options, lag: int) -> Problem:
    sizes = _sizes(evidence)
    problem = without_motion(evidence.data, options, lag, sizes.sum())
    if not (finer := with_higher_cap(problem, options)):
        return problem
    coarse = evidence.positions(problem.basis, problem.prior)
    fine = evidence.fine.fit(sizes, start=evidence.as_given.fit)
    change = coarse.energy(coarse.fit(sizes)) - evidence.fine.energy(fine)
    return finer if evidence.deviation(change) > MISSED_DETAIL else problem


@dataclasses.dataclass(frozen=True, eq=False)
class Positions(DriftEvaluator):
    """The chains draw the free energy. Sigma is drawn apart, afterwards.

    `rough` is a fit of the motion, if a scan made one. With `one_step`, the drift and sigma are
    those of the steps themselves.
    """

    evidence: Evidence
    options: Options
    rough: Rough | None
    one_step: bool

    @classmethod
    def at(cls, problem: Problem, evidence: Evidence, **parts: Any) -> "Positions":
        likelihood = occupied(evidence.histograms, _sizes(evidence))
        return cls(problem, target_of(problem, likelihood, NODES), evidence, **parts)

    def guesses(self) -> list[Mode]:
        positions = self.evidence.positions(self.problem.basis, self.problem.prior)
        fit = positions.fit(_sizes(self.evidence))
        stats = Gaussian(fit.stats.mu[1:], fit.stats.gram[1:, 1:])
        return [Mode(fit.vector[1:], stats, fit.s2, fit.variance[1:])]

    def fit(self, guesses: list[Mode]) -> Job[Surrogate]:
        yield from ()
        return Surrogate(self, guesses[0])

    def review(self, draws: Draws, vectors: Vectors, mode: Mode) -> Job[Draws]:
        yield from ()
        size = float(self.evidence.as_given.sizes.sum())
        draws = draws.noting(likelihood="stationary", effective_values=size)
        if not self.problem.biased:
            draws = self._with_blocks(draws, mode._replace(vector=vectors.mean(axis=0)))
        if self.one_step:
            return with_one_step(draws, self.problem, self.options.sigma, self.options.seed)
        draws = self._with_sigma(draws)
        if not self.evidence.held.any() or self.evidence.shows_motion or self.options.knows_sigma:
            return draws
        step, unit = self.evidence.units.step, self.evidence.data.time_unit or "units of time"
        message = (
            f"The windows' rows, {step:g} {unit} apart, are nearly "
            "independent. They give the free energy, but only a lower bound on D, and no rates. "
            f"For those, save the coordinate every {step / SAVE_OFTENER:.2g} {unit} or more often."
        )
        return draws.noting(Notice("undetermined", message))

    def _with_blocks(self, draws: Draws, mode: Mode) -> Draws:
        cells = self.evidence.cells
        counted = Reweighted(self.problem, cells, energy_design(self.problem, cells.lines))
        counted.mode = mode
        return counted.blocks().widened(draws, counted.measure)[0]

    def _with_sigma(self, draws: Draws) -> Draws:
        evidence, shape = self.evidence, draws.samples["sigma"].shape
        draws = dataclasses.replace(draws, widening=dict(draws.widening))
        if evidence.as_given.scatter:
            draws.widening["windows"] = evidence.excess_error
        if self.options.knows_sigma:
            return draws
        if not evidence.held.any():
            draws.samples["sigma"] = self._unfounded(draws.samples["sigma"])
            return draws
        varying = self.options.varying
        profile = smooth_diffusion(evidence, varying, shape[0] * shape[1], self.options.seed)
        draws.samples["sigma"] = evidence.units.sigma(profile.sigma2).reshape(shape)
        error = evidence.common_error if evidence.shows_motion else BOUND_ERROR
        draws.widening.update(time=error, sigma=error / 2)
        draws.settings.update(diffusion_scatter=profile.scatter, memory=evidence.has_memory)
        if not varying:
            return draws
        draws.samples["sigma_level"] = profile.level.reshape(shape)
        return dataclasses.replace(draws, gamma=profile.gamma.reshape(*shape, -1))

    def _unfounded(self, placeholder: np.ndarray) -> np.ndarray:
        """Of rows that are nearly independent. No grade lets it be used."""
        logs = np.log(placeholder if self.rough is None else self.rough.sigma)
        normals = np.random.default_rng(self.options.seed).standard_normal(placeholder.shape)
        return np.exp(logs.mean() + logs.std() * normals)
