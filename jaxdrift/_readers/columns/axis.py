"""Which columns of a table give the time."""

import re
from collections.abc import Collection
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxdrift._data.stamps import find_grid, typical_step
from jaxdrift._notices import InputError
from jaxdrift._readers.columns.naming import find, listed, title
from jaxdrift._readers.options import is_none
from jaxdrift._readers.table import TIME_UNITS, Column, Table

_TIME = re.compile(
    r"(elapsed|sim|simulation|unix|epoch|date)?[_ ]?time(s|[_ ]?stamp)?|date|elapsed|position_t"
)
_AGE = re.compile(r"(?<![a-z])(age|(k?yrs?|years?|ka)?(bp|b2k))(?![a-z])", re.IGNORECASE)
_COUNTER = re.compile(r"(time[_ ]?)?steps?|frames?|index|iteration|iter|sample|row")
_FRAME = re.compile(r"(time[_ ]?)?steps?|frames?|iteration|iter|sample")
_DATE_PARTS = (
    ("year", "yr", "yy", "yyyy"),
    ("month", "mo", "mon", "mm"),
    ("day", "dy", "dd"),
    ("hour", "hr", "hh", "hhmm"),
    ("minute", "min", "mn", "mm"),
    ("second", "sec", "ss"),
)

_FEW_ROWS = 8
"""Fewer rows than this can be evenly spaced, or run backwards, by chance."""
_RESTART_ROWS = 8
"""A time may go back once in so many rows, and still be a time."""
_EVEN_SHARE, _EVEN_STEP = 0.7, 1e-4
"""A time column has this share of steps, gaps aside, within this relative error of the usual."""


class Axis(NamedTuple):
    """The columns that give the time: one of numbers, a counter, dates, or parts of a date."""

    kind: Literal["numbers", "counter", "dates", "parts"]
    columns: list[int]
    guessed: bool = False


def is_age(column: Column) -> bool:
    """Whether the heading says that the column counts back from the present."""
    return bool(_AGE.search(f"{column.label} {column.unit}"))


def time_axis(table: Table, wanted: Any, values: list[int], ids: Collection[int]) -> Axis | None:
    """The time column asked for, or else the one that the file marks. `values` are not it.

    In a table with `ids` the rows may come in any order, so only names can mark the time.
    """
    if is_none(wanted):
        return None
    if wanted is not None:
        return _asked_axis(table, find(table, wanted, "time_column= (--time-column)"), values)
    free = sorted(set(range(len(table.columns))) - {*values, *ids})
    if len(table.columns) == 1:
        return None
    free = _on_one_clock(table, free, table.columns[values[0]]) if values else free
    dated = [index for index in free if table.columns[index].kind == "date"]
    if dated:
        return _date_axis(table, _only_time(table, dated))
    if parts := _date_parts(table, free):
        return Axis("parts", parts)
    timed = [index for index in free if is_time(table.columns[index], bool(ids))]
    counters = [index for index in free if is_counter(table.columns[index], bool(ids))]
    if table.time in free and table.time not in counters:
        return _asked_axis(table, table.time, values)
    if timed:
        return _asked_axis(table, _only_time(table, timed), values)
    if counters:
        # Among tracks, a frame is shared, where an index only numbers the table's rows.
        frames = [
            index for index in counters if _FRAME.fullmatch(table.columns[index].name.lower())
        ]
        if frames or not ids:
            return Axis("counter", (frames if ids else counters)[:1])
    last = len(table.columns) - 1
    if 0 in free and not ids and (first := unnamed_axis(table.columns[0], 0)):
        return first
    # Instruments often write the time last. There, mere whole numbers could be anything.
    if last in free and len(table.columns[last].head) >= _FEW_ROWS:
        axis = unnamed_axis(table.columns[last], last)
        if axis and axis.kind == "numbers":
            return axis
    return (
        unnamed_axis(table.columns[0], 0) if 0 in free and not _is_index(table.columns[0]) else None
    )


def _on_one_clock(table: Table, free: list[int], values: Column) -> list[int]:
    """The columns that could hold these values' times. Those in their own group come first."""
    if values.step:
        return []
    fitting = [
        index
        for index in free
        if (one := table.columns[index]).rows == values.rows
        and one.dimension in (values.dimension, "")
    ]
    group = values.label.rpartition("/")[0]
    near = [
        i for i in fitting if values.rows and table.columns[i].label.rpartition("/")[0] == group
    ]
    timed = any(
        one.kind == "date" or is_time(one, False) for one in (table.columns[i] for i in near)
    )
    return near if timed else fitting


def _is_index(column: Column) -> bool:
    return bool(np.all(np.diff(column.head) == 1))


def _asked_axis(table: Table, index: int, values: list[int]) -> Axis:
    kind = table.columns[index].kind
    if index in values or kind == "text":
        cause = "holds neither numbers nor dates" if kind == "text" else "is also the value column"
        raise InputError(
            f"The time column, {title(table, index)}, {cause}. Pass another as time_column= "
            "(--time-column), or 'none' and the step as dt= (--dt)."
        )
    if kind == "clock" and index and table.columns[index - 1].kind == "date":
        return _date_axis(table, index - 1)
    if kind in ("date", "clock"):
        return _date_axis(table, index)
    parts = _date_parts(table, sorted(set(range(len(table.columns))) - {*values}))
    return Axis("parts", parts) if index in parts[:1] else Axis("numbers", [index])


def _only_time(table: Table, candidates: list[int]) -> int:
    if len(candidates) > 1:
        raise InputError(
            f"Several columns could be the time: {listed(table, candidates)}. "
            "Choose one with time_column= (--time-column)."
        )
    return candidates[0]


def _date_axis(table: Table, index: int) -> Axis:
    clocks = [i for i, column in enumerate(table.columns) if column.kind == "clock" and i != index]
    beside = [i for i in clocks if abs(i - index) == 1 and table.columns[index].kind == "date"]
    return Axis("dates", [index, *beside[-1:]])


def _date_parts(table: Table, free: list[int]) -> list[int]:
    """Year, month and so on. In "MM DD hh mm" the order tells month from minute, not the case."""
    parts: list[int] = []
    for names in _DATE_PARTS:
        unused = (i for i in free if i not in parts and table.columns[i].kind == "number")
        index = next((i for i in unused if table.columns[i].name.lower() in names), None)
        if index is None:
            break
        parts.append(index)
    return parts if len(parts) > 1 else []


def _is_ordered(head: np.ndarray) -> bool:
    """Whether values keep one direction, but for a few restarts."""
    steps = np.diff(head)
    against = min(np.sum(steps > 0), np.sum(steps < 0))
    return bool(steps.any() and against <= (len(steps) + _RESTART_ROWS / 2) // _RESTART_ROWS)


def is_time(column: Column, shuffled: bool) -> bool:
    name = column.name.lower()
    if column.kind != "number":
        return column.kind == "clock"
    if _TIME.fullmatch(name):
        return True
    # T is also a temperature, and s a distance: short names count only if the values agree.
    short = name in ("t", "ts") or (len(name) > 1 and TIME_UNITS.fullmatch(name))
    likely = short or is_age(column) or name.startswith("time_")
    agrees = _is_ordered(column.head) or (shuffled and column.name != "T" and not is_age(column))
    return bool(likely and agrees and not _COUNTER.fullmatch(name))


def is_counter(column: Column, shuffled: bool) -> bool:
    """Whether a column counts rows or frames."""
    return bool(_COUNTER.fullmatch(column.name.lower())) and (shuffled or _is_ordered(column.head))


def unnamed_axis(column: Column, index: int) -> Axis | None:
    """A column without a name is the time if it is evenly spaced, as no diffusion is."""
    if column.label or len(column.head) < 3 or not _is_ordered(column.head):
        return None
    if column.head[0] > column.head[1] and len(column.head) < _FEW_ROWS:
        return None  # too few rows to reverse them on such evidence
    steps = np.abs(np.diff(column.head))
    usual = typical_step([column.head])
    even = np.mean(np.abs(steps - usual) <= _EVEN_STEP * usual) >= _EVEN_SHARE
    if not even and (steps.min() == 0 or find_grid(np.unique(column.head)) is None):
        return None
    counts = usual == 1 and not np.any(column.head % 1)
    return Axis("counter" if counts else "numbers", [index], guessed=True)
