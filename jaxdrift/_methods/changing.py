"""The methods under a bias that changes in time."""

import dataclasses
from typing import Any

import numpy as np

from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import CHUNK_SWEEPS, Chains
from jaxdrift._engine.records import Record
from jaxdrift._likelihood.pairwise import Scores
from jaxdrift._methods.base import Review
from jaxdrift._methods.marginal import warmup
from jaxdrift._methods.marginal.fisher import about_draws, quadratic
from jaxdrift._methods.marginal.method import Laplace, Marginal
from jaxdrift._methods.marginal.mode import Mode
from jaxdrift._methods.marginal.scoring import Scoring
from jaxdrift._methods.marginal.surrogate import Surrogate
from jaxdrift._problem.problem import Problem
from jaxdrift._results.draws import Draws, Stretches

MOST_PAIRS = 250_000
"""Each is solved by itself, and holds up to 1 kB. Of a longer run, evenly spaced ones are taken."""

STRETCHES, STRETCH_DRAWS = 12, 200
"""Of time, after each of which F is worked out again; and the draws of each."""

CENTRINGS = (0, 4)
"""The opposite pairs of draws in each recentring. With none, it is at their mean alone."""


class Changing(Marginal):
    """`modes` are the nodes of a ring, if a program for them is compiled."""

    stretches: Stretches

    def evaluator(self, problem: Problem) -> Scoring:
        return Scoring.at(problem, self.compiled_modes, STRETCHES)

    def review(self, chains: Chains, problem: Problem, records: Record) -> Job[Review]:
        scoring, mode = self.surrogate
        assert isinstance(scoring, Scoring)
        draws = warmup.vectors(records, records["level"].size)
        self.stretches = yield from _stretches(scoring, mode, draws.mean(axis=0))
        details: dict[str, Any] = {"likelihood": "exact" if self.exact else "gaussian"}
        details |= {"nodes": scoring.nodes, "numerical_error": None}
        details["share_of_series"] = min(problem.lag / problem.every, 1.0)
        return details | self.tuning(chains), []

    def complete(self, draws: Draws) -> Draws:
        return dataclasses.replace(draws, stretches=self.stretches)


class GaussianChanging(Changing, Laplace):
    def __init__(self, compiled_modes: int) -> None:
        Marginal.__init__(self, compiled_modes)

    def warm_up(self, chains: Chains, problem: Problem, sweeps: int | None) -> Job[None]:
        """The mode is that of the largest model, and can lie far from the draws. So the quadratic
        is moved to them, and given their mean gradient."""
        yield from Laplace.warm_up(self, chains, problem, sweeps)
        scoring, mode = self.surrogate
        assert isinstance(scoring, Scoring)
        for pairs in CENTRINGS:
            records = yield from chains.advance("Warming up", CHUNK_SWEEPS)
            draws = warmup.vectors(records, records["level"].size)
            centre, mean = yield from about_draws(scoring.scored, draws, pairs)
            if np.isfinite(mean.value):
                self.surrogate = Surrogate(scoring, mode._replace(stats=quadratic(centre, mean)))
                yield from warmup.start(chains, self.surrogate, chains.sampler.effort, exact=False)
        yield from chains.advance("Warming up", CHUNK_SWEEPS)


def _stretches(scoring: Scoring, mode: Mode, centre: np.ndarray) -> Job[Stretches]:
    """Each part's quadratic is taken about the whole fit's `centre`, under the mode's prior."""
    each = yield from scoring.by_stretch(centre)
    count, normals = (
        len(each.value),
        np.random.default_rng(0).standard_normal((STRETCH_DRAWS // 2, len(centre))),
    )

    def drawn(which: slice) -> np.ndarray:
        found = scoring.with_sigma_prior(
            centre, Scores(*(part[which].sum(axis=0) for part in each))
        )
        stats = quadratic(centre, found)
        root = mode._replace(stats=stats).root()
        return scoring.target.split(
            (stats.mu @ root + np.vstack([normals, -normals])) @ root.T
        ).theta

    so_far = np.stack([drawn(slice(end + 1)) for end in range(count)])
    late = drawn(slice(count // 2, None))
    return Stretches(
        np.asarray(scoring.pairwise.ends), so_far.astype(np.float32), late.astype(np.float32)
    )
