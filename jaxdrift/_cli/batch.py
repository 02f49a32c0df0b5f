"""`jaxdrift batch`: one fit for each file, column and id, and a table of them all."""

import contextlib
from collections import Counter
from typing import Any

from jaxdrift._api.batch import Result, fit_each
from jaxdrift._checks.grades.doubts import GRADES
from jaxdrift._cli import table
from jaxdrift._cli.batch_folder import FILES, BatchFolder, claimed, records_in
from jaxdrift._cli.destination import Destination
from jaxdrift._cli.entries import Entry, entries_of, series_of
from jaxdrift._cli.fit import fit_options
from jaxdrift._cli.flags import FIT, PRIOR, Flags, among
from jaxdrift._cli.pace import with_progress
from jaxdrift._cli.terminal import Terminal
from jaxdrift._data.series import counted
from jaxdrift._notices import InputError
from jaxdrift._report.findings import ANSWERS
from jaxdrift._report.overview import profile
from jaxdrift._report.view import view_of

MOST_LINES = 12
"""The terminal names this many series for each kind of news. The table has them all."""


def run(flags: Flags, terminal: Terminal, command: str) -> None:
    destination = Destination(flags["out"], FILES, flags["overwrite"])
    destination.check(flags["files"], resuming=bool(records_in(destination.path)))
    with terminal.stage("Reading"):
        entries = entries_of(flags)
    ready = [entry for entry in entries if not entry.error]
    _require_any(entries)
    _introduce(entries, terminal)
    settings = among(flags, [name for name in (*FIT, *PRIOR) if name != "checkpoint"])
    with claimed(destination):
        digests = {entry.folder: entry.digest for entry in ready}
        folder = BatchFolder(destination, digests, settings | {"joint": "joint" in flags})
        try:
            _fit_the_rest(entries, folder, flags, terminal, command)
        finally:
            folder.write_tables(len(entries), command)
        _require_any(entries)
        with terminal.stage("Writing the overview"):
            folder.finish(len(entries))
    _conclude([_row(entry, folder) for entry in entries], ready, terminal)
    terminal.say(f"Wrote index.html, results.csv, overview.png and series/ in {destination.path}")
    terminal.say(f"Open {destination.path / 'index.html'} in a browser.")


def _fit_the_rest(
    entries: list[Entry], folder: BatchFolder, flags: Flags, terminal: Terminal, command: str
) -> None:
    ready = [entry for entry in entries if not entry.error]
    rest = {n: entry for n, entry in enumerate(ready) if entry.folder not in folder.done}
    if folder.done:
        terminal.say(f"Already in {folder.path}: {len(folder.done):,}. Left to fit: {len(rest):,}.")
    places = {id(entry): place for place, entry in enumerate(entries)}
    for place, entry in enumerate(entries):
        if entry.error or entry.folder in folder.done:
            folder.enter(place, _row(entry, folder), entry.folder)
    folder.write_tables(len(entries), command)
    options, several = fit_options(flags), len({entry.file for entry in ready}) > 1
    client, checkpoint = flags.get("scheduler"), options.pop("checkpoint", None)
    series = series_of(list(rest.values()), flags)
    with contextlib.closing(fit_each(series, options, client, checkpoint, numbers=rest)) as fits:
        for number, fit in with_progress(fits, len(rest), terminal):
            entry = rest[number]
            _write(entry, fit, folder, entry.folder if several else entry.name, command)
            folder.enter(places[id(entry)], _row(entry, folder), entry.folder)
            folder.write_tables(len(entries), command, if_due=True)


def _write(entry: Entry, fit: Result, folder: BatchFolder, title: str, command: str) -> None:
    """A failure belongs to its series, unless it is the disk's."""
    if isinstance(fit, BaseException):
        return entry.fail(fit)
    try:
        view = view_of(fit._analysis)
        cells = table.cells(view.summary) | {"folder": f"series/{entry.folder}"}
        cells |= table.slowest_time(view.summary, view.analysis.evidence)
        folder.add(entry.folder, entry.digest, view, cells, profile(title, view), command)
    except OSError:
        raise
    except Exception as error:
        entry.fail(error)


def _require_any(entries: list[Entry]) -> None:
    if all(entry.error for entry in entries):
        raise InputError(f"No series could be fitted. {entries[0].complaint}")


def _row(entry: Entry, folder: BatchFolder) -> dict[str, Any]:
    named = {"file": str(entry.file), "column": entry.column, "id": entry.id}
    if entry.error:
        return named | {"status": "failed", "error": entry.error}
    return named | folder.done[entry.folder].cells


def _introduce(entries: list[Entry], terminal: Terminal) -> None:
    ready = [entry for entry in entries if not entry.error]
    files = len({entry.file for entry in entries})
    terminal.say(f"Data: {len(ready):,} series to fit, from {counted(files, 'file')}")
    notes = list(dict.fromkeys(note for entry in ready for note in entry.notes))
    terminal.notes(notes[:MOST_LINES])
    if len(notes) > MOST_LINES:
        terminal.notes(["Each series' summary.json has its own notes."])
    _name_failures(entries, terminal)


def _conclude(rows: list[dict[str, Any]], tried: list[Entry], terminal: Terminal) -> None:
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
