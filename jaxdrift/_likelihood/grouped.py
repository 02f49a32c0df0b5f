"""The likelihood of groups that share one diffusion, each with a known force of its own."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdrift._likelihood.pairs import Pairs
from jaxdrift._likelihood.transition import Process
from jaxdrift._model.arrays import Number, Scalar
from jaxdrift._model.pytree import pytree
from jaxdrift._model.tables import interpolated


@pytree
class Stack:
    """Groups of one shape, along the first axis of every array.

    Each has units of its own, in which its domain is [0, 1].
    """

    pairs: Pairs
    origin: Float[Array, " groups"]
    width: Float[Array, " groups"]
    known_force: Float[Array, "groups nodes"]

    def log_likelihood(self, process: Process) -> Scalar:
        def one(group: Stack) -> Scalar:
            nodes = len(group.known_force)
            y = group.origin + group.width * jnp.arange(nodes, dtype=group.width.dtype) / nodes
            log_sigma = None if process.log_sigma is None else interpolated(process.log_sigma, y)
            force = group.width * interpolated(process.force, y) + group.known_force
            own = Process(force, log_sigma, process.sigma2 / group.width**2)
            return group.pairs.log_likelihood(own, 0.0)

        # Kept for the gradient, the groups' matrices would outgrow the cache, and then the memory.
        return jax.lax.map(jax.checkpoint(one), self).sum()  # pyright: ignore[reportPrivateImportUsage]


@pytree
class Grouped:
    stacks: tuple[Stack, ...]

    def operations(self) -> float:
        return sum(stack.pairs.operations() for stack in self.stacks)

    def log_likelihood(self, process: Process, noise_variance: Number) -> Scalar:
        return jnp.stack([stack.log_likelihood(process) for stack in self.stacks]).sum()
