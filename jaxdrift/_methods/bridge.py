"""`method="bridge"`: the paper's sampler for discrete data, with sigma and winding unknown."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jaxdrift._engine.calls import Job
from jaxdrift._engine.chains import Chains
from jaxdrift._engine.records import Record
from jaxdrift._kernels import bridge
from jaxdrift._kernels.bridge import Latent, Segments
from jaxdrift._kernels.level import move_level
from jaxdrift._kernels.metropolis import accept
from jaxdrift._kernels.scale import move_hyperparameters
from jaxdrift._kernels.statistics import Occupation, statistics
from jaxdrift._kernels.terms import Terms
from jaxdrift._methods.base import (
    SLOW_FIRST_DRAWS,
    SLOW_WARMUP,
    Method,
    gaps_left_out,
    initial_terms,
    record,
)
from jaxdrift._model.bases import AnyBasis, force_table
from jaxdrift._model.priors import Hierarchy, log_sigma2_prior
from jaxdrift._model.pytree import pytree, static
from jaxdrift._notices import InputError, Notice
from jaxdrift._problem.increments import in_batches, padded_length
from jaxdrift._problem.options import LEVEL_CAPS
from jaxdrift._problem.problem import Problem
from jaxdrift._results.draws import Draws

MOST_POINTS = 200_000_000
"""Path points over all chains. Each takes about 16 bytes."""
IMPUTE = (1, 3, 7, 15, 31, 47, 63, 95, 127, 191, 255)
CHOSEN_POINTS = 4_000_000
"""The counts on offer, and the most path points that a choice among them may make."""
POINT_OPERATIONS = 600
"""What a path point costs in a sweep."""
CACHED_POINTS, DEVICE_POINTS = 2**17, 2**24
"""Path points handled at once: what fits a CPU's cache, and what keeps an accelerator busy."""
SIGMA_STEPS, SIGMA_ACCEPTANCE = 3, 0.44
"""Steps of the walk on log sigma2 in a sweep, tuned to the best rate in one dimension."""
SETTLING_SWEEPS = 60
"""A gap that accepts one bridge in twenty has then left its start, nineteen times in twenty."""
MOST_WINDINGS = 32
"""Extra turns proposed in a gap, either way."""
LEAST_RATE = 20
"""The first harmonic's own rate of decay, 2 pi^2: no drift changes more slowly along a path."""
WANTED_BIAS, WARNED_BIAS = 0.02, 0.1
"""Euler's bias between the imputed points, as a share of the drift."""
FROZEN = 0.005
"""A gap that accepts fewer of its bridges changes under five times in a thousand sweeps."""


class State(NamedTuple):
    """`taken` counts each segment's accepted bridges; `log_width` sets the walk on log sigma2."""

    terms: Terms
    sigma2: Any
    latent: Latent
    taken: Any
    log_width: Any


@pytree
class Sweep:
    """`segments` come in batches that fit a CPU's cache: arrays of (batches, segments)."""

    prior: Hierarchy
    basis: AnyBasis
    segments: Segments
    turns: int = static()
    equilibrium: bool = static()
    fit_sigma: bool = static()
    walk: float | None = static()

    light = False

    def occupation(self, state: State) -> Occupation:
        nodes, sigma2 = self.basis.nodes, jnp.float32(state.sigma2)

        def add(total: Occupation, batch: tuple[Segments, Latent]) -> tuple[Occupation, None]:
            return jax.tree.map(jnp.add, total, bridge.occupation(*batch, sigma2, nodes)), None

        empty = jnp.zeros(nodes, state.sigma2.dtype)
        return jax.lax.scan(add, Occupation(empty, empty), (self.segments, state.latent))[0]

    def move_bridges(
        self, key: PRNGKeyArray, force: Float[Array, " nodes"], state: State
    ) -> tuple[State, Array, Array]:
        """Returns the state, the whole path's log Girsanov weight, and the share accepted."""
        sigma2 = jnp.float32(state.sigma2)
        latent, log_weight, taken = jax.lax.map(
            lambda batch: bridge.move_bridges(
                batch[0], force, batch[1], batch[2], sigma2, self.turns
            ),
            (jax.random.split(key, len(state.taken)), self.segments, state.latent),
        )
        real = self.segments.step > 0
        state = state._replace(latent=latent, taken=state.taken + taken)
        return state, log_weight.sum(dtype=float), (taken & real).sum() / real.sum()

    def move_sigma(
        self,
        key: PRNGKeyArray,
        force: Float[Array, " nodes"],
        state: State,
        log_weight: Array,
        gain: Array,
    ) -> State:
        """A random walk on log sigma^2 with the standard bridges held fixed."""
        real = self.segments.step > 0
        jumps = (self.segments.increment + state.latent.winding).astype(float)
        squares = jnp.where(real, jumps**2 / jnp.where(real, self.segments.step, 1), 0).sum()

        def log_ends(sigma2: Array) -> Array:
            log_sigma2 = jnp.log(sigma2)
            return log_sigma2_prior(log_sigma2) - (real.sum() * log_sigma2 + squares / sigma2) / 2

        def step(
            current: tuple[Array, Array], key: PRNGKeyArray
        ) -> tuple[tuple[Array, Array], Array]:
            draw_key, accept_key = jax.random.split(key)
            sigma2 = current[0] * jnp.exp(jnp.exp(state.log_width) * jax.random.normal(draw_key))
            weights = jax.lax.map(
                lambda batch: bridge.log_girsanov(force, batch[0], batch[1], jnp.float32(sigma2)),
                (self.segments, state.latent),
            )
            score = weights.sum(dtype=float) + log_ends(sigma2)
            return accept(accept_key, score - current[1], (sigma2, score), current)

        start = state.sigma2, log_weight + log_ends(state.sigma2)
        (sigma2, _), rates = jax.lax.scan(step, start, jax.random.split(key, SIGMA_STEPS))
        log_width = state.log_width + gain * (rates.mean() - SIGMA_ACCEPTANCE)
        return state._replace(sigma2=sigma2, log_width=log_width)

    def sweep(self, key: PRNGKeyArray, state: State, gain: Array) -> tuple[State, Record]:
        scale_key, level_key, bridge_key, sigma_key = jax.random.split(key, 4)
        stats = statistics(self.basis, self.occupation(state), self.equilibrium)
        terms = move_hyperparameters(scale_key, state.terms, self.prior)
        stats = stats.with_sigma2(state.sigma2)
        terms, _, jump = move_level(level_key, terms, self.prior, stats, self.walk)
        mean = state.sigma2 * jump.mean
        force = jnp.float32(
            force_table(self.basis, terms.theta, self.basis.nodes, self.equilibrium)
        )
        state, log_weight, share = self.move_bridges(bridge_key, force, state._replace(terms=terms))
        if self.fit_sigma:
            state = self.move_sigma(sigma_key, force, state, log_weight, gain)
        entries = record(terms, self.prior, jump, self.walk)
        return state, {
            **entries,
            "sigma2": state.sigma2,
            "weighted_mean": mean,
            "acceptance": share,
        }


@jax.jit
def _settle(
    sampler: Sweep, force: Float[Array, " nodes"], state: State, key: PRNGKeyArray
) -> State:
    """Draw the bridges under a good drift. From straight lines, the chain would fit their
    artefacts at high levels and stay there."""
    first_key, key = jax.random.split(key)
    batches, count, width = state.latent.bridge.shape
    free = bridge.standard_bridges(first_key, batches * count, width - 2)
    state = state._replace(latent=state.latent._replace(bridge=free.reshape(batches, count, width)))
    settled, _ = jax.lax.scan(
        lambda state, key: (sampler.move_bridges(key, force, state)[0], None),
        state,
        jax.random.split(key, SETTLING_SWEEPS),
    )
    return settled._replace(taken=state.taken)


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
    nodes = problem.basis.nodes
    batch_points = CACHED_POINTS if jax.default_backend() == "cpu" else DEVICE_POINTS
    batches = min(-(-count * (impute + 1) // batch_points), count)
    shape = batches, -(-count // batches)
    reach = 5 * np.sqrt(sigma2 * pairs.step.max()) + sigma2 * pairs.step.max() * abs(force.mean())
    sampler = Sweep(
        problem.hierarchy,
        problem.basis,
        Segments(*(in_batches(array, *shape, np.float32) for array in pairs)),
        turns=min(2 * int(reach + 1), MOST_WINDINGS) if problem.observations.wrapped else 0,
        equilibrium=problem.equilibrium,
        fit_sigma=problem.sigma2 is None,
        walk=problem.walk,
    )
    state = State(
        initial_terms(problem.hierarchy, problem.survey.s2),
        np.float64(sigma2),
        Latent(np.zeros(shape, np.float32), np.zeros((*shape, impute + 2), np.float32)),
        np.zeros(shape, np.int32),
        np.log(2 / np.sqrt(len(pairs.step))),
    )
    table = np.interp(np.arange(nodes) / nodes, np.arange(len(force)) / len(force), force, period=1)
    return sampler, [_settle(sampler, table.astype(np.float32), state, key) for key in keys]


def acceptance_by_segment(sampler: Sweep, states: list[State], sweeps: int) -> np.ndarray:
    taken = np.mean([np.asarray(state.taken) for state in states], axis=0)
    return taken[np.asarray(sampler.segments.step) > 0] / sweeps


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
        self.first_sweep = chains.sweeps
        yield from chains.advance(
            "Warming up", SLOW_WARMUP if sweeps is None else sweeps, tune=True
        )

    def first_draws(self, problem: Problem) -> int:
        return SLOW_FIRST_DRAWS

    def sweep_operations(self, chains: Chains) -> float:
        return POINT_OPERATIONS * chains.states[0].latent.bridge.size

    def review(self, chains: Chains, problem: Problem, records: Record, draws: Draws) -> Job[Draws]:
        yield from ()
        sweeps = chains.sweeps - self.first_sweep
        rates = acceptance_by_segment(chains.sampler, chains.states, sweeps)
        worst = float(np.quantile(rates, 0.01))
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
