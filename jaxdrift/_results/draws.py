"""What a fit produced, and its value as functions of position."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._model.bases import AnyBasis, fourier_design
from jaxdrift._model.priors import AnyPrior
from jaxdrift._model.units import Units, typical_step
from jaxdrift._notices import Notice
from jaxdrift._results.lags import Lag
from jaxdrift._results.widening import Widening, widened


class Fields(NamedTuple):
    """Draws in standard units (see `units`), each of shape (chains, draws, positions)."""

    force: np.ndarray
    log_sigma: np.ndarray
    log_sigma_slope: np.ndarray

    @property
    def drift(self) -> np.ndarray:
        """Ito's drift per unit of tau."""
        return np.exp(2 * self.log_sigma) * (self.force + self.log_sigma_slope)


class Stretches(NamedTuple):
    """Rough draws of theta from parts of runs under a changing bias: from all rows up to each of
    the times `ends`, and from the second half alone."""

    ends: np.ndarray
    so_far: np.ndarray
    late: np.ndarray


@dataclass(frozen=True, eq=False)
class Draws:
    """The sampler's output, just as it was drawn, with all that is needed to read it.

    Attributes:
        theta: Coefficients of the force, (chains, draws, functions); zero above the level.
        gamma: Fourier coefficients of log sigma(x), likewise, or None if sigma is constant.
        samples: Scalars of shape (chains, draws). Always `level`, `s2` and `sigma` (in the user's
            units; its geometric mean if it varies). Where sampled: `beta`, `noise` (also when
            known and not zero) and `sigma_level`. Levels count from 1.
        stats: How the sampler fared at each draw, such as `acceptance`; shape (chains, draws).
        weighted_mean: The Rao-Blackwellised mean of sigma2 * theta, or None if there is none.
        settings: The options in force and what was chosen, as JSON values: `method`, `reason`,
            `sigma`, `noise`, `jumps`, `chains`, `warmup`, `draws`, `seed` and the method's own.
        verdict: If the draws rest on the positions alone, the outcome of the checks that were
            made: `passed`, `verdict`, `advice` and `tests`. Otherwise None.
        slow: The tests of the slow motion that were made, as in the summary.
        least_wells: 1, but 0 from a file of a release that could find none.
        trust: The grades as they were saved, or None if they are still to be worked out.
    """

    observations: Observations
    units: Units
    basis: AnyBasis
    prior: AnyPrior
    equilibrium: bool
    theta: np.ndarray
    gamma: np.ndarray | None
    samples: dict[str, np.ndarray]
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    weighted_mean: np.ndarray | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    lag: Lag = field(default_factory=Lag)
    widening: Widening = field(default_factory=dict)
    verdict: dict[str, Any] | None = None
    slow: tuple[dict[str, Any], ...] = ()
    stretches: Stretches | None = None
    least_wells: int = 1
    trust: dict[str, dict[str, str]] | None = None

    @cached_property
    def sigma(self) -> np.ndarray:
        """For answers, so with its allowance."""
        return widened(self.samples["sigma"], "sigma", self.widening)

    @cached_property
    def row_step(self) -> float:
        """The typical time between two rows. `units.step` is that of the lag."""
        return typical_step(self.observations.steps)

    @property
    def sigma2(self) -> np.ndarray:
        """The clock of the model. It is as sampled, since times have an allowance of their own."""
        return self.samples["sigma"] ** 2 * self.units.sigma2(1.0)

    def thinned(self, most: int) -> "Draws":
        """About `most` of the draws, evenly spaced in each chain."""
        kept = np.s_[:, :: -(-self.samples["sigma"].size // most)]
        gamma = None if self.gamma is None else self.gamma[kept]
        samples = {name: values[kept] for name, values in self.samples.items()}
        return replace(self, theta=self.theta[kept], gamma=gamma, samples=samples)

    def design(self, y: np.ndarray) -> np.ndarray:
        """The basis at `y`, such that the force is `design(y) @ theta`."""
        design = self.basis.design(y)
        if not self.equilibrium:
            return design
        nodes = max(1024, self.basis.sizes[-1])
        return design - self.basis.design(np.arange(nodes) / nodes).mean(axis=0)

    def fields(self, y: np.ndarray, which: Any = slice(None)) -> Fields:
        """The draws `which` of each chain at the standard positions `y`."""
        force = self.theta[:, which] @ self.design(y).T
        if self.gamma is None:
            flat = np.broadcast_to(0.0, force.shape)
            return Fields(force, flat, flat)
        gamma = self.gamma[:, which, 1:]
        waves = fourier_design(y % 1, self.gamma.shape[-1])[:, 1:]
        index = np.arange(waves.shape[1])
        slopes = waves[:, index ^ 1] * 2 * np.pi * (index // 2 + 1) * (1 - 2 * (index % 2))
        return Fields(force, gamma @ waves.T, gamma @ slopes.T)
