"""The series of a batch: found in their files, checked, and named."""

import contextlib
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from jaxdrift._api.fit import observed
from jaxdrift._cli.flags import OBSERVE, READ, Flags, among
from jaxdrift._cli.terminal import as_flags
from jaxdrift._data.series import Series
from jaxdrift._fit.job import data_digest
from jaxdrift._model.pytree import fingerprint
from jaxdrift._notices import InputError
from jaxdrift._readers.loading import data_columns
from jaxdrift._readers.options import Options
from jaxdrift._readers.read import check_count, read_each, with_thermal_options


@dataclass
class Entry:
    """One series on its way through the batch. It stops at its first `error`.

    `namesakes` counts those before it in its file, and `digest` is of its data.
    """

    file: Path
    column: str
    series: Series | None = None
    id: str = ""
    error: str = ""
    notes: tuple[str, ...] = ()
    namesakes: int = 0
    digest: str = ""
    folder: str = ""

    @property
    def name(self) -> str:
        return f"{self.column}, id {self.id}" if self.id else self.column

    @property
    def place(self) -> tuple[str, str, int]:
        return self.column, self.id, self.namesakes

    @property
    def complaint(self) -> str:
        cause = self.error.removeprefix(f"{self.file}: ")
        return f"{self.file}, {self.name}: {cause}" if self.column else f"{self.file}: {cause}"

    def fail(self, error: BaseException) -> None:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        self.series, self.error = None, as_flags(cause)


def entries_of(flags: Flags) -> list[Entry]:
    files = {os.path.realpath(file): file for file in flags["files"]}.values()
    entries: list[Entry] = []
    check_count(len(files))
    for file in files:
        entries += _surveyed(file, flags, keep=len(files) == 1)
        check_count(len(entries))
    used: Counter[str] = Counter()
    for entry in entries:
        entry.folder = "" if entry.error else _folder_name(entry, used)
    return entries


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
            if not among(flags, ("path_columns", "joint")):
                options = Options(**with_thermal_options(among(flags, READ)))
                columns = data_columns(file, columns, options)
        # If the first and the last column fail as the whole did, the fault is the file's.
        if columns[1:] and any(
            together([columns[i]])[0].error != entries[0].error for i in (0, -1)
        ):
            return in_halves(columns)
    return entries


def _surveyed(file: Path, flags: Flags, keep: bool) -> list[Entry]:
    """The file's entries, checked. Unless kept, their values are read again when their turn comes,
    so that memory does not grow with the number of files. A pipe can be read only once."""
    entries, seen = _read(file, flags), Counter[tuple[str, str]]()
    for entry in entries:
        entry.namesakes = seen[entry.column, entry.id]
        seen[entry.column, entry.id] += 1
        if entry.series is not None:
            try:
                data = observed(entry.series, among(flags, OBSERVE), "joint" in flags)
                units = data.unit, data.time_unit, data.temperature, data.energy_unit
                entry.notes, entry.digest = data.notes, fingerprint([data_digest(data), *units])
            except InputError as error:
                entry.fail(error)
        if not keep and file.is_file():
            entry.series = None
    return entries


def series_of(entries: list[Entry], flags: Flags) -> Iterator[Series | None]:
    """None stands for one that has gone from its file since, and fails by itself."""
    for file, group in itertools.groupby(entries, lambda entry: entry.file):
        wanted = list(group)
        if wanted[0].series is None:
            again = {entry.place: entry for entry in _surveyed(file, flags, keep=True)}
            for entry in wanted:
                now = again.get(entry.place, entry)
                entry.series, entry.digest = now.series, now.digest
        for entry in wanted:
            series, entry.series = entry.series, None
            yield series


def _folder_name(entry: Entry, used: Counter[str]) -> str:
    """A name that is safe on any system, and not among the `used` ones in any letter case."""
    parts = (
        re.sub(r"[^A-Za-z0-9]+", "_", part).strip("_")[:40]
        for part in (entry.file.stem, entry.column, *filter(None, [entry.id]))
    )
    name = base = "-".join(part or "x" for part in parts)
    while name.lower() in used:
        used[base.lower()] += 1
        name = f"{base}-{used[base.lower()]}"
    used[name.lower()] = 1
    return name
