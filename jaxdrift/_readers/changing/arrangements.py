"""How the files make up runs: for each part, the history that best bears out the evidence."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxdrift._model.changing import Hills, Opes
from jaxdrift._model.in_force import sums_in_force, unbounded
from jaxdrift._readers.changing import histories
from jaxdrift._readers.changing.comparison import (
    EXACT,
    LEAST_PROBES,
    MATCHES,
    PROBES,
    ROUGHLY,
    Comparison,
    energies,
    with_columns,
    with_own_hills,
)
from jaxdrift._readers.changing.deposits import CUTOFF, Deposits, by_time, one_after_another, some
from jaxdrift._readers.changing.histories import History
from jaxdrift._readers.changing.opes import FLAGS, Merger
from jaxdrift._readers.changing.segments import Segment
from jaxdrift._readers.changing.walkers import MOST_WORK, Walker
from jaxdrift._readers.columns.biased import HILLS

UNBROKEN, APART, IN_STEP, BY_CLOCK = "unbroken", "apart", "in step", "by clock"
"""The files are of separate runs and restarts, with a restart whose time runs on taken as no break
at all, or with each part by itself; of walkers that shared hills at once; or of walkers that read
each other's files. The first costs the same for any number of restarts."""


class Replay(NamedTuple):
    """One part under one history, with the rows that it acted on and the evidence.

    A part may have no hills, if it stands for rows on which none lies.
    """

    part: Deposits
    segments: list[Segment]
    history: History
    flags: tuple[str, ...]
    bias: Hills | Opes | None
    column: Comparison | None
    own: Comparison | None

    @property
    def check(self) -> Comparison | None:
        """The printed bias comes first: heights may have further factors."""
        return self.column or self.own

    @property
    def is_exact(self) -> bool:
        return bool(self.check and self.check.within(EXACT))

    @property
    def misfit(self) -> float:
        """Over what a match allows. A replay that nothing checks ranks as one that just matches."""
        return self.check.miss / self.check.allowed(MATCHES) if self.check else 1.0


class Arrangement(NamedTuple):
    """`replays` end with the first that fails, if one does."""

    layout: str
    replays: list[Replay]


def layouts(files: list[list[Deposits]]) -> list[str]:
    """Those that the files allow, the likeliest first."""
    parts = [part for own in files for part in own]
    if all(np.isfinite(part.clock).all() for part in parts):
        found = [BY_CLOCK]
    else:
        found = [UNBROKEN, APART] if max(_unbroken(files)) + 1 < len(parts) else [APART]
    return found + [IN_STEP] * (len(parts) > 1)


def fails(replay: Replay, layout: str) -> bool:
    limits = ROUGHLY if layout in (IN_STEP, BY_CLOCK) else MATCHES
    return bool(replay.check and not replay.check.within(limits))


def arranged(
    layout: str,
    files: list[list[Deposits]],
    matches: list[tuple[Segment, int | None]],
    thermal: float,
) -> Arrangement:
    """`matches` number the parts of all files in turn. `thermal` is kT in the files' unit."""
    parts = [part for own in files for part in own]
    groups = list(range(len(parts)))
    if layout in (UNBROKEN, IN_STEP):
        groups = _unbroken(files) if layout == UNBROKEN else _in_step(files)
        parts = _merged(parts, groups)
    owned: list[list[Segment]] = [[] for _ in parts]
    for segment, owner in matches:
        if owner is not None:
            owned[groups[owner]].append(segment)
    replayer, chosen = _Replayer(thermal, max(PROBES // len(parts), LEAST_PROBES)), {}
    replays: list[Replay] = []
    for number, (part, segments) in enumerate(zip(parts, owned, strict=True)):
        if layout == BY_CLOCK:
            replay = replayer.of_walker(Walker(number, parts), segments, parts)
        else:
            replay = replayer.in_sequence(part, segments, parts, chosen)
        chosen[number] = replay.history._replace(
            hills=replay.history.starting(_before(part, segments))
        )
        replays.append(replay)
        # Heights with a further factor fail under any history, and are judged later.
        if replay.column and fails(replay, layout):
            return Arrangement(layout, replays)
    last = 0
    for segment, owner in matches:
        if owner is not None:
            last = groups[owner]
            continue
        hill_free = some(parts[last], slice(0))
        replays.append(replayer.in_sequence(hill_free, [segment], parts, {last: chosen[last]}))
    return Arrangement(layout, replays)


def _unbroken(files: list[list[Deposits]]) -> list[int]:
    """A number for each part, which it shares with the one above if it only continues that."""
    groups, number = [], -1
    for own in files:
        for above, part in zip([None, *own], own, strict=False):
            number += not (
                above
                and above.settings == part.settings
                and np.array_equal(above.factors[-1], part.factors[0], equal_nan=True)
                and histories.runs_on(above, part)
            )
            groups.append(number)
    return groups


def _in_step(files: list[list[Deposits]]) -> list[int]:
    """Likewise, shared by walkers. Files with as many parts as each other restarted together."""
    together = files[1:] and len({len(own) for own in files}) == 1
    return [number if together else 0 for own in files for number in range(len(own))]


def _merged(parts: list[Deposits], groups: list[int]) -> list[Deposits]:
    members: list[list[Deposits]] = [[] for _ in range(max(groups) + 1)]
    for part, group in zip(parts, groups, strict=True):
        members[group].append(part)
    return [by_time(one_after_another(own)) for own in members]


class _Replayer:
    def __init__(self, thermal: float, probes: int) -> None:
        self.thermal, self.probes, self.merger = thermal, probes, Merger()

    def in_sequence(
        self,
        part: Deposits,
        segments: list[Segment],
        parts: list[Deposits],
        chosen: dict[int, History],
    ) -> Replay:
        start = _start(part, segments)
        best = self.best(part, segments, histories.in_sequence(part, start, parts, chosen))
        if best.is_exact or not (best.check and chosen) or part.is_opes:
            return best
        # A grid may be saved at any time. Kernels merge, so the like would be slow for them.
        number = max(best.history.parents, default=max(chosen))
        count = self._best_count(best, chosen[number])
        if not 0 < count < len(chosen[number].hills.times):
            return best
        saved = self.best(part, segments, [histories.up_to(count, part, chosen[number], number)])
        return saved if saved.is_exact else best

    def of_walker(self, walker: Walker, segments: list[Segment], parts: list[Deposits]) -> Replay:
        part, count = walker.part, len(walker.others.times)
        clocked = self.best(part, segments, [walker.history(walker.others.times, "the clock")])
        others = self._bias(walker.others._replace(times=np.arange(count, dtype=float)))
        if clocked.is_exact or not (clocked.check and isinstance(others, Hills)):
            return clocked
        own = self._bias(walker.own.starting(_before(part, segments)))
        probes = int(MOST_WORK / (count + len(part.times)))
        if clocked.column:
            name = clocked.column.source
            named = [one._replace(records={name + HILLS: one.records[name]}) for one in segments]
            check = with_columns(own, named[:1], part.periods, probes)
        elif check := with_own_hills(own, part, probes):
            # The highest hill of all was laid on no bias.
            level = -(part.factors[0] - 1) * np.log(max(one.heights.max() for one in parts))
            check = check._replace(shown=check.shown - level)
        if check is None:
            return clocked
        seen = walker.history(walker.reading_times(check, others), "its bias")
        return min(clocked, self.best(part, segments, [seen]), key=lambda one: one.misfit)

    def best(self, part: Deposits, segments: list[Segment], ways: Iterable[History]) -> Replay:
        tried = []
        for replay in self._replays(part, segments, list(ways) if part.is_opes else ways):
            tried.append(replay)
            if replay.is_exact or not (replay.check or any(one.records for one in segments)):
                break
        return min(tried, key=lambda one: one.misfit)

    def _replays(
        self, part: Deposits, segments: list[Segment], ways: Iterable[History]
    ) -> Iterator[Replay]:
        for flags in FLAGS if part.is_opes else FLAGS[:1]:
            for history in ways:
                bias = self._bias(history.starting(_before(part, segments)), flags)
                column = with_columns(bias, segments, part.periods, self.probes)
                own = with_own_hills(bias, part, self.probes)
                yield Replay(part, segments, history, flags, bias, column, own)

    def _bias(self, hills: Deposits, flags: tuple[str, ...] = ()) -> Hills | Opes | None:
        if not len(hills.times):
            return None
        own = np.s_[:, :] if hills.coordinates[1:] else np.s_[:, 0]
        if hills.is_opes:
            found = self.merger.bias(hills, flags)
            return Opes(
                **vars(found) | {"centers": found.centers[own], "widths": found.widths[own]}
            )
        # Before PLUMED 2.8 a hill was cut off and not lowered, which is nearest to no cutoff.
        cutoff = CUTOFF if hills.is_stretched else None
        heights = hills.applied / self.thermal
        return Hills(hills.times, hills.centers[own], hills.widths[own], heights, cutoff)

    def _best_count(self, replay: Replay, earlier: History) -> int:
        """How many of an earlier part's hills, with its own, come nearest to the evidence."""
        part, count = replay.part, len(earlier.hills.times)
        alone = self._bias(part)
        check = replay.check
        assert check is not None
        own = energies(alone, check.times, check.points, part.periods)
        hills = self._bias(earlier.hills._replace(times=np.arange(count, dtype=float)))
        assert hills is not None
        x, misses = check.points if part.coordinates[1:] else check.points.ravel(), np.zeros(count)
        for which, sums, rows in sums_in_force(hills, np.arange(count), x, unbounded(part.periods)):
            misses[which] = np.mean(check._replace(replay=own + sums[rows]).misses ** 2, axis=1)
        return int(np.argmin(misses)) + 1


def _start(part: Deposits, segments: list[Segment]) -> float:
    """A time after any hill that was laid at the checkpoint, and before the part's first."""
    if len(part.times):
        return part.times[0] - np.nan_to_num(part.pace) / 2
    return segments[0].times[0] + segments[0].slack


def _before(part: Deposits, segments: list[Segment]) -> float:
    """A time before the part's first row and first hill, and after the row before that."""
    rows = [one.times[0] - one.step / 2 for one in segments]
    if len(part.times):
        first, pace = part.times[0], np.nan_to_num(part.pace, nan=1.0)
        rows = [one for one in rows if one < first - 1e-2 * pace] or [first - pace / 2]
    return min(rows)
