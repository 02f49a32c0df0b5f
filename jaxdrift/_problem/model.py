"""A fit's data and model in any dimension: all that gives its coefficients their meaning."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._model.priors import AnyPrior, Hierarchy, hierarchy
from jaxdrift._model.units import Units


@dataclass(frozen=True, eq=False)
class Model:
    """The unit of time is the typical step of a pair of rows.

    Attributes:
        basis, prior: Of the series theta.
        flow_basis: Of the series for a rotation, in two coordinates.
        walk: The chance that Move II proposes each neighbouring level. None draws from all at once.
        drift_unit: If not 0, the series is not the force f, but Ito's drift per step in this unit.
    """

    observations: Observations
    units: Units
    basis: Any
    prior: AnyPrior
    equilibrium: bool
    flow_basis: Any = field(default=None, kw_only=True)
    walk: float | None = field(default=None, kw_only=True)
    drift_unit: float = field(default=0.0, kw_only=True)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return hierarchy(self.basis, self.prior)

    @cached_property
    def upright(self) -> Units:
        """The chart along the user's own coordinates, in which answers are shown."""
        if self.units.axes is None:
            return self.units
        low, high = np.quantile(self.observations.points, [0, 1], axis=0)
        length = (high - low) / self.units.share
        return self.units._replace(origin=(low + high - length) / 2, length=length, axes=None)

    def presses_cap(self, levels: np.ndarray) -> bool:
        """Whether draws of the level ask for more levels, which a larger basis could give."""
        return False
