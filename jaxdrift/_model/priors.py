"""Priors on the level, the scale and the coefficients, and on sigma and the noise."""

import dataclasses
import math
from typing import Any, Generic

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxdrift._model.arrays import AnyArray, ArrayT, Namespace, Number, Scalar
from jaxdrift._model.bases import AnyBasis, Basis, Fourier, Line
from jaxdrift._model.product import Product
from jaxdrift._model.pytree import check_choice, check_count, check_number, pytree, static
from jaxdrift._notices import InputError

LOG_BETA = (math.log(1.5), 0.5)
"""Mean and standard deviation of log beta, when it is fitted."""

LOG_SIGMA2 = (math.log(0.01), 4.0)
"""Mean and standard deviation of log(sigma^2 step / period^2), at the typical step.

It is nearly flat, has no units, and must be proper: for angles the likelihood does not vanish
as sigma grows.
"""

LOCAL_LIMIT = 1e3
"""Where the horseshoe's half-Cauchy scales are truncated, to keep the factorisation stable.

The horseshoe is from Carvalho, Polson and Scott (2009), PMLR 5, 73-80.
"""

FLAT_PRECISION = 1e-8
"""Stands in for the zero precision of a flat prior, since the kernels need a finite variance."""


@pytree
class Prior:
    """The paper's prior: p(j) ~ exp(-c m_j), s^2 ~ IG(a, b), theta_l ~ N(0, s^2 xi_l^2).

    Args:
        a, b: Shape and scale of the inverse gamma prior on s^2.
        c: The cost of one more basis function.
        s2: Fix s^2 at this value.
        level: Fix the level, counted from 1.
        tails: "horseshoe" multiplies each xi_l by a half-Cauchy scale of its own, so that a few
            coefficients can be large while the rest shrink.
    """

    a: Number = 2.5
    b: Number = 2.5
    c: Number = -math.log(0.95)
    s2: Number | None = None
    level: int | None = static(default=None)
    tails: str = static(default="normal")

    def __post_init__(self) -> None:
        check_number("a", self.a)
        check_number("b", self.b)
        check_number("c", self.c, zero=True)
        check_choice("tails", self.tails, ("normal", "horseshoe"))
        if self.s2 is not None:
            check_number("s2", self.s2)
        if self.level is not None:
            check_count("level", self.level, 1, 1024)


@pytree
class GaussianPrior:
    """The prior with precision eta ((-Laplacian)^p + kappa), cut off at the basis's last level.

    From Papaspiliopoulos, Pokern, Roberts and Stuart (2012), Biometrika 99, 511-531. The sine
    and the cosine of frequency k both have precision eta ((2 pi k)^(2p) + kappa). With kappa = 0
    the constant's prior is flat; a variance of 10^8 stands in for that.
    """

    eta: Number = 0.02
    kappa: Number = 0.0
    p: Number = 2

    def __post_init__(self) -> None:
        check_number("eta", self.eta)
        check_number("kappa", self.kappa, zero=True)
        check_number("p", self.p)


AnyPrior = Prior | GaussianPrior

LINE_PRIOR = Prior(a=0.5, b=50.0)
"""On the line the ring is many times as long as the process's spread, so a drift that holds it
there has large coefficients. The paper's scale would shrink them, and the bands would not cover."""


def plain_prior(periodic: bool) -> Prior:
    """With normal tails."""
    return Prior() if periodic else LINE_PRIOR


def plain_model(
    basis: AnyBasis | None, prior: AnyPrior | None, periodic: bool
) -> tuple[AnyBasis, AnyPrior]:
    """The default with a fixed beta and normal tails. Naming either part selects the paper's for
    the other."""
    if basis is None and prior is None:
        return Fourier() if periodic else Line(), plain_prior(periodic)
    if isinstance(basis, Basis) and not periodic:
        basis = basis.on_the_line()
    return Fourier() if basis is None else basis, Prior() if prior is None else prior


@pytree
class Hierarchy(Generic[ArrayT]):
    """A basis's decay and a prior, in the one form that the kernels use."""

    log_xi2: Float[ArrayT, " size"]
    decay: Float[ArrayT, " size"]
    log_level: Float[ArrayT, " levels"]
    a: Float[ArrayT, ""]
    b: Float[ArrayT, ""]
    s2: Float[ArrayT, ""]
    beta: Float[ArrayT, ""]
    sizes: tuple[int, ...] = static()
    fit_s2: bool = static()
    fit_beta: bool = static()
    horseshoe: bool = static()

    def xi2(self, beta: Number) -> Float[Array, " size"]:
        return jnp.exp(self.log_xi2 - beta * self.decay)

    @property
    def typical_variance(self) -> Any:
        """Of the coefficients, at the first values of s^2 and beta."""
        return self.s2 * np.exp(self.log_xi2 - self.beta * self.decay)

    def active(self, level: int | np.integer | Int[AnyArray, ""]) -> Bool[AnyArray, " size"]:
        """Which coefficients belong to the model `level`, counted from 0."""
        return np.searchsorted(self.sizes, np.arange(self.sizes[-1]), side="right") <= level

    def log_density(self, log_s2: Scalar, log_beta: Scalar) -> Scalar:
        """The hyperprior, as a density of the logarithms, up to a constant."""
        scale = -log_s2 * self.a - jnp.exp(-log_s2) * self.b
        smoothness = -0.5 * ((log_beta - LOG_BETA[0]) / LOG_BETA[1]) ** 2
        return scale + smoothness if self.fit_beta else scale


def hierarchy(basis: Any, prior: AnyPrior, xp: Namespace = np) -> Hierarchy:
    """Combine a basis and a prior, with NumPy or (to differentiate) with `xp=jax.numpy`."""
    if not isinstance(basis, AnyBasis | Product):
        raise InputError(f"basis must be jd.Fourier(), jd.Schauder() or jd.Basis(), not {basis!r}.")
    if not isinstance(prior, AnyPrior):
        raise InputError(f"prior must be jd.Prior() or jd.GaussianPrior(), not {prior!r}.")
    (log_xi2, decay), beta = basis.decay(), basis.beta
    if isinstance(prior, GaussianPrior):
        if not isinstance(basis, Fourier):
            raise InputError("GaussianPrior is defined on the Fourier basis: pass jd.Fourier().")
        waves = (2 * np.pi * (np.arange(2, basis.sizes[-1] + 1) // 2)) ** (2 * prior.p)
        precision = prior.eta * (xp.concatenate([xp.zeros(1), waves]) + prior.kappa)
        log_xi2, decay, beta = -xp.log(precision + FLAT_PRECISION), 0 * decay, 1.0
        prior = Prior(s2=1.0, level=basis.max_level)
    log_level = -prior.c * xp.asarray(basis.sizes)
    if prior.level is not None:
        if prior.level > len(basis.sizes):
            raise InputError(
                f"level={prior.level} is above the basis's max_level={len(basis.sizes)}: "
                "raise max_level, or fix a lower level."
            )
        log_level = np.where(np.arange(len(basis.sizes)) == prior.level - 1, 0.0, -np.inf)
    fit_beta = isinstance(beta, str)
    s2 = prior.b / prior.a if prior.s2 is None else prior.s2
    numbers = log_xi2, decay, log_level, prior.a, prior.b, s2, 1.5 if fit_beta else beta
    return Hierarchy(
        *(xp.asarray(number, dtype=float) for number in numbers),
        sizes=basis.sizes,
        fit_s2=prior.s2 is None,
        fit_beta=fit_beta,
        horseshoe=prior.tails == "horseshoe",
    )


SIGMA_BASIS = Fourier(beta=1.0, max_level=12)
"""The series for log sigma(x). Its constant is unused: `sigma2` carries the overall size."""

SIGMA_LEVEL_RATIO = 0.8
"""The prior odds of each further harmonic in a sigma that varies. A choice, not a measurement."""


def optional_series(basis: Any, odds: np.ndarray) -> Hierarchy:
    """The prior on a series that the model may lack. Its first level, which is no function, has
    prior probability one half. The others share the rest by their `odds`."""
    log_level = np.log(np.append(1.0, odds / odds.sum()))
    return dataclasses.replace(hierarchy(basis, Prior(a=1.5, b=0.5)), log_level=log_level)


def sigma_hierarchy() -> Hierarchy:
    """The prior on log sigma(x)."""
    return optional_series(SIGMA_BASIS, SIGMA_LEVEL_RATIO ** np.arange(SIGMA_BASIS.max_level - 1))


def log_sigma2_prior(log_sigma2: Scalar) -> Scalar:
    return -0.5 * ((log_sigma2 - LOG_SIGMA2[0]) / LOG_SIGMA2[1]) ** 2
