"""Give each path of a series the changing bias that its files record."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdrift._data.periods import box_crossings
from jaxdrift._data.series import Series, counted
from jaxdrift._model.bias import summed
from jaxdrift._notices import InputError
from jaxdrift._readers.changing.applied import applied_bias
from jaxdrift._readers.changing.files import read_files
from jaxdrift._readers.changing.replay import replayed
from jaxdrift._readers.changing.segments import Segment
from jaxdrift._readers.columns.biased import BLOCK
from jaxdrift._readers.source import named_files
from jaxdrift._readers.table import numbered_apart


def with_applied_bias(
    series: Series, records: list[dict[str, np.ndarray]], sources: list[str]
) -> Series:
    """Each path has its `records`, and comes from one of the `sources`."""
    if series.times is None and series._counters is None:
        counters = tuple(np.arange(len(x), dtype=float) for x in series.paths)
        series = replace(series, _counters=counters)
    paths = zip(series.times or series._counters or (), series.paths, records, sources, strict=True)
    found = [applied_bias(*path, series.period) for path in paths]
    series = _with(series, [one.bias for one in found])
    warnings = [warning for one in found for warning in one.warnings][:1]
    return replace(
        series, notes=(*series.notes, found[0].note), warnings=(*series.warnings, *warnings)
    )


def with_hills(
    series: Series, records: list[dict[str, np.ndarray]], sources: list[str], hills: Any
) -> Series:
    """Likewise. A path is cut where its bias began anew, and loses rows whose bias is not known."""
    files = read_files(named_files(hills, "hills= (--hills)"))
    if series.times is None:
        raise InputError(
            "Hills act from their times on, so the series needs its own. Name them as "
            "time_column= (--time-column)."
        )
    paths = []
    for number, (times, x, own) in enumerate(zip(series.times, series.paths, records, strict=True)):
        headers = np.flatnonzero(np.diff(own.pop(BLOCK), prepend=-1))
        step = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
        path = Segment(number, 0, sources[number], step, times, x.reshape(len(x), -1), own)
        paths.append((path, headers))
    found = replayed(series, paths, files)
    unbounded = [axis for axis, period in found.periods.items() if period is None]
    rows = [(piece, bias) for one, bias in found.rows for piece in _within_box(one, unbounded)]
    notes = found.notes
    if crossings := len(rows) - len(found.rows):
        notes.append(
            f"The values wrap round a box {counted(crossings, 'time')}, but the hills have no "
            "period, and did not act across its edge. Those steps are left out."
        )
    axes = tuple(
        axis | {"_hill_period": found.periods.get(k, ...)} for k, axis in enumerate(series._axes)
    )
    series = replace(
        _cut(series, [segment for segment, _ in rows]),
        notes=(*series.notes, *notes),
        warnings=(*series.warnings, *found.warnings),
        _axes=axes,
        _hill_period=found.periods.get(0, ...),
    )
    # Hills that all come after a path's end are no bias on it.
    return _with(series, [b if b and b.times[0] <= one.times[-1] else None for one, b in rows])


def _within_box(segment: Segment, axes: list[int]) -> list[Segment]:
    edges = {segment.first, segment.end}
    for axis in axes:
        known = np.flatnonzero(np.isfinite(segment.values[:, axis]))
        within = np.ones(len(known), bool)[1:]
        edges.update(segment.first + known[box_crossings(segment.values[known, axis], within) + 1])
    return [segment.rows(*ends) for ends in itertools.pairwise(sorted(edges))]


def _cut(series: Series, segments: list[Segment]) -> Series:
    def rows(paths: Any) -> Any:
        return paths and tuple(paths[one.path][one.first : one.end] for one in segments)

    return replace(
        series,
        paths=rows(series.paths),
        times=rows(series.times),
        _counters=rows(series._counters),
        path_names=tuple(numbered_apart([series.path_names[one.path] for one in segments])),
        biases=series.biases and tuple(series.biases[one.path] for one in segments),
    )


def _with(series: Series, changing: list[Any]) -> Series:
    """Beside any fixed biases. Paths that had the same of both still share one."""
    pairs = list(zip(series.biases or [None] * len(changing), changing, strict=True))
    sums = {(id(old), id(new)): summed([old, new]) for old, new in pairs}
    biases = tuple(sums[id(old), id(new)] for old, new in pairs)
    return replace(series, biases=biases if any(bias is not None for bias in biases) else None)
