"""Atomic writing: a reader, or a killed run, never sees half a file."""

import os
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from jaxdrift._notices import InputError

WRITING = threading.RLock()
"""Held while a scratch file exists, so that an interrupted command can end without leaving one."""


def check_replaceable(path: Path) -> None:
    """A move would put a plain file in place of a pipe, or of a device such as /dev/null."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file. Choose another name.")


def publish(moves: Mapping[Path, Path]) -> None:
    """Move finished files onto their targets, in order. None moves until all are on the disk."""
    for source, target in moves.items():
        check_replaceable(target)
        with source.open("r+b") as written:
            os.fsync(written.fileno())
    for source, target in moves.items():
        os.replace(source, target)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place if the block succeeds."""
    check_replaceable(path)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:12]}{path.suffix}")
    with WRITING:
        try:
            yield scratch
            publish({scratch: path})
        finally:
            scratch.unlink(missing_ok=True)
