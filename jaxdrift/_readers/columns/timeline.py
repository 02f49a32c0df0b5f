"""The time of every row, from the columns that give it."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from jaxdrift._notices import InputError
from jaxdrift._readers.columns.axis import Axis, is_age
from jaxdrift._readers.columns.naming import title
from jaxdrift._readers.options import Options, is_none
from jaxdrift._readers.table import TIME_UNITS, Block, Table
from jaxdrift._readers.text import dates


class Timeline(NamedTuple):
    """The times of each block of a file. `name` is their unit, or what a counter counts."""

    kind: Literal["none", "numbers", "counter", "dates", "durations"]
    blocks: Sequence[np.ndarray] = ()
    name: str = ""


def read_timeline(
    table: Table, axis: Axis | None, blocks: list[Block], options: Options
) -> Timeline:
    """The times of each block, with notes in the table on where they came from."""
    if axis is None:
        if options.age:
            raise InputError("No column gives the age. Name it with time_column= (--time-column).")
        steps = {table.columns[index].step for index in blocks[0]}
        own = steps.pop() if len(steps) == 1 and not is_none(options.time_column) else None
        if (step := own or table.step) is None:
            return Timeline("none")
        rows = len(next(iter(blocks[0].values())))
        return Timeline("numbers", [step * np.arange(rows)], "s" if own else "")
    source = " and ".join(title(table, index) for index in axis.columns)
    if axis.kind == "parts":
        source = "the columns " + " ".join(table.columns[index].label for index in axis.columns)
    if axis.kind == "counter" and not options.age:
        table.notes.append(f"The numbers in {source} count rows, and are not a time.")
        return Timeline("counter", [block[axis.columns[0]] for block in blocks], source)
    reason = ", which is evenly spaced" if axis.guessed else ""
    table.notes.append(f"Time is read from {source}{reason}.")
    parts = [
        np.concatenate([b[i] for b in blocks]) if blocks[1:] else blocks[0][i] for i in axis.columns
    ]
    times = _stamps(table, axis, parts, options)
    column = table.columns[axis.columns[0]]
    edges = np.cumsum([len(block[axis.columns[0]]) for block in blocks])[:-1]
    if times.dtype.kind in "Mm":
        if options.age:
            raise InputError("Dates are not an age. Leave out age= (--age).")
        return Timeline("dates" if times.dtype.kind == "M" else "durations", np.split(times, edges))
    if options.age or (options.age is None and is_age(column)):
        table.notes.append(
            "That column is an age, so time is its negative and runs from the oldest row to the "
            "youngest. If it is not, pass age=False (--no-age)."
        )
        times = -times
    name = column.name.lower()
    counts = name in ("step", "frame") or (len(name) > 1 and TIME_UNITS.fullmatch(name))
    return Timeline("numbers", np.split(times, edges), column.unit or (name if counts else ""))


def _stamps(table: Table, axis: Axis, parts: list[np.ndarray], options: Options) -> np.ndarray:
    """The time of every row, as a number, a date or a duration."""
    if axis.kind == "parts":
        if table.columns[axis.columns[-1]].name.lower() == "hhmm":
            parts = [*parts[:-1], *np.divmod(parts[-1], 100)]
        return dates.from_parts(parts)
    if axis.kind != "dates":
        compact = dates.from_compact(parts[0]) if table.compact_dates else None
        return parts[0] if compact is None else compact
    if table.columns[axis.columns[0]].kind == "clock":
        times, note = dates.running_clock(parts[0])
        table.notes += [note] if note else []
        return times
    days = dates.parse_dates(parts[0], options.day_first)
    return days + dates.parse_clocks(parts[1]) if parts[1:] else days
