"""How far a fitted F in one coordinate lies from the histograms, in kT."""

import numpy as np

from jaxdrift._checks.grades.doubts import NORMAL_90
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._results.curves.domain import ROWS_AT_ONCE
from jaxdrift._results.draws import Draws

BINS, BLOCKS = 24, 8
"""The histogram that the density is held against, and the runs that give its error."""


def from_histogram(draws: Draws, density: np.ndarray) -> float:
    """Or the histogram's own error, if that is larger. The `density` is on even nodes."""
    values, (low, high) = draws.observations.values, draws.units.span

    def bins(y: np.ndarray) -> np.ndarray:
        return np.clip((y - low) / (high - low) * BINS, 0, BINS - 1).astype(int)

    cells = bins(draws.units.position(values[:: len(values) // ROWS_AT_ONCE + 1]))
    runs = np.array_split(cells, min(BLOCKS, len(cells)))
    shares = np.array([np.bincount(run, minlength=BINS) / len(run) for run in runs])
    fitted = (
        np.bincount(bins(np.arange(len(density)) / len(density)), density, BINS) / density.sum()
    )
    seen = shares.mean(axis=0) > 0
    share = shares.mean(axis=0)[seen]
    chance = NORMAL_90 * shares.std(axis=0, ddof=1)[seen] / share / len(runs) ** 0.5
    miss = np.log(share / (fitted[seen] + 1e-300))
    return float(np.sqrt(max(share @ chance**2, share @ miss**2)))


def from_windows(evidence: Evidence, energy: np.ndarray) -> float:
    """With no sampler: from the best fit to the windows' histograms."""
    direct = evidence.fine.energy(evidence.as_given.fit)
    cells = np.rint(np.arange(len(direct)) / len(direct) * len(energy)).astype(int)
    return evidence.deviation(energy[cells % len(energy)] - direct)
