"""How far a batch has got, and how long it has left: a bar in a terminal, and lines in a log."""

import sys
import time
from collections.abc import Iterator
from datetime import timedelta
from typing import TypeVar

from jaxdrift._cli.terminal import Terminal
from jaxdrift._progress import progress_bar

T = TypeVar("T")

LOG_LINES = 20


def with_progress(finished: Iterator[T], total: int, terminal: Terminal) -> Iterator[T]:
    began, logged = time.monotonic(), not sys.stderr.isatty()
    with progress_bar(not terminal.quiet, "Fitting", time_left=True) as watch:
        watch("Fitting", 0, total)
        for done, item in enumerate(finished, 1):
            yield item
            watch("Fitting", done, total)
            if logged and done < total and done % -(-total // LOG_LINES) == 0:
                left = timedelta(seconds=round((time.monotonic() - began) * (total / done - 1)))
                terminal.say(f"Fitted {done:,} of {total:,} series; about {left} left.")
