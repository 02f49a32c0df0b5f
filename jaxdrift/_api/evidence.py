"""The evidence and the posterior mean for continuous data, exactly and differentiably.

Levels are summed, and s^2 is integrated out by quadrature. Nothing is random.
"""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxdrift._data.traced import (
    Domain,
    StandardPairs,
    Values,
    standard_pairs,
)
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._kernels.statistics import dense_statistics, spread
from jaxdrift._model.arrays import Number, Scalar
from jaxdrift._model.bases import AnyBasis, force_table
from jaxdrift._model.priors import AnyPrior, Hierarchy, hierarchy, plain_model
from jaxdrift._model.pytree import check_number
from jaxdrift._model.tables import read_table
from jaxdrift._notices import InputError

SCAN_NODES, QUADRATURE_NODES = 32, 80
"""In log s^2: for each of the two scans that bracket the posterior, and for the final integral."""

NEGLIGIBLE = 22
"""The bracket ends where the log density is this far below its peak: a factor of 3e-10."""

MOST_FUNCTIONS = 512
"""A cap on the cost: each node takes a dense Cholesky factor."""


def _log_joint(stats: Gaussian, prior: Hierarchy, log_s2: Scalar) -> Float[Array, " levels"]:
    """log p(x, j | s^2) for each level j."""
    factor = stats.factor(jnp.exp(log_s2) * prior.xi2(prior.beta))
    return factor.log_evidence(prior.sizes) + jax.nn.log_softmax(prior.log_level)


def _quadrature(
    stats: Gaussian, prior: Hierarchy
) -> tuple[Float[Array, " points"], Float[Array, " points"]]:
    """Nodes in log s^2, and their log weights under the prior.

    A coarse scan finds where the posterior lies, and the trapezoid rule then covers that.
    """
    if not prior.fit_s2:
        return jnp.log(prior.s2)[None], jnp.zeros(1)

    def log_prior(log_s2: Scalar) -> Scalar:
        constant = prior.a * jnp.log(prior.b) - jax.scipy.special.gammaln(prior.a)
        return constant + prior.log_density(log_s2, jnp.zeros(()))

    def score(log_s2: Scalar) -> Scalar:
        return jax.nn.logsumexp(_log_joint(stats, prior, log_s2)) + log_prior(log_s2)

    # From well below b / (a + m), a floor for the posterior's mode, up to where
    # the factorisation would lose all its digits.
    largest = jnp.max(jnp.diagonal(stats.gram) * prior.xi2(prior.beta))
    low = jnp.log(prior.b / (prior.a + prior.sizes[-1])) - 4
    high = jnp.maximum(jnp.log(1e4 / (jnp.finfo(largest.dtype).eps * largest + 1e-12)), low + 12)
    for _ in range(2):
        nodes = jax.lax.stop_gradient(jnp.linspace(low, high, SCAN_NODES))
        scores = jnp.nan_to_num(jax.lax.map(score, nodes), nan=-jnp.inf)
        near, spacing = scores > scores.max() - NEGLIGIBLE, nodes[1] - nodes[0]
        low = jnp.where(near, nodes, jnp.inf).min() - spacing
        high = jnp.where(near & jnp.isfinite(jnp.roll(scores, -1)), nodes + spacing, low).max()
    nodes = jax.lax.stop_gradient(jnp.linspace(low, high, QUADRATURE_NODES))
    return nodes, log_prior(nodes) + jnp.log(nodes[1] - nodes[0])


@partial(jax.jit, static_argnames="equilibrium")
def _integrate(
    pairs: tuple[Array, Array, Array], basis: AnyBasis, prior: Hierarchy, equilibrium: bool
) -> tuple[Scalar, Float[Array, " nodes"]]:
    """The log evidence, and the mean force on the basis's grid."""
    stats = dense_statistics(basis, spread(*pairs, basis.nodes), equilibrium)
    nodes, log_weights = _quadrature(stats, prior)
    level_of = np.searchsorted(prior.sizes, np.arange(prior.sizes[-1]), side="right")

    def at(log_s2: Scalar) -> tuple[Scalar, Float[Array, " size"]]:
        factor = stats.factor(jnp.exp(log_s2) * prior.xi2(prior.beta))
        joint = _log_joint(stats, prior, log_s2)
        # Each model's mean masks z, so their average weighs z by the chance of being included.
        included = jax.lax.cumsum(jax.nn.softmax(joint), reverse=True)[level_of]
        mean = factor.solve(jnp.array(True), (included - 1) * factor.z)
        return jax.nn.logsumexp(joint), mean

    scores, means = jax.lax.map(at, nodes)
    theta = (jax.nn.softmax(scores + log_weights)[:, None] * means).sum(axis=0)
    table = force_table(basis, theta, basis.nodes, equilibrium)
    return jax.nn.logsumexp(scores + log_weights), table


def _solve(
    x: Values,
    t: Values | None,
    dt: Number | None,
    sigma: Number,
    period: Number | None,
    domain: Domain | None,
    wrapped: bool | None,
    basis: AnyBasis | None,
    prior: AnyPrior | None,
    equilibrium: bool,
) -> tuple[Scalar, Float[Array, " nodes"], StandardPairs]:
    check_number("sigma", sigma)
    pairs = standard_pairs(x, t, dt, period, domain, wrapped)
    basis, prior = plain_model(basis, prior, pairs.periodic)
    combined = hierarchy(basis, prior, jnp)
    if combined.fit_beta or combined.horseshoe:
        raise InputError(
            'There is no closed form with beta="fit" or horseshoe tails. Give beta a number, '
            "which you can then optimise, and use normal tails."
        )
    if combined.sizes[-1] > MOST_FUNCTIONS:
        raise InputError(f"At most {MOST_FUNCTIONS} basis functions fit here: lower max_level.")
    tau = pairs.step * jnp.where(pairs.valid, pairs.sigma2(sigma), jnp.nan)
    standard = pairs.start, pairs.increment, tau
    return *_integrate(standard, basis, combined, bool(equilibrium) and pairs.periodic), pairs


def log_evidence(
    x: Values,
    t: Values | None = None,
    dt: Number | None = None,
    *,
    sigma: Number,
    period: Number | None = None,
    domain: Domain | None = None,
    wrapped: bool | None = None,
    basis: AnyBasis | None = None,
    prior: AnyPrior | None = None,
    equilibrium: bool = False,
) -> Scalar:
    """The log marginal likelihood of densely sampled data, as a JAX scalar.

    As in the paper, it is relative to a Brownian motion with the same `sigma`: it compares
    priors and bases, not values of sigma. It works under `jit`, `grad` and `vmap`, in the
    caller's precision. The arguments are those of `fit`, with the paper's basis and prior as
    defaults, and `sigma` must be a number. On the line, `domain=(low, high)` takes the place of
    `period`: pairs that start outside it are left out, and the default prior's scale is wider.
    """
    return _solve(x, t, dt, sigma, period, domain, wrapped, basis, prior, equilibrium)[0]


def posterior_mean(
    x: Values,
    grid: Number | Sequence[float],
    t: Values | None = None,
    dt: Number | None = None,
    *,
    sigma: Number,
    period: Number | None = None,
    domain: Domain | None = None,
    wrapped: bool | None = None,
    basis: AnyBasis | None = None,
    prior: AnyPrior | None = None,
    equilibrium: bool = False,
) -> Array:
    """The exact posterior mean drift on `grid` for densely sampled data. See `log_evidence`."""
    _, table, pairs = _solve(x, t, dt, sigma, period, domain, wrapped, basis, prior, equilibrium)
    force = read_table(table, grid, pairs.origin, pairs.length, pairs.periodic)
    return force * (sigma**2 / pairs.length)
