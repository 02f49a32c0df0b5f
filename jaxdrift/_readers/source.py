"""A file's bytes: opened, unpacked, within the limits, and cut into chunks of whole lines."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from jaxdrift._data import series
from jaxdrift._notices import InputError, Notice

MAX_BYTES = 8_000_000_000
MAX_WHOLE_BYTES = 2_000_000_000
"""For what must be unpacked whole: a MATLAB 5 file, or a binary format in gzip."""
MAX_LINE_BYTES = 1_000_000
CHUNK_BYTES = 4_000_000
_UNSURE_GUESS = 1.5
"""A file's start may overstate its size by this factor."""
T = TypeVar("T")

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"CDF\x05": "netCDF in its 64-bit data variant",
    b"BZh9": "packed with bzip2",
    b"\xfd7zX": "packed with xz",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
}


def unreadable(what: str) -> InputError:
    """The error for a file of a kind that is not read."""
    return InputError(
        f"The file is {what}, which is not read. Save the series as text (plain or gzip), "
        "Parquet or .npy, or load it in Python and pass the array."
    )


def check_bytes(size: float, limit: int | None = None) -> None:
    """Refuse a file that is too large once unpacked."""
    limit = min(limit or MAX_BYTES, MAX_BYTES)
    if size > limit:
        raise InputError(
            f"The file is larger than the limit of {limit / 1e9:g} GB, unpacked. "
            "Keep only the columns that you need, or every K-th row."
        )


class Source:
    """An open file, unpacked if it is gzip, which is read once from start to end as text."""

    def __init__(self, path: Path, raw: io.BufferedReader, stack: ExitStack) -> None:
        self.path, self._raw, self._stack = path, raw, stack
        self._size = os.fstat(raw.fileno()).st_size
        self.stream: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        self.magic = self.stream.peek(64)[:64]
        self.warnings: list[Notice] = []
        # A guess from the first chunk, or 0 for a short file or a pipe.
        self.expected_lines = 0

    @property
    def least_lines(self) -> int:
        """That the file surely has, to judge by its first chunk."""
        return int(self.expected_lines / _UNSURE_GUESS)

    def closing(self, opened: AbstractContextManager[T]) -> T:
        """Keep something open for as long as the file is."""
        return self._stack.enter_context(opened)

    def seekable(self) -> BinaryIO:
        """The bytes from their start, for a library that jumps about in them."""
        if isinstance(self.stream, gzip.GzipFile) or not self.stream.seekable():
            whole = io.BytesIO()
            while block := self.stream.read(CHUNK_BYTES):
                if not whole.tell() and self._raw.seekable():
                    check_bytes(len(block) * self._growth() / _UNSURE_GUESS, MAX_WHOLE_BYTES)
                check_bytes(whole.tell() + whole.write(block), MAX_WHOLE_BYTES)
            self.stream = whole
        self.stream.seek(0)
        return self.stream

    def _growth(self) -> float:
        """The whole file over the part of it that has been read."""
        return self._size / max(self._raw.tell(), 1)

    def chunks(self, encoding: str | None) -> Iterator[bytes]:
        """Whole lines, a few megabytes at a time, in which ASCII characters are single bytes."""
        check_bytes(self._size)
        for magic, what in _OTHER_FORMATS.items():
            if self.magic.startswith(magic):
                raise unreadable(what)
        rest, lone_returns = b"", None
        for block in self._decoded(encoding or _wide_encoding(self.magic)):
            if lone_returns is None:
                block = block.removeprefix(codecs.BOM_UTF8)
                lone_returns = b"\n" not in block[:-1]
                if b"\0" in block[:1000].rstrip(b"\0") or block.startswith(b"\0"):
                    raise unreadable("binary")
            block = block.replace(b"\r", b"\n") if lone_returns else block
            end = block.rfind(b"\n") + 1
            lines = b"".join([rest, memoryview(block)[:end]]) if end else b""
            rest = block[end:] if end else rest + block
            if len(rest) > MAX_LINE_BYTES or _has_long_line(lines):
                raise InputError(
                    f"A line is longer than the limit of {MAX_LINE_BYTES:,} bytes. "
                    "Write one row for each time."
                )
            if lines:
                yield lines
        # A crash can leave zeros after the last line, and DOS left an end-of-file mark.
        if rest := rest.rstrip(b"\0\x1a"):
            yield rest

    def _decoded(self, encoding: str | None) -> Iterator[bytes]:
        if encoding is None:
            yield from self._blocks()
            return
        try:
            "".encode(encoding)
            decoder = codecs.getincrementaldecoder(encoding)()
            for block in self._blocks():
                yield decoder.decode(block).encode()
        except (LookupError, UnicodeError, TypeError) as error:
            raise InputError(
                f"The file cannot be decoded as {encoding!r}. Pass its encoding as encoding= "
                "(--encoding), such as utf-8, utf-16 or cp1252."
            ) from error

    def _blocks(self) -> Iterator[bytes]:
        size = 0
        while block := self._next_block():
            # The share read so far foretells the whole, so that a refusal comes at once.
            if not size and len(block) >= CHUNK_BYTES and self._raw.seekable():
                growth = self._growth()
                self.expected_lines = int(block.count(b"\n") * growth)
                check_bytes(len(block) * growth / _UNSURE_GUESS)
                series.check_size(self.least_lines, "The file")
            size += len(block)
            check_bytes(size)
            yield block

    def _next_block(self) -> bytes:
        parts, size = [], 0
        try:
            while size < CHUNK_BYTES and not self.warnings:
                parts.append(self.stream.read1(CHUNK_BYTES - size))
                size += len(parts[-1])
                if not parts[-1]:
                    break
        except EOFError:
            message = "The gzip file is cut short, and was read as far as it goes. Copy it again."
            self.warnings.append(Notice("truncated", message))
        return b"".join(part for part in parts if part)


def _has_long_line(lines: bytes) -> bool:
    start = 0
    while len(lines) - start > MAX_LINE_BYTES:
        if not (start := lines.rfind(b"\n", start, start + MAX_LINE_BYTES + 1) + 1):
            return True
    return False


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark or by the zeros between ASCII characters."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for zeros, letters, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if start[zeros::2].count(0) > len(start) / 3 and 0 not in start[letters::2]:
            return encoding
    return None


def decode(text: bytes) -> str:
    """UTF-8, or else Windows-1252. Numbers are ASCII, so a wrong guess only misspells a name."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


@contextmanager
def opened(path: Path) -> Iterator[Source]:
    """The file as a `Source`. Every error raised while it is open names the file."""
    try:
        with open(path, "rb") as raw, ExitStack() as stack:
            yield Source(path, raw, stack)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{path}: The file is damaged ({error}). Copy it again.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the file's name.") from None


def named_files(path: Any, option: str = "") -> list[Path]:
    several = isinstance(path, Iterable) and not (isinstance(path, str) or hasattr(path, "read"))
    names: list[Any] = list(path) if several else [path]
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        where = f", as {option}" if option else ""
        raise InputError(
            f"Pass the name of a file, or a list of names{where}. Arrays go straight to fit."
        )
    files = [Path(os.path.expanduser(name)) for name in names]
    if len({os.path.realpath(file) for file in files}) < len(files):
        raise InputError("A file is given twice, which would count its data twice. Give it once.")
    return files
