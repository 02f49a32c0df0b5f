"""Which columns of a table are the values."""

from collections.abc import Collection

from jaxdrift._notices import InputError
from jaxdrift._readers.columns.axis import Axis, is_counter, unnamed_axis
from jaxdrift._readers.columns.biased import bias_columns
from jaxdrift._readers.columns.naming import listed, title
from jaxdrift._readers.table import Column, Table, counts_rows


def check_numeric(table: Table, index: int) -> int:
    """The index of a column that was asked for as values, if it can be."""
    if table.columns[index].kind not in ("number", "empty"):
        raise InputError(
            f"{title(table, index)} does not hold plain, real numbers. Choose another with "
            "column= (--column), or name the word for a missing value with missing= (--missing)."
        )
    return index


def candidates(table: Table, axis: Axis | None, taken: Collection[int]) -> list[int]:
    """The columns that could be a series: numbers that are no time, counter or bias, or `taken`."""
    names, taken = [column.name for column in table.columns], set(taken)
    biases = bias_columns(table)
    actions = tuple(name.rpartition(".")[0] + "." for name in biases if "." in name)
    found = [
        index
        for index, column in enumerate(table.columns)
        if index not in (axis.columns if axis else ())
        and (column.kind == "number" or (column.kind == "empty" and column.label))
    ]
    plain = [
        index
        for index in found
        if not (names[index] in biases or names[index].startswith(actions) or index in taken)
        and not is_counter(table.columns[index], shuffled=bool(taken))
        and not (index == 0 and axis and _numbers_rows(table.columns[0]))
    ]
    if not found and len(names) == 1 + (len(axis.columns) if axis else 0):
        found = [index for index, column in enumerate(table.columns) if column.kind == "empty"]
    if not found:
        raise InputError(
            "No column holds real numbers, apart from the time. "
            f"The columns are: {listed(table, range(len(names)))}."
        )
    return plain or found


def _numbers_rows(column: Column) -> bool:
    return counts_rows(column) or unnamed_axis(column, 0) is not None


def only_candidate(table: Table, axis: Axis | None, taken: Collection[int]) -> int:
    """The one column that could be the series."""
    found = candidates(table, axis, taken)
    if len(found) > 1:
        raise InputError(
            f"Several columns could be the series: {listed(table, found)}. Choose one with column="
            " (--column)" + ("." if axis else ", and any times with time_column= (--time-column).")
        )
    return found[0]
