"""A basis for functions of two coordinates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxdrift._model.arrays import Namespace
from jaxdrift._model.bases import Decay, fourier_design, fourier_slopes

Points = Float[np.ndarray, "... 2"]


@dataclass(frozen=True)
class Product:
    """Products of a wave in each coordinate, by the length of their wave vector k.

    Each of the `radii` ends a level, and xi^2 = |k|^(-2 - 2 beta). With `empty`, a first level
    holds one function that is zero.
    """

    radii: tuple[float, ...]
    beta: float | str
    empty: bool = False

    @property
    def width(self) -> int:
        return 2 * int(self.radii[-1]) + 1

    @cached_property
    def _lengths(self) -> np.ndarray:
        frequency = (np.arange(self.width) + 1) // 2
        return np.hypot(frequency[:, None], frequency).ravel()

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
        return fourier_design(y % 1, self.width, xp)

    def on_grids(self, theta: Any, across: Any, along: Any, xp: Namespace = np) -> Any:
        """The series, from each coordinate's `waves` (or more) at the lines of a grid."""
        lookup = np.full((self.width, self.width), self.sizes[-1])
        lookup.flat[self.places] = self.empty + np.arange(len(self.places))
        padded = xp.concatenate([theta, xp.zeros_like(theta[..., :1])], axis=-1)
        across, along = across[..., : self.width], along[..., : self.width]
        return across @ padded[..., lookup] @ xp.swapaxes(along, -1, -2)

    def design(self, y: Points, slope: int | None = None) -> Float[np.ndarray, "... size"]:
        """The functions at the points `y`, or their slopes along one coordinate."""
        axes = [self.waves(y[..., axis]) for axis in range(2)]
        if slope is not None:
            axes[slope] = fourier_slopes(axes[slope])
        found = axes[0][..., self.places // self.width] * axes[1][..., self.places % self.width]
        return np.concatenate([0 * found[..., : int(self.empty)], found], axis=-1)


def mesh(lines: np.ndarray) -> Points:
    return np.stack(np.meshgrid(*lines.T, indexing="ij"), axis=-1)
