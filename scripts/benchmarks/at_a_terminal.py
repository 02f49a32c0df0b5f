"""Run a command at a pseudo-terminal, as a user would, and perhaps press Ctrl-C."""

import os
import pty
import re
import select
import signal
import subprocess
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

STYLES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[━╸╺]")
"""Colours and the bar itself, whose pulsing is no news."""


class Watched(NamedTuple):
    """In seconds: the whole run; the longest time for which the last line's words stood still; and
    the time from Ctrl-C to the end, if it was pressed."""

    status: int
    seconds: float
    longest_still: float
    to_stop: float | None
    output: str


def watch(
    command: Sequence[Any], interrupts: Callable[[float], bool] | None = None, **options: Any
) -> Watched:
    """`interrupts` says, from the seconds so far, whether to press Ctrl-C."""
    screen, terminal = pty.openpty()
    options["env"] = options.get("env", os.environ) | {"TERM": "xterm", "COLUMNS": "200"}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    # A job in the background ignores Ctrl-C, and would pass that on.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(list(map(str, command)), **streams, **options)
    signal.signal(signal.SIGINT, before)
    os.close(terminal)
    began = changed = time.perf_counter()
    output, last, longest, pressed = b"", "", 0.0, None
    while True:
        now = time.perf_counter()
        longest = max(longest, now - changed)
        if interrupts and pressed is None and interrupts(now - began):
            process.send_signal(signal.SIGINT)
            pressed = now
        if not select.select([screen], [], [], 0.05)[0]:
            continue
        try:
            output += (read := os.read(screen, 1 << 16))
        except OSError:
            read = b""
        if not read:
            break
        lines = STYLES.sub("", output[-4000:].decode(errors="ignore")).rstrip().splitlines()
        if lines and lines[-1] != last:
            last, changed = lines[-1], time.perf_counter()
    os.close(screen)
    status, ended = process.wait(), time.perf_counter()
    text = STYLES.sub("", output.decode(errors="ignore"))
    return Watched(status, ended - began, longest, pressed and ended - pressed, text)
