"""A batch's directory, in which each series is final as soon as it is written.

A finished series has a record in its folder, with what it was fitted from and its row of the
table. The tables are made from the records alone, so a resumed batch ends as an unbroken one does.
"""

import contextlib
import json
import math
import os
import shutil
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._cli import results, table
from jaxdrift._cli.destination import Destination, locked
from jaxdrift._engine.checkpoint import sampler_identity
from jaxdrift._files import publish
from jaxdrift._notices import InputError
from jaxdrift._report.html import report_html
from jaxdrift._report.index import index_html, index_row
from jaxdrift._report.overview import Profile, overview_png

FILES = ("series", "overview.png", "index.html", "results.csv")
RECORD, FORMAT_VERSION = ".batch.json", 1
LOCK, STAGE = ".jaxdrift-batch.lock", ".jaxdrift-batch-partial"

QUICK_LISTING = 0.2
"""Seconds. Tables that take longer to write, as those of many thousands of series may, are
rewritten for a tenth of the time, and not after every series."""


class Record(NamedTuple):
    """`data` is a digest, `settings` are flags, and `files` are those beside the record."""

    format_version: int
    data: str
    settings: dict[str, Any]
    sampler: dict[str, str]
    files: list[str]
    cells: dict[str, Any]
    profile: Profile


def _record_in(folder: Path) -> Record | None:
    """None unless the series is whole."""
    try:
        record = Record(**json.loads((folder / RECORD).read_text("utf-8")))
        name, grid, energy, period, position, grade = record.profile
        profile = Profile(name, np.array(grid), np.array(energy), period, position, grade)
    except (OSError, TypeError, ValueError):
        return None
    whole = all((folder / name).is_file() for name in record.files)
    known = record.format_version == FORMAT_VERSION
    return record._replace(profile=profile) if whole and known else None


class BatchFolder:
    """`digests` has the data of each series that is wanted, by the name of its folder."""

    def __init__(
        self, destination: Destination, digests: Mapping[str, str], settings: dict[str, Any]
    ) -> None:
        self.path, self.overwrite = destination.path, destination.overwrite
        self.digests, self.settings = digests, json.loads(json.dumps(settings))
        earlier = {one.parent.name: _record_in(one.parent) for one in records_in(self.path)}
        self.done = {name: one for name, one in earlier.items() if one and self._keeps(name, one)}
        self._stale = [name for name in earlier if name not in self.done]
        self._lines: dict[int, tuple[float, str, str]] = {}
        self._next_listing = 0.0

    def _keeps(self, name: str, record: Record) -> bool:
        """`overwrite` keeps only what the same command did before it was stopped."""
        if self.overwrite:
            stopped = not (self.path / "overview.png").exists()
            same = record.sampler == sampler_identity()
            return stopped and same and not self._difference(name, record)
        if cause := self._difference(name, record):
            raise InputError(
                f"{self.path} already holds series/{name}, {cause}. Repeat the original command to "
                "finish that batch. Or choose another --out, or pass --overwrite to replace it."
            )
        return True

    def _difference(self, name: str, record: Record) -> str:
        flags = sorted({*self.settings, *record.settings})
        if changed := [f for f in flags if self.settings.get(f) != record.settings.get(f)]:
            return f"fitted with other settings (--{changed[0].replace('_', '-')})"
        if name not in self.digests:
            return "fitted from other data than this command reads"
        return "fitted from other data" * (record.data != self.digests[name])

    def add(
        self, name: str, data: str, view: Any, cells: dict[str, Any], profile: Profile, command: str
    ) -> None:
        """Write one series, whose digest is `data`."""
        stage, folder = self.path / STAGE / "series", self.path / "series" / name
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir()
        results.write_numbers(view, stage)
        (stage / "report.html").write_text(report_html(view, command), encoding="utf-8")
        files = sorted(os.listdir(stage))
        source = FORMAT_VERSION, data, self.settings, sampler_identity()
        record = Record(*source, files, cells, profile)
        text = json.dumps(record._asdict(), default=np.ndarray.tolist)
        (stage / RECORD).write_text(text, encoding="utf-8")
        self._forget_stale()
        # A new folder appears whole. An old one may hold files of the user's own, which stay.
        target = folder if folder.exists() else stage
        publish({stage / file: target / file for file in (*files, RECORD)})
        if target is stage:
            folder.parent.mkdir(exist_ok=True)
            stage.rename(folder)
        self.done[name] = record

    def _forget_stale(self) -> None:
        """Not before the first new result, so that a batch that fails changes nothing."""
        (self.path / "overview.png").unlink(missing_ok=True)
        while self._stale:
            (self.path / "series" / self._stale.pop() / RECORD).unlink(missing_ok=True)

    def enter(self, number: int, row: dict[str, Any], name: str) -> None:
        """Give a finished or a failed series its place in the tables."""
        profile = self.done[name].profile if name in self.done else None
        slowest = row.get("slowest_time", -math.inf)
        joint = self.settings["joint"]
        self._lines[number] = slowest, table.line(row, joint), index_row(row, profile)

    def write_tables(self, total: int, command: str, if_due: bool = False) -> None:
        began = time.monotonic()
        if not self.done or (if_due and began < self._next_listing):
            return
        lines = [self._lines[number] for number in sorted(self._lines)]
        header = ",".join(table.columns(self.settings["joint"])) + "\n"
        rows = [row for *_, row in sorted(lines, key=lambda line: -line[0])]
        texts = {
            "results.csv": header + "".join(text for _, text, _ in lines),
            "index.html": index_html(rows, total - len(rows), command),
        }
        self._publish({name: text.encode() for name, text in texts.items()})
        spent = time.monotonic() - began
        self._next_listing = began + 10 * spent * (spent > QUICK_LISTING)

    def finish(self, total: int) -> None:
        """The overview comes last, and so marks a batch that ran to its end."""
        profiles = [self.done[name].profile for name in self.digests if name in self.done]
        self._forget_stale()
        self._publish({"overview.png": overview_png(profiles, total - len(profiles))})

    def _publish(self, contents: dict[str, bytes]) -> None:
        for name, content in contents.items():
            (self.path / STAGE / name).write_bytes(content)
        publish({self.path / STAGE / name: self.path / name for name in contents})


def records_in(path: Path) -> list[Path]:
    return sorted(path.glob(f"series/*/{RECORD}"))


@contextlib.contextmanager
def claimed(destination: Destination) -> Iterator[None]:
    """Hold the directory against other batches. Whatever a killed one was writing is removed."""
    path = destination.path
    with destination.writing(), locked(path / LOCK) as free:
        if not free:
            raise InputError(
                f"Another batch is running in {path}. Wait for it, or choose another --out."
            )
        shutil.rmtree(path / STAGE, ignore_errors=True)
        (path / STAGE).mkdir()
        try:
            yield
        finally:
            shutil.rmtree(path / STAGE, ignore_errors=True)
