"""Draws of the drift and sigma as tables, continued past the data's range on the line."""

from typing import Any, NamedTuple

import numpy as np

from jaxdrift._model.arrays import Namespace
from jaxdrift._results.curves import curves
from jaxdrift._results.curves.domain import MARGIN
from jaxdrift._results.draws import Draws

NODES = 1536
"""Along a period. Straight lines between them read the sixtieth harmonic to 1%."""


class Continued(NamedTuple):
    """Tables of (draws, nodes), in standard positions and typical steps. Node 0 is at `first`.

    On the line the outermost cells go on for ever. As in `FittedModel`, sigma is level there, and
    the drift has the slope of a spring that would hold a path to the data's variance.
    """

    drifts: Any
    sigmas: Any
    first: Any
    periodic: Any

    def _read(self, table: Any, draw: Any, y: Any, xp: Namespace) -> Any:
        place = (xp.where(self.periodic, y % 1, y) - self.first) * NODES
        cell = xp.clip(xp.floor(place), 0, table.shape[1] - 2).astype("int32")
        left = table[draw, cell]
        return left + (place - cell) * (table[draw, cell + 1] - left)

    def drift(self, draw: Any, y: Any, xp: Namespace = np) -> Any:
        return self._read(self.drifts, draw, y, xp)

    def sigma(self, draw: Any, y: Any, xp: Namespace = np) -> Any:
        return self._read(self.sigmas, draw, y, xp)


def continued(draws: Draws) -> Continued:
    units = draws.units
    half = min(int(NODES * units.share * (0.5 + MARGIN)), NODES // 2)
    y = 0.5 + np.arange(-half, half + 1) / NODES
    drifts = np.concatenate(curves.drift(draws, y)) * units.step / units.length
    sigmas = np.concatenate(curves.sigma(draws, y)) * units.step**0.5 / units.length
    if units.periodic:
        return Continued(drifts, sigmas, 0.0, True)
    drifts, sigmas = (np.pad(one, ((0, 0), (1, 1)), "edge") for one in (drifts, sigmas))
    variance = draws.observations.values.var() / units.length**2
    drifts[:, [0, -1]] += sigmas[:, [0, -1]] ** 2 / (2 * variance * NODES) * [1, -1]
    return Continued(drifts, sigmas, y[0] - 1 / NODES, False)
