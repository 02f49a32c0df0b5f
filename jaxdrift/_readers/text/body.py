"""Stream a text file's rows, between its comments and across its restarts."""

import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from jaxdrift._cores import cores
from jaxdrift._notices import InputError, Notice
from jaxdrift._readers.programs.program import Program
from jaxdrift._readers.source import decode
from jaxdrift._readers.store import RowStore
from jaxdrift._readers.table import Block, Table
from jaxdrift._readers.text.cells import COMMENT_MARKS, is_blank, is_comment, summary_note
from jaxdrift._readers.text.layout import Layout
from jaxdrift._readers.text.rows import RowParser

NO_BRACKETS = bytes.maketrans(b"(),", b"   ")
_THREADS = min(cores(), 8)
"""More would wait for the one thread that reads the file and stores the rows."""


def _comments(chunk: bytes, header: re.Pattern[str] | None) -> list[tuple[int, int]]:
    """Where each comment starts and ends. Searching for the marks is much faster than a regex."""
    spans = []
    for mark in COMMENT_MARKS.encode():
        start = chunk.find(mark)
        while start >= 0:
            end = chunk.find(b"\n", start)
            end = len(chunk) if end < 0 else end
            before = chunk[chunk.rfind(b"\n", 0, start) + 1 : start]
            text = decode(chunk[start:end])
            # A run killed in mid-line is followed by its restart's header on that same line.
            if (not before.strip() and is_comment(text)) or (header and header.match(text)):
                spans.append((start, end))
            start = chunk.find(mark, end)
    return sorted({end: (start, end) for start, end in sorted(spans, reverse=True)}.values())


class Body:
    """Reads the wanted columns of all rows, following the header as restarts change it."""

    def __init__(
        self,
        table: Table,
        program: Program,
        layout: Layout,
        above: list[str],
        wanted: list[int],
        timed: bool,
        store: RowStore,
    ) -> None:
        self.table, self.layout, self.wanted, self.timed = table, layout, wanted, timed
        self.program = program
        self.preamble = frozenset(line.strip() for line in above if not is_blank(line))
        self.header = layout.header.strip()
        self.names = [column.label for column in table.columns]
        self.line = layout.start + 1
        self.store = store
        self.new_header = ""
        self.pool = ThreadPoolExecutor(_THREADS)
        self.pending: deque[Iterator[Block | None]] = deque()
        self._use(self.names)

    def _use(self, names: list[str]) -> None:
        """Find the wanted columns among these names."""
        self.places = {index: index for index in self.wanted}
        if names != self.names:
            found = [index for index in self.wanted if self.names[index] in names]
            self.places = {index: names.index(self.names[index]) for index in found}
            self.table.biases |= self.program.biases(names)
            for index in set(self.wanted) - set(found):
                message = f"{self.names[index]!r} is absent from the run at line {self.line:,}."
                self.table.warnings.append(Notice("restart", f"{message} That run is left out."))
        numeric = {place: self._is_numeric(index) for index, place in self.places.items()}
        self.parser = RowParser(
            self.layout.dialect, len(names), numeric, self.preamble, self.program.optional_cells
        )

    def _is_numeric(self, index: int) -> bool:
        return self.table.columns[index].kind in ("number", "empty")

    def read(self, chunks: Iterator[bytes]) -> list[Block]:
        """One block for each run."""
        held = next(chunks)
        with self.pool:
            for chunk in chunks:
                self._chunk(held, last=False)
                held = chunk
            self._chunk(held, last=True)
        if not self.store.rows:
            raise InputError("The file has no complete row. Check that it is the right one.")
        return self.store.runs()

    def _chunk(self, chunk: bytes, last: bool) -> None:
        parts, position = [], 0
        for start, end in _comments(chunk, self.program.header):
            parts.append(chunk[position:start])
            position = end
            comment = decode(chunk[start:end]).strip()
            if self._ends_run(comment, after_whole_line=chunk[start - 1 : start] in b"\n"):
                self._rows(b"".join(parts), ends_run=True)
                parts = []
                self.store.end_run()
                if self._is_header(comment):
                    self.header = self.new_header = comment
            if comment.startswith(("@", "#!")):
                self.table.directives.append((self.store.rows, comment))
        self._rows(b"".join([*parts, chunk[position:]]) if position else chunk, ends_run=last)

    def _is_header(self, comment: str) -> bool:
        header = self.program.header
        return bool(header and header.match(comment))

    def _ends_run(self, comment: str, after_whole_line: bool) -> bool:
        if comment == self.header and self.program.reprints_header:
            return not (self.timed and after_whole_line)
        return (
            comment == self.header
            or self._is_header(comment)
            or bool(self.program.breaks.match(comment))
        )

    def _rows(self, text: bytes, ends_run: bool) -> None:
        first = self.line
        lines = int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
        if text and not text.isspace():
            if self.new_header:
                row = decode(text.lstrip().partition(b"\n")[0])
                self._use(self.program.names(self.new_header, row))
                self.new_header = ""
            if self.program.bracketed and b"(" in text:
                text = text.translate(NO_BRACKETS)
            if ends_run:
                text = self._without_broken_end(self._without_summaries(text))
            if text and not text.isspace() and self.places:
                self.pending.append(self.parser.parse(text, first, self.pool))
        self.line += lines
        # Chunks are parsed ahead, but not past a run's end, where the columns may change.
        while len(self.pending) > (0 if ends_run else _THREADS):
            self._keep(self.pending.popleft())

    def _without_summaries(self, text: bytes) -> bytes:
        while True:
            text, row = self.parser.without_summary(text, self.table.columns[0].kind)
            if not row:
                return text
            self.table.notes.append(summary_note(self.line + text.count(b"\n"), row))

    def _without_broken_end(self, text: bytes) -> bytes:
        text, dropped = self.parser.without_broken_end(text)
        if dropped:
            number = self.line + text.count(b"\n")
            message = (
                f"Line {number:,} looks half-written, and was dropped: {dropped[:60]!r}. "
                "If it is whole, give it all its cells and end it with a line break."
            )
            self.table.warnings.append(Notice("truncated", message))
        return text

    def _keep(self, blocks: Iterator[Block | None]) -> None:
        for block in blocks:
            if block is None:
                self.store.end_run()
            elif rows := len(next(iter(block.values()))):
                absent = np.full(rows if len(self.places) < len(self.wanted) else 0, np.nan)
                self.store.add(
                    {i: block[self.places[i]] if i in self.places else absent for i in self.wanted}
                )
