"""How the marginal method starts, how long it runs, and what it doubts."""

from typing import Any

from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import CHUNK_SWEEPS, Chains
from jaxdrift._engine.records import Record
from jaxdrift._likelihood.layout import kept_pairs
from jaxdrift._likelihood.resolution import LEAST_MODES, ROUGH_MODES
from jaxdrift._methods.base import Method, Review
from jaxdrift._methods.cost import AFFORDABLE, DEAR, MISFIT_SHARE, MOST_OPERATIONS, ROUND_OPERATIONS
from jaxdrift._methods.marginal import warmup
from jaxdrift._methods.marginal.effort import odd, rounds_for
from jaxdrift._methods.marginal.exact import Exact, first_resolution
from jaxdrift._methods.marginal.mode import starts
from jaxdrift._methods.marginal.surrogate import CHECKED_DRAWS, Evaluator, Surrogate, fit_surrogate
from jaxdrift._methods.marginal.sweep import Effort
from jaxdrift._notices import Notice
from jaxdrift._problem.problem import Problem

UNRESOLVED = 0.5
"""The numerical error, in standard deviations, at which a 90% band covers only 86% of the time."""

HOPELESS = 0.1
"""The share of proposals accepted below which the likelihood is nothing like a quadratic."""

ASKED = 'Use method="auto" (--method auto) for results that you report.'
NOISE_FAILS = (
    "The steps have heavy tails, which Gaussian noise does not explain, so the exact sampler "
    "would run for many minutes and fail. Leave out noise= (--noise), and the automatic lag will "
    'look for a step at which the series is a diffusion. To insist, pass method="marginal" '
    "(--method marginal)."
)


class Marginal(Method):
    surrogate: Surrogate
    exact = True

    def __init__(self, compiled_modes: int = 0, misfit: bool = False) -> None:
        """With `misfit`, the model is known to be wrong, and precision is not worth waiting for."""
        self.compiled_modes, self.misfit = compiled_modes, misfit
        self.budget = MOST_OPERATIONS * (MISFIT_SHARE if misfit else 1)

    def evaluator(self, problem: Problem) -> Evaluator:
        resolution = first_resolution(problem)
        # One step finer than is needed costs less time than another compilation.
        if resolution.finer().modes == self.compiled_modes:
            resolution = resolution._replace(modes=self.compiled_modes)
        if self.misfit and problem.noise_variance == 0:
            most = self.compiled_modes or ROUGH_MODES
            resolution = resolution._replace(modes=min(resolution.modes, most))
        elif self.misfit:
            every = Exact.at(problem, resolution).operations // DEAR + 1
            resolution = resolution._replace(every=int(every))
        return Exact.at(problem, resolution, final=self.misfit)

    def _fit(self, problem: Problem) -> Job[Surrogate]:
        evaluator = self.evaluator(problem)
        guesses = starts(problem, evaluator.target)
        warmup.expect_sweep(Surrogate(evaluator, guesses[0]), self.exact)
        return fit_surrogate(evaluator, guesses)

    def warm_up(self, chains: Chains, problem: Problem, sweeps: int | None) -> Job[None]:
        tuner = warmup.Tuner(chains, (yield from self._fit(problem)), sweeps)
        yield from tuner.warm_up()
        self.surrogate = tuner.surrogate

    def try_harder(self, chains: Chains, records: Record) -> Job[bool]:
        if not self.exact:
            return False
        if warmup.settle(chains, self.surrogate, records).sticks:
            tuner = warmup.Tuner(chains, self.surrogate)
            yield from tuner.go_local()
            self.surrogate = tuner.surrogate
            return True
        # While the rounds take most of a sweep's time, more sweeps do as well as more rounds.
        rounds = chains.sampler.effort.rounds
        if self.surrogate.evaluator.operations > rounds * ROUND_OPERATIONS:
            warmup.adjust(chains, rounds=odd(3 * rounds))
        return bool(chains.sampler.effort.rounds > rounds)

    def sweep_operations(self, chains: Chains) -> float:
        effort, (evaluator, mode) = chains.sampler.effort, self.surrogate
        steps = 1 + effort.extra_steps + effort.local_steps * warmup.is_local(chains)
        # A round's cost grows about as the square of the model's size, from that of 64 functions.
        rounds = effort.rounds * max(len(mode.vector) / 64, 1) ** 2
        return self.exact * steps * (evaluator.operations + ROUND_OPERATIONS) + (
            rounds * ROUND_OPERATIONS
        )

    def obstacle(self, records: Record) -> str:
        share = float(records["acceptance"].mean())
        if share >= HOPELESS:
            return ""
        simpler = ' Try sigma="constant" (--sigma constant).' if "gamma" in records else ""
        return (
            f"The sampler accepts only {share:.0%} of its proposals, so the likelihood is far from "
            f"Gaussian. That happens when values stick, jump or are very few.{simpler}"
        )

    def tuning(self, chains: Chains) -> dict[str, Any]:
        """Entries for the settings."""
        return {"local_moves": warmup.is_local(chains), "reduced_effort": self.misfit}

    def review(self, chains: Chains, problem: Problem, records: Record) -> Job[Review]:
        exact, notices = self.surrogate.evaluator, []
        assert isinstance(exact, Exact)
        error = yield from exact.error(warmup.vectors(records, CHECKED_DRAWS))
        modes, every = exact.resolution.modes, exact.resolution.every
        if error > UNRESOLVED:
            confined = problem.observations.period is not None and not problem.biased
            unroll = ", or period=None (--period none) if it stays in one part of the circle"
            message = (
                f"The transition density is not resolved with {modes} modes: its error may move "
                f"the result by {error:.2g} posterior standard deviations. The series may have "
                "jumps or very narrow wells. Try a longer lag= (--lag)"
                f"{unroll if confined else ''}."
            )
            notices.append(Notice("unresolved", message))
        if every > 1:
            message = (
                f"Only one stretch of the series in {every} was used, since the noise filter is "
                "slow and this model is known not to fit."
            )
            notices.append(Notice("thinned", message))
        left_out = int((~kept_pairs(problem)).sum()) if problem.noise_variance == 0 else None
        details = {"likelihood": "exact", "modes": modes, "numerical_error": error}
        details |= {"gaps_left_out": left_out, "share_of_series": 1 / every}
        return details | self.tuning(chains), notices


class Laplace(Marginal):
    """It also stands in for an exact fit that would fail or take minutes, as `advice` says."""

    exact = False

    def __init__(self, misfit: bool = False, advice: str = ASKED) -> None:
        super().__init__(misfit=misfit)
        self.advice = advice

    def warm_up(self, chains: Chains, problem: Problem, sweeps: int | None) -> Job[None]:
        self.surrogate = yield from self._fit(problem)
        effort = Effort(rounds_for(self.surrogate, 0))
        yield from warmup.start(chains, self.surrogate, effort, exact=False, afresh=True)
        yield from chains.advance("Warming up", CHUNK_SWEEPS if sweeps is None else sweeps)

    def review(self, chains: Chains, problem: Problem, records: Record) -> Job[Review]:
        details, notices = yield from super().review(chains, problem, records)
        message = (
            "This is an approximation: the likelihood was replaced by a Gaussian at its mode, "
            f"which is poor where the data are few. {self.advice}"
        )
        return details | {"likelihood": "gaussian"}, [Notice("approximate", message), *notices]


class Hurried(Laplace):
    """For a default fit whose likelihood is too dear, at the resolution that it can afford."""

    def __init__(self, lag: int) -> None:
        exact = f'method="marginal" (--method marginal) and lag={lag} (--lag {lag})'
        super().__init__(advice=f"For the exact posterior, pass {exact}, and allow some minutes.")

    def evaluator(self, problem: Problem) -> Evaluator:
        exact = Exact.at(problem, first_resolution(problem), final=True)
        return exact.within(AFFORDABLE[1], LEAST_MODES)
