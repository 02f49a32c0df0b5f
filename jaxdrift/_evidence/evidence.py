"""All the direct evidence on one data set, each part worked out once, when first asked for."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxdrift._data.observations import Observations
from jaxdrift._evidence.density import Density, PerGroup, Positions, scatter
from jaxdrift._evidence.histograms import Histograms, histograms
from jaxdrift._evidence.motion import Motion, motion, swapping
from jaxdrift._evidence.slow import SlowEvidence
from jaxdrift._evidence.weighted import Weighted, weighted
from jaxdrift._model.bases import NODES, AnyBasis, Fourier
from jaxdrift._model.priors import AnyPrior, hierarchy, plain_prior
from jaxdrift._model.units import standard_units
from jaxdrift._problem.groups import Group, find_groups

BASIS = Fourier(beta=1.0, max_level=64)
"""Fine enough that a sharp feature of the free energy does not pass for a disagreement."""

REWEIGHTINGS = 3
"""Fits in turn with the scatter between the groups. It moves little after the second."""

CENTRE_LIMIT = 0.75
"""In a window's standard deviations. Windows that were only sampled badly stray by a few tenths.
The fit absorbs part of a wrong centre, so one that leaves this much is off by over a deviation."""

BEYOND_CHANCE = 4.0
"""In standard errors. These are estimates, so about one sound window of 1,000 rows in a thousand
passes it."""

LEAST_TO_OUTVOTE = 5
"""Windows. Among fewer, the one that is wrong cannot be told."""

MEMORY = (0.1, 3.0)
"""Windows have memory if their two values of log D differ by more than the first number, which
their anharmonicity could cause, plus the second's standard errors."""


class Agreement(NamedTuple):
    """A fit at the `sizes` that are left once the groups' `scatter` is allowed for."""

    fit: Density
    scatter: float
    sizes: PerGroup


class Evidence(SlowEvidence):
    def __init__(self, data: Observations) -> None:
        super().__init__(data)
        self.units = standard_units(data.values, data.steps, data.period)
        self.groups = find_groups(data, self.units)

    @cached_property
    def samples(self) -> list[Group]:
        """The groups, with the rows that show where each spends its time."""
        if self.data.biased:
            return list(self.groups)
        return [self.groups[0]._replace(rows=self.steady_rows)]

    @cached_property
    def motions(self) -> list[Motion]:
        return [motion(self.data, self.units, group) for group in self.samples]

    @cached_property
    def own_sizes(self) -> PerGroup:
        return np.array([one.size for one in self.motions])

    @cached_property
    def held(self) -> np.ndarray:
        """Which groups are windows with a D of their own."""
        return np.isfinite([one.diffusion for one in self.motions])

    @cached_property
    def shows_motion(self) -> bool:
        """Whether the rows of most windows are close enough to show their relaxation."""
        return 2 * sum(one.resolved for one in self.motions) > len(self.motions)

    @cached_property
    def swapping(self) -> tuple[float, float]:
        return swapping(self.data, self.units, self.groups)

    @cached_property
    def memory(self) -> tuple[float, float]:
        """The logarithm of D from row to row over D in the long run, and its standard error.

        It is 0 for a diffusion. A median passes over a window that straddles two wells.
        """
        return self._pooled([np.log(one.short_diffusion / one.diffusion) for one in self.motions])

    def _pooled(self, logs: list[float]) -> tuple[float, float]:
        """The median of the windows' log ratios of two values of D, and its standard error."""
        logs_and_errors = np.array([logs, [one.error for one in self.motions]])[:, self.held]
        median, error = np.median(logs_and_errors, axis=1)
        return float(median), float(error * (np.pi / 2 / self.held.sum()) ** 0.5)

    @property
    def has_memory(self) -> bool:
        size, error = self.memory
        return abs(size) > MEMORY[0] + MEMORY[1] * error

    @property
    def excess_error(self) -> float:
        """The factor by which the groups' disagreement widens the free energy's band."""
        return float(np.sqrt(np.mean(1 / self.as_given.sizes) / np.mean(1 / self.own_sizes)))

    @cached_property
    def common_error(self) -> float:
        """Of log D, in all windows alike: from what passes between rows, swaps, and a slow tail.

        The last two count as far as they exceed twice their own errors.
        """
        share, error = self.swapping
        signs = (max(share, 0), error), self._pooled([one.tail for one in self.motions])
        beyond = sum(max(size**2 - (2 * error) ** 2, 0) for size, error in signs)
        return float(np.sqrt(np.nanmedian([one.coarseness for one in self.motions]) ** 2 + beyond))

    @cached_property
    def histograms(self) -> Histograms:
        return histograms(self.data, self.units, self.samples)

    @cached_property
    def cells(self) -> Weighted:
        """Of a plain series in one coordinate."""
        values = self.data.values[self.steady_rows]
        return weighted(values, np.zeros(len(values)), self.units)

    def deviation(self, energy: np.ndarray) -> float:
        """Of a table on the fine grid, over where the groups' values lie."""
        weights = self.histograms.total(self.histograms.share)
        return float(np.cov(energy, aweights=weights, ddof=0) ** 0.5)

    def positions(self, basis: AnyBasis, prior: AnyPrior) -> Positions:
        design = basis.design(np.arange(NODES) / NODES)
        # Positions cannot show a net rotation, so on a circle there is taken to be none.
        design = design if self.data.period is None else design - design.mean(axis=0)
        return Positions(self.histograms, design, hierarchy(basis, prior))

    @cached_property
    def as_given(self) -> Agreement:
        return self._agreement(False, self._first_fit)

    @cached_property
    def rescaled(self) -> Agreement:
        """With the biases' common factor fitted too."""
        return self._agreement(True, self.as_given.fit)

    @cached_property
    def fine(self) -> Positions:
        return self.positions(BASIS, plain_prior(self.units.periodic))

    @cached_property
    def judged(self) -> np.ndarray:
        """A group that goes round the circle has no mean position to judge."""
        return np.array([group.domain.reflecting for group in self.groups])

    @cached_property
    def lone_shift(self) -> PerGroup:
        """If one window alone lies far from where the others put it, by how many of its standard
        deviations. It is zero for all the rest."""
        found, own = np.zeros(len(self.groups)), self.own_sizes
        if self.judged.sum() < LEAST_TO_OUTVOTE:
            return found
        chance = self.judged * abs(self._first_fit.shift) * own**0.5
        worst = int(np.argmax(chance / (self._first_fit.freedom + 1e-3) ** 0.5))
        if chance[worst] < BEYOND_CHANCE:
            return found
        rest = np.arange(len(own)) != worst
        shifts = abs(self.fine.fit(np.where(rest, own, 1.0), False, self._first_fit).shift)
        others = rest & self.judged & (shifts * own**0.5 > BEYOND_CHANCE)
        if shifts[worst] > CENTRE_LIMIT >= shifts[others].max(initial=0):
            found[worst] = shifts[worst]
        return found

    @cached_property
    def _first_fit(self) -> Density:
        return self.fine.fit(self.own_sizes)

    def _agreement(self, free_factor: bool, fit: Density) -> Agreement:
        """A lone window's shift is its own error, and so widens F only where it lies."""
        own = sizes = 1 / (1 / self.own_sizes + self.lone_shift**2)
        judged, size = self.judged, 0.0
        for _ in range(REWEIGHTINGS):
            fit = self.fine.fit(sizes, free_factor, fit)
            size = scatter(fit, own, judged)
            sizes = 1 / (1 / own + judged * size**2)
        return Agreement(fit, size, sizes)
