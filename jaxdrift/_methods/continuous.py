"""`method="continuous"`: Euler's likelihood, whose sums are computed once."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PRNGKeyArray

from jaxdrift._engine.calls import Job, as_arrays, once
from jaxdrift._engine.chains import CHUNK_SWEEPS, Chains
from jaxdrift._engine.records import Record
from jaxdrift._kernels.level import Jump, move_level
from jaxdrift._kernels.observed import Observed
from jaxdrift._kernels.scale import move_hyperparameters
from jaxdrift._kernels.statistics import Occupation, Statistics, statistics
from jaxdrift._kernels.terms import Terms
from jaxdrift._likelihood.euler import euler_sums
from jaxdrift._methods.base import Method, gaps_left_out, initial_terms
from jaxdrift._methods.cost import ROUND_OPERATIONS
from jaxdrift._methods.paper import State, Sweep
from jaxdrift._model.bases import AnyBasis
from jaxdrift._model.pytree import pytree
from jaxdrift._notices import Notice
from jaxdrift._problem.problem import Problem
from jaxdrift._results.draws import Draws

WARNED_BIAS = 1.0
"""In posterior standard deviations. A 90% band then covers only 74% of the time."""


@pytree
class HorseshoeSweep(Sweep):
    """Moves I and II twice. The second round changes which coefficients are large."""

    def move_drift(
        self, scale_key: PRNGKeyArray, level_key: PRNGKeyArray, terms: Terms, stats: Statistics
    ) -> tuple[Terms, Jump]:
        def round_(index: Array, carry: tuple[Terms, Jump]) -> tuple[Terms, Jump]:
            terms = move_hyperparameters(jax.random.fold_in(scale_key, index), carry[0], self.prior)
            key = jax.random.fold_in(level_key, index)
            terms, _, jump = move_level(key, terms, self.prior, stats, None, (), index == 1)
            return terms, jump

        blank = Jump(terms.level, jnp.zeros_like(terms.s2), jnp.zeros_like(terms.theta))
        return jax.lax.fori_loop(0, 2, round_, (terms, blank))


def prepare(problem: Problem) -> Job[tuple[Sweep, State]]:
    sums = euler_sums(problem, problem.basis.nodes)
    function = _in_equilibrium if problem.equilibrium else _with_rotation
    stats = yield from once(function, as_arrays(problem.basis), sums.occupation())
    count, squares = sums.departures.sum(), sums.squares.sum()
    prior, fit_sigma = problem.hierarchy, problem.sigma2 is None
    kind = HorseshoeSweep if prior.horseshoe and not problem.walk else Sweep
    sweep = kind(prior, Observed(stats, count, squares), fit_sigma, problem.walk)
    sigma2 = np.float64(problem.sigma2 or problem.survey.sigma2)
    return sweep, State(initial_terms(prior, problem.survey.s2), sigma2, None)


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
        return (2 if isinstance(chains.sampler, HorseshoeSweep) else 1) * ROUND_OPERATIONS

    def review(self, chains: Chains, problem: Problem, records: Record, draws: Draws) -> Job[Draws]:
        yield from ()
        return with_euler_bias(draws, problem, self.asked)
