"""The likelihood of the positions alone: each group's values have the density exp(-F - U) / Z."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxdrift._evidence.histograms import Histograms, potential
from jaxdrift._likelihood.pairs import LOGARITHM
from jaxdrift._likelihood.transition import Process
from jaxdrift._model.arrays import AnyArray, Number, Scalar


class Occupied(NamedTuple):
    """`sizes` are the groups' effective numbers of values, and `counts` all of those by node."""

    counts: Float[AnyArray, " nodes"]
    sizes: Float[AnyArray, " groups"]
    node: Int[AnyArray, "groups width"]
    log_weight: Float[AnyArray, "groups width"]

    def operations(self) -> float:
        return float(LOGARITHM * self.node.size)

    def log_likelihood(self, process: Process, noise_variance: Number) -> Scalar:
        """Up to a constant."""
        energy = potential(process.force, jnp)
        logs = self.log_weight - energy.at[self.node].get(mode="promise_in_bounds")
        return -(self.counts * energy).sum() - (self.sizes * jax.nn.logsumexp(logs, axis=1)).sum()


def occupied(seen: Histograms, sizes: np.ndarray) -> Occupied:
    counts = seen.total(sizes[:, None] * seen.share)
    return Occupied(counts, sizes, seen.node.astype(np.int32), seen.log_width - seen.energy)
