"""Give each path of a series the changing bias that its files record or, where that is no known
force on its own coordinates, each row its weight."""

import dataclasses
import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdrift._data.periods import box_crossings
from jaxdrift._data.series import Series, counted
from jaxdrift._data.weights import Run, log_weights, without_start
from jaxdrift._model.bias import summed
from jaxdrift._model.changing import Hills, Opes
from jaxdrift._notices import InputError
from jaxdrift._readers.changing.applied import applied_bias
from jaxdrift._readers.changing.files import HillFiles
from jaxdrift._readers.changing.printed import printed_weights
from jaxdrift._readers.changing.replay import Replayed, replayed
from jaxdrift._readers.changing.segments import Segment
from jaxdrift._readers.columns.biased import BESIDE, BLOCK, OFFSET, PRINTED
from jaxdrift._readers.table import numbered_apart

Records = dict[str, np.ndarray]


def with_changing_bias(
    series: Series,
    records: list[Records],
    sources: list[str],
    hills: HillFiles | None,
    weighted: bool,
) -> Series:
    """Each path has its `records`, and comes from one of the `sources`. If `weighted`, the bias
    columns that were named are no fixed function of the values."""
    if hills is not None and series.times is None:
        raise InputError(
            "Hills act from their times on, so the series needs its own. Name them as "
            "time_column= (--time-column)."
        )
    if series.times is None and series._counters is None:
        counters = tuple(np.arange(len(x), dtype=float) for x in series.paths)
        series = replace(series, _counters=counters)
    paths, clocks = [], series.times or series._counters or ()
    for number, (times, x, own) in enumerate(zip(clocks, series.paths, records, strict=True)):
        step = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
        paths.append(Segment(number, 0, sources[number], step, times, x.reshape(len(x), -1), own))
    if hills is not None:
        return _with_hills(series, paths, hills, weighted)
    if not weighted:
        return _with_applied(series, paths)
    if any(_of_the_bias(path) for path in paths):
        raise InputError(
            f"In {sources[0]}, a restraint or a force acts beside a bias that is no fixed function "
            "of the values. The two cannot be taken out together. Name only the restraint as "
            "bias_column= (--bias-column), for F under the other bias."
        )
    return _with_weights(series, paths, [0.0] * len(paths))


def _of_the_bias(path: Segment) -> Records:
    """Without the columns that serve only the weights."""
    others = PRINTED, OFFSET, BESIDE, BLOCK
    return {name: one for name, one in path.records.items() if not name.startswith(others)}


def _with_applied(series: Series, paths: list[Segment]) -> Series:
    found = [
        applied_bias(path.times, path.values[:, 0], _of_the_bias(path), path.source, series.period)
        for path in paths
    ]
    series = _with(series, [one.bias for one in found])
    warnings = [warning for one in found for warning in one.warnings][:1]
    return replace(
        series, notes=(*series.notes, found[0].note), warnings=(*series.warnings, *warnings)
    )


def _with_weights(series: Series, paths: list[Segment], of_hills: list[Any]) -> Series:
    printed, notes = printed_weights(paths)
    totals = [a + b for a, b in zip(printed, of_hills, strict=True)]
    logs = without_start(totals, [path.values for path in paths])
    return replace(series, biases=None, _log_weights=tuple(logs), notes=(*series.notes, *notes))


def _with_hills(series: Series, paths: list[Segment], hills: HillFiles, weighted: bool) -> Series:
    """A path is cut where its bias began anew, and loses rows whose bias is not known."""
    axes, places = _coordinates(series, paths, hills)
    stated = [axis["period"] for axis in series._axes] or [series.period]
    walkers = [
        (
            path._replace(values=own, records=_of_the_bias(path)),
            np.flatnonzero(np.diff(path.records[BLOCK], prepend=-1)),
        )
        for path, own in zip(paths, places, strict=True)
    ]
    found = replayed(series, walkers, hills, [None if k is None else stated[k] for k in axes])
    series = replace(
        series, notes=(*series.notes, *found.notes), warnings=(*series.warnings, *found.warnings)
    )
    if None not in axes and not weighted:
        return _with_known_hills(series, found, axes)
    own = [paths[one.path].rows(one.first, one.end) for one, _ in found.rows]
    runs = [Run(bias, one.times, np.nan_to_num(one.values)) for one, bias in found.rows]
    periods = [None if one is ... else one for one in found.periods]
    logs = log_weights(runs, periods, paths[0].step) if hills.files else [0.0] * len(runs)
    known = [np.isfinite(one.values).all(axis=1) for one, _ in found.rows]
    note = "The bias is no force on these values alone, so it gives each row a weight."
    series = replace(_cut(series, own), notes=(*series.notes, note))
    return _with_weights(
        series, own, [np.where(*one, -np.inf) for one in zip(known, logs, strict=True)]
    )


def _coordinates(
    series: Series, paths: list[Segment], hills: HillFiles
) -> tuple[list[int | None], list[np.ndarray]]:
    """For each of the hills' coordinates, which of the series' it is, if any; and each path's
    values of them."""
    own = [axis["name"] for axis in series._axes] or [series.name]
    names = hills.files[0][0].coordinates if hills.files else own[:1]
    absent = [n for n in names if n not in own and BESIDE + n not in paths[0].records]
    # The series may have another name for its one coordinate. The hills' centres will tell.
    if absent and len(names) == len(own) == 1:
        names = own
    elif absent:
        raise InputError(
            f"The hills in {hills.files[0][0].file} are on {' and '.join(names)}, but "
            f"{paths[0].source} has no column {absent[0]!r}. Pass the file that prints it."
        )
    axes = [own.index(name) if name in own else None for name in names]
    return axes, [
        np.column_stack(
            [
                path.records[BESIDE + name] if axis is None else path.values[:, axis]
                for name, axis in zip(names, axes, strict=True)
            ]
        )
        for path in paths
    ]


def _with_known_hills(series: Series, found: Replayed, axes: list[Any]) -> Series:
    periods = dict(zip(axes, found.periods, strict=False))
    unbounded = [k for k, period in enumerate(found.periods) if period is None]
    rows = [(piece, bias) for one, bias in found.rows for piece in _within_box(one, unbounded)]
    if crossings := len(rows) - len(found.rows):
        note = (
            f"The values wrap round a box {counted(crossings, 'time')}, but the hills have no "
            "period, and did not act across its edge. Those steps are left out."
        )
        series = replace(series, notes=(*series.notes, note))
    if series._axes:
        placed = {id(bias): bias and _in_the_plane(bias, axes) for _, bias in found.rows}
        rows = [(segment, placed[id(bias)]) for segment, bias in rows]
    series = replace(
        _cut(series, [segment for segment, _ in rows]),
        _axes=tuple(a | {"_hill_period": periods.get(k, ...)} for k, a in enumerate(series._axes)),
        _hill_period=periods.get(0, ...),
    )
    # Hills that all come after a path's end are no bias on it.
    return _with(series, [b if b and b.times[0] <= one.times[-1] else None for one, b in rows])


def _in_the_plane(bias: Hills | Opes, axes: list[int]) -> Hills | Opes:
    """In the series' order of coordinates. Along one that is not biased, a hill has no end."""
    centers, widths = np.zeros((len(bias.times), 2)), np.full((len(bias.times), 2), 1e100)
    centers[:, axes], widths[:, axes] = (
        one.reshape(len(centers), -1) for one in (bias.centers, bias.widths)
    )
    return dataclasses.replace(bias, centers=centers, widths=widths)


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
