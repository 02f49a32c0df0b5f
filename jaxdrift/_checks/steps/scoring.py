"""Residuals of chosen rows under one diffusion, with each group's known force."""

from typing import NamedTuple

import numpy as np

from jaxdrift._checks.steps.laws.law import Law, law_of
from jaxdrift._checks.steps.laws.paths import BLOCKS, Paths, spaced_rows, standard_paths
from jaxdrift._checks.steps.residuals import normal_residuals
from jaxdrift._likelihood.lattice import probability_below
from jaxdrift._likelihood.rings import energy_table, extent_for, field_on, rings_of
from jaxdrift._problem.groups import Group, find_groups
from jaxdrift._problem.increments import increments
from jaxdrift._problem.record.rounded import rounding
from jaxdrift._results.curves.diffusion import NODES, Diffusion, on_domain, typical
from jaxdrift._results.draws import Draws

LEAST_RUN = 25
"""Rows in each run of a window, however many windows share the rows to be checked."""

MOST_PAIRWISE = 10_000
"""Under a bias that changes, each pair is solved by itself. These fix a correlation to 0.01."""

WELL_KNOWN = 3
"""In standard deviations. Further out, the density is too rough to spread a rounded value by."""


class Scored(NamedTuple):
    """For each row: its step in the fit's units (0 at a start), and its residual (NaN there).

    `progress` is how far along its own run a row lies.
    """

    rows: np.ndarray
    steps: np.ndarray
    z: np.ndarray
    rounding: np.ndarray
    progress: np.ndarray


class Scorer:
    """Under the diffusion with the posterior's mean series, and its median sigma and noise."""

    def __init__(self, draws: Draws) -> None:
        self.draws, data, model = draws, draws.observations, typical(draws)
        self.law = law_of(model, draws)
        self.groups = [
            (group, _within(group, model, draws) if data.has_fixed_biases else self.law)
            for group in find_groups(data, draws.units)
        ]

    def score(self, lag: int, most: int) -> Scored:
        """Rows `lag` apart, so that no two pairs overlap; about `most` of them at most."""
        if self.draws.observations.changing:
            return self._pair_by_pair(lag, min(most, MOST_PAIRWISE))
        each = max(most // len(self.groups), BLOCKS * LEAST_RUN)
        parts = [self._score(group, law, lag, each) for group, law in self.groups]
        return Scored(*map(np.concatenate, zip(*parts, strict=True)))

    def _pair_by_pair(self, lag: int, most: int) -> Scored:
        data, units, model = self.draws.observations, self.draws.units, self.law.model
        rows = spaced_rows(data, lag, most)
        steps = standard_paths(data, units, rows, lag).steps * (data.values[rows] != data.stop)
        first, z = rows[steps > 0] - lag, np.full(len(rows), np.nan)
        if len(first):
            extent = extent_for(increments(data, units, first, lag))
            rings = rings_of(data, units, first, lag, extent)
            # The tables are of the cells' middles.
            rings = rings._replace(start=rings.start - 0.5 / NODES)
            log_sigma2 = np.log(model.sigma2) + 2 * model.log_sigma[:, None]
            field = field_on(rings, *energy_table(model.force[:, None]), log_sigma2)
            z[steps > 0] = normal_residuals(probability_below(rings, field))
        widths = rounding(data.values[rows], data.log) / units.length
        return Scored(rows, steps, z, widths, data.times[rows])

    def _score(self, group: Group, law: Law, lag: int, most: int) -> Scored:
        data, units, domain = self.draws.observations, self.draws.units, group.domain
        rows = spaced_rows(data, lag, most, group.rows)
        progress = (rows - group.rows.start) / (group.rows.stop - group.rows.start)
        paths = standard_paths(data, units, rows, lag)
        widths = rounding(data.values[rows], data.log) / units.length
        if data.biased and domain.reflecting:
            z = _residuals(
                law, Paths(domain.local(paths.y), paths.steps, False), widths / domain.width
            )
        elif any(domain.edges):
            # A value that was rounded onto an edge lay a little within it.
            inner = np.clip(
                paths.y, *(domain.standard(end) for end in (widths / 4, 1 - widths / 4))
            )
            z = _residuals(law, paths._replace(y=inner), widths)
        else:
            z = _residuals(law, paths, widths)
        return Scored(rows, paths.steps, z, widths, progress)


def _within(group: Group, model: Diffusion, draws: Draws) -> Law:
    """Of the diffusion with the known force, in the group's own units."""
    data, domain, middles = draws.observations, group.domain, (np.arange(NODES) + 0.5) / NODES
    own, values = on_domain(model, domain), data.values[group.rows]
    known = domain.width * group.known_force(domain.standard(middles), draws.units, data.period)
    cells = domain.local(draws.units.position(values[:: len(values) // 2000 + 1])) * NODES
    occupancy = np.bincount(cells.astype(int) % NODES, minlength=NODES) / len(cells)
    own = own._replace(force=own.force + known, occupancy=occupancy)
    return Law(own, data.wrapped and not domain.reflecting)


def _residuals(law: Law, paths: Paths, widths: np.ndarray) -> np.ndarray:
    """Rounded values are spread over their intervals again, or their PIT would be in lumps."""
    pit, density = law.score(paths)
    z = normal_residuals(pit)
    slope = np.where(abs(z) < WELL_KNOWN, density * np.sqrt(2 * np.pi) * np.exp(z**2 / 2), 0)
    return z + slope * widths * np.random.default_rng(0).uniform(-0.5, 0.5, len(z))
