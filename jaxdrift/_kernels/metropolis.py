"""The Metropolis-Hastings decision, and what proposals are made from."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdrift._kernels.uniform import uniforms
from jaxdrift._model.arrays import Number, Scalar

T = TypeVar("T")


def chosen(taken: Bool[Array, ""], proposed: T, current: T) -> T:
    return jax.tree.map(lambda new, old: jnp.where(taken, new, old), proposed, current)


def accept(key: PRNGKeyArray, log_ratio: Number, proposed: T, current: T) -> tuple[T, Scalar]:
    """A Metropolis-Hastings decision, and its probability. A ratio of NaN is a rejection."""
    probability = acceptance(log_ratio)
    taken = uniforms(key, (), probability) < probability
    return chosen(taken, proposed, current), probability


def acceptance(log_ratio: Number) -> Scalar:
    return jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0)))


def logistic(u: Float[Array, "..."]) -> Float[Array, "..."]:
    """Symmetric steps of unit variance, from uniform draws."""
    return jnp.log(u / (1 - u)) * (3**0.5 / jnp.pi)
