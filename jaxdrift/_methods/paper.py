"""The sampler of van der Meulen, Schauer and van Zanten (2014), to be read beside the paper.

The drift is b = sum_l theta_l psi_l, over the m_j functions of the model j, with the prior

    p(j) ~ exp(-c m_j),    s^2 ~ IG(a, b),    theta | j, s^2 ~ N(0, s^2 Xi).

A path enters only through mu_l = int psi_l(X) dX and Sigma_lk = int psi_l(X) psi_k(X) dt. The
paper has two algorithms: for a path that is `Observed`, and for one that must be `Imputed` between
its observations. `fit` runs the same `Sweep`, in chunks, with its checks.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PRNGKeyArray

from jaxdrift._data.traced import Domain, Values
from jaxdrift._engine.records import Record
from jaxdrift._kernels.imputed import Imputed
from jaxdrift._kernels.level import Jump, move_level
from jaxdrift._kernels.observed import Observed
from jaxdrift._kernels.scale import move_hyperparameters
from jaxdrift._kernels.statistics import Statistics
from jaxdrift._kernels.terms import Terms
from jaxdrift._methods.base import record
from jaxdrift._methods.traced import Settings, TracedProblem, pose
from jaxdrift._model.arrays import Number, Scalar
from jaxdrift._model.bases import AnyBasis
from jaxdrift._model.priors import AnyPrior, Hierarchy
from jaxdrift._model.pytree import pytree, static
from jaxdrift._results.samples import Samples


class State(NamedTuple):
    """`terms` holds theta, j and s^2. An observed path has no `bridges`."""

    terms: Terms
    sigma2: Any
    bridges: Any


@pytree
class Sweep:
    """`walk` is the chance of proposing j + 1, and of j - 1. Without it, j is drawn from all."""

    prior: Hierarchy
    path: Observed | Imputed
    fit_sigma: bool = static()
    walk: float | None = static()

    @property
    def light(self) -> bool:
        return self.path.light

    def move_drift(
        self, scale_key: PRNGKeyArray, level_key: PRNGKeyArray, terms: Terms, stats: Statistics
    ) -> tuple[Terms, Jump]:
        # Move I: s^2 ~ IG(a + m_j / 2, b + theta' Xi^-1 theta / 2).
        terms = move_hyperparameters(scale_key, terms, self.prior)

        # Move II: j, with theta integrated out. Then theta ~ N(W^-1 mu, W^-1) within that model,
        # where W = Sigma + (s^2 Xi)^-1.
        terms, _, jump = move_level(level_key, terms, self.prior, stats, self.walk)
        return terms, jump

    def sweep(self, key: PRNGKeyArray, state: State, gain: Scalar) -> tuple[State, Record]:
        """`gain` tunes the step in sigma, and is zero after warm-up."""
        scale_key, level_key, bridge_key, sigma_key = jax.random.split(key, 4)
        terms, sigma2, bridges = state
        stats = self.path.statistics(sigma2, bridges)
        terms, jump = self.move_drift(scale_key, level_key, terms, stats)
        entries = {
            **record(terms, self.prior, jump, self.walk),
            "weighted_mean": sigma2 * jump.mean,
        }

        # Move III: in each gap k, a Brownian bridge X' replaces X with the probability
        # L_k(X') / L_k(X), where log L_k = int b dX - int b^2 dt / 2.
        if isinstance(self.path, Imputed):
            b = self.path.force(terms.theta)
            bridges = self.path.move_bridges(bridge_key, b, sigma2, bridges, warming_up=gain > 0)
            entries["acceptance"] = bridges.acceptance

        # The paper takes sigma as known.
        if self.fit_sigma:
            sigma2, bridges = self.path.move_sigma(sigma_key, terms.theta, sigma2, bridges, gain)
        return State(terms, sigma2, bridges), {**entries, "sigma2": sigma2}


@partial(jax.jit, static_argnames="settings")
def run_chain(key: PRNGKeyArray, problem: TracedProblem, settings: Settings) -> Samples:
    sweeps = settings.warmup + settings.draws
    path, terms, sigma2, bridges = problem.start(jax.random.fold_in(key, sweeps), settings)
    sampler = Sweep(problem.prior, path, settings.fit_sigma, settings.walk)

    def step(carry: tuple[State, Record], index: Array) -> tuple[tuple[State, Record], None]:
        state, entries = sampler.sweep(
            jax.random.fold_in(key, index), carry[0], settings.gain(index)
        )
        return (state, settings.kept(carry[1], entries, index)), None

    first = State(terms, sigma2, bridges), settings.empty_record(problem.prior)
    (last, draws), _ = jax.lax.scan(step, first, jnp.arange(sweeps))
    return problem.samples(draws, path, last.bridges, settings)


def sample_posterior(
    key: PRNGKeyArray,
    x: Values,
    t: Values | None = None,
    dt: Number | None = None,
    *,
    sigma: Number | str = "constant",
    period: Number | None = None,
    domain: Domain | None = None,
    wrapped: bool | None = None,
    basis: AnyBasis | None = None,
    prior: AnyPrior | None = None,
    equilibrium: bool = False,
    method: str = "continuous",
    jumps: str = "gibbs",
    impute: int | None = None,
    turns: int = 2,
    warmup: int = 100,
    draws: int = 400,
) -> Samples:
    """One chain of the paper's sampler, as a pure function of a key and the data.

    It works under `jit`, `vmap` and sharding, in the caller's precision, and checks neither the
    model nor convergence. A series with no pair of consecutive values gives the prior, or NaN if
    sigma is unknown. Traced values that would otherwise be refused, such as times that do not
    increase, give NaN. Neither touches the other series of a batch.

    Args:
        key: A JAX key.
        x, t, dt, wrapped, equilibrium, jumps: As for `fit`. NaN marks a missing value, and pads a
            short series. Pairs with a missing end are left out.
        sigma: A number, or "constant" to sample it too.
        period, domain: The drift's period or, on the line, the range (low, high) to learn it on.
            Pairs that start outside that range are left out.
        basis, prior: As for `log_evidence`. A fitted beta and horseshoe tails also work.
        method: "continuous" for dense data, or "bridge" to impute the path between them.
        impute: For bridges, the points in each gap: 15 by default.
        turns: For bridges between wrapped angles, the most extra windings in a step, either way.
        warmup, draws: Sweeps to discard, and to keep.

    Returns:
        A pytree of draws, with `theta` (in standard units), `level`, `s2`, `sigma`, `acceptance`
        (the share of bridges accepted), `worst_acceptance` (the rate that one gap in a hundred
        falls short of) and `pairs` (how many were used). Its `drift(grid)` has the shape
        (draws, grid), in the user's units.
    """
    problem = pose(x, t, dt, sigma, period, domain, wrapped, basis, prior)
    settings = Settings.checked(
        key, problem, equilibrium, method, jumps, impute, turns, warmup, draws
    )
    return run_chain(key, problem, settings)
