"""A basis for functions of two coordinates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxdrift._model.arrays import Namespace
from jaxdrift._model.bases import RAMP_SLOPE, Decay, fourier_design, fourier_slopes

Points = Float[np.ndarray, "... 2"]


@dataclass(frozen=True)
class Product:
    """Products of a wave in each coordinate, by the length of their wave vector k.

    Each of the `radii` ends a level, and xi^2 = |k|^(-2 - 2 beta). With `empty`, a first level
    holds one function that is zero. The coordinates that are `on_line` add the terms of a
    quadratic to the first level, with xi = 1.
    """

    radii: tuple[float, ...]
    beta: float | str
    empty: bool = False
    on_line: tuple[bool, ...] = (False, False)

    @property
    def _waves(self) -> int:
        return 2 * int(self.radii[-1]) + 1

    @property
    def width(self) -> int:
        """Of one coordinate's functions: the waves, and then any two powers."""
        return self._waves + 2 * any(self.on_line)

    @cached_property
    def _lengths(self) -> np.ndarray:
        """The terms of a quadratic have the length 0, and products that are not used infinity."""
        frequency, lengths = (np.arange(self._waves) + 1) // 2, np.full([self.width] * 2, np.inf)
        lengths[: self._waves, : self._waves] = np.hypot(frequency[:, None], frequency)
        if self.on_line[0]:
            lengths[self._waves :, 0] = 0
        if self.on_line[1]:
            lengths[0, self._waves :] = 0
        if all(self.on_line):
            lengths[self._waves, self._waves] = 0
        return lengths.ravel()

    @cached_property
    def places(self) -> np.ndarray:
        """Of the functions, in the square table of all products."""
        order = np.argsort(self._lengths, kind="stable")
        return order[self._lengths[order] <= self.radii[-1]]

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        counts = np.searchsorted(self._lengths[self.places], self.radii, side="right")
        return tuple(dict.fromkeys([1, *(counts + 1).tolist()] if self.empty else counts.tolist()))

    def decay(self) -> Decay:
        logs = np.pad(np.log(np.maximum(self._lengths[self.places], 1)), (int(self.empty), 0))
        return -2 * logs, 2 * logs

    def waves(self, y: Any, xp: Namespace = np) -> Any:
        """Of one coordinate, on a new last axis."""
        waves = fourier_design(y % 1, self._waves, xp)
        if not any(self.on_line):
            return waves
        power = RAMP_SLOPE * (y[..., None] - 0.5)
        return xp.concatenate([waves, power, power**2], axis=-1)

    def slopes(self, waves: np.ndarray) -> np.ndarray:
        """Those of one coordinate's `waves`."""
        found = fourier_slopes(waves[..., : self._waves])
        if not any(self.on_line):
            return found
        powers = RAMP_SLOPE * waves[..., [0, self._waves]] * [1, 2]
        return np.concatenate([found, powers], axis=-1)

    def on_grids(self, theta: Any, across: Any, along: Any, xp: Namespace = np) -> Any:
        """The series, from each coordinate's `waves` (or more) at the lines of a grid."""
        lookup = np.full((self.width, self.width), self.sizes[-1])
        lookup.flat[self.places] = self.empty + np.arange(len(self.places))
        padded = xp.concatenate([theta, xp.zeros_like(theta[..., :1])], axis=-1)
        across, along = across[..., : self.width], along[..., : self.width]
        return across @ padded[..., lookup] @ xp.swapaxes(along, -1, -2)

    def within(self, whole: "Product") -> np.ndarray:
        """Which functions of a basis with more coordinates `on_line` are this one's."""
        row, column = np.divmod(self.places, self.width)
        return np.isin(whole.places, row * whole.width + column)

    def design(self, y: Points, slope: int | None = None) -> Float[np.ndarray, "... size"]:
        """The functions at the points `y`, or their slopes along one coordinate."""
        axes = [self.waves(y[..., axis]) for axis in range(2)]
        if slope is not None:
            axes[slope] = self.slopes(axes[slope])
        found = axes[0][..., self.places // self.width] * axes[1][..., self.places % self.width]
        return np.concatenate([0 * found[..., : int(self.empty)], found], axis=-1)


def mesh(lines: np.ndarray) -> Points:
    return np.stack(np.meshgrid(*lines.T, indexing="ij"), axis=-1)
