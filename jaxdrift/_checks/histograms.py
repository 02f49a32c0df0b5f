"""How far a fitted F lies from the histograms, in kT."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdrift._checks.grades.doubts import NORMAL_90
from jaxdrift._evidence.evidence import Evidence

BLOCKS = 8
"""Of time. They give the histogram's error."""


class Misses(NamedTuple):
    """For each bin: its `share` of the rows and its `fitted` one; the logarithm of their ratio; and
    the histogram's own error in that, at 90%. An empty bin counts as half a row."""

    share: np.ndarray
    fitted: np.ndarray
    miss: np.ndarray
    chance: np.ndarray

    def where_the_rows_lie(self) -> float:
        """The miss, or the histogram's own error if that is larger."""
        return float(np.sqrt(max(self.share @ self.miss**2, self.share @ self.chance**2)))

    def beyond_chance(self) -> float:
        """Also where only the fit has mass, as it has in a well that is not there."""
        weights = np.maximum(self.share, self.fitted)
        return float(np.sqrt(max(weights @ (self.miss**2 - self.chance**2), 0)))


def from_histogram(
    y: np.ndarray, fitted: np.ndarray, bin_of: Callable[[np.ndarray], np.ndarray]
) -> Misses:
    """Of the standard positions `y`, which `bin_of` takes to bins. `fitted` is the mass in each."""
    cells = bin_of(y)
    runs, fitted = np.array_split(cells, min(BLOCKS, len(cells))), fitted / fitted.sum()
    shares = np.array([np.bincount(run, minlength=len(fitted)) / len(run) for run in runs])
    share = shares.mean(axis=0)
    floored = np.maximum(share, 0.5 / len(cells))
    error = np.where(share > 0, shares.std(axis=0, ddof=1) / floored / len(runs) ** 0.5, 1)
    return Misses(share, fitted, np.log(floored / (fitted + 1e-300)), NORMAL_90 * error)


def from_windows(evidence: Evidence, energy: np.ndarray) -> float:
    """With no sampler: from the best fit to the windows' histograms."""
    direct = evidence.fine.energy(evidence.as_given.fit)
    cells = np.rint(np.arange(len(direct)) / len(direct) * len(energy)).astype(int)
    return evidence.deviation(energy[cells % len(energy)] - direct)
