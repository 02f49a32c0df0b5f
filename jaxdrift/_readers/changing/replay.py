"""Replay hills as a bias on the rows of a series, and say what was decided."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._data.energy import kT
from jaxdrift._data.series import Series, counted
from jaxdrift._model.changing import Hills, Opes
from jaxdrift._notices import MOST_NAMED, InputError, Notice
from jaxdrift._readers.changing.arrangements import (
    IN_STEP,
    UNBROKEN,
    Arrangement,
    Replay,
    arranged,
    fails,
    layouts,
)
from jaxdrift._readers.changing.deposits import Deposits
from jaxdrift._readers.changing.faults import Review, no_hills, reviewed
from jaxdrift._readers.changing.files import HillFiles
from jaxdrift._readers.changing.histories import FRESH
from jaxdrift._readers.changing.segments import Segment, matched
from jaxdrift._readers.columns.biased import HILLS, second_bias


class Replayed(NamedTuple):
    """The rows whose bias is known, in order, and the hills' period along each coordinate. That is
    `...` where it is not known."""

    rows: list[tuple[Segment, Any]]
    notes: list[str]
    warnings: list[Notice]
    periods: list[Any]


def replayed(
    series: Series,
    paths: list[tuple[Segment, np.ndarray]],
    hills: HillFiles,
    stated: list[float | None],
) -> Replayed:
    """Each path has the hills' coordinates as its values, and comes with the rows above which its
    files have a header. `stated` are the periods that those files give."""
    if not hills.files:
        return _without_hills([path for path, _ in paths], hills)
    # A file that was saved again may have lost the period from its header.
    periods = [a or b for a, b in zip(hills.files[0][0].periods, stated, strict=True)]
    files = [[part._replace(periods=periods) for part in own] for own in hills.files]
    hills, parts = hills._replace(files=files), [part for own in files for part in own]
    matches = [one for path, headers in paths for one in matched(path, headers, parts)]
    found, review = _best_arrangement(series, hills, matches)
    rows = [
        (segment, _at_restart(replay.bias, segment, parts))
        for segment, replay in _joined(found, review, paths)
    ]
    columns = {one.column.source for one in found.replays if one.column}
    warnings = list(dict.fromkeys(review.warnings))[:MOST_NAMED]
    warnings += _other_biases([path for path, _ in paths], columns)
    # Without any setting, the file is not as PLUMED wrote it, and its period is not known.
    known = [one if one or parts[0].settings else ... for one in periods]
    return Replayed(rows, _notes(found, hills, series), warnings, known)


def _without_hills(paths: list[Segment], hills: HillFiles) -> Replayed:
    printed = [
        values for path in paths for name, values in path.records.items() if name.endswith(HILLS)
    ]
    if any(np.nanmax(values) > np.nanmin(values) for values in printed):
        raise InputError(
            f"{hills.empty[0]} holds no hills, but {paths[0].source} prints their bias. Pass the "
            "file that has them, as hills= (--hills)."
        )
    warnings = [] if printed else [no_hills(hills, paths[0].source)]
    warnings += _other_biases(paths, {name for name in paths[0].records if name.endswith(HILLS)})
    return Replayed([(path, None) for path in paths], hills.notes, warnings, [])


def _other_biases(paths: list[Segment], own: set[str]) -> list[Notice]:
    return [
        second_bias(f"The column {name.removesuffix(HILLS)!r}")
        for name in paths[0].records
        if name not in own and any(np.nan_to_num(path.records[name]).any() for path in paths)
    ][:1]


def _best_arrangement(
    series: Series, hills: HillFiles, matches: list[tuple[Segment, int | None]]
) -> tuple[Arrangement, Review]:
    """The first layout that is exact, or else the nearest to that. If all are refused, the first
    one's reason is given, since it is what the headers say."""
    thermal, passed, refusals = kT(series.temperature, series.energy_unit), [], []
    for layout in layouts(hills.files):
        found = arranged(layout, hills.files, matches, thermal)
        try:
            passed.append((found, reviewed(found, hills, series)))
        except InputError as refusal:
            refusals.append(refusal)
            continue
        if all(one.is_exact or not one.check for one in found.replays):
            break
    if not passed:
        raise refusals[0]
    return min(passed, key=lambda one: max(replay.misfit for replay in one[0].replays))


def _joined(
    found: Arrangement, review: Review, paths: list[tuple[Segment, np.ndarray]]
) -> list[tuple[Segment, Replay]]:
    """The segments in order. One that continues the bias of the one before takes its rows in."""
    every = [(segment, replay) for replay in found.replays for segment in replay.segments]
    joined: list[tuple[Segment, Replay]] = []
    for segment, replay in sorted(every, key=lambda one: (one[0].path, one[0].first)):
        path, first = paths[segment.path][0], segment.first
        until = review.ends.get((segment.path, first), np.inf) + segment.slack
        end = first + int(np.searchsorted(segment.times, until))
        adjoins = joined and (joined[-1][0].path, joined[-1][0].end) == (segment.path, first)
        if adjoins and _continues(joined[-1][1], replay, segment.times[0] + segment.slack):
            first = joined.pop()[0].first
        joined.append((path.rows(first, end), replay))
    return joined


def _continues(earlier: Replay, later: Replay, start: float) -> bool:
    """Whether the later part's bias holds for the rows before its `start` too."""
    if earlier is later:
        return True
    a, b, count = earlier.history.hills, later.history.hills, later.history.inherited
    in_force = earlier.history.inherited + np.sum(a.times[earlier.history.inherited :] <= start)
    return (
        (a.settings, earlier.flags, in_force) == (b.settings, later.flags, count)
        and np.array_equal(a.applied[:count], b.applied[:count])
        and bool(np.all(np.diff(b.times[:count]) >= 0))
    )


def _at_restart(bias: Hills | Opes | None, segment: Segment, parts: list[Deposits]) -> Any:
    """Where a path begins at the time of a part's last hill, that hill is already in force."""
    start = segment.times[0]
    if bias is None or all(abs(part.times[-1] - start) > segment.slack for part in parts):
        return bias
    laid = abs(bias.times - start) <= segment.slack
    if not laid.any():
        return bias
    return dataclasses.replace(bias, times=np.where(laid, start - segment.step / 2, bias.times))


def _notes(found: Arrangement, hills: HillFiles, series: Series) -> list[str]:
    replays = [one for one in found.replays if len(one.part.times)]
    first, count = hills.files[0][0], sum(len(one.part.times) for one in replays)
    named = first.file.name + (f" and {len(hills.files) - 1:,} more" if hills.files[1:] else "")
    on = " and ".join(map(repr, first.coordinates))
    notes = [f"{named}: {counted(count, 'kernel' if first.is_opes else 'hill')} on {on}."]
    notes += hills.notes
    if found.layout == UNBROKEN:
        restarts = counted(sum(map(len, hills.files)) - len(replays), "restart")
        notes.append(f"At {restarts}, both the time and the bias run on.")
    if found.layout == IN_STEP or any(np.any(np.diff(one.part.times) == 0) for one in replays):
        notes.append("They are of walkers that shared their hills.")
    if hills.files[1:] and replays[1:] and all(one.history.said == FRESH for one in replays):
        notes.append("Each run has its own hills, and begins with no bias.")
    elif replays[1:]:
        parts = [
            f"{one.part.file.name} from time {one.part.times[0]:g} {one.history.said}."
            for one in replays
        ]
        more = [f"So do {len(parts) - MOST_NAMED:,} more parts, each in its way."]
        notes += parts[:MOST_NAMED] + more * (len(parts) > MOST_NAMED)
    notes += sorted({f"OPES ran with {flag}." for one in replays for flag in one.flags})
    checks = [one.check for one in replays if one.check and not fails(one, found.layout)]
    if checks:
        worst = max(checks, key=lambda one: one.miss)
        miss = worst.miss * kT(series.temperature, series.energy_unit)
        notes.append(f"The replayed bias matches {worst.name} to {miss:.1g} {series.energy_unit}.")
    if len(checks) < len(replays):
        notes.append(
            "The hills lie on the path and span its time, but their sum is not checked"
            f"{' in every part' * bool(checks)}: no column holds it, nor do their heights tell it."
        )
    return notes
