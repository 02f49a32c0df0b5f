"""What the plots, the report and the tables read from a posterior, each worked out once."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._fit.analysis import Analysis
from jaxdrift._fit.summary import summarise
from jaxdrift._model.product import mesh
from jaxdrift._report.words import Names, shortened, titled
from jaxdrift._results.curves import curves, domain
from jaxdrift._results.curves.landscape import free_energy
from jaxdrift._results.curves.radial import mean_force_potential
from jaxdrift._results.estimates import LEVEL

POINTS, LINES = 401, 101
MOST_DRAWS = 2000
"""The free energy and sigma(x) are summarised from this many evenly spaced draws at most."""

THIN_END = 0.005
"""The share of the values at either end of the line whose wide band need not be shown whole."""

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
    """One posterior on an even grid, with bands of probability `level`.

    Attributes:
        subject: What the command's table and picture show, and are named after.
    """

    subject: str

    def __init__(self, analysis: Analysis, level: float = LEVEL) -> None:
        self.analysis, self.level = analysis, level
        self.draws, self.data = analysis.draws, analysis.draws.observations
        # Several coordinates have a unit only if they share it.
        units = {"" if axis.log else axis.unit for axis in self.data.axes}
        name = ", ".join(shortened(axis.label) for axis in self.data.axes)
        unit = units.pop() if len(units) == 1 else ""
        self.names = Names(name, shortened(unit), shortened(self.data.time_unit))
        self.axis_titles = [
            titled(shortened(axis.label), "" if axis.log else shortened(axis.unit))
            for axis in self.data.axes
        ]

    @cached_property
    def summary(self) -> dict[str, Any]:
        return summarise(self.analysis)

    def columns(self) -> dict[str, np.ndarray]:
        """Of the command's table."""
        raise NotImplementedError

    def _ends(self, values: np.ndarray) -> np.ndarray:
        """The mean of some draws, and their band."""
        ends = np.quantile(values, [(1 - self.level) / 2, (1 + self.level) / 2], axis=(0, 1))
        return np.stack([values.mean(axis=(0, 1)), *ends])

    def _banded(self, *curves: str) -> dict[str, np.ndarray]:
        ends = "", "_lower", "_upper"
        return {c + end: getattr(self, c)[k] for c in curves for k, end in enumerate(ends)}


class CurveView(View):
    subject = "drift"

    def __init__(self, analysis: Analysis, level: float = LEVEL) -> None:
        super().__init__(analysis, level)
        self.grid = np.linspace(*domain.window(self.draws), POINTS)
        self.lines, self.positions = self.grid[None], self.draws.units.position(self.grid)

    def columns(self) -> dict[str, np.ndarray]:
        radial = ["radial_free_energy"] if self.draws.settings.get("radial") else []
        return {"x": self.grid} | self._banded("drift", "free_energy", "sigma", *radial)

    @property
    def checks(self) -> dict[str, Any]:
        return self.analysis.answers.residuals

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
    def populated(self) -> np.ndarray:
        """The visited points, less the thin ends of a range on the line."""
        if self.data.period is not None:
            return self.visited
        values = self.data.values[:: len(self.data.values) // domain.ROWS_AT_ONCE + 1]
        first, last = np.searchsorted(self.grid, np.quantile(values, [THIN_END, 1 - THIN_END]))
        return self.visited & (first <= np.arange(POINTS)) & (np.arange(POINTS) <= last)

    @cached_property
    def histogram(self) -> Histogram:
        """Of where the time is spent."""
        values = self.data.values[self.analysis.evidence.steady_rows]
        low, high = self.grid[[0, -1]]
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
        return Band(*np.broadcast_to(self._ends(values), (3, POINTS)))


class SurfaceView(View):
    """Its grid has the shape (LINES, LINES), and includes the ends of each range."""

    subject = "surface"

    def __init__(self, analysis: Analysis, level: float = LEVEL) -> None:
        super().__init__(analysis, level)
        self.answers, units = analysis.answers, self.draws.upright
        lines = np.linspace(units.span[0], units.span[1], LINES)
        self.lines, self.positions = units.place(lines).T, mesh(lines).reshape(-1, 2)
        if units is not self.draws.units:
            self.positions = self.draws.units.position(units.place(self.positions))

    def columns(self) -> dict[str, np.ndarray]:
        x, y = mesh(self.lines.T).reshape(-1, 2).T
        return {"x": x, "y": y, **self._banded("free_energy"), "visited": self.visited}

    def gridded(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(LINES, LINES, *values.shape[1:])

    @cached_property
    def coverage(self) -> np.ndarray:
        """Over one half where there are data. It is smooth, so that its contour is."""
        grid = self.answers.grid
        share = grid.neighbours @ (1.0 * grid.visited) / grid.neighbours.sum(axis=1)
        return self.gridded(grid.at(share, self.positions) * grid.holds(self.positions))

    @property
    def visited(self) -> np.ndarray:
        return self.coverage > 0.5

    @cached_property
    def free_energy(self) -> Band:
        return Band(*map(self.gridded, self._ends(self.answers.fields.free_energy(self.positions))))


def view_of(analysis: Analysis, level: float = LEVEL) -> Any:
    return (SurfaceView if analysis.draws.observations.further else CurveView)(analysis, level)
