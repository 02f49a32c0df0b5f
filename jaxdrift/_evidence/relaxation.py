"""The slowest relaxation time, from an autocorrelation alone.

The slowest function of position is found by the variational approach of Noé and Nüske (2013),
Multiscale Modeling and Simulation 11, 635. Its time T is the one in which the correlation falls by
e between the lags T / 2 and 3 T / 2. Fast noise lowers both alike, so it does not matter.
"""

from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from jaxdrift._evidence.trace import Trace, bulk
from jaxdrift._model.bases import fourier_design

CELLS, FUNCTIONS = 256, 6
"""The slowest function is a sum of this many waves. More would fit the chance of a short run."""

MOST_PAIRS, PAIRS_PER_LAG = 100_000, 8
"""At one lag; and how many pairs start within a lag of each other. More would add nothing."""

LAGS_PER_TRIPLING, STRETCHES = 6, 16
"""The lags tried; and the parts of the run that are left out in turn, for the standard error."""

SLOW_TAIL = (0.05, 3.0)
"""A slower tail counts if it keeps this share of the correlation between neighbours, which a
slightly drifting baseline does not, and this many standard errors."""

CHANCE = 2.5
"""Over the root of the relaxations in a run: about the error of log T for an exponential decay.
The stretches of a short run are not independent, and can understate it."""

LONG_PATHS = 0.5
"""A lag is tried while this share of the ticks lie in longer paths. A few would not stand for the
rest."""

LEAST_RELAXATIONS = 10
"""In a run. A random walk, which never relaxes, seems to hold about five."""


class Relaxation(NamedTuple):
    """In the data's unit of time, with the standard error of its logarithm."""

    time: float
    error: float

    def estimate(self, level: float) -> dict[str, float]:
        reach = float(np.exp(min(stdtrit(STRETCHES - 1, (1 + level) / 2) * self.error, 50)))
        ends = {"lower": self.time / reach, "upper": self.time * reach}
        return {"mean": self.time, "median": self.time, **ends}


def _pairs(trace: Trace, lag: int) -> np.ndarray:
    return trace.pairs(lag, max(lag // PAIRS_PER_LAG, len(trace.y) // MOST_PAIRS + 1))


class Functions(NamedTuple):
    """Among which the slowest is sought: each tick's cell, and their values in each cell."""

    cell: np.ndarray
    values: np.ndarray


def waves_along(trace: Trace) -> Functions:
    middles = (np.arange(CELLS) + 0.5) / CELLS
    if trace.periodic:
        share, waves = trace.y, fourier_design(middles, FUNCTIONS + 1)[:, 1:]
    else:
        low, high = bulk(trace.y)
        share = (trace.y - low) / (high - low)
        waves = np.cos(np.pi * middles[:, None] * np.arange(1, FUNCTIONS + 1))
    return Functions(np.clip(np.nan_to_num(share) * CELLS, 0, CELLS - 1).astype(int), waves)


def slowest_function(trace: Trace, functions: Functions, lags: np.ndarray) -> np.ndarray:
    """At each tick. It is the one that is most correlated where half of that has gone."""
    (cell, waves), size = functions, len(functions.values)
    weights = np.bincount(cell, np.isfinite(trace.y), size)
    waves = waves - np.average(waves, axis=0, weights=weights)
    sizes, axes = np.linalg.eigh(np.cov(waves.T, aweights=weights, ddof=0))
    # Values in a small part of the circle cannot tell all the waves apart.
    waves = waves @ (axes / np.sqrt(sizes.clip(0) + 1e-4 * sizes[-1] + 1e-300))
    best, nearest = waves[:, -1], 0.0
    for lag in lags:
        if not len(first := _pairs(trace, lag)):
            break
        counts = np.bincount(cell[first] * size + cell[first + lag], minlength=size**2)
        lagged = waves.T @ counts.reshape(size, size) @ waves / len(first)
        values, vectors = np.linalg.eigh((lagged + lagged.T) / 2)
        nearest, best = nearest or values[-1], waves @ vectors[:, -1]
        if values[-1] < nearest / 2:
            break
    return best[cell]


def relaxation(trace: Trace, functions: Functions) -> Relaxation | None:
    """None if the rows are too far apart to show it, or the run too short."""
    lengths = np.bincount(trace.path)
    longest = min(len(trace.y) // 3, int(np.quantile(lengths[trace.path], 1 - LONG_PATHS)) - 1)
    powers = np.arange(LAGS_PER_TRIPLING * np.log(max(longest, 1)) / np.log(3)) / LAGS_PER_TRIPLING
    early = np.unique(np.rint(3 ** powers[:-LAGS_PER_TRIPLING]).astype(int))
    seen = np.isfinite(trace.y).sum()
    if not len(early) or seen < LEAST_RELAXATIONS * STRETCHES:
        return None
    slowest = slowest_function(trace, functions, early[:: LAGS_PER_TRIPLING // 2])
    whole = _covariances(trace, slowest, 0) + 1e-300
    near, far = (
        np.array([_covariances(trace, slowest, lag) for lag in lags]) / whole
        for lags in (early, 3 * early)
    )
    bartlett = np.sqrt((1 + 2 * np.cumsum(near[:, 0] ** 2 * np.diff(early, prepend=0))) / seen)
    plain = far[:, 0] > np.maximum(SLOW_TAIL[0] * near[0, 0], SLOW_TAIL[1] * bartlett)
    # Once it has faded, a correlation may come back by chance, or with a cycle.
    plain = np.logical_and.accumulate(plain)
    folds = -np.log(np.clip(far / np.maximum(near, 1e-300), 1e-3, None))
    start = max(np.flatnonzero(plain & (folds[:, 0] < 1)), default=0)
    past = start + np.flatnonzero(folds[start:, 0] >= 1)
    if not plain[0] or not len(past):
        return None
    around = slice(max(past[0] - 1, 0), past[0] + 1)
    times = np.log(2 * early[around, None] / folds[around].clip(1e-3))
    ticks = np.exp(np.interp(1, folds[around, 0], times[:, 0]))
    if ticks * LEAST_RELAXATIONS > seen:
        return None
    error = times.mean(axis=0)[1:].std() * (STRETCHES - 1) ** 0.5
    return Relaxation(float(ticks * trace.step), float(max(error, CHANCE * (ticks / seen) ** 0.5)))


def least_relaxation(trace: Trace) -> float:
    """A lower bound, for a run of any length: the longest lag that keeps 1 / e of the correlation.

    No function fades more slowly than the slowest relaxation, and a short run only hastens it.
    Those that are most correlated at a few lags are tried.
    """
    longest = int(np.bincount(trace.path).max()) // 2
    powers = np.arange(LAGS_PER_TRIPLING * np.log(max(longest, 1)) / np.log(3)) / LAGS_PER_TRIPLING
    lags = np.unique(np.rint(3**powers).astype(int))

    def lasting(values: np.ndarray) -> int:
        least = _covariances(trace, values, 0)[0] / np.e
        return max(
            takewhile(lambda lag: _covariances(trace, values, lag)[0] > least, lags), default=0
        )

    waves = waves_along(trace)
    functions = (slowest_function(trace, waves, lag[None]) for lag in lags[::LAGS_PER_TRIPLING])
    return float(max(map(lasting, functions), default=0) * trace.step)


def _covariances(trace: Trace, values: np.ndarray, lag: int) -> np.ndarray:
    """Of the whole run, and then without each stretch."""
    first = _pairs(trace, lag)
    stretch = first * STRETCHES // len(values)
    sums, counts = (
        np.append(each.sum(), each.sum() - each)
        for each in (
            np.bincount(stretch, weights, STRETCHES)
            for weights in (values[first] * values[first + lag], None)
        )
    )
    return sums / np.maximum(counts, 1)
