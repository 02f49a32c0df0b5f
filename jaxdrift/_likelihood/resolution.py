"""How finely the exact likelihood must be worked out, as judged from the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxdrift._problem.increments import Increments, trimmed_variance
from jaxdrift._problem.problem import Problem
from jaxdrift._problem.windows import Window

MODES = (15, 23, 31, 47, 63, 95, 127, 191)
"""The resolutions on offer. The last serves only to check the others."""

LEAST_MODES = 31
"""On one circle or interval, fewer save little beside the rest of a sweep, and each number of
modes is a program to compile. A ring of several laps, or many windows, may have fewer."""

MOST_LAPS = 31

WELL_MODES = 1.7
"""Times the root of the drift's slope: a harmonic well's density falls to 1e-12 by that mode."""

FINE_STEP = 4e-4
"""The expansion misjudges harmonics that decay within a step. Below this tau, the first eleven
do not. Longer steps are left to it only if they are few, and short beside the relaxation."""

FEW, SHORT_BESIDE_RELAXATION = 0.2, 0.5

EXPANSION_BUDGET = 0.05
"""In posterior standard deviations: a third of all the numerical error that is tolerated."""

GRACE, IN_GRACE = 1.5, 0.1
"""The widest of many windows would set the modes of all, and time would grow faster than their
number. So the second share of them may have steps too short by the first factor: their last mode
still decays to 2e-7, and the check of the resolution has the last word."""

MOST_PER_OCTAVE = 16

MANY_PAIRS, FINE_PER_OCTAVE = 8000, 4
"""With more pairs, two tabulated steps an octave would soon fail the check of the resolution,
and failing costs a compilation."""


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


class Part(NamedTuple):
    """Pairs that share one generator, with rough figures in their own units (see `Survey`).

    `least_sigma2` is the least that the model may give them, and `sigma2` the typical one.
    """

    window: Window | None
    pairs: Increments
    least_sigma2: float
    sigma2: float
    slope: float
    rate: float

    def is_short(self, modes: int, strict: bool = False) -> np.ndarray:
        """Which pairs are left to the short-step expansion. If `strict`, without a grace."""
        grace = GRACE if self.window and not strict else 1
        return self.pairs.step * (self.least_sigma2 * grace) < shortest_tau(modes)

    def expansion_bias(self, modes: int) -> float:
        """Its error in the log likelihood's slope: for each pair, (relaxation per step)^2 / 5."""
        change = self.rate * self.sigma2 * self.pairs.step[self.is_short(modes)]
        return float((change**2).sum()) / 5

    def is_served(self, modes: int, strict: bool = False) -> bool:
        short = self.pairs.step[self.is_short(modes, strict)]
        longest = short.max(initial=0) * self.sigma2
        few = len(short) < FEW * len(self.pairs.step)
        fine = longest < FINE_STEP or (few and longest * self.rate < SHORT_BESIDE_RELAXATION)
        return fine and modes >= well_modes(self.slope)


def well_modes(slope: float) -> float:
    """The modes that it takes to draw the narrowest wells."""
    return WELL_MODES * slope**0.5


def parts(problem: Problem) -> Iterator[Part]:
    """All the data or, if they are biased, each window."""
    survey = problem.survey
    least = survey.least_sigma2 if problem.varying else survey.sigma2
    least = min(least, problem.sigma2 or least)
    if not problem.windows:
        yield Part(None, problem.pairs, least, problem.widest_sigma2, survey.slope, survey.rate)
    for window, span in problem.windows:
        pairs = problem.pairs.rows(span)
        if window.confined:
            start, end = window.local(pairs.start), window.local(pairs.start + pairs.increment)
            pairs, variance = Increments(start, end - start, pairs.step), np.var([start, end])
        else:
            variance = -np.log(abs(np.exp(2j * np.pi * pairs.start).mean())) / (2 * np.pi**2)
        own = trimmed_variance(pairs.increment**2 / pairs.step) + 1e-16
        # A harmonic well of this variance has this slope.
        slope = 1 / (2 * variance + own) if window.confined else max(survey.slope, 0.5 / variance)
        shared = own if problem.varying else min(own, least / window.width**2)
        yield Part(window, pairs, shared, own, float(slope), float(slope))


def expansion_error(problem: Problem, modes: int) -> float:
    """About how far the short-step expansion moves the posterior, in standard deviations."""
    if problem.euler or problem.noise_variance != 0:
        return 0.0
    bias = sum(part.expansion_bias(modes) for part in parts(problem))
    return problem.weight * bias / problem.count**0.5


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
    return int(min(2 * np.ceil(1.2 * reach + abs(middle) - 0.5) + 1, MOST_LAPS))


def steps_per_octave(problem: Problem) -> int:
    """So many that net rotation moves a density by under its width from one step to the next."""
    pairs = problem.pairs
    velocity = abs(pairs.increment.sum()) / pairs.step.sum()
    widths = velocity * np.sqrt(np.quantile(pairs.step, 0.9) / problem.survey.sigma2)
    least = FINE_PER_OCTAVE if problem.count > MANY_PAIRS else 2
    return int(np.clip(2 ** np.ceil(np.log2(2 * widths + 1e-9)), least, MOST_PER_OCTAVE))


def pair_resolution(problem: Problem) -> Resolution:
    """The fewest modes that leave the expansion only steps that it serves well."""
    if problem.euler:
        return Resolution(LEAST_MODES)
    dear = len(problem.windows) > 1 or laps_needed(problem, problem.pairs) > 1
    offered = [modes for modes in MODES[:-1] if dear or modes >= LEAST_MODES]
    served = np.mean(
        [
            [[part.is_served(m, s) for s in (False, True)] for m in offered]
            for part in parts(problem)
        ],
        axis=0,
    )
    enough = (
        modes
        for modes, (at_all, strictly) in zip(offered, served, strict=True)
        if at_all == 1 and strictly >= 1 - IN_GRACE
        if expansion_error(problem, modes) < EXPANSION_BUDGET
    )
    return Resolution(next(enough, MODES[-2]), steps_per_octave(problem))
