"""The exact likelihood of a problem, at a resolution that is checked against a finer one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxdrift._engine.calls import Job, as_arrays, once, together
from jaxdrift._geometry.one_d.evaluator import DriftEvaluator, target_of
from jaxdrift._likelihood import layout, short
from jaxdrift._likelihood.pairs import Pairs
from jaxdrift._likelihood.resolution import (
    MODES,
    ROUGH_MODES,
    Resolution,
    expansion_error,
    modes_for,
    pair_resolution,
    parts,
    shortest_tau,
    well_modes,
)
from jaxdrift._likelihood.target import NoiseMap, Target
from jaxdrift._methods.cost import DEAR
from jaxdrift._methods.surrogate.evaluator import (
    CHECKED_DRAWS,
    Surrogate,
    Vectors,
    spaced,
    using_share,
)
from jaxdrift._methods.surrogate.mode import Mode, evaluate
from jaxdrift._methods.surrogate.search import log_densities
from jaxdrift._notices import InputError, Notice
from jaxdrift._problem.increments import differences
from jaxdrift._problem.problem import Problem
from jaxdrift._results.draws import Draws

TOLERATED_ERROR = 0.15
"""The spread, over the posterior, of the log likelihood's numerical error. No posterior mean
moves by more than about this many standard deviations."""

UNRESOLVED = 0.5
"""The numerical error, in standard deviations, at which a 90% band covers only 86% of the time."""

CONFINED = 0.5
"""The relaxation per step past which a well, and not noise, may be what turns increments back."""

NOISE_SHARE = (0.01, 0.49)
"""Bounds on a first estimate of the noise's variance, as a share of the increments'. They hold it
twice, so at one half nothing would be left for the diffusion."""

AFFORDABLE_MODES = 63
"""For a likelihood that is dear, as the filter is: its cost grows as their square."""

FORGETTING_TIMES = 8
"""The filter's run-up, in the times over which it forgets its start: 3e-4 of that is left."""


def _noise_start(problem: Problem) -> tuple[float, float]:
    """Clock and noise variance from increments of variance sigma2 + 2 v and covariance -v."""
    observations, total = problem.observations, problem.survey.sigma2
    variance = problem.noise_variance
    if problem.survey.slope * total > CONFINED:
        return problem.sigma2 or total, total / 10 if variance is None else variance
    if variance is None:
        change = differences(observations) / problem.units.length * (observations.steps[1:] > 0)
        change = np.clip(change, -4 * np.sqrt(total), 4 * np.sqrt(total))
        # The next lag shows how much of the covariance is the drift's doing.
        lagged = [change[lag:] @ change[:-lag] / len(change) for lag in (1, 2)]
        variance = float(np.clip(min(lagged[1], 0) - lagged[0], *np.multiply(NOISE_SHARE, total)))
    return problem.sigma2 or max(total - 2 * variance, (1 - 2 * NOISE_SHARE[1]) * total), variance


def first_resolution(problem: Problem) -> Resolution:
    if problem.noise_variance == 0:
        return pair_resolution(problem)
    sigma2, variance = _noise_start(problem)
    # The filter's density is no narrower than one step's spread, and wider under heavy noise.
    tau = (
        sigma2 * problem.survey.least_sigma2 / problem.survey.sigma2 if problem.varying else sigma2
    )
    tau = max(tau, np.sqrt(tau * variance)) + min(tau, variance)
    # Noise blurs the wells, so a fifth fewer modes draw them.
    wells = min(0.8 * well_modes(problem.survey.slope), AFFORDABLE_MODES)
    modes = next((m for m in modes_for(tau) if wells <= m < MODES[-1]), None)
    if modes is None:
        stride = int(np.ceil(shortest_tau(AFFORDABLE_MODES) / tau))
        raise InputError(
            "The steps are too small beside the period, or the data's range, for the noise "
            f"filter's grid. Pass stride={stride} (--stride), or leave the noise out."
        )
    return Resolution(
        modes, overlap=FORGETTING_TIMES * int(np.ceil(1 + np.sqrt(variance / sigma2)))
    )


def _target(problem: Problem, resolution: Resolution) -> Target:
    nodes = max(512, 8 * (resolution.modes + 1), 2 * problem.basis.sizes[-1])
    nodes = 1 << (nodes - 1).bit_length()
    if problem.noise_variance == 0:
        pairs = layout.pair_layout(problem, resolution)
        by_modes = isinstance(pairs, Pairs) and pairs.short is None
        return target_of(problem, pairs, nodes if by_modes else short.NODES)
    target = target_of(problem, layout.filter_layout(problem, resolution), nodes)
    (sigma2, variance), noise_map = _noise_start(problem), None
    if problem.noise_variance is None:
        unit = (sigma2 + variance) / np.sqrt(len(problem.pairs.step))
        origin = variance / unit + np.log(-np.expm1(-variance / unit))
        noise_map = NoiseMap(unit, origin, 2 / (sigma2 + 2 * variance))
    return as_arrays(replace(target, sigma2=sigma2, noise_variance=variance, noise_map=noise_map))


@dataclass(frozen=True, eq=False)
class Exact(DriftEvaluator):
    """If `final`, the resolution is never raised."""

    resolution: Resolution
    final: bool

    @classmethod
    def at(cls, problem: Problem, resolution: Resolution, final: bool = False) -> "Exact":
        return cls(problem, _target(problem, resolution), resolution, final)

    @classmethod
    def suited(cls, problem: Problem, compiled_modes: int = 0, misfit: bool = False) -> "Exact":
        """With `misfit`, the model is known to be wrong, and precision is not worth waiting for."""
        resolution = first_resolution(problem)
        # One step finer than is needed costs less time than another compilation.
        if resolution.finer().modes == compiled_modes:
            resolution = resolution._replace(modes=compiled_modes)
        if misfit and problem.noise_variance == 0:
            most = compiled_modes or ROUGH_MODES
            resolution = resolution._replace(modes=min(resolution.modes, most))
        elif misfit:
            every = cls.at(problem, resolution).operations // DEAR + 1
            resolution = resolution._replace(every=int(every))
        return cls.at(problem, resolution, final=misfit)

    def within(self, operations: float, least: int) -> "Exact":
        """At the most modes, down to `least`, whose evaluation costs no more than that."""
        fewer = [modes for modes in MODES if least <= modes < self.resolution.modes]
        if self.operations <= operations or not fewer:
            return self
        coarser = self.resolution._replace(modes=fewer[-1])
        return Exact.at(self.problem, coarser, self.final).within(operations, least)

    @cached_property
    def _reference(self) -> Target:
        return _target(self.problem, self.resolution.for_checking())

    def error(self, vectors: Vectors) -> Job[float]:
        """A constant error does not matter, so this is the spread of the error over `vectors`.

        It is measured by quantiles: a rare draw from the horseshoe's far tail is in no band.
        """
        problem, modes = self.problem, self.resolution.modes
        finer, (own, _) = yield from together(
            once(log_densities, self._reference, vectors), evaluate(self.target, vectors)
        )
        errors = np.nan_to_num(finer - own, nan=1e9, posinf=1e9, neginf=-1e9)
        # A normal law's 10% and 90% quantiles lie 2.56 standard deviations apart.
        error = float(np.ptp(np.quantile(errors, [0.1, 0.9])) / 2.56)
        if problem.noise_variance != 0:
            return error
        return max(error, expansion_error(problem, list(parts(problem)), modes))

    def refined(self, mode: Mode, vectors: Vectors) -> Job[Surrogate | None]:
        most = AFFORDABLE_MODES if self.operations > DEAR else MODES[-2]
        if self.final or self.resolution.modes >= most:
            return None
        if (yield from self.error(vectors)) < TOLERATED_ERROR:
            return None
        finer = Exact.at(self.problem, self.resolution.finer())
        return Surrogate(finer, (yield from finer.find_mode(mode)))

    def review(self, draws: Draws, vectors: Vectors, mode: Mode) -> Job[Draws]:
        problem, modes, every = self.problem, self.resolution.modes, self.resolution.every
        error = yield from self.error(spaced(vectors, CHECKED_DRAWS))
        if error > UNRESOLVED:
            confined = problem.observations.period is not None and not problem.biased
            unroll = ", or period=None (--period none) if it stays in one part of the circle"
            message = (
                f"The transition density is not resolved with {modes} modes: its error may move "
                f"the result by {error:.2g} posterior standard deviations. The series may have "
                "jumps or very narrow wells. Try a longer lag= (--lag)"
                f"{unroll if confined else ''}."
            )
            draws = draws.noting(Notice("unresolved", message))
        left_out = int((~layout.kept_pairs(problem)).sum()) if problem.noise_variance == 0 else None
        cause = "the noise filter is slow, and this model is known not to fit"
        draws = using_share(draws, 1 / every, cause)
        return draws.noting(modes=modes, numerical_error=error, gaps_left_out=left_out)
