"""The forward-backward algorithm of hidden Markov models, on a lattice, for noisy observations."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from jaxdrift._checks.steps.laws.lattice import Lattice, rungs_of
from jaxdrift._checks.steps.laws.paths import Pieces
from jaxdrift._results.curves.diffusion import Scores, Smoothed

SUBCELLS = 128
"""Observations are rounded to 1 / SUBCELLS of a cell, so that the noise's law is a look-up."""

FLOOR = 1e-12
"""No probability is less: a wild value cannot empty the filter, nor float32 go subnormal."""

MOST_STORED = 1 << 24
"""Probabilities held at once: 64 MiB. Further pieces wait their turn."""

NOISE_REACH = 5
"""The noise's law is wrapped round the ring out to this many standard deviations."""

MOST_IMAGES = 5
"""On either side. Noise that would need more is as wide as the ring, and so nearly uniform."""


class LatticeFilter:
    def __init__(self, lattice: Lattice, noise: float, speed: float) -> None:
        """`speed` is the net move in one step, opposite which the ring is cut to have a CDF."""
        self.lattice, self.speed, self._matrices = lattice, speed, {}
        size, turns = lattice.size, lattice.turns
        # From an observation at each fraction of a cell, to the nodes of two rounds of the ring.
        offset = (np.arange(2 * size) - np.arange(SUBCELLS)[:, None] / SUBCELLS) / lattice.cells
        offset = (offset + turns / 2) % turns - turns / 2
        count = min(int(NOISE_REACH * noise / turns + 0.5), MOST_IMAGES)
        images = (offset + turns * np.arange(-count, count + 1)[:, None, None]) / noise
        density = np.exp(-0.5 * images**2).sum(axis=0) / (noise * np.sqrt(2 * np.pi)) + FLOOR
        ripple = special.ndtr(-images).sum(axis=0) - count - 0.5 + offset / turns
        self.density, self.ripple, self.offset = (
            sliding_window_view(table.astype(np.float32), size, axis=1)
            for table in (density, ripple, offset)
        )

    def filter(self, pieces: Pieces, smooth: bool) -> Scores | Smoothed:
        width = max(1, MOST_STORED // (len(pieces.y) * self.lattice.size))
        rounded = np.rint(pieces.y * self.lattice.cells * SUBCELLS).astype(int)
        run = self._smooth if smooth else self._score
        parts = [
            run(rounded[:, first : first + width], pieces.steps[:, first : first + width])
            for first in range(0, rounded.shape[1], width)
        ]
        return (Smoothed if smooth else Scores)(*np.concatenate(parts, axis=2))

    def _score(self, rounded: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The CDF of the noise is a ramp and a periodic ripple; the ramp needs no averaging."""
        predicted, density = self._forward(rounded, steps)
        ring = self.lattice.size * SUBCELLS
        ahead = np.rint(self.speed * steps * self.lattice.cells * SUBCELLS).astype(int)
        cut = np.roll(rounded, 1, axis=0) + ahead - ring // 2
        pit = (rounded - cut) % ring / ring
        for row, law in enumerate(predicted):
            ripple = self._at(self.ripple, rounded[row]) - self._at(self.ripple, cut[row])
            pit[row] += np.vecdot(law, ripple)
        return np.stack([pit, density])

    def _smooth(self, rounded: np.ndarray, steps: np.ndarray) -> np.ndarray:
        predicted, _ = self._forward(rounded, steps)
        moments, backward = np.empty((2, *rounded.shape)), np.ones_like(predicted[0])
        for row in range(len(rounded) - 1, -1, -1):
            backward *= self._at(self.density, rounded[row])
            backward /= backward.max(axis=1, keepdims=True)
            smoothed, offset = predicted[row] * backward, self._at(self.offset, rounded[row])
            smoothed /= smoothed.sum(axis=1, keepdims=True)
            moments[0, row] = mean = np.vecdot(smoothed, offset)
            moments[1, row] = np.vecdot(smoothed, (offset - mean[:, None]) ** 2)
            backward = self._carry(backward + FLOOR, steps[row], backwards=True)
        return moments

    def _forward(self, rounded: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The law of each hidden position given earlier observations, and each one's density."""
        predicted = np.empty((*rounded.shape, self.lattice.size), np.float32)
        density, filtered = np.empty(rounded.shape), np.ones_like(predicted[0])
        for row in range(len(rounded)):
            predicted[row] = self._carry(filtered, steps[row])
            filtered = predicted[row] * self._at(self.density, rounded[row])
            density[row] = total = filtered.sum(axis=1)
            filtered = filtered / total[:, None] + FLOOR**2
        return predicted, density

    def _carry(self, values: np.ndarray, steps: np.ndarray, backwards: bool = False) -> np.ndarray:
        """Move each piece's values over its own step. Nothing is carried over a path's start."""
        carried = np.full_like(values, 1 / self.lattice.size)
        moving = np.flatnonzero(steps)
        rungs = rungs_of(steps[moving])
        for rung in set(rungs.tolist()):
            matrix, which = self._matrix(rung), moving[rungs == rung]
            carried[which] = values[which] @ (matrix.T if backwards else matrix)
        return carried

    def _matrix(self, rung: int) -> np.ndarray:
        if rung not in self._matrices:
            rows = self.lattice.transition(rung).astype(np.float32) + FLOOR
            self._matrices[rung] = self.lattice.whole(rows)
        return self._matrices[rung]

    def _at(self, table: np.ndarray, rounded: np.ndarray) -> np.ndarray:
        cell, fraction = np.divmod(rounded, SUBCELLS)
        return table[fraction, -cell % self.lattice.size]
