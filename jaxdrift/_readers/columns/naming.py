"""How users name a table's columns, and how messages do."""

import fnmatch
import operator
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxdrift._notices import InputError
from jaxdrift._readers.table import Table

MOST_LISTED = 60
_NUMBER = re.compile(r"\s*(?:column )?(\d{1,9})\s*")
_RANGE = re.compile(r"\s*(\d{1,9})\s*-\s*(\d{1,9})\s*")


def title(table: Table, index: int) -> str:
    """A column as messages name it."""
    label = table.columns[index].label
    return f"{label[:60]!r} (column {index + 1})" if label else f"column {index + 1}"


def listed(table: Table, indices: Iterable[int]) -> str:
    """Columns to choose from. A number is left out where it is another column's name."""
    indices, entries = list(indices), []
    for index in indices[:MOST_LISTED]:
        label, number = table.columns[index].label, str(index + 1)
        if table.named(number) in ([], [index]):
            entries.append(f"{number} {label[:40]!r}" if label else number)
        else:
            entries.append(repr(selector(table, index)))
    more = len(indices) - MOST_LISTED
    return ", ".join(entries) + (f" and {more} more" if more > 0 else "")


def selector(table: Table, index: int) -> str:
    """What to pass to get this column and no other."""
    label = table.columns[index].label
    return label if label and table.named(label) == [index] else f"column {index + 1}"


def is_pattern(table: Table, wanted: Any) -> bool:
    """Whether this has a wildcard, and is no column's own name."""
    return isinstance(wanted, str) and bool(set(wanted) & set("*?[")) and not table.named(wanted)


def matching(table: Table, pattern: str, indices: Iterable[int]) -> list[int]:
    """Those with any name that the pattern fits, in any letter case."""
    fits = re.compile(fnmatch.translate(pattern), re.IGNORECASE).match
    columns = ((index, table.columns[index]) for index in indices)
    return [index for index, one in columns if any(map(fits, (one.label, one.name, *one.aliases)))]


def find(table: Table, wanted: Any, option: str) -> int:
    """The index of a column given by its name, in any letter case, or its number from 1."""
    everything = range(len(table.columns))
    number = None
    if isinstance(wanted, str):
        found = table.named(wanted)
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"Several columns are named {wanted!r}: {listed(table, found)}. "
                f"Pass the number of one as {option}."
            )
        number = int(match[1]) if (match := _NUMBER.fullmatch(wanted)) else None
    elif hasattr(wanted, "__index__") and not isinstance(wanted, bool) and not np.ndim(wanted):
        number = operator.index(wanted)
    if number is not None and number - 1 in everything:
        return number - 1
    raise InputError(
        f"There is no column {wanted!r:.60}. The columns are: {listed(table, everything)}. "
        f"Pass a name, or a number counting from 1, as {option}."
    )


def find_all(table: Table, wanted: Any, option: str) -> list[int]:
    """The indices of a list of columns, in which "1-39" and "a,b" each stand for several."""
    if not isinstance(wanted, str):
        if not isinstance(wanted, Iterable):
            return [find(table, wanted, option)]
        return [index for one in wanted for index in find_all(table, one, option)]
    if not table.named(wanted):
        if "," in wanted:
            return find_all(table, wanted.split(","), option)
        if (match := _RANGE.fullmatch(wanted)) and int(match[1]) <= int(match[2]):
            first, last = (find(table, int(end), option) for end in match.groups())
            return list(range(first, last + 1))
    return [find(table, wanted, option)]
