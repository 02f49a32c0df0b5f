"""Find where a text table's rows begin, and what its columns are, from the head of the file."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from jaxdrift._notices import InputError
from jaxdrift._readers.table import HEAD, Column, Kind, check_width
from jaxdrift._readers.text import cells
from jaxdrift._readers.text.cells import Dialect, is_blank, is_comment
from jaxdrift._readers.text.headings import headings

HEAD_ROWS = 1000
"""The rows that a layout is found from."""
_SAMPLE_CHARACTERS, _FEWEST_LINES = 30_000, 12
"""Of those, how much is examined cell by cell, which is slow, however long the lines are."""
_ALLOWED = {kind: (kind, "empty") for kind in ("number", "date", "clock")} | {
    "empty": ("number", "empty")
}


@dataclass(frozen=True)
class Layout:
    """A text table. Its rows begin at line index `start`, and `header` is the line of names."""

    dialect: Dialect
    columns: list[Column]
    start: int
    header: str = ""


def find_layout(lines: list[str], dialect: Dialect, decimal: str | None, settled: bool) -> Layout:
    """Understand the first lines. `settled` says that the dialect has the right separator."""
    lines = cells.unfolded(lines)
    filled = [i for i, line in enumerate(lines) if not is_blank(line) and not is_comment(line)]
    sample = _sample([lines[i] for i in filled])
    if not settled:
        dialect = dialect._replace(separator=cells.find_separator(sample, dialect))
    if dialect.separator == ",":
        first = next(i for i in filled if re.match(r"\s*[-+]?\d", lines[i]) or lines[i] in sample)
        above = [lines[i] for i in filled if i < first and lines[i].strip() not in dialect.missing]
        commented = [line for line in lines[:first] if is_comment(line)][-1:]
        header = next(reversed(above or [line for line in commented if line.count(",") == 1]), None)
        if cells.commas_are_decimal(sample, header, decimal):
            dialect, decimal = dialect._replace(separator=None), ","
    rows = [dialect.split(line) for line in sample]
    check_width(cells.usual_width(rows))
    kinds = _kinds(rows, dialect)
    start = _first_row(lines, filled, kinds, dialect)
    rows = [dialect.split(line) for line in _limited([lines[i] for i in filled if i >= start])]
    for index, kind in enumerate(_kinds(rows, dialect)[: len(kinds)]):
        kinds[index] = "number" if (kinds[index], kind) == ("empty", "number") else kinds[index]
    if decimal is None:
        numeric = [i for i, kind in enumerate(kinds) if kind == "number"]
        seen = rows + [dialect.split(line) for line in sample]
        numbers = [row[i] for row in seen for i in numeric if i < len(row)]
        decimal = cells.find_decimal(numbers, dialect.separator)
    dialect = dialect._replace(decimal=decimal)
    header, columns = headings(lines[:start], kinds, dialect)
    kinds += ["empty"] * (len(columns) - len(kinds))
    columns = [
        replace(column, kind=kind, head=_head(rows, index, dialect))
        for index, (column, kind) in enumerate(zip(columns, kinds, strict=True))
    ]
    return Layout(dialect, columns, start, header)


def _limited(lines: list[str]) -> list[str]:
    """The first of these lines: enough to judge by, and few if they are long."""
    longest = max(map(len, lines[:HEAD]), default=1)
    return lines[: min(HEAD, max(_FEWEST_LINES, _SAMPLE_CHARACTERS // longest))]


def _sample(lines: list[str]) -> list[str]:
    """Lines far enough down to be rows, whatever title and header come first."""
    numbered = [line for line in lines if re.search(r"\d|^\s*nan\b", line, re.IGNORECASE)]
    if not numbered:
        raise InputError("The file is empty, or holds no numbers. Check that it is the right one.")
    return _limited(numbered[-max(3, len(numbered) // 2) :][::-1])[::-1]


def _kinds(rows: list[list[str]], dialect: Dialect) -> list[Kind]:
    """The commonest kind of cell in each column, leaving missing values aside."""
    width = cells.usual_width(rows)
    full = [row for row in rows if len(row) == width]
    kinds: list[Kind] = []
    for column in zip(*full, strict=True):
        counts: Counter[Kind] = Counter(dialect.kind(cell) for cell in column)
        del counts["empty"]
        if not counts and any(cell.lower() == "nan" for cell in column):
            counts["number"] = 1
        kinds.append(max(counts, key=lambda k: (counts[k], k != "text")) if counts else "empty")
    return kinds


def _first_row(lines: list[str], filled: list[int], kinds: list[Kind], dialect: Dialect) -> int:
    """The index of the first line of data."""
    if "number" not in kinds and "empty" not in kinds:
        raise InputError(
            f"No column of numbers was found in lines such as {lines[filled[-1]][:60]!r}. "
            "Write plain numbers, separated by commas, semicolons, tabs or spaces."
        )

    def is_row(line: str) -> bool:
        row = dialect.split(line)
        if len(row) < len(kinds):
            return False
        pairs = zip(row, kinds, strict=False)
        fits = all(kind == "text" or dialect.kind(cell) in _ALLOWED[kind] for cell, kind in pairs)
        return fits and not any(row[len(kinds) :])

    def is_damaged_row(line: str, has_header_above: bool) -> bool:
        row = dialect.split(line)
        found = [dialect.kind(cell) for cell in row]
        begins_well = found[0] == kinds[0] != "text" and found[0] != "empty"
        whole = len(row) == len(kinds) or "text" not in found
        measured = any(kind == "number" and "." in x for x, kind in zip(row, found, strict=True))
        numeric = len(row) == len(kinds) and "number" in found and "text" not in found
        numeric &= found[0] in ("date", "clock") and kinds[0] in ("date", "clock")
        return whole and (begins_well or numeric or (measured and has_header_above))

    def is_header(place: int) -> bool:
        row = dialect.split(lines[filled[place]]) if place >= 0 else []
        return len(row) == len(kinds) and all(dialect.kind(cell) == "text" for cell in row)

    if filled[0] == 0 and _numbers_columns(lines, dialect):
        filled = filled[1:]
    place = next((place for place, i in enumerate(filled) if is_row(lines[i])), len(filled))
    # A title padded with separators is also a name followed by missing values, but for the header.
    while (below := _header_below(lines, filled, place, dialect)) is not None:
        place = next(
            (n for n in range(below, len(filled)) if is_row(lines[filled[n]])), len(filled)
        )
    # A damaged row must be reported, not passed over as a title.
    while place and is_damaged_row(lines[filled[place - 1]], is_header(place - 2)):
        place -= 1
    if place == len(filled):
        raise InputError("No row of numbers was found. Check that it is the right file.")
    return filled[place]


def _header_below(lines: list[str], filled: list[int], place: int, dialect: Dialect) -> int | None:
    """The place after a line of names, if one comes here before any number or date."""
    for number, index in enumerate(filled[place:], place):
        found = [dialect.kind(cell) for cell in dialect.split(lines[index])]
        if set(found) - {"text", "empty"}:
            return None
        if (
            number > place
            and "empty" not in found[:-1]
            and found[0] == "text"
            and found.count("text") > 1
        ):
            return number + 1
    return None


def _numbers_columns(lines: list[str], dialect: Dialect) -> bool:
    """Whether the first line is pandas' header for columns without names: ",0" or "0,1,2"."""
    row = dialect.split(lines[0])
    indexed = row[:1] == [""]
    if not (dialect.separator and all(name == str(i) for i, name in enumerate(row[indexed:]))):
        return False
    return indexed or (len(row) > 2 and any(dialect.decimal in line for line in lines[1:2]))


def _head(rows: list[list[str]], index: int, dialect: Dialect) -> np.ndarray:
    numbers = np.array([dialect.number(row[index]) for row in rows if index < len(row)], float)
    return numbers[np.isfinite(numbers)]
