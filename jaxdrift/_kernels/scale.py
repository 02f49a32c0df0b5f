"""Move I, and the other updates of the prior's parameters given the coefficients."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxdrift._kernels.horseshoe import INTERWEAVING_STEPS, move_against_tails, move_tails
from jaxdrift._kernels.metropolis import accept
from jaxdrift._kernels.terms import Terms
from jaxdrift._kernels.uniform import normal, uniforms
from jaxdrift._model.arrays import Scalar
from jaxdrift._model.priors import Hierarchy

BETA_STEP = 0.25
"""Of the walk on log beta: half the standard deviation of its prior."""


def _scale_posterior(terms: Terms, prior: Hierarchy) -> tuple[Scalar, Scalar]:
    squares = terms.theta**2 / (terms.local * prior.xi2(terms.beta))
    return prior.a + prior.active(terms.level).sum() / 2, prior.b + squares.sum() / 2


def _gamma(key: PRNGKeyArray, shape: Scalar) -> Scalar:
    """A Gamma(shape, 1) draw by Marsaglia and Tsang's method, with its trials side by side.

    `jax.random.gamma` nests loops that take a second to compile, a third of a whole sweep's
    time. Each trial succeeds with probability over 0.95, so 16 all fail once in 10^20.
    """
    u = uniforms(key, (3, 16), shape)
    d, z = shape + 2 / 3, normal(u[0])
    cube = (1 + z / jnp.sqrt(9 * d)) ** 3
    good = jnp.log(u[1]) < z**2 / 2 + d * (1 - cube + jnp.log(cube))
    return (d * cube * u[2] ** (1 / shape))[jnp.argmax(good)]


def move_scale(key: PRNGKeyArray, terms: Terms, prior: Hierarchy) -> Terms:
    """Move I: s^2 ~ IG(a + m_j / 2, b + theta' Xi^-1 theta / 2)."""
    shape, rate = _scale_posterior(terms, prior)
    return terms._replace(s2=rate / _gamma(key, shape))


def move_smoothness(key: PRNGKeyArray, terms: Terms, prior: Hierarchy) -> Terms:
    """A random walk on log beta. A free s^2 is integrated out, so Move I must follow."""

    def log_density(terms: Terms) -> Array:
        shape, rate = _scale_posterior(terms, prior)
        fit = -shape * jnp.log(rate) if prior.fit_s2 else -rate / terms.s2
        volume = terms.beta * (prior.active(terms.level) * prior.decay).sum() / 2
        return fit + volume + prior.log_density(jnp.zeros(()), jnp.log(terms.beta))

    step_key, accept_key = jax.random.split(key)
    proposed = terms._replace(beta=terms.beta * jnp.exp(BETA_STEP * jax.random.normal(step_key)))
    return accept(accept_key, log_density(proposed) - log_density(terms), proposed, terms)[0]


def move_hyperparameters(key: PRNGKeyArray, terms: Terms, prior: Hierarchy) -> Terms:
    """Every update that the prior calls for. For the paper's prior, this is Move I alone.

    The whole is reversible, so it may be part of a proposal: the horseshoe's moves run there
    and back.
    """
    if not prior.horseshoe:
        if prior.fit_beta:
            key, beta_key = jax.random.split(key)
            terms = move_smoothness(beta_key, terms, prior)
        return move_scale(key, terms, prior) if prior.fit_s2 else terms
    size = len(terms.local)
    u = uniforms(key, (4 * size + 3 * INTERWEAVING_STEPS,), terms.local)
    there, back = u[: 4 * size].reshape(2, 2, size)
    terms = move_against_tails(u[4 * size :].reshape(-1, 3), move_tails(there, terms, prior), prior)
    return move_tails(back, terms, prior)
