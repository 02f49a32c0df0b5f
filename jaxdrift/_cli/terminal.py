"""What the command prints. It is plain text throughout, so no name can act as markup."""

import contextlib
import errno
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from jaxdrift._progress import progress_bar
from jaxdrift._report.words import printable

_BOTH_SPELLINGS = re.compile(r"\b[a-z_]+=\S*(?: to jaxdrift\.read)? \((--[^()]*)\)")
_KEYWORD = re.compile(r'\b(method|lag|sigma|noise|jumps|impute|draws|warmup)=("?)([\w.]+)\2')


def as_flags(message: str) -> str:
    """Library messages give a cure as `dt= (--dt)`. Here only the flag is of use."""
    message = _KEYWORD.sub(r"--\1 \3", _BOTH_SPELLINGS.sub(r"\1", message))
    message = message.replace("jaxdrift.read_windows (--windows)", "--windows")
    return message.replace("wrapped=False", "--unwrapped").replace("max_level=", "--max-level ")


class Terminal:
    """Results go to standard output unless `quiet`; warnings and errors to standard error."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet

    def say(self, text: str = "", indent: int = 0) -> None:
        if not self.quiet:
            _write(sys.stdout, text, indent)

    def stage(self, label: str) -> contextlib.AbstractContextManager[Any]:
        """Show the progress line while a block runs."""
        return progress_bar(not self.quiet, label)

    def notes(self, sentences: Iterable[str]) -> None:
        for sentence in sentences:
            self.say(as_flags(sentence), 2)

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            self.say("  ".join(map(str.ljust, row, widths)).rstrip(), 2)

    def warn(self, code: str, message: str) -> None:
        _write(sys.stderr, f"Warning ({code}): {as_flags(message)}")

    def error(self, message: str) -> None:
        _write(sys.stderr, as_flags(message))


def _write(stream: TextIO, text: str, indent: int = 0) -> None:
    text = " " * indent + printable(text)
    if stream.isatty():
        width, hanging = shutil.get_terminal_size().columns, " " * (indent + 2)
        whole: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
        text = textwrap.fill(text, width, subsequent_indent=hanging, **whole)
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        # Windows reports a closed pipe as an invalid argument.
        if not isinstance(error, BrokenPipeError) and error.errno != errno.EINVAL:
            raise
        # A reader that has left, such as `head`, must not cost the user the results.
        with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
