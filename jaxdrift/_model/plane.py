"""The model in two coordinates: a product basis, its priors, and standard units.

In standard units, with J the quarter turn that takes (u, v) to (v, -u), the drift is

    b = D (c - grad U) + J grad Q - Q J grad U,    Q = q sqrt(det D).

The terms in Q leave the density exp(-U) as it is, and so make the current. The tilt c drives the
path round a period. Where it is zero, U is the free energy.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdrift._model.arrays import Namespace
from jaxdrift._model.bases import fourier_design
from jaxdrift._model.priors import Hierarchy

PLANE_SHARE = 0.7
"""Of the ring, for the data of a coordinate on the line. The rest lets the surface close up."""

Points = Float[np.ndarray, "... 2"]


class Product:
    """Products of a wave in each coordinate, by the length of their wave vector.

    Each of the `radii` ends a level. With `empty`, a first level holds one function that is zero.
    """

    def __init__(self, radii: Any, empty: bool = False) -> None:
        self.width, self.empty = 2 * int(radii[-1]) + 1, int(empty)
        frequency = (np.arange(self.width) + 1) // 2
        lengths = np.hypot(frequency[:, None], frequency).ravel()
        order = np.argsort(lengths, kind="stable")
        self.places = order[lengths[order] <= radii[-1]]
        self.lengths = np.append([0.0] * empty, lengths[self.places])
        sizes = np.searchsorted(self.lengths, radii, side="right").tolist()
        self.sizes = tuple(dict.fromkeys([1] * empty + sizes))

    @cached_property
    def _lookup(self) -> np.ndarray:
        lookup = np.full(self.width**2, self.sizes[-1])
        lookup[self.places] = self.empty + np.arange(len(self.places))
        return lookup.reshape(self.width, self.width)

    def on_grids(self, theta: Any, across: Any, along: Any, xp: Namespace = np) -> Any:
        """The series, from each coordinate's `waves` at the lines of a grid."""
        padded = xp.concatenate([theta, xp.zeros_like(theta[..., :1])], axis=-1)
        across, along = across[..., : self.width], along[..., : self.width]
        return across @ padded[..., self._lookup] @ xp.swapaxes(along, -1, -2)

    def design(self, y: Points, slope: int | None = None) -> Float[np.ndarray, "... size"]:
        """The functions at the points `y`, or their slopes along one coordinate."""
        axes = [waves(y[..., axis])[..., : self.width] for axis in range(2)]
        if slope is not None:
            index = np.arange(self.width)
            partner, rate = (
                np.maximum(index + 2 * (index % 2) - 1, 0),
                2 * np.pi * ((index + 1) // 2),
            )
            axes[slope] = axes[slope][..., partner] * rate * (2 * (index % 2) - 1)
        found = axes[0][..., self.places // self.width] * axes[1][..., self.places % self.width]
        return np.concatenate([0 * found[..., : self.empty], found], axis=-1)

    def hierarchy(self, log_level: Any, shape: float, scale: float, learns: bool) -> Hierarchy:
        """xi^2 = |k|^(-2 - 2 beta), and s^2 ~ IG(shape, scale). If it `learns`, beta is fitted
        and the tails are the horseshoe's."""
        logs = np.log(np.maximum(self.lengths, 1))
        numbers = -2 * logs, 2 * logs, log_level, shape, scale, scale / shape, 1.5
        arrays = (np.asarray(number, float) for number in numbers)
        return Hierarchy(*arrays, sizes=self.sizes, fit_s2=True, fit_beta=learns, horseshoe=learns)


SURFACE = Product(np.arange(0, 10.1, 0.5))
"""For U: 317 functions, which draw wells down to a thirtieth of a period in standard deviation."""

ROTATION = Product([0, 1, 2, 3], empty=True)
"""For q: none, a constant, and then three levels of waves."""

LEVEL_COST = 0.02
"""Of one more function of U, in the log of the prior: 6 for them all, as in one coordinate."""

SURFACE_PRIOR = SURFACE.hierarchy(-LEVEL_COST * np.array(SURFACE.sizes), 2.5, 2.5, True)
ROTATION_PRIOR = ROTATION.hierarchy(np.log([4, 1, 1, 1, 1]), 1.5, 0.5, False)
"""No rotation has prior probability one half."""

EXTRAS = 5
"""Before the two series: log D of each coordinate, artanh of their correlation, and the tilts."""
EXTRA_SPREADS = np.array([2.0, 2.0, 1.0, 30.0, 30.0])
"""Of their normal priors. Those of log D are about the variance of the steps."""


def waves(y: Any, xp: Namespace = np) -> Any:
    """Of one coordinate, on a new last axis."""
    return fourier_design(y % 1, SURFACE.width, xp)


def tensor_of(extras: Any, guess: Any, xp: Namespace = np) -> Any:
    """D per step, from the extras and a first `guess` of its diagonal."""
    spread, correlation = (
        xp.sqrt(guess * xp.exp(extras[..., :2])),
        xp.tanh(extras[..., 2, None, None]),
    )
    return (
        spread[..., :, None] * spread[..., None, :] * (xp.eye(2) * (1 - correlation) + correlation)
    )


class Chart(NamedTuple):
    """y = (x - origin) / length for each coordinate, and time in steps of `step`."""

    origin: Float[np.ndarray, " 2"]
    length: Float[np.ndarray, " 2"]
    periodic: np.ndarray
    step: float

    def position(self, x: Points) -> Points:
        y = (x - self.origin) / self.length
        return np.where(self.periodic, y % 1, y)

    def place(self, y: Points) -> Points:
        return self.origin + self.length * y

    def moves(self, start: Points, end: Points) -> Points:
        """The short way, in standard units."""
        return end - start - self.periodic * np.rint(end - start)

    @property
    def span(self) -> Float[np.ndarray, "2 2"]:
        """The least and the greatest standard position of each coordinate's data."""
        return 0.5 + np.array([[-0.5], [0.5]]) * np.where(self.periodic, 1, PLANE_SHARE)

    def lines(self, count: int, margin: float = 0.0) -> Float[np.ndarray, "count 2"]:
        """The middles of so many cells over the span, which a `margin` widens on the line."""
        low, high = self.span + np.array([[-margin], [margin]]) * ~self.periodic
        return low + (high - low) * (np.arange(count)[:, None] + 0.5) / count


def mesh(lines: np.ndarray) -> Points:
    return np.stack(np.meshgrid(*lines.T, indexing="ij"), axis=-1)


def chart_of(values: Points, periods: tuple[float | None, ...], step: float) -> Chart:
    """A period starts at 0, unless some values lie well below that."""
    periodic, low, high = (
        np.array([bool(p) for p in periods]),
        values.min(axis=0),
        values.max(axis=0),
    )
    length = np.where(periodic, [period or 0 for period in periods], (high - low) / PLANE_SHARE)
    origin = np.where(periodic, -length / 2 * (low < -0.01 * length), (low + high - length) / 2)
    return Chart(origin, length, periodic, step)
