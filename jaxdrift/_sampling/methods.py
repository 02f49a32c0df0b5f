"""What differs between the methods: how each starts, how long it may run, and what it doubts."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from jaxdrift._notices import Notice
from jaxdrift._sampling import continuous, imputed, locating, tuning
from jaxdrift._sampling.chains import QUICK_WARMUP, WARMUP, Chains
from jaxdrift._sampling.choose import choose_impute, euler_bias, imputed_bias, is_coarse
from jaxdrift._sampling.driver import Job
from jaxdrift._sampling.options import Options
from jaxdrift._sampling.problem import Problem, Record

MOST_OPERATIONS = 1e12
MOST_PATH_POINTS = 1e9
"""Per chain, for a run of no given length: about a minute on one core, by either method."""

Review = tuple[dict[str, Any], list[Notice]]
"""Entries for the settings, and warnings."""


class Method(ABC):
    @abstractmethod
    def warm_up(self, chains: Chains, problem: Problem, sweeps: int | None) -> Job[None]:
        """Start the chains. Without `sweeps`, the method knows how many it needs."""

    def first_draws(self, chains: Chains) -> int:
        """Where a run of no given length first asks whether it has converged."""
        return 1000

    @abstractmethod
    def most_draws(self, chains: Chains) -> int:
        """Where a run of no given length gives up."""

    @abstractmethod
    def review(self, chains: Chains, problem: Problem, records: Record) -> Review: ...

    def rescue(self, chains: Chains) -> Job[None] | None:
        """A way to mix better, for chains that stick, if there is one left."""
        return None


def _gaps_left_out(problem: Problem) -> dict[str, int]:
    return {"gaps_left_out": len(problem.pairs.step) - len(problem.pairs.without_long_gaps().step)}


class Continuous(Method):
    def __init__(self, asked: bool) -> None:
        self.asked = asked

    def warm_up(self, chains: Chains, problem: Problem, sweeps: int | None) -> Job[None]:
        sampler, state = continuous.prepare(problem)
        chains.use(sampler, [state] * chains.count)
        yield from chains.advance("Warming up", QUICK_WARMUP if sweeps is None else sweeps)

    def first_draws(self, chains: Chains) -> int:
        return 500

    def most_draws(self, chains: Chains) -> int:
        return 20_000

    def review(self, chains: Chains, problem: Problem, records: Record) -> Review:
        bias = euler_bias(problem)
        message = (
            f"Treating these data as continuous biases the result by {bias:.2g} posterior "
            'standard deviations or more. Use method="marginal" (--method marginal), which is '
            "exact at any step."
        )
        details = {"euler_bias": float(bias), **_gaps_left_out(problem)}
        return details, [Notice("discretisation", message)] * int(
            self.asked and (bias > 1 or is_coarse(problem))
        )


class Bridge(Method):
    def __init__(self, problem: Problem, options: Options) -> None:
        self.given = options.impute
        self.impute = 1 if options.impute is None else int(options.impute)
        self.first_sweep = 0
        imputed.check_memory(len(problem.pairs.step), self.impute, options.chains)

    def warm_up(self, chains: Chains, problem: Problem, sweeps: int | None) -> Job[None]:
        force, clock = locating.rough_drift(problem)
        if self.given is None:
            self.impute = choose_impute(problem, clock)
            imputed.check_memory(len(problem.pairs.step), self.impute, chains.count)
        chains.use(*imputed.prepare(problem, self.impute, force, clock, chains.start_keys()))
        self.first_sweep = chains.sweeps
        yield from chains.advance("Warming up", WARMUP if sweeps is None else sweeps, tune=True)

    def most_draws(self, chains: Chains) -> int:
        return int(np.clip(MOST_PATH_POINTS / chains.states[0].latent.bridge.size, 1000, 8000))

    def review(self, chains: Chains, problem: Problem, records: Record) -> Review:
        sweeps = chains.sweeps - self.first_sweep
        rates = imputed.acceptance_by_segment(chains.sampler, chains.states, sweeps)
        worst = float(np.quantile(rates, 0.01))
        bias = imputed_bias(problem, float(np.median(records["clock"])), self.impute)
        notices = []
        if worst < 0.005:
            message = (
                f"One gap in a hundred accepted at most {worst:.2%} of its bridges, so the imputed "
                'path is partly frozen and the bands may be too narrow. Use method="marginal" '
                "(--method marginal)."
            )
            notices.append(Notice("stuck_bridges", message))
        if bias > 0.1:
            message = (
                f"With impute={self.impute}, Euler's steps still bias the drift by roughly "
                f'{min(bias, 1):.0%}. Raise impute (--impute), or use method="marginal" '
                "(--method marginal)."
            )
            notices.append(Notice("discretisation", message))
        details = {"impute": self.impute, "worst_acceptance": worst, **_gaps_left_out(problem)}
        return details, notices


class Marginal(Method):
    fitted: locating.Fitted

    def warm_up(self, chains: Chains, problem: Problem, sweeps: int | None) -> Job[None]:
        self.fitted = yield from tuning.warm_up(chains, problem, sweeps)

    def rescue(self, chains: Chains) -> Job[None] | None:
        def go_local() -> Job[None]:
            self.fitted = yield from tuning.go_local(chains, self.fitted, 100)
            yield from chains.advance("Warming up", 100, tune=True)

        return go_local() if chains.sampler.exact and chains.sampler.effort is None else None

    def most_draws(self, chains: Chains) -> int:
        sweep = tuning.sweep_operations(self.fitted.target, chains.sampler.effort)
        sweep += int(chains.sampler.rounds) * tuning.ROUND_OPERATIONS
        return int(np.clip(MOST_OPERATIONS / sweep, 400, 12_000))

    def first_draws(self, chains: Chains) -> int:
        return 400 if tuning.is_thorough(chains.sampler) else 1000

    def review(self, chains: Chains, problem: Problem, records: Record) -> Review:
        error = locating.numerical_error(self.fitted, tuning.vectors(records, tuning.CHECKED_DRAWS))
        modes = self.fitted.resolution.modes
        message = (
            f"The transition density is not resolved with {modes} modes: its error may move the "
            f"result by {error:.2g} posterior standard deviations. The series may have jumps or "
            "very narrow wells. Try stride= (--stride), or period=None (--period none) if it stays "
            "in one part of the circle."
        )
        details = {
            "modes": modes,
            "numerical_error": error,
            "local_moves": chains.sampler.effort is not None,
            **(_gaps_left_out(problem) if problem.euler else {}),
        }
        return details, [Notice("unresolved", message)] * int(error > 0.5)


class Laplace(Marginal):
    def warm_up(self, chains: Chains, problem: Problem, sweeps: int | None) -> Job[None]:
        self.fitted = locating.locate_checked(problem)
        sampler = tuning.sampler_at(self.fitted, local=False, exact=False)
        chains.use(sampler, [tuning.state_at(self.fitted)] * chains.count)
        yield from chains.advance("Warming up", QUICK_WARMUP if sweeps is None else sweeps)

    def review(self, chains: Chains, problem: Problem, records: Record) -> Review:
        details, notices = super().review(chains, problem, records)
        message = (
            "This is an approximation: the likelihood was replaced by a Gaussian at its mode, "
            'which is poor where the data are few. Use method="auto" (--method auto) for results '
            "that you report."
        )
        return details, [Notice("approximate", message), *notices]


def create(name: str, problem: Problem, options: Options) -> Method:
    if name == "bridge":
        return Bridge(problem, options)
    if name == "continuous":
        return Continuous(asked=options.method == name)
    return Laplace() if name == "laplace" else Marginal()
