"""Standard units: position y = (x - origin) / length, and time in typical steps.

sigma2 is sigma^2 in these units. It converts steps into the time tau in which the process is

    dy = exp(2g) (f + g') dtau + exp(g) dW.

g is log sigma(x) less its mean, and is zero unless sigma varies. Without net rotation the
stationary density is exp(2 int f), whatever g is. The series that the prior is on is the force f
or, where sigma varies on the line, it may be Ito's drift.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxdrift._model.arrays import Namespace

RING_SHARE = 0.6
"""The share of the ring that a series on the line spans. The rest lets its drift close up."""

CELLS = 1000
"""A multiple of 5, so that the ends of a series on the line fall on nodes."""


class Units(NamedTuple):
    """The chart of a fit, which is saved with it. In two coordinates, the entries that differ by
    coordinate are pairs.

    Attributes:
        share: Of the ring, for the data. It is 1 for a coordinate that has a period.
        cells: Along each coordinate, of the grid on which the density is scaled to one.
        axes: In the plane, the chart may be oblique. Its directions are then these columns, and
            `origin` and `length` are along them.
    """

    origin: Any
    length: Any
    step: float
    share: Any
    cells: int
    axes: Any = None

    @property
    def periodic(self) -> Any:
        return self.share == 1

    @property
    def span(self) -> tuple[Any, Any]:
        """The standard positions between which the process lives."""
        return (1 - self.share) / 2, (1 + self.share) / 2

    @property
    def jacobian(self) -> np.ndarray:
        """Of `place`, in two coordinates."""
        return self.length * (np.eye(2) if self.axes is None else self.axes)

    def position(self, x: Any) -> np.ndarray:
        """y in [0, 1], reduced in float64 before dividing so that large x lose no digits.

        An oblique chart leaves out corners of the data's ranges, where y lies beyond that.
        """
        if self.axes is not None:
            return (np.asarray(x, dtype=float) - self.place(0)) @ np.linalg.inv(self.jacobian).T
        return (np.asarray(x, dtype=float) - self.origin) % self.length / self.length

    def place(self, y: Any) -> np.ndarray:
        x = self.origin + self.length * y
        return x if self.axes is None else x @ self.axes.T

    def is_outside(self, x: np.ndarray, margin: float) -> np.ndarray:
        """Which of a list of positions lie beyond the data, by over `margin` of their range."""
        far = abs((x - self.origin) / self.length - 0.5) > self.share * (0.5 + margin)
        return (far & (self.share < 1)).reshape(len(x), np.size(self.share)).any(axis=1)

    def moves(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Between standard positions, the short way."""
        return end - start - self.periodic * np.rint(end - start)

    def lines(self, count: int, margin: float = 0.0) -> np.ndarray:
        """The middles of so many cells over the span, which a `margin` widens on the line."""
        low, high = np.multiply.outer([-margin, margin], self.share < 1) + self.span
        return low + np.multiply.outer(np.arange(count) + 0.5, high - low) / count

    def sigma2(self, sigma: float) -> float:
        return sigma**2 * self.step / self.length**2

    def sigma(self, sigma2: np.ndarray) -> np.ndarray:
        return self.length * np.sqrt(sigma2 / self.step)


def force_from_drift(drift: Any, sigma2: Any, g: Any, g_slope: Any, xp: Namespace = np) -> Any:
    """f, from Ito's drift per step."""
    return drift / sigma2 * xp.exp(-2 * g) - g_slope


def typical_step(steps: np.ndarray) -> float:
    """The median, as one of the steps themselves. A step of 0 starts a path."""
    return float(np.quantile(steps[steps > 0], 0.5, method="lower"))


def ring_about(low: Any, high: Any) -> tuple[Any, Any]:
    """The origin and the length of the ring that holds a range of the line."""
    length = (high - low) / RING_SHARE
    return (low + high - length) / 2, length


def standard_units(values: np.ndarray, steps: np.ndarray, period: float | None) -> Units:
    """Units for a series whose `steps` are 0 where a path starts."""
    step = typical_step(steps)
    if period is not None:
        return Units(0.0, float(period), step, 1.0, CELLS)
    return Units(*ring_about(float(values.min()), float(values.max())), step, RING_SHARE, CELLS)
