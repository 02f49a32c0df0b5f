"""Move II: a new level, and new coefficients within it.

Each function here is reversible for the posterior that the statistics define. That is what
lets the marginal method use them as a Metropolis-Hastings proposal.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._kernels.horseshoe import local_quantile
from jaxdrift._kernels.metropolis import acceptance, chosen, logistic
from jaxdrift._kernels.statistics import Statistics
from jaxdrift._kernels.support import move_support
from jaxdrift._kernels.terms import Terms
from jaxdrift._kernels.uniform import normal, uniforms
from jaxdrift._model.arrays import Scalar
from jaxdrift._model.priors import LOG_BETA, Hierarchy

PIVOT = (3.0, 1.5)
"""Mean and spread of the decay, 2 log l, about which beta turns: that of functions 2 to 10."""

Condition = Callable[[Terms], tuple[Any, Float[Array, " levels"]]]
"""From the prior's parameters to the factor and the levels' log weights."""


class Jump(NamedTuple):
    """The level proposed, the probability of taking it, and the conditional mean there."""

    proposed: Int[Array, ""]
    probability: Scalar
    mean: Float[Array, " size"]


def choose_level(
    u: Float[Array, " 2"],
    log_weights: Float[Array, " levels"],
    level: Int[Array, ""],
    walk: float | None,
) -> tuple[Array, Array, Scalar]:
    """Draw from all levels at once or, as in the paper, step by one with probability `walk`.

    `u` are uniform draws. Returns the new level, the proposed one, and its chance of being taken.
    """
    if walk is None:
        total = jnp.cumsum(jnp.exp(log_weights - log_weights.max()))
        level = (total < u[0] * total[-1]).sum(dtype=level.dtype)
        return level, level, jnp.ones((), log_weights.dtype)
    proposed = level + (u[0] < walk) - (u[0] >= 1 - walk).astype(level.dtype)
    inside = (proposed >= 0) & (proposed < len(log_weights))
    log_ratio = jnp.where(inside, log_weights[proposed] - log_weights[level], -jnp.inf)
    probability = acceptance(log_ratio)
    return jnp.where(u[1] < probability, proposed, level), proposed, probability


def _redrawn(u: Float[Array, "2 size+1"], terms: Terms, prior: Hierarchy) -> Terms:
    """Beta and a random share of the horseshoe's scales, afresh from their priors."""
    if prior.fit_beta:
        z = normal(u[0, 0])
        terms = terms._replace(beta=jnp.exp(LOG_BETA[0] + LOG_BETA[1] * z))
    if prior.horseshoe:
        # The share is none, all, or uniform in between, each a third of the time.
        renewed = u[1, 1:] < 3 * u[1, 0] - 1
        terms = terms._replace(local=jnp.where(renewed, local_quantile(u[0, 1:]), terms.local))
    return terms


def _shifted(z: Float[Array, " 3"], terms: Terms, prior: Hierarchy) -> Terms:
    """A symmetric step in log s^2 and log beta, each about as wide as its prior.

    A change of beta pivots about a random low index, whose variance the data pin down.
    """
    beta = terms.beta * jnp.exp(LOG_BETA[1] * z[0] * prior.fit_beta)
    pivot = PIVOT[0] + PIVOT[1] * z[1]
    s2 = terms.s2 * jnp.exp((z[2] + pivot * (beta - terms.beta)) * prior.fit_s2)
    return terms._replace(s2=s2, beta=beta)


def collapsed_walk(
    key: PRNGKeyArray, terms: Terms, prior: Hierarchy, condition: Condition
) -> tuple[Terms, Any, Array]:
    """A random walk on s^2 and beta with the level and the coefficients integrated out.

    Given dozens of coefficients that the data barely see, those two can hardly move. The middle
    step proposes afresh from the prior, which weak data nearly always accept.
    """

    def hyperprior(terms: Terms) -> Scalar:
        return prior.log_density(jnp.log(terms.s2), jnp.log(terms.beta))

    def step(carry: Any, inputs: tuple[Array, Array, Array]) -> tuple[Any, None]:
        z, threshold, afresh = inputs
        now = carry[0]
        terms = chosen(afresh, _redrawn(fresh, now, prior), _shifted(z, now, prior))
        factor, log_weights = condition(terms)
        evidence = jax.nn.logsumexp(log_weights)
        gain = evidence - carry[-1] + jnp.where(afresh, 0, hyperprior(terms) - hyperprior(now))
        proposed = terms, factor, log_weights, evidence
        return chosen(gain > threshold, proposed, carry), None

    # The first step stands still and is always taken, so the factorisation is compiled once.
    u = uniforms(key, (2, len(terms.local) + 9), terms.s2)
    steps, fresh = u[:, :8].reshape(4, 4), u[:, 8:]
    inputs = logistic(steps[:, :3]).at[0].set(0), jnp.log(steps[:, 3]), np.arange(4) == 2
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(condition, terms))
    start = (terms, *blank, jnp.array(-jnp.inf, terms.s2.dtype))
    return jax.lax.scan(step, start, inputs)[0][:3]


def collapsed_support(
    key: PRNGKeyArray,
    u: Float[Array, " 2"],
    terms: Terms,
    prior: Hierarchy,
    stats: Gaussian,
    condition: Condition,
) -> tuple[Terms, Any, Array]:
    """Draw the level, then move the local scales within it. A second draw of the level follows,
    which makes the whole a palindrome."""
    factor, log_weights = condition(terms)
    terms = terms._replace(level=choose_level(u, log_weights, terms.level, None)[0])
    terms = move_support(key, terms, prior, stats, factor)
    return terms, *condition(terms)


def conditional(
    stats: Statistics, terms: Terms, prior: Hierarchy, lead: Float[Array, " lead"]
) -> tuple[Any, Array]:
    """The factor, and log p(j | s^2, x) up to a constant.

    `lead` holds the prior variances of any parameters that stand before the series.
    """
    factor = stats.factor(jnp.concatenate([lead, terms.variance(prior)]))
    sizes = tuple(len(lead) + size for size in prior.sizes)
    return factor, factor.log_evidence(sizes) + prior.log_level


def jump(
    u: Float[Array, " 2"],
    normals: Float[Array, " parameters"],
    terms: Terms,
    prior: Hierarchy,
    conditioned: tuple[Any, Array],
    walk: float | None,
) -> tuple[Terms, Array, Jump]:
    """Move II itself: j' with theta integrated out, and then theta from N(W^-1 mu, W^-1).

    The paper keeps theta when j' is rejected. Here it is drawn afresh at the old level, which is a
    Gibbs step, and so leaves the same posterior invariant.
    """
    (factor, log_weights), lead = conditioned, len(normals) - len(terms.theta)
    level, proposed, probability = choose_level(u, log_weights, terms.level, walk)
    active = jnp.concatenate([jnp.ones(lead, bool), prior.active(level)])
    draw, mean = jax.vmap(factor.solve, (None, 0))(active, jnp.stack([normals, 0 * normals]))
    terms = terms._replace(theta=draw[lead:], level=level)
    return terms, draw[:lead], Jump(proposed, probability, mean[lead:])


def move_level(
    key: PRNGKeyArray,
    terms: Terms,
    prior: Hierarchy,
    stats: Statistics,
    walk: float | None,
    lead: Any = (),
    support: Bool[Array, ""] | None = None,
) -> tuple[Terms, Array, Jump]:
    """Move II and more. Returns the series, the parameters that lead it, and what happened.

    Without the paper's walk, parameters of the prior move first, with theta integrated out: the
    horseshoe's scales where `support` is true, and otherwise s^2 and beta.
    """
    lead = jnp.asarray(lead, terms.theta.dtype)
    moves_prior = walk is None and (prior.fit_beta or prior.horseshoe)
    hyper_key, draw_key = jax.random.split(key) if moves_prior else (key, key)
    u = uniforms(draw_key, (4 + len(lead) + len(terms.theta),), lead)
    condition = partial(conditional, stats, prior=prior, lead=lead)

    def walked() -> tuple[Terms, Any, Array]:
        if walk is None and (prior.fit_beta or (prior.horseshoe and prior.fit_s2)):
            return collapsed_walk(hyper_key, terms, prior, condition)
        return terms, *condition(terms)

    # In float32 the updates of the support would lose all their digits.
    sparse = prior.horseshoe and walk is None and lead.dtype == jnp.float64
    if sparse and support is not None and isinstance(stats, Gaussian):
        moved = partial(collapsed_support, hyper_key, u[2:4], terms, prior, stats, condition)
        terms, factor, log_weights = jax.lax.cond(support, moved, walked)
    else:
        terms, factor, log_weights = walked()
    return jump(u[:2], normal(u[4:]), terms, prior, (factor, log_weights), walk)
