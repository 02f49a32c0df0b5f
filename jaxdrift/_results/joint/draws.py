"""What a fit in two coordinates produced, and its value at any points."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxdrift._data.joint import JointObservations
from jaxdrift._model.plane import ROTATION, SURFACE, Chart, Points
from jaxdrift._notices import Notice
from jaxdrift._problem.joint import Plane
from jaxdrift._results.lags import Lag
from jaxdrift._results.widening import Widening, widened

ARRAYS = ("theta", "gamma", "tensor", "tilt")


@dataclass(frozen=True, eq=False)
class JointDraws:
    """As `Draws`. The arrays begin with the axes (chains, draws), and are in standard units.

    Attributes:
        theta, gamma: The coefficients of U and of q. See `_model/plane.py`.
        tensor: D, per step between rows.
        checks: The outcome of the checks: `passed`, `verdict`, `advice`, `tests`, and the number
            of `steps` that they saw.
    """

    plane: Plane
    theta: np.ndarray
    gamma: np.ndarray
    tensor: np.ndarray
    tilt: np.ndarray
    samples: dict[str, np.ndarray] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    lag: Lag = field(default_factory=Lag)
    widening: Widening = field(default_factory=dict)
    checks: dict[str, Any] = field(default_factory=dict)
    trust: dict[str, dict[str, str]] | None = None

    @property
    def observations(self) -> JointObservations:
        return self.plane.data

    @property
    def chart(self) -> Chart:
        return self.plane.chart

    @property
    def shows_motion(self) -> bool:
        """If not, the draws rest on the positions alone, and their D is a placeholder."""
        return self.settings.get("method") != "stationary"

    def thinned(self, most: int) -> "JointDraws":
        """About `most` evenly spaced draws, as one chain."""
        count = self.theta.shape[0] * self.theta.shape[1]
        which = np.unique(np.linspace(0, count - 1, most).astype(int))
        arrays = {
            n: getattr(self, n).reshape(count, *getattr(self, n).shape[2:])[None, which]
            for n in ARRAYS
        }
        return replace(self, **arrays)

    @property
    def diffusion(self) -> np.ndarray:
        """D in the user's units, with its allowance."""
        factor = (
            widened(np.ones(self.theta.shape[:2]), "sigma", self.widening)[..., None, None] ** 2
        )
        return (
            factor * self.tensor * np.outer(self.chart.length, self.chart.length) / self.chart.step
        )

    def potential(self, y: Points) -> np.ndarray:
        """U at a list of standard points, up to a constant."""
        return self.theta @ SURFACE.design(y).T

    def potential_slope(self, y: Points) -> np.ndarray:
        return np.stack([self.theta @ SURFACE.design(y, axis).T for axis in (0, 1)], axis=-1)

    def drive(self, y: Points, slope: np.ndarray) -> np.ndarray:
        """All of the drift per step but -D grad U, given that `slope`."""
        q, *change = (self.gamma @ ROTATION.design(y, axis).T for axis in (None, 0, 1))
        turning = np.stack(change, axis=-1) - q[..., None] * slope
        size = np.sqrt(np.linalg.det(self.tensor))[..., None, None]
        return size * turning[..., ::-1] * [1, -1] + self.tilt[..., None, :] @ self.tensor
