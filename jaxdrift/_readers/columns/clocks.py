"""Columns by their clocks. In a file of arrays, each may have times of its own."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

from jaxdrift._readers.columns import choose
from jaxdrift._readers.columns.axis import is_time, time_axis
from jaxdrift._readers.table import Table


def by_clock(table: Table, indices: Iterable[int]) -> list[list[int]]:
    """Those of one length, dimension, step and group surely share a clock, as all do in text."""
    found = defaultdict(list)
    for index in indices:
        one = table.columns[index]
        group = one.label.rpartition("/")[0] if one.rows else ""
        found[one.rows, one.dimension, one.step, group].append(index)
    return list(found.values())


def data_on_every_clock(table: Table, time_column: Any, taken: Collection[int]) -> list[int]:
    """The columns that could be a series, and are no other's times."""
    found = [
        i for i in choose.candidates(table, None, taken) if not is_time(table.columns[i], False)
    ]
    axes = (time_axis(table, time_column, own[-1:], ()) for own in by_clock(table, found))
    times = {index for axis in axes if axis for index in axis.columns}
    return [index for index in found if index not in times]
