"""A path imputed between its observations: its statistics, Move III, and sigma given the rest."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Float32, PRNGKeyArray

from jaxdrift._devices import platform
from jaxdrift._kernels import bridge
from jaxdrift._kernels.bridge import Latent, Segments
from jaxdrift._kernels.metropolis import accept
from jaxdrift._kernels.statistics import Occupation, Statistics, statistics
from jaxdrift._model.arrays import AnyArray, Namespace, Scalar
from jaxdrift._model.bases import AnyBasis, force_table
from jaxdrift._model.priors import log_sigma2_prior
from jaxdrift._model.pytree import pytree, static

MOST_POINTS = 200_000_000
"""Path points over all chains. Each takes about 16 bytes."""
MOST_WINDINGS = 32
"""Extra turns proposed in a gap, either way."""
DEVICE_POINTS = 2**24
"""Path points handled at once on an accelerator: enough to keep it busy."""
SIGMA_STEPS, SIGMA_ACCEPTANCE = 3, 0.44
"""Steps of the walk on log sigma2 in a sweep, tuned to the best rate in one dimension."""
WORST_SHARE = 0.01
"""The gaps that judge the mixing. The very worst may be frozen by one outlier, at little cost."""


class Bridges(NamedTuple):
    """The imputed path, and what its moves keep.

    Attributes:
        log_weight, acceptance: After the last Move III, the sum of log L_k and the share accepted.
        taken: Each segment's accepted bridges since warm-up.
        log_width: Of the walk on log sigma2.
    """

    latent: Latent
    log_weight: Any
    acceptance: Any
    taken: Any
    log_width: Any


def batched(
    gaps: Segments, count: int, impute: int, cached_points: int, xp: Namespace = np
) -> Segments:
    """Padded to `count` gaps or more, in batches. On a CPU each has about `cached_points`."""
    points = cached_points if platform() == "cpu" else DEVICE_POINTS
    batches = min(-(-count * (impute + 1) // points), count)
    padding = batches * -(-count // batches) - len(gaps.step)
    return Segments(
        *(xp.pad(a, (0, padding)).astype(np.float32).reshape(batches, -1) for a in gaps)
    )


@pytree
class Imputed:
    """`segments` have the shape (batches, segments). If `wrapped`, each may hide windings."""

    basis: AnyBasis
    segments: Segments
    wrapped: bool | Bool[AnyArray, ""]
    turns: int = static()
    equilibrium: bool = static()

    light = False

    def brownian_bridges(self, key: PRNGKeyArray, impute: int) -> Bridges:
        """A start. From straight lines, the chain would fit their artefacts and stay there."""
        shape, count = self.segments.step.shape, (self.segments.step > 0).sum(dtype=float)
        free = bridge.standard_bridges(bridge.fast_keys(key), shape[0] * shape[1], impute)
        latent, zero = (
            Latent(jnp.zeros(shape, jnp.float32), free.reshape(*shape, -1)),
            jnp.zeros(()),
        )
        return Bridges(latent, zero, zero, jnp.zeros(shape, jnp.int32), jnp.log(2 / count**0.5))

    def statistics(self, sigma2: Scalar, bridges: Bridges) -> Statistics:
        nodes = self.basis.nodes

        def add(total: Occupation, batch: tuple[Segments, Latent]) -> tuple[Occupation, None]:
            part = bridge.occupation(*batch, jnp.float32(sigma2), nodes)
            return jax.tree.map(jnp.add, total, part), None

        empty = jnp.zeros(nodes, sigma2.dtype)
        total, _ = jax.lax.scan(add, Occupation(empty, empty), (self.segments, bridges.latent))
        return statistics(self.basis, total, self.equilibrium).with_sigma2(sigma2)

    def force(self, theta: Float[Array, " size"]) -> Float32[Array, " nodes"]:
        return jnp.float32(force_table(self.basis, theta, self.basis.nodes, self.equilibrium))

    def move_bridges(
        self,
        key: PRNGKeyArray,
        force: Float32[Array, " nodes"],
        sigma2: Scalar,
        bridges: Bridges,
        warming_up: bool | Bool[Array, ""],
    ) -> Bridges:
        def move(batch: tuple[Array, Segments, Latent]) -> tuple[Latent, Array, Array]:
            keys, segments, latent = batch
            windings = self.turns, self.wrapped
            return bridge.move_bridges(
                keys, force, segments, latent, jnp.float32(sigma2), *windings
            )

        keys = bridge.fast_keys(key, (len(bridges.taken), 3))
        real = self.segments.step > 0
        latent, log_weight, taken = jax.lax.map(move, (keys, self.segments, bridges.latent))
        share = (taken & real).sum(dtype=float) / real.sum()
        counts = jnp.where(warming_up, 0, bridges.taken + taken)
        return Bridges(latent, log_weight.sum(dtype=float), share, counts, bridges.log_width)

    def move_sigma(
        self,
        key: PRNGKeyArray,
        theta: Float[Array, " size"],
        sigma2: Scalar,
        bridges: Bridges,
        gain: Scalar,
    ) -> tuple[Scalar, Bridges]:
        """After Move III: a random walk on log sigma^2, with the standard bridges held fixed."""
        force, real = self.force(theta), self.segments.step > 0
        jumps = (self.segments.increment + bridges.latent.winding).astype(float)
        squares = jnp.where(real, jumps**2 / jnp.where(real, self.segments.step, 1), 0).sum()

        def log_ends(sigma2: Array) -> Array:
            log_sigma2 = jnp.log(sigma2)
            return log_sigma2_prior(log_sigma2) - (real.sum() * log_sigma2 + squares / sigma2) / 2

        def step(
            current: tuple[Array, Array], key: PRNGKeyArray
        ) -> tuple[tuple[Array, Array], Array]:
            draw_key, accept_key = jax.random.split(key)
            sigma2 = current[0] * jnp.exp(jnp.exp(bridges.log_width) * jax.random.normal(draw_key))
            weights = jax.lax.map(
                lambda batch: bridge.log_girsanov(force, batch[0], batch[1], jnp.float32(sigma2)),
                (self.segments, bridges.latent),
            )
            score = weights.sum(dtype=float) + log_ends(sigma2)
            return accept(accept_key, score - current[1], (sigma2, score), current)

        start = sigma2, bridges.log_weight + log_ends(sigma2)
        (sigma2, _), rates = jax.lax.scan(step, start, jax.random.split(key, SIGMA_STEPS))
        log_width = bridges.log_width + gain * (rates.mean() - SIGMA_ACCEPTANCE)
        return sigma2, bridges._replace(log_width=log_width)

    def worst_acceptance(self, rates: Float[AnyArray, "batches segments"], xp: Namespace) -> Any:
        """Of each segment's rate of acceptance."""
        return xp.nanquantile(xp.where(self.segments.step > 0, rates, np.nan), WORST_SHARE)
