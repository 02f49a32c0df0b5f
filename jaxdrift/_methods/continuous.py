"""`method="continuous"`: Euler's likelihood, whose sums are computed once."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PRNGKeyArray

from jaxdrift._engine.calls import Job, as_arrays, once
from jaxdrift._engine.chains import CHUNK_SWEEPS, Chains
from jaxdrift._engine.records import Record
from jaxdrift._kernels.level import Jump, move_level
from jaxdrift._kernels.metropolis import accept
from jaxdrift._kernels.scale import move_hyperparameters
from jaxdrift._kernels.statistics import Occupation, Statistics, statistics
from jaxdrift._kernels.terms import Terms
from jaxdrift._likelihood.euler import euler_sums
from jaxdrift._methods.base import Method, gaps_left_out, initial_terms, record
from jaxdrift._methods.cost import ROUND_OPERATIONS
from jaxdrift._model.arrays import Number, Scalar
from jaxdrift._model.bases import AnyBasis
from jaxdrift._model.priors import Hierarchy, log_sigma2_prior
from jaxdrift._model.pytree import pytree, static
from jaxdrift._notices import Notice
from jaxdrift._problem.problem import Problem
from jaxdrift._results.draws import Draws

PROPOSAL_WIDTH = 0.6
"""A logistic law of this scale is a little wider than the standard normal one."""


WARNED_BIAS = 1.0
"""In posterior standard deviations. A 90% band then covers only 74% of the time."""


class State(NamedTuple):
    terms: Terms
    sigma2: Any


def move_sigma(
    key: PRNGKeyArray, sigma2: Scalar, count: Any, squares: Any, energy: Scalar
) -> Scalar:
    """Update sigma given the drift, by a heavy-tailed proposal about the likelihood's mode."""
    mode = 2 * squares / (count + jnp.sqrt(count**2 + 4 * squares * energy))
    width = PROPOSAL_WIDTH * jax.lax.rsqrt((squares / mode + energy * mode) / 2)

    def log_weight(sigma2: Array) -> Array:
        # Written about the mode, so that large counts cost no digits.
        u = jnp.log(sigma2 / mode)
        fit = -(count * u + squares / mode * jnp.expm1(-u) + energy * mode * jnp.expm1(u)) / 2
        return fit + log_sigma2_prior(jnp.log(sigma2)) - jax.scipy.stats.logistic.logpdf(u / width)

    draw_key, accept_key = jax.random.split(key)
    proposed = mode * jnp.exp(width * jax.random.logistic(draw_key))
    return accept(accept_key, log_weight(proposed) - log_weight(sigma2), proposed, sigma2)[0]


@pytree
class Sweep:
    """`stats` counts time in steps; `squares` is the sum of increment^2 / step.

    A sweep has `rounds` of Moves I and II, and every other one changes the support.
    """

    prior: Hierarchy
    stats: Statistics
    count: Number
    squares: Number
    rounds: int = static()
    fit_sigma: bool = static()
    walk: float | None = static()

    light = True

    def sweep(self, key: PRNGKeyArray, state: State, gain: Scalar) -> tuple[State, Record]:
        (round_key, sigma_key), sigma2 = jax.random.split(key), state.sigma2
        stats = self.stats.with_sigma2(sigma2)

        def round_(index: Array, carry: tuple[Terms, Jump]) -> tuple[Terms, Jump]:
            scale_key, level_key = jax.random.split(jax.random.fold_in(round_key, index))
            terms = move_hyperparameters(scale_key, carry[0], self.prior)
            support = index % 2 == 1
            terms, _, jump = move_level(level_key, terms, self.prior, stats, self.walk, (), support)
            return terms, jump

        terms = state.terms
        blank = Jump(terms.level, jnp.zeros_like(terms.s2), jnp.zeros_like(terms.theta))
        terms, jump = jax.lax.fori_loop(0, self.rounds, round_, (terms, blank))
        mean = sigma2 * jump.mean
        if self.fit_sigma:
            energy = jnp.maximum(self.stats.energy(terms.theta), 0)
            sigma2 = move_sigma(sigma_key, sigma2, self.count, self.squares, energy)
        entries = record(terms, self.prior, jump, self.walk)
        return State(terms, sigma2), {**entries, "sigma2": sigma2, "weighted_mean": mean}


def prepare(problem: Problem) -> Job[tuple[Sweep, State]]:
    sums = euler_sums(problem, problem.basis.nodes)
    function = _in_equilibrium if problem.equilibrium else _with_rotation
    stats = yield from once(function, as_arrays(problem.basis), sums.occupation())
    count, squares = sums.departures.sum(), sums.squares.sum()
    prior, fit_sigma = problem.hierarchy, problem.sigma2 is None
    rounds = 2 if prior.horseshoe and not problem.walk else 1
    sweep = Sweep(prior, stats, count, squares, rounds, fit_sigma, problem.walk)
    sigma2 = np.float64(problem.sigma2 or problem.survey.sigma2)
    return sweep, State(initial_terms(prior, problem.survey.s2), sigma2)


def _in_equilibrium(basis: AnyBasis, _: None, path: Occupation) -> tuple[None, Statistics]:
    return None, statistics(basis, path, True)


def _with_rotation(basis: AnyBasis, _: None, path: Occupation) -> tuple[None, Statistics]:
    return None, statistics(basis, path, False)


def with_euler_bias(draws: Draws, problem: Problem, asked: bool) -> Draws:
    """If `auto` chose this method, its reason says what Euler's bias was weighed against."""
    bias = problem.survey.bias
    draws = draws.noting(likelihood="euler", euler_bias=bias, **gaps_left_out(problem))
    if not asked or (problem.survey.short and bias <= WARNED_BIAS):
        return draws
    message = (
        f"The steps are too long to treat as continuous: that biases the result by {bias:.2g} "
        'posterior standard deviations or more. Use method="marginal" (--method marginal), which '
        "is exact at any step."
    )
    return draws.noting(Notice("discretisation", message))


class Continuous(Method):
    def __init__(self, asked: bool) -> None:
        self.asked = asked

    def warm_up(self, chains: Chains, problem: Problem, sweeps: int | None) -> Job[None]:
        sampler, state = yield from prepare(problem)
        chains.use(sampler, [state] * chains.count)
        yield from chains.advance("Warming up", CHUNK_SWEEPS if sweeps is None else sweeps)

    def sweep_operations(self, chains: Chains) -> float:
        return chains.sampler.rounds * ROUND_OPERATIONS

    def review(self, chains: Chains, problem: Problem, records: Record, draws: Draws) -> Job[Draws]:
        yield from ()
        return with_euler_bias(draws, problem, self.asked)
