"""Loaded columns, from one file or several, as one `Series` whose paths run forwards in time."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdrift._data.series import Series, check_size
from jaxdrift._data.stamps import elapsed
from jaxdrift._notices import InputError, Notice
from jaxdrift._readers.columns.biased import BESIDE, BLOCK, OFFSET, PRINTED
from jaxdrift._readers.loading import SECOND, Loaded
from jaxdrift._readers.runs import CoarseTimes, Run, into_paths
from jaxdrift._readers.table import numbered_apart

_FRAMES = ("frame", "frames")


def joined(files: list[Loaded], temperature: float | None, hills: Any = None) -> Series:
    """The paths of all, each with its name and its bias. `hills` are any `HillFiles`."""
    check_size(sum(len(block) for file in files for block in file.values), "The series")
    series = Series(
        tuple(block for file in files for block in file.values),
        period=_agreed("period", [file.column.period for file in files]),
        name=files[0].column.name,
        _others=files[0].others,
        unit=_agreed("unit", [file.column.unit for file in files]) or "",
        notes=tuple(dict.fromkeys(note for file in files for note in file.notes)),
        warnings=(*_warnings(files), *_mixed_names(files)),
        temperature=None if temperature is None else float(temperature),
        energy_unit=_agreed("unit of energy", [file.energy_unit for file in files]) or "",
    )
    if hills is not None:
        files = _with_block_numbers(files)
    recorded = list(dict.fromkeys(name for file in files for name in file.records))
    series, runs = _timed(series, files, recorded)
    kept = [run.block for run in runs]
    owners = [(file, number) for file in files for number in range(len(file.values))]
    names = [_name(*owners[block], several=len(files) > 1) for block in kept]
    biases = tuple(owners[block][0].bias for block in kept)
    biased = any(bias is not None for bias in biases)
    series = replace(
        series, path_names=tuple(numbered_apart(names)), biases=biases if biased else None
    )
    records = [dict(zip(recorded, run.records.T, strict=True)) for run in runs]
    if files[0].second:
        series = _with_second(series, files, [own.pop(SECOND) for own in records])
    weighted = any(file.needs_weights for file in files)
    # Columns for the weights are of no use if the biases turned out to be known forces.
    needed = [name for name in records[0] if not name.startswith((PRINTED, OFFSET, BESIDE))]
    if hills is None and not (needed or weighted):
        return series
    from jaxdrift._readers.changing.attach import with_changing_bias

    sources = [owners[block][0].source for block in kept]
    return with_changing_bias(series, records, sources, hills, weighted)


def _with_block_numbers(files: list[Loaded]) -> list[Loaded]:
    """So that each row of a joined path still tells which header it stood under."""
    numbers = itertools.count()
    blocks = ([np.full(len(x), next(numbers)) for x in file.values] for file in files)
    return [
        file._replace(records={**file.records, BLOCK: own})
        for file, own in zip(files, blocks, strict=True)
    ]


def _with_second(series: Series, files: list[Loaded], values: list[np.ndarray]) -> Series:
    columns = [file.second for file in files if file.second]
    unit, period = (
        _agreed(fact, [getattr(one, fact) for one in columns]) for fact in ("unit", "period")
    )
    return replace(
        series,
        paths=tuple(map(np.column_stack, zip(series.paths, values, strict=True))),
        name=f"{series.name},{columns[0].name}",
        unit="",
        period=None,
        _axes=(
            {"name": series.name, "unit": series.unit, "period": series.period},
            {"name": columns[0].name, "unit": unit or "", "period": period},
        ),
    )


def _records(file: Loaded, block: int, names: list[str]) -> np.ndarray:
    found = np.full((len(file.values[block]), len(names)), np.nan)
    for name, blocks in file.records.items():
        found[:, names.index(name)] = blocks[block]
    return found


def _name(file: Loaded, block: int, several: bool) -> str:
    if file.tracks is None:
        return file.source
    return f"{file.source}:{file.tracks[block]}" if several else file.tracks[block]


def _timed(series: Series, files: list[Loaded], recorded: list[str]) -> tuple[Series, list[Run]]:
    """The series with its times, and the rows of each of its paths."""
    records = [_records(file, n, recorded) for file in files for n in range(len(file.values))]
    timeline = files[0].timeline
    if _agreed("kind of time", [file.timeline.kind for file in files]) == "none":
        split = any(file.tracks is None and file.values[1:] for file in files)
        note = ("The header is repeated, so the rows were split into separate paths.",) * split
        untimed = "No column of the file is marked as a time."
        series = replace(series, notes=series.notes + note, _untimed=untimed)
        return series, [
            Run(x[:0], x, True, n, True, records[n]) for n, x in enumerate(series.paths)
        ]
    times = [block for file in files for block in file.timeline.blocks]
    if timeline.kind in ("dates", "durations"):
        times, unit, note = elapsed(times)
        series = replace(series, time_unit=unit, notes=(*series.notes, note))
    elif timeline.kind == "numbers":
        unit = _agreed("time unit", [file.timeline.name for file in files])
        series = replace(series, time_unit=unit or "")
    runs: list[Run] = []
    for place, file in enumerate(files):
        # A track never continues another, nor does a window, though it may start where one ended.
        tracked = file.tracks is not None
        apart = place > 0 and not (file.bias is None and files[place - 1].bias is None)
        for number, values in enumerate(file.values):
            alone = tracked or (apart and not number)
            block = len(runs)
            runs.append(
                Run(times[block], values, tracked or not number, block, alone, records[block])
            )
    series, kept = _in_order(series, runs)
    if timeline.kind == "counter" and series.times is not None:
        untimed = f"The numbers in {timeline.name} only count rows."
        series = replace(series, times=None, _counters=series.times, _untimed=untimed)
    elif series.time_unit in _FRAMES:
        series = replace(series, _counters=series.times)
    return series, kept


def _in_order(series: Series, runs: list[Run]) -> tuple[Series, list[Run]]:
    try:
        paths, notes, warnings = into_paths(runs)
    except CoarseTimes as coarse:
        reason = (
            "Many rows share a time stamp, so the stamps do not give the step. If the rows mix "
            "several series, name the column that tells them apart with id_column= (--id-column). "
            "Give a step only if they are one series with rounded stamps."
        )
        values = tuple(run.values for run in coarse.runs)
        warnings = (*series.warnings, Notice("time", reason))
        series = replace(series, paths=values, time_unit="", warnings=warnings, _untimed=reason)
        return series, coarse.runs
    if not paths:
        raise InputError("No row has a time. Pass another time_column= (--time-column), or 'none'.")
    series = replace(
        series,
        paths=tuple(np.ascontiguousarray(path.values) for path in paths),
        times=tuple(np.ascontiguousarray(path.times) for path in paths),
        notes=(*series.notes, *notes),
        warnings=(*series.warnings, *warnings),
    )
    return series, paths


def as_paths(columns: list[Loaded]) -> Loaded:
    """The columns of one file as tracks of one quantity."""
    first = columns[0]
    _agreed("kind of time", [one.timeline.kind for one in columns])
    _agreed(
        "unit of time", [one.timeline.name for one in columns if one.timeline.kind == "numbers"]
    )
    column = replace(
        first.column,
        label="",
        name="x" if columns[1:] else first.column.name,
        unit=_agreed("unit", [one.column.unit for one in columns]) or "",
        period=_agreed("period", [one.column.period for one in columns]),
    )
    names = [
        f"{one.column.name}:{one.tracks[block]}" if one.tracks else one.column.name
        for one in columns
        for block in range(len(one.values))
    ]
    note = f"That column is the first of {len(columns):,}, each a path of the same process."
    return first._replace(
        column=column,
        values=[block for one in columns for block in one.values],
        timeline=first.timeline._replace(
            blocks=[t for one in columns for t in one.timeline.blocks]
        ),
        notes=[first.notes[0], note, *first.notes[1:]],
        tracks=names,
    )


def each_track(loaded: Loaded) -> list[Loaded]:
    """A column's tracks, each as if it had been alone in the file."""
    if loaded.tracks is None:
        return [loaded]
    timeline = loaded.timeline
    return [
        loaded._replace(
            values=[values],
            tracks=[name],
            records={key: blocks[n : n + 1] for key, blocks in loaded.records.items()},
            timeline=timeline._replace(blocks=timeline.blocks[n : n + 1]),
        )
        for n, (name, values) in enumerate(zip(loaded.tracks, loaded.values, strict=True))
    ]


def _agreed(what: str, stated: list[Any]) -> Any:
    """What the files state, or None if none does."""
    distinct = list({str(fact).lower(): fact for fact in stated if fact}.values())
    if len(distinct) > 1:
        raise InputError(
            f"The paths differ in their {what}: {distinct[0]} and {distinct[1]}. "
            "Those given together must be paths of one process: convert them, or fit them apart."
        )
    return distinct[0] if distinct else None


def _warnings(files: list[Loaded]) -> list[Notice]:
    """Hundreds of windows may all have the same further bias. The first stands for them."""
    every = [notice for file in files for notice in file.warnings]
    biased = [notice for notice in every if notice.code == "biased"]
    return [notice for notice in every if notice.code != "biased"] + biased[:1]


def _mixed_names(files: list[Loaded]) -> list[Notice]:
    names = sorted({file.column.name.lower() for file in files if file.column.label})
    message = (
        f"The files name their columns differently ({', '.join(names[:5])}), but are taken as "
        "paths of one process. If they are different quantities, fit them apart."
    )
    return [Notice("column", message)] if len(names) > 1 else []
