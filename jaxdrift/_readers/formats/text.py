"""A text file as a `Table`: its head is sniffed now, and its rows are streamed when asked for."""

import itertools

from jaxdrift._readers.options import Options
from jaxdrift._readers.programs.program import Program
from jaxdrift._readers.programs.recognise import PLAIN, recognise
from jaxdrift._readers.source import Source, decode
from jaxdrift._readers.store import RowStore
from jaxdrift._readers.table import Block, Table
from jaxdrift._readers.text.body import NO_BRACKETS, Body
from jaxdrift._readers.text.cells import is_blank, is_comment
from jaxdrift._readers.text.layout import HEAD_ROWS, find_layout

_HEAD_LINES = 20_000
"""Comments included: a Grace file has several lines of them for each of its sets."""
_SPARE_ROOM = 1.1
"""Over the expected number of rows, so that the columns are seldom copied to grow."""


def table(source: Source, options: Options) -> Table:
    """Understand the head of a text file."""
    chunks = source.chunks(options.encoding)
    # Two chunks, since an unfinished last line is a chunk of its own.
    first = b"".join(itertools.islice(chunks, 2))
    lines = [decode(line).rstrip("\r") for line in first.split(b"\n", _HEAD_LINES)[:_HEAD_LINES]]
    program = recognise(lines)
    plain = lines = _first_run(lines, program)
    if program.bracketed:
        plain = [x if is_comment(x) else x.encode().translate(NO_BRACKETS).decode() for x in lines]
    spaced = program.spaced and not any(";" in line for line in plain[-2:])
    layout = find_layout(plain, options.dialect(), options.decimal, spaced)
    above = lines[: layout.start]
    columns = program.columns(above, lines[layout.start], layout.columns)
    rest = first.split(b"\n", layout.start)[-1]

    def load(wanted: list[int], timed: bool) -> list[Block]:
        store = RowStore(int(_SPARE_ROOM * source.expected_lines))
        body = Body(found, program, layout, above, wanted, timed, store)
        blocks = body.read(itertools.chain([rest], chunks))
        found.warnings += source.warnings
        return blocks

    found = Table(program.name, columns, load, compact_dates=program is PLAIN)
    found.least_rows = source.least_lines
    found.biases |= program.biases([column.name for column in columns])
    if lines[0] == "0" and layout.start == 0 and "." in "".join(lines[1:2]):
        found.notes.append("The first line, 0, is read as a value. If it is a header, remove it.")
    if layout.dialect.decimal == ",":
        found.notes.append("Numbers have a decimal comma.")
    return program.finish(found, above)


def _first_run(lines: list[str], program: Program) -> list[str]:
    """The head, up to where a restart may change the columns."""
    header = program.header
    if header:
        title = next(index for index, line in enumerate(lines) if header.match(line.strip()))
        lines = [""] * title + lines[title:]
    rows = 0
    for index, line in enumerate(lines):
        if rows >= HEAD_ROWS or (rows and header and header.search(line)):
            return lines[:index]
        rows += not is_blank(line) and not is_comment(line)
    return lines
