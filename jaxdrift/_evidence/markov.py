"""A Markov model on cells, at lags of 1, 2, 4 ticks and so on. It assumes no diffusion.

The chances of moves are their shares of the counts, so it need not be reversible, and its runs may
start anywhere. Cells hide the position within them, which makes its times short at short lags.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import linalg
from scipy.sparse import csgraph

from jaxdrift._evidence.cycle import Cycle
from jaxdrift._evidence.relaxation import (
    LEAST_RELAXATIONS,
    MOST_PAIRS,
    PAIRS_PER_LAG,
    STRETCHES,
    Relaxation,
)
from jaxdrift._evidence.trace import Trace

MODES = 3

LEAST_LAGS = 20
"""In a run, end to end. With fewer, chance alone makes eigenvalues as large as a slow mode's."""

FADED = 0.25
"""A smaller eigenvalue could be chance's in a run of a thousand rows."""

LEVEL, LOOK_AHEAD = (0.05, 1.5), 3
"""The slowest time has levelled off if none of so many doublings moves its logarithm by over the
first number, plus the second's standard errors of that change."""

VAGUE = 0.8
"""A time whose logarithm has a larger standard error rests on a single passage, or on none."""

TURNS = (0.5, 4.0)
"""A mode oscillates if it turns by the first number, in radians, while it falls by e; and by the
second's standard errors."""

CONNECTED = 0.9
"""The share of the ticks that moves must connect. With less, the model is of one state alone."""

RESOLVED = 1.0
"""The most by which a mode may turn and decay within a lag, as the size of its rate times that."""


class Implied(NamedTuple):
    """The slowest modes at one lag, in the data's unit of time.

    Attributes:
        rates: Minus the logarithms of the eigenvalues, over the lag. A pair counts twice.
        errors: The standard errors of their real and imaginary parts, as those of one number.
        functions: Of the cells, as columns.
        pulls: Of each stretch of time on the logarithm of the slowest rate.
        shares: Of the time in each cell, in the long run. It is 0 for one that no move connects.
    """

    ticks: int
    time: float
    rates: Complex[np.ndarray, " modes"]
    errors: Complex[np.ndarray, " modes"]
    functions: Complex[np.ndarray, "cells modes"]
    pulls: Float[np.ndarray, " stretches"]
    shares: Float[np.ndarray, " cells"]

    def relaxation(self, number: int = 0) -> Relaxation:
        rate = float(self.rates[number].real)
        return Relaxation(1 / rate, float(self.errors[number].real) / rate)

    def agrees_with(self, other: "Implied") -> bool:
        """Lags share their data, so a change is far better known than either time."""
        change = abs(np.log(self.rates[0].real / other.rates[0].real))
        return bool(change < LEVEL[0] + LEVEL[1] * np.linalg.norm(self.pulls - other.pulls))

    @property
    def turning(self) -> int | None:
        """The number of the slowest mode that plainly oscillates, and that this lag resolves."""
        rates, errors = self.rates, self.errors
        plain = np.imag(rates) > np.maximum(TURNS[0] * np.real(rates), TURNS[1] * np.imag(errors))
        resolved = self.time * (abs(rates) if self.ticks > 1 else np.real(rates)) < RESOLVED
        return next(iter(np.flatnonzero(plain & resolved).tolist()), None)


class MarkovModel(NamedTuple):
    cell: Int[np.ndarray, " ticks"]
    scan: list[Implied]
    duration: float

    @property
    def level(self) -> int | None:
        """The place of the first lag from which the slowest time stays level, if one is seen to."""
        for place, own in enumerate(self.scan[:-1]):
            if all(map(own.agrees_with, self.scan[place + 1 : place + 1 + LOOK_AHEAD])):
                return place
        return None

    @property
    def functions(self) -> np.ndarray:
        """The slowest, at that lag or else at the first."""
        return self.scan[self.level or 0].functions

    def relaxation(self) -> Relaxation | None:
        """From the lag after that. Its error includes the last change, which may come again."""
        if (place := self.level) is None or not self._is_connected(self.scan[place]):
            return None
        before, found = (one.relaxation() for one in self.scan[place : place + 2])
        if found.time * LEAST_RELAXATIONS > self.duration or found.error > VAGUE:
            return None
        return found._replace(error=float(np.hypot(found.error, np.log(found.time / before.time))))

    def _is_connected(self, implied: Implied) -> bool:
        return bool(np.mean(implied.shares[self.cell[self.cell >= 0]] > 0) > CONNECTED)

    def steady_weights(self) -> Float[np.ndarray, " ticks"] | None:
        """Those that take the ticks to the model's steady state, wherever the runs were started.
        None if the runs never lead from some of their cells to the rest."""
        implied, seen = self.scan[-1 if self.level is None else self.level], self.cell >= 0
        if not self._is_connected(implied):
            return None
        counts = np.bincount(self.cell[seen], minlength=len(implied.shares))
        factors = np.where(implied.shares, implied.shares * seen.sum() / np.maximum(counts, 1), 1)
        return factors[self.cell] * seen

    def oscillation(self, traces: list[Trace]) -> Cycle | None:
        """From the two longest lags that show it. Cells shift the phase alike at both, so the
        turn between them is the truer. Half of that correction counts as an error."""
        found = [(one, one.turning) for one in self.scan if one.turning is not None]
        if not found:
            return None
        # At a lag near the period, a fast turn would pass for a slow one.
        fastest = abs(found[0][0].rates[found[0][1]])
        later = [(one, k) for one, k in found[1:] if one.time * fastest < RESOLVED]
        longest = [found[0], *later][-2:]
        (short, j), (long, k) = longest[0], longest[-1]
        speed = plain = float(long.rates[k].imag)
        if short is not long:
            turn = plain * long.time - float(short.rates[j].imag) * short.time
            speed = np.clip(turn / (long.time - short.time), plain / 2, 2 * plain)
        error = np.hypot(long.errors[k].imag, (speed - plain) / 2) / speed
        share = self._share(long.functions[:, k], traces)
        return Cycle(float(2 * np.pi / speed), share, False, float(error))

    def _share(self, function: np.ndarray, traces: list[Trace]) -> float:
        """Of the coordinates' variances, on average, that a function explains."""
        seen = np.flatnonzero(self.cell >= 0)
        values = function[self.cell[seen]]
        design = np.column_stack([np.real(values), np.imag(values), np.ones(len(seen))])
        points = np.column_stack([trace.points()[seen] for trace in traces])
        left = points - design @ np.linalg.lstsq(design, points)[0]
        return float(1 - np.mean(left.var(axis=0) / points.var(axis=0)))

    def described(self, level: float, row_step: float) -> dict[str, Any]:
        """The summary's entry."""
        scan = [
            {
                "rows": round(one.time / row_step),
                "time": one.time,
                "timescales": [one.relaxation(k).estimate(level) for k in range(len(one.rates))],
            }
            for one in self.scan
        ]
        level_from = None if self.level is None else scan[self.level]["rows"]
        return {"cells": int(self.cell.max()) + 1, "level_from": level_from, "scan": scan}


def markov_model(trace: Trace, cell: np.ndarray) -> MarkovModel:
    """Lags double until the slowest mode has faded."""
    scan = []
    while found := _implied(trace, cell, 2 ** len(scan)):
        if scan and np.exp(-found.time * found.rates[0].real) < FADED:
            break
        scan.append(found)
    return MarkovModel(cell, scan, float(np.count_nonzero(cell >= 0) * trace.step))


def _implied(trace: Trace, cell: np.ndarray, lag: int) -> Implied | None:
    every, size = max(min(lag // PAIRS_PER_LAG, len(cell) // MOST_PAIRS), 1), int(cell.max()) + 1
    first = trace.pairs(lag, every)
    if len(first) * every < LEAST_LAGS * lag:
        return None
    moves = (first * STRETCHES // len(cell) * size + cell[first]) * size + cell[first + lag]
    counts = np.bincount(moves, minlength=STRETCHES * size**2).reshape(STRETCHES, size, size)
    group = csgraph.connected_components(counts.sum(axis=0), connection="strong")[1]
    kept = group == np.argmax(np.bincount(group, counts.sum(axis=(0, 2))))
    if kept.sum() < 2:
        return None
    counts = counts[:, kept][:, :, kept]
    chances = counts.sum(axis=0) / counts.sum(axis=(0, 2))[:, None]
    eig: Any = linalg.eig
    values, left, right = eig(chances, left=True)
    shares, steady = np.zeros(size), abs(left[:, np.argmax(values.real)])
    shares[kept] = steady / steady.sum()
    order = [k for k in np.argsort(-abs(values), kind="stable") if k != np.argmax(values.real)]
    values, left, right = (one[..., order[:MODES]] for one in (values, left.conj(), right))
    values = np.where(abs(values) > 1e-9, values, 1e-9)
    # To first order, how far a move from each cell to each other pulls log(value).
    overlaps = (left * right).sum(axis=0)
    weights = left / np.where(abs(overlaps) > 1e-9, overlaps, 1e-9)
    weights = weights / values / counts.sum(axis=(0, 2))[:, None]
    pulls = weights[:, None] * (right - values * right[:, None])
    errors = _error(counts, pulls.real, lag / every) + 1j * _error(counts, pulls.imag, lag / every)
    functions, time = np.zeros((size, len(values)), complex), lag * trace.step
    functions[kept] = right
    rates = np.maximum(-np.log(abs(values)), 1e-12) - 1j * np.angle(values)
    by_stretch = np.tensordot(counts, pulls[..., 0].real, 2) / rates[0].real
    return Implied(lag, time, rates / time, errors / time, functions, by_stretch, shares)


def _error(counts: np.ndarray, pulls: np.ndarray, overlap: float) -> Float[np.ndarray, " modes"]:
    """The larger of two: from stretches of time, and from moves that overlap but are otherwise
    independent. The first sees memory, and the second a state with a single visit."""
    by_stretch = (np.tensordot(counts, pulls, 2) ** 2).sum(axis=0) * STRETCHES / (STRETCHES - 1)
    by_move = overlap * np.tensordot(counts.sum(axis=0), pulls**2, 2)
    return np.sqrt(np.maximum(by_stretch, by_move))
