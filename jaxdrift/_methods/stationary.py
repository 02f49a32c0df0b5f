"""`method="stationary"`: F from where the values lie, and D from their autocorrelation."""

import dataclasses
from typing import Any

import numpy as np

from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import Chains
from jaxdrift._engine.records import Record
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._evidence.profile import BOUND_ERROR, smooth_diffusion
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._likelihood.stationary import occupied
from jaxdrift._methods.base import Review
from jaxdrift._methods.cost import DEFAULT_SHARE, MOST_OPERATIONS
from jaxdrift._methods.lag.rough import Rough
from jaxdrift._methods.marginal import warmup
from jaxdrift._methods.marginal.method import Marginal
from jaxdrift._methods.marginal.mode import Mode
from jaxdrift._methods.marginal.surrogate import Evaluator, Surrogate, target_of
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


class Stationary(Marginal):
    """The marginal method's sampler draws the free energy. Sigma is drawn apart, afterwards.

    `rough` is a fit of the motion, if a scan made one, and `verdict` holds the checks' outcome.
    """

    def __init__(
        self, evidence: Evidence, options: Options, rough: Rough | None, verdict: dict[str, Any]
    ) -> None:
        super().__init__()
        self.evidence, self.options, self.rough, self.verdict = evidence, options, rough, verdict
        self.budget = MOST_OPERATIONS * DEFAULT_SHARE

    def pose(self, lag: int) -> Problem:
        """Its pairs serve only for a first look, and its sigma is a placeholder."""
        data, agreement = self.evidence.data, self.evidence.as_given
        options = dataclasses.replace(self.options, equilibrium=True)
        problem = pose(data, options, lag, len(data.values) // ENOUGH_ROWS + 1)
        problem = dataclasses.replace(
            problem,
            sigma2=problem.widest_sigma2,
            varying=False,
            weight=agreement.sizes.sum() / len(problem.pairs.step),
        )
        finer = with_higher_cap(problem, options)
        return finer if finer and self._missed_detail(problem) > MISSED_DETAIL else problem

    def _missed_detail(self, problem: Problem) -> float:
        evidence, (fine, _, sizes) = self.evidence, self.evidence.as_given
        coarse = evidence.positions(problem.basis, problem.prior)
        change = coarse.energy(coarse.fit(sizes)) - evidence.fine.energy(fine)
        weights = evidence.histograms.total(evidence.histograms.share)
        return float(np.cov(change, aweights=weights, ddof=0) ** 0.5)

    def _fit(self, problem: Problem) -> Job[Surrogate]:
        yield from ()
        sizes = self.evidence.as_given.sizes
        fit = self.evidence.positions(problem.basis, problem.prior).fit(sizes)
        stats = Gaussian(fit.stats.mu[1:], fit.stats.gram[1:, 1:])
        target = target_of(problem, occupied(self.evidence.histograms, sizes), NODES)
        mode = Mode(fit.vector[1:], stats, fit.s2, fit.variance[1:])
        warmup.expect_sweep(surrogate := Surrogate(Evaluator(problem, target), mode))
        return surrogate

    def review(self, chains: Chains, problem: Problem, records: Record) -> Job[Review]:
        yield from ()
        details = {"likelihood": "stationary", "numerical_error": None, **self.tuning(chains)}
        details["effective_values"] = float(self.evidence.as_given.sizes.sum())
        if not self.evidence.held.any() or self.evidence.shows_motion or self.options.knows_sigma:
            return details, []
        step, unit = self.evidence.units.step, self.evidence.data.time_unit or "units of time"
        message = (
            f"The windows' rows, {step:g} {unit} apart, are nearly "
            "independent. They give the free energy, but only a lower bound on D, and no rates. "
            f"For those, save the coordinate every {step / SAVE_OFTENER:.2g} {unit} or more often."
        )
        return details, [Notice("undetermined", message)]

    def complete(self, draws: Draws) -> Draws:
        evidence, shape = self.evidence, draws.samples["sigma"].shape
        draws = dataclasses.replace(draws, verdict=self.verdict, widening=dict(draws.widening))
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
        """Without windows, sigma is only the steps' size. No grade lets it be used."""
        logs = np.log(placeholder if self.rough is None else self.rough.sigma)
        normals = np.random.default_rng(self.options.seed).standard_normal(placeholder.shape)
        return np.exp(logs.mean() + logs.std() * normals)
