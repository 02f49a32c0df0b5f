"""What a method must provide, and what all of them share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import Chains
from jaxdrift._engine.records import Record
from jaxdrift._kernels.level import Jump
from jaxdrift._kernels.terms import Terms
from jaxdrift._methods.cost import DRAWS, MOST_OPERATIONS
from jaxdrift._model.priors import Hierarchy
from jaxdrift._problem.problem import Problem
from jaxdrift._results.draws import Draws

FIRST_DRAWS = 200
"""Two chains of this length show an efficiency of a quarter to within about a third."""

SLOW_WARMUP, SLOW_FIRST_DRAWS = 300, 1000
"""For bridges and the paper's walk, which take tens of sweeps for an effective draw."""

MIDDLING_SIZE = 16
"""Functions in the model that a chain starts from."""


class Method(ABC):
    """Its `problem` is a `Model`, of the kind that its geometry poses."""

    budget = MOST_OPERATIONS

    @abstractmethod
    def warm_up(self, chains: Chains, problem: Any, sweeps: int | None) -> Job[None]:
        """Start the chains. Without `sweeps`, the method knows how many it needs."""

    @abstractmethod
    def sweep_operations(self, chains: Chains) -> float: ...

    @abstractmethod
    def review(self, chains: Chains, problem: Any, records: Record, draws: Draws) -> Job[Draws]:
        """The draws with the method's settings and warnings, and what its chains did not draw."""

    def sweeps_left(self, chains: Chains) -> float:
        """Of the budget. Warm-up, and draws that were given up, have had their share."""
        return self.budget / self.sweep_operations(chains) - chains.sweeps

    def most_draws(self, chains: Chains, done: int) -> int:
        """Where a run of no given length gives up."""
        return int(np.clip(done + self.sweeps_left(chains), *DRAWS))

    def first_draws(self, problem: Any) -> int:
        """Where a run of no given length first asks how it is doing."""
        return SLOW_FIRST_DRAWS if problem.walk else FIRST_DRAWS

    def try_harder(self, chains: Chains, records: Record) -> Job[bool]:
        """Make a sweep more thorough, if there is a way, and say whether."""
        yield from ()
        return False

    def obstacle(self, records: Record) -> str:
        """Why these chains do not mix, if the method can tell."""
        return ""


def gaps_left_out(problem: Problem) -> dict[str, int]:
    return {"gaps_left_out": len(problem.pairs.step) - len(problem.pairs.without_long_gaps().step)}


def initial_terms(prior: Hierarchy, s2: Any, theta: np.ndarray | None = None) -> Terms:
    """A start at a middling level. Without `theta`, coefficients are of the prior's size."""
    allowed = np.flatnonzero(np.isfinite(prior.log_level))
    level = allowed[
        np.searchsorted(np.array(prior.sizes)[allowed], MIDDLING_SIZE).clip(max=len(allowed) - 1)
    ]
    s2 = s2 if prior.fit_s2 else prior.s2
    variance = s2 * np.exp(prior.log_xi2 - prior.beta * prior.decay)
    level = level if theta is None else allowed[-1]
    start = prior.active(level) * (np.sqrt(variance) if theta is None else theta)
    return Terms(start, np.int32(level), np.float64(s2), prior.beta, np.ones_like(start))  # pyright: ignore[reportArgumentType]


def record(terms: Terms, prior: Hierarchy, jump: Jump, walk: float | None) -> Record:
    """The entries that every method reports. Levels count from 1 from here on."""
    entries = {"theta": terms.theta, "level": terms.level + 1, "s2": terms.s2}
    if prior.fit_beta:
        entries["beta"] = terms.beta
    if walk is not None:
        entries.update(proposed_level=jump.proposed + 1, level_acceptance=jump.probability)
    return entries
