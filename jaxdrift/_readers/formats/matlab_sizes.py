"""What the variables of a MATLAB 5 file would take, from their headers at every depth."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from jaxdrift._readers.formats.whole import Whole
from jaxdrift._readers.source import CHUNK_BYTES, MAX_WHOLE_BYTES

_HEADER_BYTES, _TAG_BYTES, _MATRIX, _COMPRESSED = 128, 8, 14, 15
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_ELEMENT_BYTES = 4000
"""What an element of a cell or struct counts as. It takes as long to load as so many bytes."""


class _Unpacking(io.RawIOBase):
    """A compressed variable, unpacked only as far as it is read."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._zlib = stream, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = b""
        while not data and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._stream.read(io.DEFAULT_BUFFER_SIZE)
            data = self._zlib.decompress(packed, len(buffer))
            if not packed:
                break
        buffer[: len(data)] = data
        return len(data)


class _Elements:
    """The tagged elements of one variable, in order. `at` counts the bytes passed."""

    def __init__(self, stream: BinaryIO, order: str) -> None:
        self._stream, self._order, self.at = stream, order, 0

    def _read(self, size: int) -> bytes:
        self.at += size
        return self._stream.read(min(size, CHUNK_BYTES))

    def tag(self) -> tuple[int, int]:
        return struct.unpack(f"{self._order}II", self._read(_TAG_BYTES))

    def data(self) -> bytes:
        """The next element's content. Up to four bytes may lie in the tag itself."""
        kind, size = self.tag()
        if small := kind >> 16:
            return struct.pack(f"{self._order}I", size)[:small]
        return self._read(size + -size % _TAG_BYTES)[:size]

    def numbers(self) -> tuple[int, ...]:
        data = self.data()
        return struct.unpack(f"{self._order}{len(data) // 4}I", data)

    def skip_to(self, end: int) -> None:
        while self.at < end and self._read(min(end - self.at, CHUNK_BYTES)):
            pass


def variables(stream: BinaryIO) -> Iterator[Whole]:
    order = "<" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">"
    while tag := stream.read(_TAG_BYTES):
        kind, size = struct.unpack(f"{order}II", tag)
        end = stream.tell() + size
        elements = _Elements(
            io.BufferedReader(_Unpacking(stream)) if kind == _COMPRESSED else stream, order
        )
        yield _variable(elements, elements.tag()[1] if kind == _COMPRESSED else size)
        stream.seek(end)


def _variable(elements: _Elements, stated: int) -> Whole:
    """A container's children follow its header, so one flat pass meets every depth."""
    names, values, children, last = [], 0, 0, elements.at + stated
    end = last
    while True:
        kind = elements.numbers()[0] % 256
        count = 0 if kind == _OPAQUE else math.prod(elements.numbers())
        names.append(elements.data())
        if kind == _OBJECT:
            elements.data()
        if kind in (_STRUCT, _OBJECT):
            width, fields = max(elements.numbers()[0], 1), elements.data()
            names += [fields[k : k + width].rstrip(b"\0") for k in range(0, len(fields), width)]
            count *= max(len(fields) // width, 1)
        if kind in (_CELL, _STRUCT, _OBJECT):
            children, end = children + count, elements.at
        elif kind not in (_SPARSE, _FUNCTION):
            values += count
        size = max(stated, values) + children * _ELEMENT_BYTES
        if size > MAX_WHOLE_BYTES or (end := _next_matrix(elements, end, last)) is None:
            words = {name.decode(errors="replace") for name in names if name}
            return Whole(names[0].decode(errors="replace"), words, values, size)


def _next_matrix(elements: _Elements, start: int, last: int) -> int | None:
    """Go to the header of the next array that is not empty, and give its end."""
    while start < last:
        elements.skip_to(start)
        kind, size = elements.tag()
        if kind == _MATRIX and size:
            return elements.at + size
        start = elements.at + size
    return None
