"""What the plots, the report and the tables read from a posterior, each worked out once."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._checks.analysis import Analysis
from jaxdrift._report.words import Names, shortened
from jaxdrift._results import curves, domain
from jaxdrift._results.landscape import free_energy
from jaxdrift._results.radial import mean_force_potential
from jaxdrift._results.summary import LEVEL, label

POINTS = 401
MOST_DRAWS = 2000
"""The free energy and sigma(x) are summarised from this many evenly spaced draws at most."""

BINS = 60
"""It divides 360, so that whole degrees fill the bins evenly."""


class Band(NamedTuple):
    """A posterior mean and its pointwise credible band, on the grid."""

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Histogram(NamedTuple):
    edges: np.ndarray
    counts: np.ndarray

    @property
    def centres(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def density(self) -> np.ndarray:
        return self.counts / self.counts.sum() / np.diff(self.edges)


class View:
    """One posterior, on an even grid, with bands of probability `level`."""

    def __init__(self, analysis: Analysis, level: float = LEVEL) -> None:
        self.analysis, self.level = analysis, level
        self.draws, self.data = analysis.draws, analysis.draws.observations
        self.grid = np.linspace(*domain.window(self.draws), POINTS)
        self.positions = self.draws.units.position(self.grid)
        unit = "" if self.data.log else self.data.unit
        self.names = Names(*map(shortened, (label(self.draws), unit, self.data.time_unit)))

    @cached_property
    def summary(self) -> dict[str, Any]:
        return self.analysis.summary()

    @cached_property
    def checks(self) -> dict[str, Any]:
        return self.analysis.residuals

    @cached_property
    def drift(self) -> Band:
        return Band(
            curves.mean_drift(self.draws, self.positions),
            *curves.drift_band(self.draws, self.positions, self.level),
        )

    @cached_property
    def free_energy(self) -> Band:
        return self._band(free_energy(self.draws.thinned(MOST_DRAWS), self.positions))

    @cached_property
    def radial_free_energy(self) -> Band:
        return self._band(mean_force_potential(self.draws.thinned(MOST_DRAWS), self.positions))

    @cached_property
    def sigma(self) -> Band:
        return self._band(self._sigma_draws)

    @cached_property
    def coefficient(self) -> Band:
        """D = sigma^2 / 2."""
        return self._band(self._sigma_draws**2 / 2)

    @cached_property
    def visited(self) -> np.ndarray:
        """Which points of the grid are not in a long stretch without data."""
        return domain.is_visited(self.positions, domain.unvisited(self.draws))

    @cached_property
    def histogram(self) -> Histogram:
        values, (low, high) = self.data.values, self.grid[[0, -1]]
        bins = BINS if len(values) >= 20 * BINS else BINS // 3
        counts = np.zeros(bins, int)
        for part in np.array_split(values, len(values) // domain.ROWS_AT_ONCE + 1):
            offsets = part - low if self.data.period is None else (part - low) % self.data.period
            # The nudge keeps a rounded value that lies on an edge from falling either way.
            cells = (offsets / (high - low) * bins + 1e-9).astype(int)
            counts += np.bincount(np.minimum(cells, bins - 1), minlength=bins)
        return Histogram(np.linspace(low, high, bins + 1), counts)

    @cached_property
    def _sigma_draws(self) -> np.ndarray:
        if self.draws.gamma is None:
            return self.draws.sigma[..., None]
        return curves.sigma(self.draws.thinned(MOST_DRAWS), self.positions)

    def _band(self, values: np.ndarray) -> Band:
        ends = np.quantile(values, [(1 - self.level) / 2, (1 + self.level) / 2], axis=(0, 1))
        return Band(*(np.broadcast_to(row, POINTS) for row in (values.mean(axis=(0, 1)), *ends)))
