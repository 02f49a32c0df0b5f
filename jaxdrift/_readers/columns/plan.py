"""Which columns of a table are to be read: the values, their times, ids and biases."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from jaxdrift._notices import InputError
from jaxdrift._readers.columns import choose, clocks, tracks
from jaxdrift._readers.columns.axis import Axis, time_axis, unnamed_axis
from jaxdrift._readers.columns.biased import (
    BiasColumns,
    recorded_columns,
)
from jaxdrift._readers.columns.naming import find, find_all, is_pattern, matching, selector
from jaxdrift._readers.options import Options, is_none
from jaxdrift._readers.table import Table


class Plan(NamedTuple):
    """The columns to read. `ids` are the candidates for an id, with their ranks, and
    `recordings` those that may be part of it."""

    values: list[int]
    axis: Axis | None
    ids: dict[int, int]
    bias: BiasColumns
    recordings: list[int]

    @property
    def beside(self) -> list[int]:
        """The columns on the bias."""
        return [*self.bias.used, *self.bias.others, *self.bias.for_weights.values()]


def asked(table: Table, columns: Sequence[Any] | None, every: bool, options: Options) -> list[int]:
    """The columns of values. There are none if they are left to the plan."""
    if options.window and not columns and options.time_column is None:
        _forget_comment(table)
    if every and columns:
        columns = without_patterns(table, columns, options)
    values = [find(table, column, "column= (--column)") for column in columns or ()]
    if options.path_columns is not None:
        paths = find_all(table, options.path_columns, "path_columns= (--path-columns)")
        if values or not paths or len(set(paths)) < len(paths):
            raise InputError(
                "path_columns= (--path-columns) must name each of its columns once, and takes "
                "the place of column= (--column)."
            )
        return paths
    if options.window and not values and _is_bare(table):
        return [1]
    return every_column(table, options) if every and not values else values


def every_column(table: Table, options: Options) -> list[int]:
    """Every column of data."""
    if len(clocks.by_clock(table, range(len(table.columns)))) == 1:
        return plan_for(table, [], True, options).values
    taken = [*tracks.named_ids(table, options.id_column, []), *_bias_columns(table, options)]
    return clocks.data_on_every_clock(table, options.time_column, taken)


def without_patterns(table: Table, columns: Sequence[Any], options: Options) -> list[Any]:
    """A pattern stands for the columns of data that it matches, if any, and each counts once."""
    patterns = {one for one in columns if is_pattern(table, one)}
    data, found = every_column(table, options) if patterns else [], []
    for one in columns:
        matches = matching(table, one, data) if one in patterns else []
        found += [selector(table, index) for index in matches] or [one]
    return list(dict.fromkeys(found))


def _bias_columns(table: Table, options: Options) -> list[int]:
    bias = []
    if options.bias_column is not None:
        bias = find_all(table, options.bias_column, "bias_column= (--bias-column)")
    if options.force_column is not None:
        bias.append(find(table, options.force_column, "force_column= (--force-column)"))
    return bias


def plan_for(table: Table, values: list[int], every: bool, options: Options) -> Plan:
    """For `values` that share a clock. If there are none, they are chosen."""
    bias = _bias_columns(table, options)
    used = [choose.check_numeric(table, index) for index in values + bias]
    ids = tracks.named_ids(table, options.id_column, used)
    axis = time_axis(table, options.time_column, used, ids)
    times = axis.columns if axis else []
    ids = {index: rank for index, rank in ids.items() if index not in times}
    if not ids and not (options.id_column is None or is_none(options.id_column)):
        raise InputError(f"One column cannot be both the time and {tracks.OPTION}.")
    if not values:
        taken = [*ids, *bias]
        values = (
            choose.candidates(table, axis, taken)
            if every
            else [choose.only_candidate(table, axis, taken)]
        )
    ids = {index: rank for index, rank in ids.items() if index not in values}
    if options.id_column is None:
        time = table.columns[times[0]] if axis and axis.kind != "parts" else None
        ids = tracks.worth_loading(table, ids, values + bias + times, time)
    guessed = ids and times and options.id_column is None
    best = [index for index, rank in ids.items() if rank == min(ids.values())]
    recordings = tracks.recordings(table, values + bias + times + best) if guessed else []
    data = _other_data(table, axis, [*ids, *bias]) if bias else []
    return Plan(values, axis, ids, recorded_columns(table, values, bias, options, data), recordings)


def _other_data(table: Table, axis: Axis | None, taken: list[int]) -> list[int]:
    try:
        return choose.candidates(table, axis, taken)
    except InputError:
        return []


def pair_of(table: Table, plan: Plan) -> tuple[str, ...]:
    """How to ask for the one column that is read, and for another of data if there is one."""
    if plan.values[1:]:
        return ()
    found = _other_data(table, plan.axis, [*plan.ids, *plan.bias.used, *plan.values])
    if not found or found[0] in plan.values:
        return ()
    return tuple(selector(table, one).removeprefix("column ") for one in (*plan.values, found[0]))


def _is_bare(table: Table) -> bool:
    """Whether this is WHAM's own layout: no names, the time, the coordinate, and perhaps more."""
    return len(table.columns) > 1 and not any(column.label for column in table.columns[1:])


def _forget_comment(table: Table) -> None:
    """A comment with as many words as there are columns passes for their names. It is no header
    if it does not name the times, though the first column holds them."""
    bare = [
        replace(one, label="", name="", unit="", period=None, aliases=()) for one in table.columns
    ]
    if time_axis(table, None, [], {}) is None and unnamed_axis(bare[0], 0) is not None:
        table.rename(bare)
