"""Move II: a new level, and new coefficients within it.

Each function here is reversible for the posterior that the statistics define. That is what
lets the marginal method use them as a Metropolis-Hastings proposal.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdrift._kernels.scale import Terms, accept, chosen, log_uniform, redrawn, shifted
from jaxdrift._kernels.statistics import Statistics
from jaxdrift._model.priors import Hierarchy

COLLAPSED_STEPS = 3


class Jump(NamedTuple):
    """The level proposed, the probability of taking it, and the conditional mean there."""

    proposed: Array
    probability: Array
    mean: Array


def choose_level(
    key: Array, log_weights: Array, level: Array, walk: float | None
) -> tuple[Array, Array, Array]:
    """Draw from all levels at once or, as in the paper, step by one with probability `walk`.

    Returns the new level, the proposed one, and the probability of accepting that.
    """
    if walk is None:
        level = jax.random.categorical(key, log_weights).astype(level.dtype)
        return level, level, jnp.ones((), log_weights.dtype)
    step_key, accept_key = jax.random.split(key)
    u = jax.random.uniform(step_key)
    proposed = level + (u < walk) - (u >= 1 - walk).astype(level.dtype)
    inside = (proposed >= 0) & (proposed < len(log_weights))
    log_ratio = jnp.where(inside, log_weights[proposed] - log_weights[level], -jnp.inf)
    level, probability = accept(accept_key, log_ratio, proposed, level)
    return level, proposed, probability


def collapsed_walk(
    key: Array, terms: Terms, prior: Hierarchy, condition: Callable[[Terms], tuple[Any, Array]]
) -> tuple[Terms, Any, Array]:
    """A random walk on s^2 and beta with the level and the coefficients integrated out.

    Given dozens of coefficients that the data barely see, those two can hardly move. The middle
    step proposes afresh from the prior, which weak data nearly always accept.
    """

    def hyperprior(terms: Terms) -> Array:
        return prior.log_density(jnp.log(terms.s2), jnp.log(terms.beta))

    def step(carry: Any, inputs: tuple[Array, Array, Array]) -> tuple[Any, None]:
        z, threshold, afresh = inputs
        now = carry[0]
        terms = jax.lax.cond(
            afresh, lambda: redrawn(prior_key, now, prior), lambda: shifted(now, prior, z)
        )
        factor, log_weights = condition(terms)
        evidence = jax.nn.logsumexp(log_weights)
        gain = evidence - carry[-1] + jnp.where(afresh, 0, hyperprior(terms) - hyperprior(now))
        proposed = terms, factor, log_weights, evidence
        return chosen(gain > threshold, proposed, carry), None

    # The first step stands still and is always taken, so the factorisation is compiled once.
    key, prior_key = jax.random.split(key)
    z = jax.random.normal(key, (COLLAPSED_STEPS + 1, 5), terms.s2.dtype).at[0].set(0)
    afresh = np.arange(len(z)) == 2
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(condition, terms))
    start = (terms, *blank, jnp.array(-jnp.inf, terms.s2.dtype))
    return jax.lax.scan(step, start, (z, log_uniform(z[:, 3], z[:, 4]), afresh))[0][:3]


def conditional(
    stats: Statistics, terms: Terms, prior: Hierarchy, lead: Array
) -> tuple[Any, Array]:
    """The factor, and log p(j | s^2, x) up to a constant.

    `lead` holds the prior variances of any parameters that stand before the series.
    """
    factor = stats.factor(jnp.concatenate([lead, terms.variance(prior)]))
    sizes = tuple(len(lead) + size for size in prior.sizes)
    return factor, factor.log_evidence(sizes) + prior.log_level


def move_level(
    key: Array,
    terms: Terms,
    prior: Hierarchy,
    stats: Statistics,
    walk: float | None,
    lead: Any = (),
) -> tuple[Terms, Array, Jump]:
    """Move II. Returns the series, the parameters that lead it, and what happened."""
    lead = jnp.asarray(lead, terms.theta.dtype)
    hyper_key, level_key, noise_key = jax.random.split(key, 3)
    if walk is None and (prior.fit_beta or (prior.horseshoe and prior.fit_s2)):
        terms, factor, log_weights = collapsed_walk(
            hyper_key, terms, prior, lambda terms: conditional(stats, terms, prior, lead)
        )
    else:
        factor, log_weights = conditional(stats, terms, prior, lead)
    level, proposed, probability = choose_level(level_key, log_weights, terms.level, walk)
    active = jnp.concatenate([jnp.ones(len(lead), bool), prior.active(level)])
    noise = jax.random.normal(noise_key, active.shape, terms.theta.dtype)
    draw, mean = jax.vmap(factor.solve, (None, 0))(active, jnp.stack([noise, 0 * noise]))
    terms = terms._replace(theta=draw[len(lead) :], level=level)
    return terms, draw[: len(lead)], Jump(proposed, probability, mean[len(lead) :])
