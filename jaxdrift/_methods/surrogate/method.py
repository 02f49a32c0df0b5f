"""The one method behind `marginal`, `laplace` and `stationary`, in any dimension."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import Chains
from jaxdrift._engine.records import Record
from jaxdrift._methods.base import Method
from jaxdrift._methods.cost import MOST_OPERATIONS, ROUND_OPERATIONS
from jaxdrift._methods.surrogate import warmup
from jaxdrift._methods.surrogate.centring import centre_on_draws
from jaxdrift._methods.surrogate.effort import odd
from jaxdrift._methods.surrogate.evaluator import Evaluator, Surrogate
from jaxdrift._notices import Notice
from jaxdrift._results.draws import Draws

HOPELESS = 0.1
"""The share of proposals accepted below which the likelihood is nothing like a quadratic."""

DAMPED = (
    "Here its draws had to be held back from where the likelihood is far lower, so the bands are "
    "too narrow. Try a longer lag= (--lag), and go by any times that are read from the data."
)


@dataclass
class SurrogateMethod(Method):
    """Moves I and II on a quadratic that stands in for a `likelihood`.

    Attributes:
        exact: Whether each sweep is corrected by the likelihood itself. If not, the fit warns that
            it is approximate, with the `advice`.
    """

    likelihood: Callable[[Any], Evaluator]
    exact: bool = True
    advice: str = ""
    budget: float = MOST_OPERATIONS

    def warm_up(self, chains: Chains, problem: Any, sweeps: int | None) -> Job[None]:
        evaluator = self.likelihood(problem)
        guesses = evaluator.guesses()
        warmup.expect_sweep(Surrogate(evaluator, guesses[0]), self.exact)
        surrogate = yield from evaluator.fit(guesses)
        if self.exact:
            tuner = warmup.Tuner(chains, surrogate, sweeps)
            yield from tuner.warm_up()
            self.surrogate = tuner.surrogate
        else:
            self.surrogate, self.damped = yield from centre_on_draws(chains, surrogate, sweeps)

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
        # A round's cost grows about as the square of the model's size, from that of 128 functions.
        moves = effort.rounds * max(len(mode.vector) / 128, 1) ** 2 * ROUND_OPERATIONS
        if not self.exact:
            return moves
        steps = 1 + effort.extra_steps + effort.local_steps * warmup.is_local(chains)
        return moves + steps * (evaluator.operations + ROUND_OPERATIONS)

    def obstacle(self, records: Record) -> str:
        share = float(records["acceptance"].mean())
        if share >= HOPELESS:
            return ""
        simpler = ' Try sigma="constant" (--sigma constant).' if "gamma" in records else ""
        return (
            f"The sampler accepts only {share:.0%} of its proposals, so the likelihood is far from "
            f"Gaussian. That happens when values stick, jump or are very few.{simpler}"
        )

    def review(self, chains: Chains, problem: Any, records: Record, draws: Draws) -> Job[Draws]:
        evaluator, mode = self.surrogate
        draws = draws.noting(likelihood="exact", numerical_error=None)
        draws = yield from evaluator.review(draws, warmup.vectors(records), mode)
        if self.exact:
            return draws.noting(local_moves=warmup.is_local(chains))
        effect = "That is poor where the data are few."
        calibrated = evaluator.calibrated and not self.damped
        if self.damped:
            effect = DAMPED
        elif calibrated:
            effect = "In simulations its bands hold, so this alone costs no grade."
        message = (
            "The posterior is approximate: a Gaussian stands in for the likelihood. "
            f"{effect} {self.advice}"
        )
        settings = {"likelihood": "gaussian", "local_moves": False, "calibrated": calibrated}
        return draws.noting(Notice("approximate", message.rstrip()), **settings)
