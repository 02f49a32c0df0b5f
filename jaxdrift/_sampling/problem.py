"""One fit's data and model, checked and in standard units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._kernels.level import Jump
from jaxdrift._kernels.scale import Terms
from jaxdrift._model.bases import AnyBasis
from jaxdrift._model.priors import AnyPrior, Hierarchy, hierarchy
from jaxdrift._model.units import Units
from jaxdrift._sampling.increments import Increments
from jaxdrift._sampling.survey import Survey

Record = dict[str, Any]
"""What one sweep reports, by name."""


@dataclass(frozen=True, eq=False)
class Problem:
    """`clock` and `noise_variance` are None where they are to be sampled.

    With `euler`, the marginal method's sampler is given Euler's likelihood for the exact one.
    """

    observations: Observations
    units: Units
    pairs: Increments
    survey: Survey
    basis: AnyBasis
    prior: AnyPrior
    clock: float | None
    noise_variance: float | None
    varying: bool
    equilibrium: bool
    jumps: str
    euler: bool

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return hierarchy(self.basis, self.prior)

    @property
    def walk(self) -> float | None:
        return self.basis.walk_probability if self.jumps == "walk" else None


def initial_terms(prior: Hierarchy, s2: float, theta: np.ndarray | None = None) -> Terms:
    """A start at a middling level. Without `theta`, coefficients are of the prior's size."""
    allowed = np.flatnonzero(np.isfinite(prior.log_level))
    level = allowed[np.searchsorted(np.array(prior.sizes)[allowed], 16).clip(max=len(allowed) - 1)]
    s2 = s2 if prior.fit_s2 else prior.s2
    variance = s2 * np.exp(prior.log_xi2 - prior.beta * prior.decay)
    level = level if theta is None else allowed[-1]
    start = prior.active(level) * (np.sqrt(variance) if theta is None else theta)
    return Terms(start, np.int32(level), np.float64(s2), prior.beta, np.ones_like(start))


def record(terms: Terms, prior: Hierarchy, clock: Any, jump: Jump, walk: float | None) -> Record:
    """The entries that every method reports. Levels count from 1 from here on."""
    entries = {"theta": terms.theta, "level": terms.level + 1, "s2": terms.s2, "clock": clock}
    if prior.fit_beta:
        entries["beta"] = terms.beta
    if walk is not None:
        entries.update(proposed_level=jump.proposed + 1, level_acceptance=jump.probability)
    return entries
