"""Move I, and the other updates of the prior's parameters given the coefficients."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdrift._model.priors import LOCAL_LIMIT, LOG_BETA, Hierarchy


class Terms(NamedTuple):
    """The state of one series. `level` counts from 0; `local` multiplies each xi^2."""

    theta: Any
    level: Any
    s2: Any
    beta: Any
    local: Any

    def variance(self, prior: Hierarchy) -> Array:
        return self.s2 * self.local * prior.xi2(self.beta)


def chosen(taken: Array, proposed: Any, current: Any) -> Any:
    return jax.tree.map(lambda new, old: jnp.where(taken, new, old), proposed, current)


def log_uniform(first: Array, second: Array) -> Array:
    """The logarithm of a uniform draw, from two standard normals: one key then serves a step."""
    return -(first**2 + second**2) / 2


def accept(key: Array, log_ratio: Array, proposed: Any, current: Any) -> tuple[Any, Array]:
    """A Metropolis-Hastings decision, and its probability. A ratio of NaN is a rejection."""
    probability = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))
    taken = jax.random.uniform(key, dtype=probability.dtype) < probability
    return chosen(taken, proposed, current), probability


def _scale_posterior(terms: Terms, prior: Hierarchy) -> tuple[Array, Array]:
    squares = terms.theta**2 / (terms.local * prior.xi2(terms.beta))
    return prior.a + prior.active(terms.level).sum() / 2, prior.b + squares.sum() / 2


def _gamma(key: Array, shape: Array) -> Array:
    """A Gamma(shape, 1) draw by Marsaglia and Tsang's method, with its trials side by side.

    `jax.random.gamma` nests loops that take a second to compile, a third of a whole sweep's
    time. Each trial succeeds with probability over 0.95, so 16 all fail once in 10^20.
    """
    u = jax.random.uniform(key, (3, 16), shape.dtype, jnp.finfo(shape.dtype).eps)
    d, z = shape + 2 / 3, 2**0.5 * jax.lax.erf_inv(2 * u[0] - 1)
    cube = (1 + z / jnp.sqrt(9 * d)) ** 3
    good = jnp.log(u[1]) < z**2 / 2 + d * (1 - cube + jnp.log(cube))
    return (d * cube * u[2] ** (1 / shape))[jnp.argmax(good)]


def move_scale(key: Array, terms: Terms, prior: Hierarchy) -> Terms:
    """Move I: s^2 ~ IG(a + m_j / 2, b + theta' Xi^-1 theta / 2)."""
    shape, rate = _scale_posterior(terms, prior)
    return terms._replace(s2=rate / _gamma(key, shape))


def move_smoothness(key: Array, terms: Terms, prior: Hierarchy) -> Terms:
    """A random walk on log beta. A free s^2 is integrated out, so Move I must follow."""

    def log_density(terms: Terms) -> Array:
        shape, rate = _scale_posterior(terms, prior)
        fit = -shape * jnp.log(rate) if prior.fit_s2 else -rate / terms.s2
        volume = terms.beta * (prior.active(terms.level) * prior.decay).sum() / 2
        return fit + volume + prior.log_density(jnp.zeros(()), jnp.log(terms.beta))

    step_key, accept_key = jax.random.split(key)
    proposed = terms._replace(beta=terms.beta * jnp.exp(0.25 * jax.random.normal(step_key)))
    return accept(accept_key, log_density(proposed) - log_density(terms), proposed, terms)[0]


def _tails(u: Array) -> Array:
    """Quantiles of the horseshoe's squared scales."""
    return jnp.tan(float(np.arctan(LOCAL_LIMIT)) * u) ** 2


def move_tails(key: Array, terms: Terms, prior: Hierarchy) -> Terms:
    """Gibbs draws of the horseshoe's scales (Makalic and Schmidt, 2016).

    Scales above the level see no coefficient, and come straight from their prior.
    """
    tiny = jnp.finfo(terms.local.dtype).eps
    u = jax.random.uniform(key, (2, len(terms.local)), terms.local.dtype, tiny)
    mixing = -jnp.log(u[0]) / (1 + 1 / terms.local)
    rate = mixing + terms.theta**2 / (2 * terms.s2 * prior.xi2(terms.beta))
    conditional = 1 / (LOCAL_LIMIT**-2 - jnp.log(u[1]) / rate)
    return terms._replace(local=jnp.where(prior.active(terms.level), conditional, _tails(u[1])))


def redrawn(key: Array, terms: Terms, prior: Hierarchy) -> Terms:
    """Beta and a random share of the horseshoe's scales, afresh from their priors."""
    u = jax.random.uniform(key, (2, len(terms.local) + 1), terms.local.dtype, 1e-7)
    if prior.fit_beta:
        z = 2**0.5 * jax.lax.erf_inv(2 * u[0, 0] - 1)
        terms = terms._replace(beta=jnp.exp(LOG_BETA[0] + LOG_BETA[1] * z))
    if prior.horseshoe:
        renewed = u[1, 1:] < 3 * u[1, 0] - 1
        terms = terms._replace(local=jnp.where(renewed, _tails(u[0, 1:]), terms.local))
    return terms


def shifted(terms: Terms, prior: Hierarchy, z: Array) -> Terms:
    """A symmetric step in log s^2 and log beta, from three standard normals.

    A change of beta pivots about a random low index, whose variance the data pin down.
    """
    beta = terms.beta * jnp.exp(0.5 * z[0] * prior.fit_beta)
    pivot = 3 + 1.5 * z[1]
    s2 = terms.s2 * jnp.exp((z[2] + pivot * (beta - terms.beta)) * prior.fit_s2)
    return terms._replace(s2=s2, beta=beta)


def move_against_tails(key: Array, terms: Terms, prior: Hierarchy) -> Terms:
    """Walk s^2 and beta while the horseshoe's scales make up for it, so no variance changes.

    Interleaved with moves that hold those scales fixed, this frees beta (Yu and Meng, 2011).
    """
    active, variance = prior.active(terms.level), terms.variance(prior)

    def score(terms: Terms) -> Array:
        local = jnp.where(
            terms.local < LOCAL_LIMIT**2, jnp.sqrt(terms.local) / (1 + terms.local), 0
        )
        hyperprior = prior.log_density(jnp.log(terms.s2), jnp.log(terms.beta))
        return jnp.where(active, jnp.log(local), 0).sum() + hyperprior

    def step(terms: Terms, z: Array) -> tuple[Terms, None]:
        moved = shifted(terms, prior, 0.6 * z)
        local = variance / (moved.s2 * prior.xi2(moved.beta))
        moved = moved._replace(local=jnp.where(active, local, terms.local))
        return chosen(score(moved) - score(terms) > log_uniform(z[3], z[4]), moved, terms), None

    return jax.lax.scan(step, terms, jax.random.normal(key, (6, 5), terms.s2.dtype))[0]


def move_hyperparameters(key: Array, terms: Terms, prior: Hierarchy) -> Terms:
    """Every update that the prior calls for. For the paper's prior, this is Move I alone.

    The whole is reversible, so it may be part of a proposal: the horseshoe's moves run there
    and back.
    """
    keys = jax.random.split(key, 5)
    if not prior.horseshoe:
        terms = move_smoothness(keys[0], terms, prior) if prior.fit_beta else terms
        return move_scale(keys[1], terms, prior) if prior.fit_s2 else terms
    wanted = (move_scale, prior.fit_s2), (move_tails, True), (move_against_tails, prior.fit_beta)
    moves = [partial(move, prior=prior) for move, used in wanted if used]
    order = np.r_[: len(moves), len(moves) - 2 : -1 : -1]

    def step(terms: Terms, inputs: tuple[Array, Array]) -> tuple[Terms, None]:
        return jax.lax.switch(inputs[0], moves, inputs[1], terms), None

    return jax.lax.scan(step, terms, (order, keys[: len(order)]))[0]
