"""A replayed bias beside what the files show of it, in one coordinate or two.

A column of COLVAR may hold the bias. So does a kernel's logweight. A tempered hill's height is
proportional to exp(-V / (factor - 1)), with V in kT, which gives the bias up to a constant.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxdrift._model.changing import Hills, Opes
from jaxdrift._model.in_force import SAME_MOMENT, sums_in_force, unbounded
from jaxdrift._readers.changing.deposits import Deposits
from jaxdrift._readers.changing.segments import Segment
from jaxdrift._readers.columns.biased import HILLS

EXACT, MATCHES, ROUGHLY = (0.003, 0.0002), (0.05, 0.01), (1.0, 0.05)
"""The root mean square by which a replay may miss: in kT, plus as a share of the bias. The first
leaves no room for one more hill. The second allows for a coarse grid and a rounded temperature, and
the third for walkers that read each other late."""

PROBES, LEAST_PROBES = 100, 12
"""Rows and hills at which the bias is compared: so many of each over all parts, and in any one.
A wrong hill stays in the bias, so later probes show it."""

RELATED = 0.7
"""The correlation from which a column without a telling name is taken to be the hills' energy."""

HEIGHTS, LOGWEIGHT = "the hills' heights", "the kernels' logweight"


class Comparison(NamedTuple):
    """In kT, at some `points` just before some `times`.

    Attributes:
        source: A column's name, as among the records, or else HEIGHTS or LOGWEIGHT.
        rounding: How far the file's last digit leaves `shown` open.
        numbers: Of the hills in their part, if the points are their centres.
    """

    source: str
    times: np.ndarray
    points: np.ndarray
    shown: np.ndarray
    replay: np.ndarray
    rounding: Any = 0.0
    numbers: Any = None

    @property
    def name(self) -> str:
        is_column = self.source not in (HEIGHTS, LOGWEIGHT)
        return f"the column {self.source.removesuffix(HILLS)!r}" if is_column else self.source

    @property
    def misses(self) -> np.ndarray:
        """Beyond rounding. A stack of replays gives a stack."""
        apart = self.shown - self.replay
        if self.source == HEIGHTS:
            apart = apart - np.median(apart, axis=-1, keepdims=True)
        return np.maximum(abs(apart) - self.rounding, 0)

    @property
    def miss(self) -> float:
        return float(np.sqrt(np.mean(self.misses**2)))

    def allowed(self, limits: tuple[float, float]) -> float:
        return limits[0] + limits[1] * float(np.sqrt(np.mean(self.replay**2)))

    def within(self, limits: tuple[float, float]) -> bool:
        return self.miss <= self.allowed(limits)

    @property
    def ratio(self) -> float | None:
        """The factor on the replay that would make it match, if there is one."""
        replay = self.replay - self.replay.mean() * (self.source == HEIGHTS)
        ratio = float(self.shown @ replay / (replay @ replay + 1e-300))
        scaled = self._replace(replay=ratio * self.replay)
        # Heights that fall as the bias rises would fit some factor roughly in any case.
        limits = EXACT if self.source == HEIGHTS else MATCHES
        return ratio if ratio > 0 and scaled.within(limits) else None

    @property
    def is_of_hills(self) -> bool:
        varied = self.shown.std() > 0 and self.replay.std() > 0
        related = varied and np.corrcoef(self.shown, self.replay)[0, 1] > RELATED
        return bool(self.source.endswith(HILLS) or related)


def spread(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, most if count else 0).astype(int))


def energies(
    bias: Hills | Opes | None, times: np.ndarray, points: np.ndarray, periods: Any
) -> np.ndarray:
    """At each point, of the hills laid up to its time."""
    found = np.zeros(len(times))
    if bias is not None:
        x = points if bias.centers.ndim == 2 else points.ravel()
        for which, sums, rows in sums_in_force(bias, times, x, unbounded(periods)):
            found[which] = sums[rows, which]
    return found


def with_columns(
    bias: Hills | Opes | None, segments: list[Segment], periods: Any, probes: int
) -> Comparison | None:
    """Beside the column that holds its energy, if one does. A hill acts after the row of its time.

    A segment's last row is left out, since it may be a restart's first.
    """
    if not segments or not segments[0].records:
        return None
    each = max(probes // len(segments), LEAST_PROBES)
    probed = [(one, spread(max(len(one.times) - 1, 1), each)) for one in segments]
    times = np.concatenate([one.times[rows] - one.slack for one, rows in probed])
    points = np.concatenate([one.values[rows] for one, rows in probed])
    replay, found = energies(bias, times, points, periods), []
    for name in segments[0].records:
        shown = np.concatenate([one.records[name][rows] for one, rows in probed])
        if (known := np.isfinite(shown + replay)).any():
            found.append(Comparison(name, times[known], points[known], shown[known], replay[known]))
    return min((one for one in found if one.is_of_hills), key=lambda one: one.miss, default=None)


def with_own_hills(bias: Hills | Opes | None, part: Deposits, probes: int) -> Comparison | None:
    """Beside what the hills of one part say of the bias under them, if they say anything."""
    if part.is_opes:
        numbers = spread(len(part.times), probes)
        source, shown, rounding = LOGWEIGHT, part.logweights[numbers], 0.0
    else:
        usable = np.flatnonzero((part.factors > 1) & (part.heights > 0))
        numbers = usable[spread(len(usable), probes)]
        heights, tempering = part.heights[numbers], part.factors[numbers] - 1
        source, shown = HEIGHTS, -tempering * np.log(heights)
        rounding = tempering * part.digit / 2 / heights if len(numbers) else 0.0
    # Heights leave a constant open, so two could hardly disagree.
    if len(numbers) < (3 if source == HEIGHTS else 1):
        return None
    times = part.times[numbers] - SAME_MOMENT * np.nan_to_num(part.pace, nan=1.0)
    points = part.centers[numbers]
    replay = energies(bias, times, points, part.periods)
    return Comparison(source, times, points, shown, replay, rounding, numbers)
