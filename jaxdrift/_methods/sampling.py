"""Sample until converged: harder if the chains crawl, and no longer once that is hopeless."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._checks.convergence import convergence
from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import Chains
from jaxdrift._engine.records import Record, joined
from jaxdrift._methods.base import Method
from jaxdrift._model.parameters import SERIES
from jaxdrift._problem.model import Model
from jaxdrift._problem.options import MOST_STORED, Options
from jaxdrift._problem.problem import Problem, with_higher_cap
from jaxdrift._results.draws import BLOCKS, Draws

WANTED_ESS = 400
WANTED_RHAT = 1.01
"""As Vehtari and others (2021) advise, in the bulk and in both tails."""

CRAWLING, MOST_TRIES = 0.15, 3
"""Effective draws per sweep below which the method is asked to work harder, and how often it is.
The draws so far then count as warm-up, since they would hold the rest back."""

GROWTH = (0.1, 0.5)
"""The least and the most by which a run is extended, as shares of its length."""

HOPELESS = 0.1
"""A run ends early if, at its limit, it would still have less than this share of the ESS wanted."""


class Sampled(NamedTuple):
    """The draws; the number of their first sweep; and a larger problem, if they outgrew this."""

    records: Record
    first: int
    larger: Problem | None


def as_draws(problem: Model, records: Record) -> Draws:
    def taken(*names: str) -> Record:
        return {name: records[name] for name in names if name in records}

    samples = taken("level", "s2")
    if "sigma2" in records:
        samples["sigma"] = problem.units.sigma(records["sigma2"])
    samples |= taken("beta", *SERIES.values())
    if np.any(records.get("noise_variance", 0)):
        samples["noise"] = problem.units.length * np.sqrt(records["noise_variance"])
    mean = records["weighted_mean"].mean(axis=(0, 1)) if "weighted_mean" in records else None
    stats = taken("acceptance", "proposed_level", "level_acceptance")
    return Draws.of(problem, **taken(*BLOCKS), samples=samples, stats=stats, weighted_mean=mean)


def sample(
    chains: Chains,
    problem: Any,
    options: Options,
    method: Method,
    may_grow: bool,
    monitored: Callable[[Draws], dict[str, np.ndarray]],
) -> Job[Sampled]:
    """The draws asked for or, failing that, as many as convergence takes, within a limit."""

    def larger(records: Record) -> Problem | None:
        """Detail that a stuck chain or a wrong model asks for is not worth having."""
        wanted = may_grow and problem.presses_cap(records["level"]) and not method.obstacle(records)
        return with_higher_cap(problem, options) if wanted and can_restart() else None

    def can_restart() -> bool:
        """Only with more of the budget left than is spent."""
        return options.draws is not None or method.sweeps_left(chains) > chains.sweeps

    def most_draws(done: int = 0) -> int:
        stored = MOST_STORED // (chains.count * problem.basis.sizes[-1])
        return min(method.most_draws(chains, done), stored)

    first, tries = chains.sweeps, 0
    batch = options.draws or min(method.first_draws(problem), most_draws())
    records = yield from chains.advance("Sampling", batch)
    if options.draws is not None:
        records = {name: values[:, : options.draws] for name, values in records.items()}
    while options.draws is None and not larger(records):
        found = convergence(as_draws(problem, records), monitored).worst
        done = records["level"].shape[1]
        if found.least_ess >= WANTED_ESS and found.rhat <= WANTED_RHAT:
            break
        efficiency = found.least_ess / (done * chains.count)
        crawls = efficiency < CRAWLING and found.least_ess < WANTED_ESS / 2
        if crawls and tries < MOST_TRIES and can_restart():
            tries += 1
            if (yield from method.try_harder(chains, records)):
                first, records = chains.sweeps, (yield from chains.advance("Sampling", batch))
                continue
        most = most_draws(done)
        if done >= most or found.least_ess * most / done < HOPELESS * WANTED_ESS:
            break
        more = done * np.clip(1.05 * WANTED_ESS / found.least_ess - 1, *GROWTH)
        extra = yield from chains.advance("Sampling more", min(int(more), most - done))
        records = joined([records, extra])
    return Sampled(records, first, larger(records))
