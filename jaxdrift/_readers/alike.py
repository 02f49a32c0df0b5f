"""Many small files of one layout, as umbrella windows are: only the first is examined.

Working out a text file's layout takes a few milliseconds, and parsing a short one far less.
"""

import contextlib
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._readers.loading import SAME_NUMBER, Loaded

SMALL_BYTES = 100_000
"""The layout of a larger file is a small part of the time that it takes."""

_HEAD = re.compile(rb"(?:[ \t]*[#@A-Za-z\"][^\n]*\n)*")
_PLAIN_COMMENTS = re.compile(rb"^#(?!!)[^\n]*\n(?=.)", re.MULTILINE)
_OF_NUMBERS = b"0123456789eE+-., \t\r\n"


class _Grid(NamedTuple):
    """A file that is a head, and then whole lines of plain numbers. `layout` tells its kind."""

    layout: tuple[bytes, int]
    columns: np.ndarray


def _grid(path: Path) -> _Grid | None:
    try:
        text = path.read_bytes() if path.is_file() and path.stat().st_size <= SMALL_BYTES else b""
        start = match.end() if (match := _HEAD.match(text)) else 0
        head, body = text[:start], text[start:]
        if not (body.strip() and body.endswith(b"\n")) or body.translate(None, _OF_NUMBERS):
            return None
        separator = "," if b"," in body else None
        rows = np.loadtxt(io.StringIO(body.decode()), delimiter=separator, comments=None, ndmin=2)
    except (OSError, ValueError):
        return None
    # Comments above the last line of the head hold dates and commands, and name no column.
    return _Grid((_PLAIN_COMMENTS.sub(b"", head), rows.shape[1]), rows.T.copy())


def _place(blocks: list[np.ndarray], grid: _Grid) -> int:
    """Which one column of the file these are. Raises ValueError if they are anything else."""
    (values,) = blocks
    if values.dtype != float or values.shape != grid.columns[0].shape:
        raise ValueError
    (place,) = np.flatnonzero(np.isclose(grid.columns, values, SAME_NUMBER, 0).all(axis=1))
    return int(place)


def _same_reading(first: Loaded, grid: _Grid) -> Callable[[Path, _Grid], Loaded]:
    """How to read another file as `first` was read from its `grid`."""
    values = _place(first.values, grid)
    times = [_place(list(first.timeline.blocks), grid)] if first.timeline.blocks else []
    records = {role: _place(blocks, grid) for role, blocks in first.records.items()}
    # A bias that is zero throughout is passed over, and may not be zero in the next file.
    if first.warnings or first.tracks or not grid.columns.any(axis=1).all():
        raise ValueError

    def read(path: Path, own: _Grid) -> Loaded:
        return first._replace(
            source=str(path),
            values=[own.columns[values]],
            timeline=first.timeline._replace(blocks=[own.columns[place] for place in times]),
            records={role: [own.columns[place]] for role, place in records.items()},
        )

    return read


class Alike:
    """Reads files by `load`, but a small one like an earlier one as that was. It has its notes.

    If there are codes for `missing` values, every file goes to `load`.
    """

    def __init__(self, load: Callable[[Path], list[Loaded]], missing: Any) -> None:
        self.load, self.missing = load, missing
        self.readings: dict[tuple[bytes, int], list[Callable[[Path, _Grid], Loaded]]] = {}

    def __call__(self, path: Path) -> list[Loaded]:
        grid = _grid(path) if self.missing is None else None
        if grid and grid.layout in self.readings:
            return [read(path, grid) for read in self.readings[grid.layout]]
        loaded = self.load(path)
        if grid:
            with contextlib.suppress(ValueError):
                self.readings[grid.layout] = [_same_reading(one, grid) for one in loaded]
        return loaded
