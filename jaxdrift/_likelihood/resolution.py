"""How finely the exact likelihood must be worked out, as judged from the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxdrift._problem.groups import Group
from jaxdrift._problem.increments import Increments, trimmed_variance
from jaxdrift._problem.problem import Problem

MODES = (15, 23, 31, 47, 63, 95, 127, 191)
"""The resolutions on offer. The last serves only to check the others."""

LEAST_MODES = 31
"""On one circle or interval, fewer save little beside the rest of a sweep, and each number of
modes is a program to compile. A ring of several laps, or many windows, may have fewer."""

ROUGH_MODES = 47
"""The most for a wrong model. They draw wells down to 1/40 of the period in standard deviation."""

MOST_LAPS = 31

WELL_MODES = 1.7
"""Times the root of the drift's slope: a harmonic well's density falls to 1e-12 by that mode."""

FINE_STEP, FEW = 4e-4, 0.2
"""The expansion misjudges harmonics that decay within a step. Below this tau, the first eleven
do not. Longer steps are left to it only if they are under this share of all."""

EXPANSION_BUDGET = 0.05
"""In posterior standard deviations: a third of all the numerical error that is tolerated."""

GRACE = 1.5
"""The widest of many windows would set the modes of all. So a window's steps may be too short by
this factor: its last mode still decays to 2e-7, and the check of the resolution has the last word.
"""

EDGE_REACH = 3
"""In standard deviations. Three steps in a thousand get so far at some moment."""

MOST_PER_OCTAVE = 16

MANY_PAIRS, FINE_PER_OCTAVE = 8000, 4
"""With more pairs, two tabulated steps an octave would soon fail the check of the resolution,
and failing costs a compilation. With fewer, four would double the time of a fit."""


class Resolution(NamedTuple):
    """`per_octave` is of the steps tabulated for irregular data; `overlap` is the filter's.

    The filter cuts a series in pieces, and scores one in `every`.
    """

    modes: int
    per_octave: int = 2
    overlap: int = 0
    every: int = 1

    def finer(self) -> "Resolution":
        modes = MODES[min(MODES.index(self.modes) + 1, len(MODES) - 1)]
        overlap = round(self.overlap * modes / self.modes)
        return Resolution(modes, max(self.per_octave, FINE_PER_OCTAVE), overlap, self.every)

    def for_checking(self) -> "Resolution":
        """Finer in every way. The errors fall so fast that one step up shows nearly all of them."""
        return self.finer()._replace(per_octave=2 * self.per_octave)


def shortest_tau(modes: int) -> float:
    """The last mode decays by exp(-2 pi^2 modes^2 tau), which is here about 1e-10."""
    return (1.08 / (modes - 2)) ** 2


def modes_for(tau: float) -> list[int]:
    """The resolutions that can draw the density of a step this short."""
    return [modes for modes in MODES if shortest_tau(modes) <= tau]


class Part(NamedTuple):
    """A group's pairs, with rough figures in its own units (see `Survey`).

    `least_sigma2` is the least that the model may give them, and `sigma2` the typical one.
    """

    group: Group
    pairs: Increments
    least_sigma2: float
    sigma2: float
    slope: float
    rate: float

    def is_expanded(self, modes: int) -> np.ndarray:
        """Which pairs are too short for these modes, and so are left to the expansion."""
        return self.pairs.step * self.least_sigma2 < shortest_tau(modes)

    def is_clear_of_edges(self) -> np.ndarray:
        """Which pairs start too far from a hard edge to reach it. The expansion knows of none, so
        it leaves out the rest. That depends on their starts alone, and adds no bias."""
        reach = EDGE_REACH * np.sqrt(self.sigma2 * self.pairs.step)
        low, high = self.group.domain.edges
        return ~((low & (self.pairs.start < reach)) | (high & (self.pairs.start > 1 - reach)))

    def expansion_bias(self, modes: int) -> float:
        """Its error in the log likelihood's slope: for each pair, (relaxation per step)^2 / 5."""
        change = self.rate * self.sigma2 * self.pairs.step[self.is_expanded(modes)]
        return float((change**2).sum()) / 5

    def is_served(self, modes: int) -> bool:
        short = self.pairs.step[self.is_expanded(modes)]
        fine = short.max(initial=0) * self.sigma2 < FINE_STEP
        return (fine or len(short) < FEW * len(self.pairs.step)) and modes >= well_modes(self.slope)


def well_modes(slope: float) -> float:
    """The modes that it takes to draw the narrowest wells."""
    return WELL_MODES * slope**0.5


def parts(problem: Problem) -> Iterator[Part]:
    survey = problem.survey
    least = survey.least_sigma2 if problem.varying else survey.sigma2
    least = min(least, problem.sigma2 or least)
    for group, span in problem.groups:
        pairs, domain = problem.pairs.rows(span), group.domain
        if problem.has_domains and domain.reflecting:
            start, end = domain.local(pairs.start), domain.local(pairs.start + pairs.increment)
            pairs = Increments(start, end - start, pairs.step)
        if not problem.biased:
            sizes = np.array([least, problem.widest_sigma2]) / domain.width**2
            rates = np.array([survey.slope, survey.rate]) * domain.width**2
            yield Part(group, pairs, *sizes.tolist(), *rates.tolist())
            continue
        if domain.reflecting:
            variance = np.var([pairs.start, pairs.start + pairs.increment])
        else:
            variance = -np.log(abs(np.exp(2j * np.pi * pairs.start).mean())) / (2 * np.pi**2)
        own = trimmed_variance(pairs.increment**2 / pairs.step) + 1e-16
        # A harmonic well of this variance has this slope.
        slope = 1 / (2 * variance + own) if domain.reflecting else max(survey.slope, 0.5 / variance)
        shared = own if problem.varying else min(own, least / domain.width**2)
        yield Part(group, pairs, GRACE * shared, own, float(slope), float(slope))


def expansion_error(problem: Problem, each: list[Part], modes: int) -> float:
    """About how far the short-step expansion moves the posterior, in standard deviations."""
    return problem.weight * sum(part.expansion_bias(modes) for part in each) / problem.count**0.5


def odd_laps(reach: float, most: int = MOST_LAPS) -> int:
    """The periods in the shortest ring that holds a move this long, either way."""
    return int(min(2 * np.ceil(reach - 0.5) + 1, most))


def laps_needed(problem: Problem, pairs: Increments) -> int:
    """A ring on which increments are not mistaken for each other, two wild ones aside.

    Any ring gives a valid likelihood, of the path reduced to that ring. Too short a ring only
    loses what the rare longer moves would tell.
    """
    if problem.observations.wrapped or problem.observations.period is None:
        return 1
    increment = pairs.without_long_gaps().increment
    middle = np.median(increment)
    distance = abs(increment - middle)
    reach = np.partition(distance, -3)[-3] if len(distance) > 20 else 2 * distance.max()
    # A fifth more than the data's own reach, for the tails of the densities tried.
    return odd_laps(1.2 * reach + abs(middle))


def steps_per_octave(problem: Problem) -> int:
    """So many that net rotation moves a density by under its width from one step to the next."""
    pairs = problem.pairs
    velocity = abs(pairs.increment.sum()) / pairs.step.sum()
    widths = velocity * np.sqrt(np.quantile(pairs.step, 0.9) / problem.survey.sigma2)
    least = FINE_PER_OCTAVE if problem.count > MANY_PAIRS else 2
    return int(np.clip(2 ** np.ceil(np.log2(2 * widths + 1e-9)), least, MOST_PER_OCTAVE))


def pair_resolution(problem: Problem) -> Resolution:
    """The fewest modes that leave the expansion only steps that it serves well."""
    each = list(parts(problem))
    dear = len(each) > 1 or laps_needed(problem, problem.pairs) > 1
    enough = (
        modes
        for modes in MODES[:-1]
        if (dear or modes >= LEAST_MODES) and all(part.is_served(modes) for part in each)
        if expansion_error(problem, each, modes) < EXPANSION_BUDGET
    )
    return Resolution(next(enough, MODES[-2]), steps_per_octave(problem))
