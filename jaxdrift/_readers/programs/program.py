"""What the text reader needs to know of a program that writes tables."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from jaxdrift._notices import InputError
from jaxdrift._readers.table import Column, Table


def _header_words(header: str, row: str) -> list[str]:
    return header.strip().lstrip("#!").split()


class Program(NamedTuple):
    """A kind of text file. The defaults are those of a plain table.

    Attributes:
        mark: Matches a line above the rows that only this program writes.
        header: Matches the line of names, which a restart writes again, perhaps with other columns.
        names: The names in that line, given also the row below it.
        columns: From the lines above the rows, the first row and the columns found, to the columns.
        biases: From all names to those that record a bias, each with the name of that bias.
        finish: Adds notes to the table, or rearranges it, given the lines above the rows.
        breaks: Matches a comment that ends a run of rows.
        spaced: Whether spaces separate the cells.
        bracketed: Whether a cell may be a vector, "( x , y , z )".
        reprints_header: Whether the header also recurs within a run.
        optional_cells: How many cells a row may leave out at its end.
    """

    name: str
    mark: re.Pattern[str] | None = None
    header: re.Pattern[str] | None = None
    names: Callable[[str, str], list[str]] = _header_words
    columns: Callable[[list[str], str, list[Column]], list[Column]] = lambda above, row, found: (
        found
    )
    biases: Callable[[list[str]], dict[str, str]] = lambda names: {}
    finish: Callable[[Table, list[str]], Table] = lambda table, above: table
    breaks: re.Pattern[str] = re.compile(r"&$")
    spaced: bool = False
    bracketed: bool = False
    reprints_header: bool = False
    optional_cells: int = 0


def last_match(pattern: re.Pattern[str], above: list[str]) -> str:
    """The header that stands nearest to the rows."""
    return next(line for line in reversed(above) if pattern.match(line.strip()))


def with_contents(stated: list[Column], found: list[Column]) -> list[Column]:
    """The columns that a header states, with what the rows show of each."""
    if len(stated) != len(found):
        raise InputError(
            f"The header names {len(stated)} columns, but the rows have {len(found)}. "
            "Correct the header, or remove it."
        )
    return [replace(a, kind=b.kind, head=b.head) for a, b in zip(stated, found, strict=True)]


def named_if_possible(names: list[str], found: list[Column]) -> list[Column]:
    """The columns under these names, or as they were found if the names do not fit."""
    if len(names) != len(found):
        return found
    return with_contents([Column(name, name) for name in names], found)
