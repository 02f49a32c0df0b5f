"""Read a series from files as their programs wrote them."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxdrift._data.energy import kT, with_kt
from jaxdrift._data.series import Series, check_size
from jaxdrift._notices import InputError
from jaxdrift._readers.joining import as_paths, each_track, joined
from jaxdrift._readers.loading import Loaded, load, load_values
from jaxdrift._readers.options import Options
from jaxdrift._readers.source import named_files

FileName = str | os.PathLike[str]
Missing = float | str | Sequence[float | str] | None

MOST_SERIES = 100_000
"""In one batch. Its page then has about 150 MB, which is as much as a browser shows."""


def read(
    path: FileName | Iterable[FileName],
    column: str | int | None = None,
    time_column: str | int | None = None,
    *,
    missing: Missing = None,
    age: bool | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    id_column: str | int | Sequence[str | int] | None = None,
    path_columns: str | Iterable[str | int] | None = None,
    sheet: str | int | None = None,
    top: FileName | None = None,
    bias_column: str | int | None = None,
    temperature: float | None = None,
    energy_unit: str | None = None,
    hills: FileName | Iterable[FileName] | None = None,
    force_column: str | int | None = None,
    joint: str | Sequence[str | int] | None = None,
    kt: float | None = None,
) -> Series:
    """Read one series from a file, or from several files that are paths of one process.

    Reads the text files of PLUMED, GROMACS, cpptraj, Colvars, NDBC and tracking programs,
    delimited text, Excel, MATLAB, HDF5, netCDF, Parquet, NumPy and molecular trajectories.
    Print the result to see what was understood.

    Args:
        path: A file, or a list of files.
        column: The values, by name (in any letter case) or by number, counting from 1. Needed
            when the file has several columns of data.
        time_column: The times, likewise, if the file does not mark them. "none" ignores them.
        missing: A code that marks a missing value, such as 999, or a list of codes.
        age: Whether the time column counts back from the present. None goes by its name.
        decimal: "." or ",", where the file leaves the decimal mark open.
        day_first: Whether 01/02/2024 is in February, where the file leaves that open.
        encoding: The text's encoding, if it is not UTF-8, UTF-16, UTF-32 or Windows-1252.
        id_column: Rows with the same id are one path. None looks for one, and "none" ignores it.
            An id of several columns is a list, or "movie,particle".
        path_columns: In place of `column`: columns that are each a path, as a list or as "1-39".
        sheet: A workbook's sheet, by name or by number. Needed if several hold data.
        top: A trajectory's topology. Its columns are then its dihedrals, named like "phi:ALA2".
        bias_column: The energy of any bias. Several, as "metad.bias,wall.bias", add up. A fit is
            then of the system without them. A fixed function of the values, or a restraint whose
            centre is printed too, is a known force. Any other gives each row a weight.
        temperature: In kelvin. Needed with any bias, unless its energies are in kT.
        energy_unit: "kJ/mol", "kcal/mol" or "kT". For PLUMED's files it defaults to kJ/mol.
        hills: PLUMED's HILLS or KERNELS file, or a list of them for restarts, walkers or runs.
            Hills on other columns than those asked for give each row a weight.
        force_column: The force that a bias applied, as in ABF, in `energy_unit` per unit of x.
        joint: In place of `column`: two columns, as a list or as "phi,psi", for `fit_joint`.
        kt: kT in the files' own unit of energy, in place of `temperature` and `energy_unit`.

    Raises:
        ValueError: If the file cannot be read, or can be read in two ways.
    """
    if isinstance(path_columns, Iterator):
        path_columns = list(path_columns)
    spelling = time_column, missing, age, decimal, day_first, encoding
    arrangement = id_column, path_columns, sheet, top
    temperature, energy_unit = with_kt(kt, temperature, energy_unit)
    options = Options(
        *spelling, *arrangement, bias_column, temperature, energy_unit, hills, force_column
    )
    options, deposits = _with_hills(options)
    files, rows = list[Loaded](), 0
    for file in named_files(path):
        columns = load_values(file, column, joint, options)
        files.append(columns[0] if path_columns is None else as_paths(columns))
        rows += sum(map(len, files[-1].values))
        check_size(rows, "The series")
    return joined(files, temperature, deposits)


def _with_hills(options: Options) -> tuple[Options, Any]:
    """The hills are read first, since they say which columns of the series they need."""
    if options.hills is None:
        return options, None
    from jaxdrift._readers.changing.files import read_files

    # A missing temperature is named before that work.
    kT(options.temperature, options.energy_unit or "kJ/mol")
    hills = read_files(named_files(options.hills, "hills= (--hills)"))
    names = tuple(hills.files[0][0].coordinates) if hills.files else ()
    return replace(options, hill_coordinates=names), hills


def with_thermal_options(options: dict[str, Any]) -> dict[str, Any]:
    """Arguments of `read`, with any `kt` turned into those of `Options`."""
    rest = {name: value for name, value in options.items() if name != "kt"}
    thermal = with_kt(*map(options.get, ("kt", "temperature", "energy_unit")))
    return rest | dict(zip(("temperature", "energy_unit"), thermal, strict=True))


def check_count(series: int) -> None:
    if series > MOST_SERIES:
        raise InputError(
            f"There are more than {MOST_SERIES:,} series, which is the limit for one batch. Make "
            "several batches, or fit a file's tracks together, with `jaxdrift fit`."
        )


def read_each(
    path: FileName, columns: Sequence[str | int] | None = None, joint: bool = False, **options: Any
) -> list[tuple[str, Series]]:
    """From one pass over a file, a series for each column and each id, with that id or "".

    Without `columns`, every column of data is read. They may be patterns, such as "chi1*". With
    `joint`, each entry of `columns` is a pair. The options are those of `read`.
    """
    chosen, deposits = _with_hills(Options(**with_thermal_options(options)))
    if joint:
        loaded = [load_values(Path(path), None, pair, chosen)[0] for pair in columns or ()]
    else:
        loaded = load(Path(path), columns, True, chosen)
    check_count(sum(len(column.tracks or [""]) for column in loaded))
    return [
        (track.tracks[0] if track.tracks else "", joined([track], chosen.temperature, deposits))
        for column in loaded
        for track in each_track(column)
    ]
