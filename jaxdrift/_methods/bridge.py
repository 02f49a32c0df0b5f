"""`method="bridge"`: the paper's sampler for discrete data, with sigma and winding unknown."""

import dataclasses
from functools import partial

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import Chains
from jaxdrift._engine.records import Record
from jaxdrift._kernels.bridge import Segments
from jaxdrift._kernels.imputed import MOST_POINTS, MOST_WINDINGS, Bridges, Imputed, batched
from jaxdrift._methods.base import (
    SLOW_FIRST_DRAWS,
    SLOW_WARMUP,
    Method,
    gaps_left_out,
    initial_terms,
)
from jaxdrift._methods.paper import State, Sweep
from jaxdrift._notices import InputError, Notice
from jaxdrift._problem.increments import padded_length
from jaxdrift._problem.options import LEVEL_CAPS
from jaxdrift._problem.problem import Problem
from jaxdrift._results.draws import Draws

IMPUTE = (1, 3, 7, 15, 31, 47, 63, 95, 127, 191, 255)
CHOSEN_POINTS = 4_000_000
"""The counts on offer, and the most path points that a choice among them may make."""
POINT_OPERATIONS = 600
"""What a path point costs in a sweep."""
CACHED_POINTS = 2**17
"""Path points that a CPU handles at once: what fits its cache."""
SETTLING_SWEEPS = 60
"""A gap that accepts one bridge in twenty has then left its start, nineteen times in twenty."""
LEAST_RATE = 20
"""The first harmonic's own rate of decay, 2 pi^2: no drift changes more slowly along a path."""
WANTED_BIAS, WARNED_BIAS = 0.02, 0.1
"""Euler's bias between the imputed points, as a share of the drift."""
FROZEN = 0.005
"""A gap that accepts fewer of its bridges changes under five times in a thousand sweeps."""


@partial(jax.jit, static_argnames="impute")
def _settled(
    path: Imputed, force: Float[Array, " nodes"], sigma2: Array, key: PRNGKeyArray, impute: int
) -> Bridges:
    """Bridges drawn under a good drift, which spares a chain its slow approach."""
    first_key, key = jax.random.split(key)
    settled, _ = jax.lax.scan(
        lambda bridges, key: (path.move_bridges(key, force, sigma2, bridges, True), None),
        path.brownian_bridges(first_key, impute),
        jax.random.split(key, SETTLING_SWEEPS),
    )
    return settled


def check_memory(gaps: int, impute: int, chains: int) -> None:
    points = gaps * (impute + 1) * chains
    if points > MOST_POINTS:
        raise InputError(
            f"impute={impute} on {gaps:,} gaps and {chains} chain(s) makes {points:,} path points, "
            f"about {16 * points / 1e9:,.0f} GB of memory; the limit is {MOST_POINTS:,} points. "
            'Lower impute, or use method="marginal", which imputes nothing.'
        )


def prepare(
    problem: Problem, impute: int, force: np.ndarray, sigma2: float, keys: list[Array]
) -> tuple[Sweep, list[State]]:
    """The sampler, and one start per key, from a first estimate of the force and the sigma2."""
    pairs = problem.pairs.without_long_gaps()
    count = padded_length(len(pairs.step), fineness=3 if len(pairs.step) < 4096 else 6)
    reach = 5 * np.sqrt(sigma2 * pairs.step.max()) + sigma2 * pairs.step.max() * abs(force.mean())
    wrapped, nodes = bool(problem.observations.wrapped), problem.basis.nodes
    path = Imputed(
        problem.basis,
        batched(Segments(*pairs), count, impute, CACHED_POINTS),
        wrapped,
        turns=min(2 * int(reach + 1), MOST_WINDINGS) if wrapped else 0,
        equilibrium=problem.equilibrium,
    )
    table = np.interp(np.arange(nodes) / nodes, np.arange(len(force)) / len(force), force, period=1)
    terms, first = initial_terms(problem.hierarchy, problem.survey.s2), np.float64(sigma2)
    starts = [_settled(path, table.astype(np.float32), first, key, impute) for key in keys]
    sampler = Sweep(problem.hierarchy, path, problem.sigma2 is None, problem.walk)
    return sampler, [State(terms, first, bridges) for bridges in starts]


def imputed_bias(problem: Problem, sigma2: float, impute: int) -> float:
    """The share by which Euler steps between the imputed points bias the drift: b' dt / 2."""
    tau = sigma2 * float(np.quantile(problem.pairs.step, 0.9))
    return max(problem.survey.rate, LEAST_RATE) * tau / (impute + 1) / 2


def choose_impute(problem: Problem, sigma2: float) -> int:
    """The fewest points that keep the bias near 2%, within a budget of path points."""
    affordable = [n for n in IMPUTE if (n + 1) * len(problem.pairs.step) <= CHOSEN_POINTS] or [1]
    return next(
        (n for n in affordable if imputed_bias(problem, sigma2, n) < WANTED_BIAS), affordable[-1]
    )


@dataclasses.dataclass
class Bridge(Method):
    """It starts from a `force` on an even grid, and `sigma2`. `given` is any number of points to
    impute, and `own_model` says that the basis was chosen for this method."""

    force: np.ndarray
    sigma2: float
    given: int | None
    own_model: bool

    def warm_up(self, chains: Chains, problem: Problem, sweeps: int | None) -> Job[None]:
        self.impute = choose_impute(problem, self.sigma2) if self.given is None else int(self.given)
        check_memory(len(problem.pairs.step), self.impute, chains.count)
        chains.use(*prepare(problem, self.impute, self.force, self.sigma2, chains.start_keys()))
        yield from chains.advance(
            "Warming up", SLOW_WARMUP if sweeps is None else sweeps, tune=True
        )
        self.first_sweep = chains.sweeps

    def first_draws(self, problem: Problem) -> int:
        return SLOW_FIRST_DRAWS

    def sweep_operations(self, chains: Chains) -> float:
        return POINT_OPERATIONS * chains.states[0].bridges.latent.bridge.size

    def review(self, chains: Chains, problem: Problem, records: Record, draws: Draws) -> Job[Draws]:
        yield from ()
        taken = np.mean([state.bridges.taken for state in chains.states], axis=0)
        rates = taken / (chains.sweeps - self.first_sweep)
        worst = float(chains.sampler.path.worst_acceptance(rates, np))
        bias = imputed_bias(problem, float(np.median(records["sigma2"])), self.impute)
        notices = []
        if worst < FROZEN:
            message = (
                f"One gap in a hundred accepted at most {worst:.2%} of its bridges, so the imputed "
                'path is partly frozen and the bands may be too narrow. Use method="marginal" '
                "(--method marginal)."
            )
            notices.append(Notice("stuck_bridges", message))
        if bias > WARNED_BIAS:
            message = (
                f"With impute={self.impute}, Euler's steps still bias the drift by roughly "
                f'{min(bias, 1):.0%}. Raise impute (--impute), or use method="marginal" '
                "(--method marginal)."
            )
            notices.append(Notice("discretisation", message))
        details = {"likelihood": "imputed", "impute": self.impute, "worst_acceptance": worst}
        if self.own_model and problem.basis.max_level < LEVEL_CAPS[0]:
            details["basis_reason"] = "It stops at the finest harmonic that steps this long show."
        return draws.noting(*notices, **details, **gaps_left_out(problem))
