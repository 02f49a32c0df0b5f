"""Excel workbooks, through python-calamine. A sheet's head is understood as a text table's is."""

import csv
import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from python_calamine import CalamineWorkbook

from jaxdrift._notices import InputError
from jaxdrift._readers.options import Options
from jaxdrift._readers.source import CHUNK_BYTES, Source, check_bytes
from jaxdrift._readers.table import Block, Table, labelled
from jaxdrift._readers.text.cells import Dialect, is_comment, is_summary, summary_note
from jaxdrift._readers.text.layout import HEAD_ROWS, find_layout

MAX_CELLS = 20_000_000
"""From A1 to a sheet's last row and column with content: the library holds them all in memory."""
MAX_BYTES = 1_000_000_000
"""Unpacked, and with each shared text counted for every cell that shows it."""
_SHARED_CELL = re.compile(rb"""\bt=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,10})<""")
_FILLED_CELL = re.compile(rb"""[ :<]c [^<>]*?\br=["']([A-Z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""")
_ROW = re.compile(rb"<(?:\w+:)?row\b(?:[^<>]*?\br=[\"'](\d{1,10}))?")
_BARE_CELL = re.compile(rb"<(?:\w+:)?c(?![^<>]*\br=)[ >/]")
"""An address is optional: a row or a cell without one comes after the last."""
_LONGEST_TAG = 200
_MOMENTS = (datetime.time, datetime.date)
_DAY_ZERO = {1900: datetime.datetime(1899, 12, 31), 1904: datetime.datetime(1904, 1, 1)}
"""Of Excel's two systems of dates."""


def table(source: Source, options: Options) -> Table:
    """The sheet asked for, or the only one with content. Formulas give their saved values."""
    if source.magic.startswith(b"PK"):
        _check_size(source.seekable())
    name, rows = _sheet(CalamineWorkbook.from_filelike(source.seekable()), options)
    rows = _with_durations(rows)
    dialect = options.dialect()._replace(separator="\t")
    layout = find_layout([_line(row) for row in rows[:HEAD_ROWS]], dialect, options.decimal, True)
    typed = layout.dialect
    numbers = [
        number
        for number, row in enumerate(rows[layout.start :], layout.start)
        if any(cell != "" for cell in row) and not (isinstance(row[0], str) and is_comment(row[0]))
    ]
    notes = [f"The sheet is {name!r}."]
    while len(numbers) > 1 and is_summary(
        last := [_text(cell) for cell in rows[numbers[-1]]], layout.columns[0].kind
    ):
        notes.append(summary_note(numbers.pop() + 1, last))

    def load(wanted: list[int], timed: bool) -> list[Block]:
        block = {}
        for index in wanted:
            if layout.columns[index].kind in ("number", "empty"):
                block[index] = np.array([_number(rows[n][index], n + 1, typed) for n in numbers])
            else:
                texts = (_text(rows[n][index]) for n in numbers)
                block[index] = np.array([None if x in typed.missing else x for x in texts], object)
        return [block]

    return Table("Excel workbook", layout.columns, load, notes=notes, compact_dates=True)


def _check_size(stream: BinaryIO) -> None:
    """A small file makes a huge sheet if its cells lie far apart, or all share one long text."""
    with zipfile.ZipFile(stream) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_bytes(size, MAX_BYTES)
        shared = b"".join(archive.read(x) for x in archive.namelist() if "sharedStrings" in x)
        lengths = dict(enumerate(map(len, shared.split(b"si>")[1::2])))
        for member in (name for name in archive.namelist() if "worksheets/" in name):
            height = width = row = bare = widest = 0
            for chunk in _chunks(archive, member):
                size += sum(lengths.get(int(text), 0) for text in _SHARED_CELL.findall(chunk))
                check_bytes(size, MAX_BYTES)
                cells = _FILLED_CELL.findall(chunk)
                height = max([height, *(int(number) for _, number in cells)])
                width = max([width, *map(_column_number, {column for column, _ in cells})])
                if _BARE_CELL.search(chunk):
                    first, *parts = _ROW.split(chunk)
                    bare += len(_BARE_CELL.findall(first))
                    for number, content in zip(parts[::2], parts[1::2], strict=True):
                        row, widest = int(number or row + 1), max(widest, bare)
                        bare = len(_BARE_CELL.findall(content))
                        height = max(height, row * bool(bare))
                if height * (span := width + max(widest, bare)) > MAX_CELLS:
                    raise InputError(
                        f"A sheet spans {height:,} rows and {span:,} columns, past the limit "
                        f"of {MAX_CELLS:,} cells. Clear any stray cells, or save it as CSV."
                    )


def _chunks(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """They overlap, so that every tag is whole in one of them."""
    with archive.open(member) as sheet:
        tail = b""
        while chunk := sheet.read(CHUNK_BYTES):
            yield tail + chunk
            tail = chunk[-_LONGEST_TAG:]


def _column_number(letters: bytes) -> int:
    return sum((code - ord("A") + 1) * 26**place for place, code in enumerate(letters[::-1]))


def _sheet(workbook: Any, options: Options) -> tuple[str, list[list[Any]]]:
    names, wanted = workbook.sheet_names, options.sheet
    if wanted is None:
        found = (
            [name for name in names if workbook.get_sheet_by_name(name).height]
            if names[1:]
            else names
        )
        if found[1:] and options.columns:
            found = [x for x in found if _holds(workbook.get_sheet_by_name(x), options)] or found
        cause = "Several sheets hold data" if found else "No sheet holds data"
    else:
        word = str(wanted).strip().casefold()
        named = [name for name in names if isinstance(wanted, str) and name.casefold() == word]
        found = named or [name for number, name in enumerate(names, 1) if str(number) == word]
        cause = f"There is no sheet {wanted!r:.60}"
    if len(found) != 1:
        raise InputError(
            f"{cause}. The sheets are: {', '.join(map(repr, names))[:1000]}. "
            "Pass a name, or a number counting from 1, as sheet= (--sheet)."
        )
    sheet = workbook.get_sheet_by_name(found[0])
    # Empty rows above the table keep the rows' numbers. Empty columns beside it would be counted.
    rows = sheet.to_python()
    return found[0], [[""]] * (sheet.start[0] if rows else 0) + rows


def _holds(sheet: Any, options: Options) -> bool:
    """Whether a sheet has rows of numbers, under the headings that were asked for."""
    rows = sheet.to_python(nrows=HEAD_ROWS)
    cells = [
        labelled(_text(cell)) for row in rows for cell in row if isinstance(cell, str) and cell
    ]
    words = {word.casefold() for cell in cells for word in (cell.label, cell.name)}
    asked = {
        x.strip().casefold() for x in options.columns if isinstance(x, str) and not x.isdigit()
    }
    numbered = sum(any(Dialect().kind(_text(cell)) == "number" for cell in row) for row in rows)
    return asked <= words and numbered > 1


def _with_durations(rows: list[list[Any]]) -> list[list[Any]]:
    """A clock that runs past 24 hours comes as times of day, and then as Excel's first days."""
    clocks = {k for row in rows[:HEAD_ROWS] for k, x in enumerate(row) if type(x) is datetime.time}
    for column in clocks:
        own = [row for row in rows if column < len(row) and isinstance(row[column], _MOMENTS)]
        days = [row[column] for row in own if isinstance(row[column], datetime.date)]
        if days and max(day.year for day in days) in _DAY_ZERO:
            zero = _DAY_ZERO[days[0].year]
            for row in own:
                cell = row[column]
                text = f"{zero.date()} {cell}" if isinstance(cell, datetime.time) else str(cell)
                row[column] = datetime.datetime.fromisoformat(text) - zero
    return rows


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else " ".join(str(cell).split())


def _line(row: list[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, delimiter="\t", lineterminator="").writerow(map(_text, row))
    return line.getvalue() if any(cell != "" for cell in row) else ""


def _number(cell: Any, row: int, dialect: Dialect) -> float:
    value = float(cell) if isinstance(cell, float | int) else dialect.number(_text(cell))
    if value is None:
        raise InputError(
            f"Row {row:,} has {_text(cell)[:40]!r} where a number belongs. Correct it, or pass "
            f"missing={_text(cell)[:40]!r} (--missing) if it means missing."
        )
    return value
