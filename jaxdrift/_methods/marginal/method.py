"""How the marginal method starts, how long it runs, and what it doubts."""

import numpy as np

from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import CHUNK_SWEEPS, Chains
from jaxdrift._engine.records import Record
from jaxdrift._likelihood.layout import kept_pairs
from jaxdrift._methods.base import Method, Review, gaps_left_out
from jaxdrift._methods.marginal import warmup
from jaxdrift._methods.marginal.mode import starts
from jaxdrift._methods.marginal.surrogate import (
    CHECKED_DRAWS,
    RECHECKS,
    Discretised,
    Surrogate,
    fit_surrogate,
)
from jaxdrift._methods.marginal.targets import first_resolution
from jaxdrift._notices import Notice
from jaxdrift._problem.problem import Problem

MOST_OPERATIONS = 6e11
"""Per chain, for a run of no given length: about half a minute on one core."""

MISFIT_SHARE, MISFIT_MODES = 0.2, 47
"""Of those operations, and the most modes, for a model that is known not to fit."""

MISFIT_FILTER = 2e8
"""Operations in one pass of the noise filter, about 10 ms, for such a model. It sees only as many
evenly spaced stretches of the series as that allows."""

DRAWS = (600, 12_000)
"""The least and the most that such a run may take, whatever a sweep costs."""

UNRESOLVED = 0.5
"""The numerical error, in standard deviations, at which a 90% band covers only 86% of the time."""

HOPELESS = 0.1
"""The share of proposals accepted below which the likelihood is nothing like a quadratic."""


class Marginal(Method):
    surrogate: Surrogate
    exact = True

    def __init__(self, compiled_modes: int = 0, misfit: bool = False) -> None:
        """With `misfit`, the model is known to be wrong, and precision is not worth waiting for."""
        self.compiled_modes, self.misfit = compiled_modes, misfit

    def _fit(self, problem: Problem) -> Job[None]:
        resolution = first_resolution(problem)
        # One step finer than is needed costs less time than another compilation.
        if resolution.finer().modes == self.compiled_modes:
            resolution = resolution._replace(modes=self.compiled_modes)
        if self.misfit and problem.noise_variance == 0:
            most = self.compiled_modes or MISFIT_MODES
            resolution = resolution._replace(modes=min(resolution.modes, most))
        if self.misfit and problem.noise_variance != 0:
            every = Discretised(problem, resolution).operations // MISFIT_FILTER + 1
            resolution = resolution._replace(every=int(every))
        exact = Discretised(problem, resolution, final=self.misfit)
        guesses = starts(problem, exact.target)
        warmup.expect_sweep(Surrogate(exact, guesses[0]), self.exact)
        self.surrogate = yield from fit_surrogate(exact, guesses)

    def warm_up(self, chains: Chains, problem: Problem, sweeps: int | None) -> Job[None]:
        yield from self._fit(problem)
        self.surrogate = yield from warmup.warm_up(chains, self.surrogate, sweeps)

    def try_harder(self, chains: Chains, records: Record, factor: float) -> Job[bool]:
        if records["acceptance"].mean() < warmup.GOOD_ACCEPTANCE:
            self.surrogate = yield from warmup.go_local(chains, self.surrogate, warmup.REFIT_SWEEPS)
            return True
        if self.exact:
            warmup.settle(chains, self.surrogate, records)
        # While the rounds take most of a sweep's time, more sweeps do as well as more rounds.
        rounds = chains.sampler.effort.rounds
        if self.exact and self.surrogate.exact.operations > rounds * warmup.ROUND_OPERATIONS:
            warmup.adjust(chains, rounds=warmup.odd(rounds * factor))
        return bool(chains.sampler.effort.rounds > rounds)

    def most_draws(self, chains: Chains) -> int:
        effort, one = chains.sampler.effort, warmup.ROUND_OPERATIONS
        evaluations = self.exact * (
            1 + effort.extra_steps + effort.local_steps * warmup.is_local(chains)
        )
        # A round's cost grows about as the square of the model's size, from that of 64 functions.
        rounds = effort.rounds * max(len(self.surrogate.mode.vector) / 64, 1) ** 2
        sweep = evaluations * (self.surrogate.exact.operations + one) + rounds * one
        return int(np.clip(MOST_OPERATIONS * (MISFIT_SHARE if self.misfit else 1) / sweep, *DRAWS))

    def obstacle(self, records: Record) -> str:
        share = float(records["acceptance"].mean())
        return (
            f"The sampler accepts only {share:.0%} of its proposals, so the likelihood is far from "
            "Gaussian. That happens when values stick, jump or are very few."
        ) * (share < HOPELESS)

    def review(self, chains: Chains, problem: Problem, records: Record) -> Job[Review]:
        draws = warmup.vectors(records, RECHECKS * CHECKED_DRAWS)
        error = yield from self.surrogate.exact.error(draws)
        modes = self.surrogate.exact.resolution.modes
        confined = problem.observations.period is not None and not problem.windows
        message = (
            f"The transition density is not resolved with {modes} modes: its error may move the "
            f"result by {error:.2g} posterior standard deviations. The series may have jumps or "
            "very narrow wells. Try a longer lag= (--lag)"
            + ", or period=None (--period none) if it stays in one part of the circle" * confined
            + "."
        )
        left_out = {"gaps_left_out": int((~kept_pairs(problem)).sum())}
        details = {
            "modes": modes,
            "numerical_error": error,
            "local_moves": warmup.is_local(chains),
            **(gaps_left_out(problem) if problem.euler else left_out),
        }
        if problem.noise_variance != 0:
            del details["gaps_left_out"]
        return details, [Notice("unresolved", message)] * int(error > UNRESOLVED)


class Laplace(Marginal):
    """`advice` says how to get an exact answer."""

    exact = False

    def __init__(self, advice: str, misfit: bool = False) -> None:
        super().__init__(misfit=misfit)
        self.advice = advice

    def warm_up(self, chains: Chains, problem: Problem, sweeps: int | None) -> Job[None]:
        yield from self._fit(problem)
        effort = warmup.first_effort(self.surrogate, exact=False)
        yield from warmup.start(chains, self.surrogate, effort, exact=False, afresh=True)
        yield from chains.advance("Warming up", CHUNK_SWEEPS if sweeps is None else sweeps)

    def review(self, chains: Chains, problem: Problem, records: Record) -> Job[Review]:
        details, notices = yield from super().review(chains, problem, records)
        message = (
            "This is an approximation: the likelihood was replaced by a Gaussian at its mode, "
            f"which is poor where the data are few. {self.advice}"
        )
        return details, [Notice("approximate", message), *notices]
