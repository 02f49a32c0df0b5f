"""A path observed so densely that its statistics are known once and for all."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdrift._kernels.metropolis import accept
from jaxdrift._kernels.statistics import Statistics
from jaxdrift._model.arrays import Number, Scalar
from jaxdrift._model.priors import log_sigma2_prior
from jaxdrift._model.pytree import pytree

PROPOSAL_WIDTH = 0.6
"""A logistic law of this scale is a little wider than the standard normal one."""


@pytree
class Observed:
    """`stats` counts time in steps. `squares` sums increment^2 / step over the `count` pairs."""

    stats: Statistics
    count: Number
    squares: Number

    light = True

    def statistics(self, sigma2: Scalar, bridges: None) -> Statistics:
        return self.stats.with_sigma2(sigma2)

    def move_sigma(
        self,
        key: PRNGKeyArray,
        theta: Float[Array, " size"],
        sigma2: Scalar,
        bridges: Any,
        gain: Scalar,
    ) -> tuple[Scalar, None]:
        """Given the drift, by a heavy-tailed proposal about the likelihood's mode."""
        count, squares = jnp.asarray(self.count), jnp.asarray(self.squares)
        energy = jnp.maximum(self.stats.energy(theta), 0)
        mode = 2 * squares / (count + jnp.sqrt(count**2 + 4 * squares * energy))
        width = PROPOSAL_WIDTH * jax.lax.rsqrt((squares / mode + energy * mode) / 2)

        def log_weight(sigma2: Array) -> Array:
            # Written about the mode, so that large counts cost no digits.
            u = jnp.log(sigma2 / mode)
            fit = -(count * u + squares / mode * jnp.expm1(-u) + energy * mode * jnp.expm1(u)) / 2
            proposal = jax.scipy.stats.logistic.logpdf(u / width)
            return fit + log_sigma2_prior(jnp.log(sigma2)) - proposal

        draw_key, accept_key = jax.random.split(key)
        proposed = mode * jnp.exp(width * jax.random.logistic(draw_key))
        log_ratio = log_weight(proposed) - log_weight(sigma2)
        return accept(accept_key, log_ratio, proposed, sigma2)[0], bridges
