"""The progress line. A thread of its own keeps it moving, while the host computes or waits."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

Watcher = Callable[[str, int, int], None]
"""Told what is being done, how much of it is done, and how much there is. 0 if that is unknown."""

SPEED_PERIOD = 600
"""Seconds over which the pace is averaged, so that a few slow series do not blank the estimate."""

PAUSE = 0.25
"""Seconds between updates, each of which holds up the fit's own Python."""


def silent(label: str, done: int, total: int) -> None:
    """The watcher that shows nothing."""


@contextmanager
def progress_bar(shown: bool, label: str, time_left: bool = False) -> Iterator[Watcher]:
    """It begins with the `label`, and leaves no trace. A log gets none."""
    if shown and _is_notebook():
        line = _in_notebook(label, time_left)
    elif shown and sys.stderr and sys.stderr.isatty():
        line = _in_terminal(label, time_left)
    else:
        yield silent
        return
    with line as watch:
        yield watch


def _is_notebook() -> bool:
    ipython: Any = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


@contextmanager
def _in_terminal(label: str, time_left: bool) -> Iterator[Watcher]:
    from rich.console import Console
    from rich.progress import Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

    columns = *Progress.get_default_columns()[:3], TimeElapsedColumn()
    columns += (TimeRemainingColumn(), TextColumn("left")) if time_left else ()
    with Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        refresh_per_second=1 / PAUSE,
        speed_estimate_period=SPEED_PERIOD,
    ) as bar:
        task = bar.add_task(label, total=None)

        def watch(label: str, done: int, total: int) -> None:
            # An update cannot take a total away, and without one the bar pulses.
            bar.tasks[0].total = total or None
            bar.update(task, description=label, completed=done)

        yield watch


@contextmanager
def _in_notebook(label: str, time_left: bool) -> Iterator[Watcher]:
    """As plain text, since Rich's bar needs widgets that many notebooks lack."""
    from IPython.display import display  # pyright: ignore[reportMissingImports]

    began, ended, state = time.monotonic(), threading.Event(), [label, 0, 0]
    handle: Any = display({"text/plain": label}, raw=True, display_id=True)

    def show() -> None:
        while not ended.wait(PAUSE):
            (label, done, total), spent = state, time.monotonic() - began
            text = f"{label}{f', {done / total:.0%}' if total else ''}: {_clock(spent)}"
            if time_left and done:
                text += f", about {_clock(spent * (total / done - 1))} left"
            handle.update({"text/plain": text}, raw=True)

    def watch(label: str, done: int, total: int) -> None:
        state[:] = label, done, total

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield watch
    finally:
        ended.set()
        thread.join()
        handle.update({"text/plain": ""}, raw=True)


def _clock(seconds: float) -> timedelta:
    return timedelta(seconds=round(seconds))
