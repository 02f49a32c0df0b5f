"""`jaxdrift batch`: one fit for each file, column and id, and a table of them all."""

import contextlib
import itertools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxdrift._api.batch import Result, fit_each
from jaxdrift._api.fit import observed
from jaxdrift._checks.grades.doubts import GRADES
from jaxdrift._cli import results, table
from jaxdrift._cli.destination import Destination
from jaxdrift._cli.fit import fit_options
from jaxdrift._cli.flags import OBSERVE, READ, Flags, among
from jaxdrift._cli.pace import with_progress
from jaxdrift._cli.terminal import Terminal, as_flags
from jaxdrift._data.series import Series, counted
from jaxdrift._notices import InputError
from jaxdrift._readers.loading import data_columns
from jaxdrift._readers.options import Options
from jaxdrift._readers.read import read_each, with_thermal_options
from jaxdrift._report.findings import ANSWERS
from jaxdrift._report.overview import Profile, overview_png, profile
from jaxdrift._report.view import view_of

FILES = ("series", "overview.png", "results.csv")
MOST_LINES = 12
"""The terminal names this many series for each kind of news. The table has them all."""


@dataclass
class Entry:
    """One series on its way through the batch. It stops at its first `error`."""

    file: Path
    column: str
    series: Series | None = None
    id: str = ""
    error: str = ""
    notes: tuple[str, ...] = ()
    cells: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"{self.column}, id {self.id}" if self.id else self.column

    @property
    def complaint(self) -> str:
        cause = self.error.removeprefix(f"{self.file}: ")
        return f"{self.file}, {self.name}: {cause}" if self.column else f"{self.file}: {cause}"

    def fail(self, error: BaseException) -> None:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        self.series, self.error = None, as_flags(cause)


def run(flags: Flags, terminal: Terminal, command: str) -> None:
    options = fit_options(flags)
    destination = Destination(flags["out"], FILES, flags["overwrite"])
    destination.check(flags["files"])
    files = {os.path.realpath(file): file for file in flags["files"]}.values()
    entries = [entry for file in files for entry in _surveyed(file, flags, keep=len(files) == 1)]
    ready = [entry for entry in entries if not entry.error]
    _require_any(entries)
    _introduce(entries, len(files), terminal)
    client, checkpoint = flags.get("scheduler"), options.pop("checkpoint", None)
    fits = fit_each(_series_of(ready, flags), options, client, checkpoint)
    with destination.staging() as stage, contextlib.closing(fits):
        profiles = _write_each(ready, with_progress(fits, len(ready), terminal), stage)
        _require_any(entries)
        (stage / "overview.png").write_bytes(overview_png(profiles, len(entries) - len(profiles)))
        table.write([_row(entry) for entry in entries], stage / "results.csv", "joint" in flags)
    _conclude(entries, ready, terminal)
    terminal.say(f"Wrote results.csv, overview.png and series/ in {destination.path}")


def _read(file: Path, flags: Flags) -> list[Entry]:
    """An entry for each column and id. An absent or unreadable column does not cost the rest."""
    if len(flags.get("hills", ())) == len(flags["files"]):
        flags = flags | {"hills": flags["hills"][flags["files"].index(file)]}

    def together(columns: list[str]) -> list[Entry]:
        try:
            found = read_each(file, columns or None, "joint" in flags, **among(flags, READ))
        except InputError as error:
            entry = Entry(file, columns[0] if len(columns) == 1 else "")
            entry.fail(error)
            return [entry]
        return [Entry(file, series.name, series, id) for id, series in found]

    def in_halves(columns: list[str]) -> list[Entry]:
        entries, half = together(columns), len(columns) // 2
        if not (entries[0].error and half):
            return entries
        return in_halves(columns[:half]) + in_halves(columns[half:])

    columns = list(dict.fromkeys(flags.get("joint") or flags.get("column", [])))
    entries = together(columns)
    if entries[0].error:
        with contextlib.suppress(InputError):
            if "path_columns" not in flags:
                columns = columns or data_columns(
                    file, Options(**with_thermal_options(among(flags, READ)))
                )
        # If the first and the last column fail as the whole did, the fault is the file's.
        if columns[1:] and any(
            together([columns[i]])[0].error != entries[0].error for i in (0, -1)
        ):
            return in_halves(columns)
    return entries


def _surveyed(file: Path, flags: Flags, keep: bool) -> list[Entry]:
    """The file's entries, checked. Unless kept, their values are read again when their turn comes,
    so that memory does not grow with the number of files. A pipe can be read only once."""
    entries = _read(file, flags)
    for entry in entries:
        if entry.series is not None:
            try:
                entry.notes = observed(entry.series, among(flags, OBSERVE), "joint" in flags).notes
            except InputError as error:
                entry.fail(error)
        if not keep and file.is_file():
            entry.series = None
    return entries


def _series_of(entries: list[Entry], flags: Flags) -> Iterator[Series | None]:
    """None stands for one that has gone from its file since, and fails by itself."""
    for file, group in itertools.groupby(entries, lambda entry: entry.file):
        wanted = list(group)
        if wanted[0].series is None:
            again: dict[tuple[str, str], list[Series | None]] = defaultdict(list)
            for entry in _surveyed(file, flags, keep=True):
                again[entry.column, entry.id] += [entry.series] * (not entry.error)
            for entry in wanted:
                entry.series = (again[entry.column, entry.id] or [None]).pop(0)
        for entry in wanted:
            series, entry.series = entry.series, None
            yield series


def _require_any(entries: list[Entry]) -> None:
    if all(entry.error for entry in entries):
        raise InputError(f"No series could be fitted. {entries[0].complaint}")


def _write_each(
    entries: list[Entry], fits: Iterator[tuple[int, Result]], stage: Path
) -> list[Profile]:
    """Write each fit as it arrives, and keep only its row and its profile."""
    several, used, profiles = len({entry.file for entry in entries}) > 1, set(), {}
    names = [folder_name(entry, used) for entry in entries]
    for index, fit in fits:
        entry, name = entries[index], names[index]
        if isinstance(fit, BaseException):
            entry.fail(fit)
            continue
        view = view_of(fit._analysis)
        try:
            entry.cells = table.cells(view.summary) | {"folder": f"series/{name}"}
            profiles[index] = profile(name if several else entry.name, view)
        except (ArithmeticError, ValueError) as error:
            entry.fail(error)
            continue
        (stage / "series" / name).mkdir(parents=True)
        results.write_numbers(view, stage / "series" / name)
    return [profiles[index] for index in sorted(profiles)]


def folder_name(entry: Entry, used: set[str]) -> str:
    """A name that is safe on any system, and not among the `used` ones in any letter case."""
    parts = (
        re.sub(r"[^A-Za-z0-9]+", "_", part).strip("_")[:40]
        for part in (entry.file.stem, entry.column, *filter(None, [entry.id]))
    )
    name = base = "-".join(part or "x" for part in parts)
    copies = 1
    while name.lower() in used:
        copies += 1
        name = f"{base}-{copies}"
    used.add(name.lower())
    return name


def _row(entry: Entry) -> dict[str, Any]:
    named = {"file": str(entry.file), "column": entry.column, "id": entry.id}
    return named | ({"status": "failed", "error": entry.error} if entry.error else entry.cells)


def _introduce(entries: list[Entry], files: int, terminal: Terminal) -> None:
    ready = [entry for entry in entries if not entry.error]
    terminal.say(f"Data: {len(ready):,} series to fit, from {counted(files, 'file')}")
    notes = list(dict.fromkeys(note for entry in ready for note in entry.notes))
    terminal.notes(notes[:MOST_LINES])
    if len(notes) > MOST_LINES:
        terminal.notes(["Each series' summary.json has its own notes."])
    _name_failures(entries, terminal)


def _conclude(entries: list[Entry], tried: list[Entry], terminal: Terminal) -> None:
    rows = [_row(entry) for entry in entries]
    _name_failures(tried, terminal)
    methods = Counter(row["method"] for row in rows if "method" in row)
    terminal.say()
    terminal.say("Method: " + ", ".join(f"{name} for {count:,}" for name, count in methods.items()))
    status = Counter(row["status"] for row in rows)
    terminal.say(
        f"Verdict: {status['ok']:,} without warnings, {status['warning']:,} with warnings, "
        f"{status['failed']:,} failed."
    )
    for answer, title in ANSWERS.items():
        found = Counter(row.get(f"{answer}_grade") for row in rows)
        terminal.notes([f"{title}: " + ", ".join(f"{found[grade]:,} {grade}" for grade in GRADES)])
    for code, count in Counter(w for row in rows for w in row.get("warnings", "").split()).items():
        terminal.warn(code, f"{count:,} series. results.csv says which, and what to do.")


def _name_failures(entries: list[Entry], terminal: Terminal) -> None:
    failed = [entry for entry in entries if entry.error]
    for entry in failed[:MOST_LINES]:
        terminal.warn("failed", entry.complaint)
    if len(failed) > MOST_LINES:
        terminal.warn("failed", f"{len(failed) - MOST_LINES:,} more, which results.csv lists.")
