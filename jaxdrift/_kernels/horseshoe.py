"""Updates of the horseshoe's local scales, given the coefficients."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdrift._kernels.metropolis import chosen, logistic
from jaxdrift._kernels.terms import Terms
from jaxdrift._model.arrays import Scalar
from jaxdrift._model.priors import LOCAL_LIMIT, LOG_BETA, Hierarchy

INTERWEAVING_STEPS = 12
"""A tuned random walk in two dimensions forgets its start in about this many steps."""

STEP_WIDTH = 1.7
"""In standard deviations: the best random walk in two dimensions takes 2.4 / sqrt(2)."""


def local_quantile(u: Float[Array, "..."]) -> Float[Array, "..."]:
    """Quantiles of the prior of lambda^2."""
    return jnp.tan(float(np.arctan(LOCAL_LIMIT)) * u) ** 2


def local_density(local: Float[Array, "..."]) -> Float[Array, "..."]:
    """The prior density of log lambda^2, up to a constant."""
    return jnp.where(local < LOCAL_LIMIT**2, jnp.sqrt(local) / (1 + local), 0)


def move_tails(u: Float[Array, "2 size"], terms: Terms, prior: Hierarchy) -> Terms:
    """Gibbs draws of the local scales (Makalic and Schmidt, 2016), from uniform draws.

    Scales above the level see no coefficient, and come straight from their prior.
    """
    mixing = -jnp.log(u[0]) / (1 + 1 / terms.local)
    rate = mixing + terms.theta**2 / (2 * terms.s2 * prior.xi2(terms.beta))
    conditional = 1 / (LOCAL_LIMIT**-2 - jnp.log(u[1]) / rate)
    local = jnp.where(prior.active(terms.level), conditional, local_quantile(u[1]))
    return terms._replace(local=local)


def move_against_tails(u: Float[Array, "steps 3"], terms: Terms, prior: Hierarchy) -> Terms:
    """Walk s^2 and beta while the local scales make up for it, so that no variance changes.

    Interwoven with moves that hold those scales fixed, this frees beta (Yu and Meng, 2011). It
    is a regression of the log variances on the decay, so its steps are sized as one's errors.
    """
    active = prior.active(terms.level)
    log_excess = jnp.log(terms.variance(prior)) - prior.log_xi2
    count = active.sum()
    pivot = (active * prior.decay).sum() / count
    # Each log lambda^2 has the variance pi^2. The added numbers are the hyperpriors' precisions.
    scale_error = jax.lax.rsqrt(count / np.pi**2 + prior.a)
    shear = pivot * count / np.pi**2 * scale_error**2
    spread = (active * (prior.decay - pivot) ** 2).sum()
    beta_error = jax.lax.rsqrt(spread / np.pi**2 + prior.a * pivot * shear + LOG_BETA[1] ** -2)

    def local(log_s2: Scalar, beta: Scalar) -> Array:
        return jnp.exp(log_excess - log_s2 + beta * prior.decay)

    def scored(log_s2: Scalar, beta: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        fit = jnp.where(active, jnp.log(local_density(local(log_s2, beta))), 0).sum()
        log_beta = jnp.log(beta) if prior.fit_beta else jnp.zeros_like(beta)
        return log_s2, beta, fit + prior.log_density(log_s2, log_beta) - log_beta

    def step(
        now: tuple[Scalar, Scalar, Scalar], inputs: tuple[Scalar, Scalar, Scalar]
    ) -> tuple[tuple[Scalar, Scalar, Scalar], None]:
        rise, turn, threshold = inputs
        proposed = scored(now[0] + rise, now[1] + turn)
        return chosen(proposed[2] - now[2] > threshold, proposed, now), None

    z = STEP_WIDTH * logistic(u[:, :2])
    turns = z[:, 1] * beta_error * prior.fit_beta
    steps = (z[:, 0] * scale_error + shear * turns) * prior.fit_s2, turns, jnp.log(u[:, 2])
    log_s2, beta, _ = jax.lax.scan(step, scored(jnp.log(terms.s2), terms.beta), steps)[0]
    s2 = jnp.exp(log_s2) if prior.fit_s2 else terms.s2
    return terms._replace(
        s2=s2, beta=beta, local=jnp.where(active, local(log_s2, beta), terms.local)
    )
