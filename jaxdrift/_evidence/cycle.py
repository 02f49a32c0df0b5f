"""A cycle in the series. In equilibrium a diffusion has none: its spectrum can only fall."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import fdtrc, stdtrit

from jaxdrift._evidence.trace import Trace

LEAST_SHARE = 0.05
"""Of the variance. A weaker cycle moves no relaxation time by more than a tenth."""

LEAST_RISE, CHANCE = 2.0, 1e-4
"""A peak stands this many times above the frequencies below it, which the side lobes of a few
long visits do not, and has at most this chance of doing so in a series without one."""

LEAST_CYCLES = 6
"""In a run. Fewer leave no lower frequencies to compare with."""

FREEDOM = 15
"""Of a period's standard error, which is itself an estimate."""


class Cycle(NamedTuple):
    """`period` is in the data's unit of time. A `rotation` is only an angle that goes round.
    `error` is the standard error of the period's logarithm."""

    period: float
    share: float
    rotation: bool
    error: float

    def described(self, level: float) -> dict[str, float]:
        reach = np.exp(stdtrit(FREEDOM, (1 + level) / 2) * self.error)
        ends = {"lower": float(self.period / reach), "upper": float(self.period * reach)}
        return {"period": self.period, "share": self.share, **ends}


def strongest_cycle(trace: Trace) -> Cycle | None:
    points, ticks = trace.points(), np.arange(len(trace.y))
    seen = np.isfinite(trace.y)
    # Gaps that were left empty, such as weekends, would make a cycle of their own.
    points = np.interp(ticks, ticks[seen], points[seen])
    size = fft.next_fast_len(len(points)) or len(points)
    spectrum = abs(np.asarray(fft.fft(points - points.mean(), size))) ** 2
    forwards, backwards = spectrum[: size // 2], np.roll(spectrum[::-1], 1)[: size // 2]
    total = np.append(0, np.cumsum(forwards + backwards))
    # Paths that are laid end to end repeat with their own length.
    lowest = LEAST_CYCLES * max(len(ticks) // int(np.bincount(trace.path).max()), 1)
    best, width = (LEAST_SHARE, slice(0)), 1
    while (begin := max(lowest, 2 * width)) + width < len(total):
        first = np.arange(begin, len(total) - width, max(width // 4, 1))
        # The frequency next to a line takes some of its power.
        below = np.array([first // 4 + 1, first - 1])
        floor = np.diff(total[below], axis=0)[0] / (below[1] - below[0]) * width + 1e-300
        power = total[first + width] - total[first]
        share = (power - floor) / (total[-1] + 1e-300)
        for k in np.flatnonzero((share > best[0]) & (power > LEAST_RISE * floor)):
            chance = fdtrc(2 * width, 2 * (below[1, k] - below[0, k]), power[k] / floor[k])
            if chance < CHANCE and share[k] > best[0]:
                best = float(share[k]), slice(first[k], first[k] + width)
        width *= 2
    share, band = best
    if not band.stop:
        return None
    power = forwards[band] + backwards[band]
    numbers, weights = np.arange(band.start, band.stop), power**2 / (power**2).sum()
    frequency = numbers @ weights
    # The weights' own chance, and the rounding to whole frequencies.
    error = np.sqrt(((numbers - frequency) ** 2) @ weights * (weights @ weights) * 2 + 1 / 12)
    one_way = abs(forwards[band].sum() - backwards[band].sum()) > power.sum() / 2
    return Cycle(
        float(size * trace.step / frequency), share, bool(one_way), float(error / frequency)
    )
