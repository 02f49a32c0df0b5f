"""A likelihood in one coordinate, as a function of the vector of parameters."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxdrift._likelihood.transition import Process
from jaxdrift._model.arrays import Number, Scalar
from jaxdrift._model.bases import AnyBasis, force_table
from jaxdrift._model.parameters import Layout
from jaxdrift._model.priors import SIGMA_BASIS, Hierarchy, log_sigma2_prior, sigma_hierarchy
from jaxdrift._model.pytree import pytree, static
from jaxdrift._model.tables import slope
from jaxdrift._model.units import force_from_drift

Vector = Float[Array, " parameters"]

NOISE_SCALE = 0.25**2
"""The mean of the exponential prior on the noise's variance, in periods squared."""


class Likelihood(Protocol):
    """Data, arranged as a pytree."""

    def operations(self) -> float:
        """A rough count for one evaluation."""
        ...

    def log_likelihood(self, process: Process, noise_variance: Scalar) -> Scalar: ...


class NoiseMap(NamedTuple):
    """variance = unit x softplus(origin + offset), with `unit` about its posterior's width.

    Clear noise is then linear in the offset, and so nearly Gaussian; absent noise has no wall
    at zero. The increments fix sigma2 + 2 variance, and `shear` follows that ridge.
    """

    unit: Number
    origin: Number
    shear: Number


@pytree
class Target(Layout):
    """`drift_unit` is the `Model`'s. It is traced, so that one program serves either series."""

    likelihood: Likelihood
    basis: AnyBasis
    sigma2: Number
    noise_variance: Number
    noise_map: NoiseMap | None
    drift_unit: Number
    fit_sigma: bool = static()
    varying: bool = static()
    equilibrium: bool = static()
    nodes: int = static()

    @property
    def sizes(self) -> dict[str, int]:
        extras = {"log_sigma2": int(self.fit_sigma), "noise": int(self.noise_map is not None)}
        return extras | {
            "gamma": self.varying * SIGMA_BASIS.sizes[-1],
            "theta": self.basis.sizes[-1],
        }

    @property
    def priors(self) -> dict[str, Hierarchy]:
        return {"gamma": sigma_hierarchy()} if self.varying else {}

    def reported(self, vector: Vector) -> dict[str, Scalar]:
        sigma2, noise_variance, _ = self.scalars(vector)
        return {"sigma2": sigma2, "noise_variance": noise_variance}

    def scalars(self, vector: Vector) -> tuple[Scalar, Scalar, Scalar]:
        """The sigma2, the noise's variance, and the log prior density of the extras."""
        log_prior, given = jnp.zeros((), vector.dtype), self.split(vector)
        sigma2, variance = jnp.asarray(self.sigma2), jnp.asarray(self.noise_variance)
        log_change = given.log_sigma2.sum()
        if self.noise_map is not None:
            u = self.noise_map.origin + given.noise.sum()
            variance = self.noise_map.unit * jax.nn.softplus(u)
            log_prior += jax.nn.log_sigmoid(u) - variance / NOISE_SCALE
            log_change -= self.noise_map.shear * (variance - self.noise_variance)
        if self.fit_sigma:
            sigma2 *= jnp.exp(log_change)
            log_prior += log_sigma2_prior(jnp.log(sigma2))
        return sigma2, jnp.asarray(variance), log_prior

    def _process(self, theta: Array, gamma: Array, sigma2: Scalar) -> Process:
        series = force_table(self.basis, theta, self.nodes, self.equilibrium)
        if not self.varying:
            return Process(series, None, sigma2)
        g = force_table(SIGMA_BASIS, gamma, self.nodes, True)
        force = force_from_drift(self.drift_unit * series, sigma2, g, slope(g), jnp)
        return Process(jnp.where(self.drift_unit > 0, force, series), g, sigma2)

    def log_density(self, vector: Vector) -> Scalar:
        (sigma2, variance, log_prior), given = self.scalars(vector), self.split(vector)
        process = self._process(given.theta, given.gamma, sigma2)
        return self.likelihood.log_likelihood(process, variance) + log_prior
