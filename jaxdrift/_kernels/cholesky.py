"""Gaussian statistics, and one Cholesky factor of fixed size that serves every level.

The factor of the largest model holds each smaller model's as a leading block (Section 5.2 of
the paper), so a level is a mask and no shape ever changes.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jaxtyping import Bool, Float

from jaxdrift._model.arrays import AnyArray, ArrayT, Scalar

CORNER = 1e30
"""Any number above z . z keeps the bordered matrix positive definite, and changes nothing else."""


class Factor(NamedTuple):
    """The posterior of the coefficients, given their prior standard deviations `scale`.

    It factors I + scale Sigma scale rather than the paper's W. That matrix has no eigenvalue
    below one, and a scale of zero simply removes a coefficient. `z` solves lower z = scale mu.
    """

    lower: Float[Array, "size size"]
    z: Float[Array, " size"]
    scale: Float[Array, " size"]

    def log_evidence(self, sizes: tuple[int, ...]) -> Float[Array, " levels"]:
        """log p(x | j, s^2) for each model j (Lemma 3)."""
        terms = self.z**2 / 2 - jnp.log(jnp.diagonal(self.lower))
        return jnp.cumsum(terms)[np.array(sizes) - 1]

    def solve(
        self, active: Bool[AnyArray, " size"], normals: Float[Array, " size"]
    ) -> Float[Array, " size"]:
        """Coefficients of the model `active`: a draw for standard normals, the mean for zeros."""
        masked = jnp.where(active, self.z + normals, 0)
        return self.scale * solve_triangular(self.lower, masked, lower=True, trans="T")

    def whiten(self, theta: Float[Array, " size"]) -> Float[Array, " size"]:
        """The normals that `solve` turns into `theta`, in its active entries."""
        unit = theta / jnp.where(self.scale > 0, self.scale, 1)
        return jnp.matmul(unit, self.lower, precision="highest") - self.z


class Gaussian(NamedTuple, Generic[ArrayT]):
    """The log likelihood theta . mu - theta . gram . theta / 2; gram is the paper's Sigma."""

    mu: Float[ArrayT, " size"]
    gram: Float[ArrayT, "size size"]

    def factor(self, variance: Float[Array, " size"]) -> Factor:
        """With mu as a last row, the factorisation solves for z too, which saves a call."""
        scale, size = jnp.sqrt(variance), len(variance)
        column = self.mu[:, None]
        bordered = jnp.block(
            [[self.gram, column], [column.T, jnp.full((1, 1), CORNER, scale.dtype)]]
        )
        both = jnp.append(scale, 1)
        matrix = both[:, None] * bordered * both
        # Rounding makes the gram slightly indefinite where the path never went.
        diagonal = (1 + matrix) * (1 + 4 * jnp.finfo(scale.dtype).eps)
        matrix = jnp.where(np.eye(size + 1, dtype=bool), diagonal, matrix)
        # It is symmetric, and its transpose is already laid out as LAPACK wants it.
        lower = jax.lax.linalg.cholesky(matrix.T, symmetrize_input=False)
        return Factor(lower[:size, :size], lower[size, :size], scale)

    def energy(self, theta: Float[Array, " size"]) -> Scalar:
        """theta . gram . theta: the squared drift, integrated along the path."""
        return jnp.einsum("i,ij,j", theta, self.gram, theta, precision="highest")

    def with_sigma2(self, sigma2: Scalar) -> "Gaussian":
        """Turn time in steps into the standard time tau, which is sigma2 times as long."""
        return Gaussian(self.mu, sigma2 * self.gram)
