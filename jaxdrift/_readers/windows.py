"""Umbrella windows, listed in the metadata of Grossfield's WHAM or in the lists of `gmx wham`."""

import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxdrift._data.energy import REDUCED, energy_unit_named, kT, with_kt
from jaxdrift._data.periods import TURN, turn_in
from jaxdrift._data.series import Series, check_size, counted
from jaxdrift._notices import InputError
from jaxdrift._readers.alike import Alike
from jaxdrift._readers.joining import joined
from jaxdrift._readers.loading import Loaded, load, load_values
from jaxdrift._readers.options import Options
from jaxdrift._readers.programs.xvg import MIXED_UNITS, PULL_NOTE
from jaxdrift._readers.pulling import restrained
from jaxdrift._readers.read import FileName, Missing
from jaxdrift._readers.source import decode, opened
from jaxdrift._readers.text.cells import Dialect, is_blank

MAX_WINDOWS = 10_000
SAME_TEMPERATURE = 0.5
"""In kelvin, so that 298 and 298.15 agree."""
LARGEST_RADIAN = 1.5 * TURN
"""Angles in radians stay below this even where a window passes the end of a turn."""


class _Line(NamedTuple):
    name: str
    path: Path
    center: Any = math.nan
    spring: Any = math.nan
    rest: tuple[float, ...] = ()

    @property
    def temperature(self) -> float | None:
        return self.rest[1] if self.rest[1:] else None


def read_windows(
    metadata: FileName,
    *,
    temperature: float | None = None,
    energy_unit: str | None = None,
    column: str | int | None = None,
    spring_per: str | None = None,
    time_column: str | int | None = None,
    missing: Missing = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    top: FileName | None = None,
    forces: FileName | None = None,
    joint: str | Sequence[str | int] | None = None,
    kt: float | None = None,
) -> Series:
    """Read umbrella windows as one series that carries their biases. Pass it to `fit`.

    Each line of the metadata is `file center spring [correlation time] [temperature]`, for the
    energy spring (x - center)² / 2. AMBER and CHARMM leave out the half: double their constants.
    Colvars divides its constant by the coordinate's width squared: do the same.

    Args:
        metadata: WHAM's metadata file. The windows' files are relative to its folder, and in any
            format that `read` takes.
        temperature: In kelvin. Needed unless the metadata give it, or the energies are in kT.
        energy_unit: That of the springs: "kcal/mol", "kJ/mol", "eV" or "kT".
        column: The coordinate. In files without names it is the second column, as for WHAM.
        spring_per: "rad" or "deg", if the springs are per that angle squared and the values and
            centres are in the other.
        time_column, missing, decimal, encoding, sheet, top, kt: As for `read`, for every window.
        forces: For GROMACS, the list of `pullf` files that `gmx wham` takes. `metadata` is then
            its list of `pullx` files. Each centre and spring is derived from them, in kJ/mol. A
            centre may move at a steady rate. For one run, pass the two .xvg files themselves.
        joint: Two columns, such as [2, 3], for `fit_joint`. The lines are then those of wham-2d:
            `file center center spring spring [correlation time] [temperature]`.

    Raises:
        ValueError: For a bad line or a missing file, which it names.
    """
    from jaxdrift._model.bias import Harmonic
    from jaxdrift._model.bias_2d import Harmonic2D
    from jaxdrift._readers.changing.applied import described

    if not isinstance(metadata, str | os.PathLike) or not isinstance(
        forces, str | os.PathLike | None
    ):
        raise InputError("Pass the name of one metadata file, which lists the windows.")
    if spring_per is not None and turn_in(str(spring_per)) is None:
        raise InputError(f"spring_per= (--spring-per) must be rad or deg, not {spring_per!r:.60}.")
    temperature, energy_unit = with_kt(kt, temperature, energy_unit)
    options = Options(
        time_column, missing, None, decimal, None, encoding, "none", None, sheet, top, window=True
    )
    lines = _lines(Path(metadata).expanduser(), _line if forces is None else _name)
    if joint is not None:
        lines = _on_two_coordinates(lines, forces is None)
    elif forces is None:
        _refuse_two_coordinates(lines, options)
    elif spring_per is not None:
        raise InputError(
            "The forces give the springs in their own unit. Leave out spring_per= (--spring-per)."
        )
    unit = energy_unit_named(energy_unit or ("kJ/mol" if forces else None))
    temperature = _temperature(lines, temperature, unit)
    thermal = kT(temperature, unit)
    pulls = [] if forces is None else _pulls(Path(forces).expanduser(), len(lines), unit)
    files, rows = list[Loaded](), 0
    load_pulls = Alike(lambda path: load(path, None, True, replace(options, window=False)), missing)
    load_chosen = Alike(lambda path: load_values(path, column, joint, options), missing)
    # With one pull coordinate, whatever else mdrun prints comes after it.
    load_second = Alike(lambda path: load_values(path, "column 2", joint, options), missing)
    for number, line in enumerate(lines):
        pulled = load_pulls(pulls[number].path) if pulls else []
        files += (load_second if column is None and len(pulled) == 1 else load_chosen)(line.path)
        rows += sum(map(len, files[-1].values))
        check_size(rows, "The series")
        _check_kinds(files[-1], pulled)
        if pulled:
            files[-1] = restrained(files[-1], pulled, thermal)
    derived = [file.bias for file in files if pulls]
    scale, converted = _spring_scale(files, spring_per)
    notes = [
        f"{Path(metadata).name} lists {counted(len(lines), 'window')}, each under the energy "
        f"spring (x - centre)² / 2, in {unit}"
        + (f" at {temperature:g}{' K' * (unit != REDUCED)}." if temperature else "."),
        *converted,
        *(f"The forces give each restraint. {described(one)}" for one in derived[:1]),
        *(f"In the first, {note}" for note in files[0].notes[:1]),
    ]
    restraint = Harmonic if joint is None else Harmonic2D
    biases = derived or [restraint(line.center, line.spring * scale / thermal) for line in lines]
    windows = [
        file._replace(
            source=line.name,
            notes=notes + [note for note in file.notes[1:] if note != PULL_NOTE],
            bias=bias,
            energy_unit=unit,
        )
        for line, file, bias in zip(lines, files, biases, strict=True)
    ]
    return joined(windows, temperature)


def _check_kinds(positions: Loaded, forces: list[Loaded]) -> None:
    if positions.is_force:
        swapped = forces and not forces[0].is_force
        cure = "The two are swapped: pass" if swapped else "Pass"
        raise InputError(
            f"{positions.source} holds pull forces, by its title. {cure} the pullx files as the "
            "windows (--windows), and the pullf files as forces= (--pull-forces)."
        )


def _lines(metadata: Path, parse: Callable[[str, int, Path], _Line]) -> list[_Line]:
    if ".xvg" in map(str.lower, metadata.suffixes[-2:]) and parse is _name:
        return _one_run(metadata, parse)
    lines: dict[str, _Line] = {}
    with opened(metadata) as source:
        rows = (row for chunk in source.chunks(None) for row in decode(chunk).splitlines())
        for number, row in enumerate(rows, 1):
            if is_blank(row) or row.lstrip().startswith("#"):
                continue
            if row.lstrip().startswith("@ ") and not lines:
                return _one_run(metadata, parse)
            line = parse(row, number, metadata.parent)
            if lines.setdefault(os.path.realpath(line.path), line) is not line:
                raise InputError(f"Line {number} lists {line.name} again. List each window once.")
            if len(lines) > MAX_WINDOWS:
                raise InputError(
                    f"There are more than {MAX_WINDOWS:,} windows, which is the limit."
                )
        if not lines:
            raise InputError("No window is listed. Write a line for each: file, centre, spring.")
    return list(lines.values())


def _one_run(path: Path, parse: Callable[[str, int, Path], _Line]) -> list[_Line]:
    """A Grace file, where a list was expected."""
    if parse is _line:
        raise InputError(
            "This is one run's data, and no metadata. If it is a pullx file, pass its pullf file "
            "too, as forces= (--pull-forces)."
        )
    return [_Line(path.name, path)]


def _line(row: str, number: int, folder: Path) -> _Line:
    """A name may hold spaces: it runs up to the first number after it."""
    words = Dialect().split(re.sub(r"\s#.*", "", row))
    numbers = [Dialect(missing=frozenset()).number(word) for word in words]
    first = next((i for i in range(1, len(words)) if numbers[i] is not None), len(words))
    name, values = " ".join(words[:first]), [x for x in numbers[first:] if x is not None]
    if not values and os.path.exists(folder / name):
        raise InputError(
            f"Line {number} names a file, but no centre or spring. If this is the list of pullx "
            "files for gmx wham, pass its list of pullf files too, as forces= (--pull-forces)."
        )
    if len(values) < len(words) - first or not (
        2 <= len(values) <= 6 and np.isfinite(values).all()
    ):
        raise InputError(
            f"Line {number} is not `file centre spring [correlation time] [temperature]`, with "
            f"spaces between them and decimal points: {row.strip()[:80]!r}."
        )
    if values[1] < 0 and len(values) < 4:
        raise InputError(f"Line {number} gives {name} a negative spring, {values[1]:g}.")
    return _Line(name, _found(name, number, folder), values[0], values[1], tuple(values[2:]))


def _name(row: str, number: int, folder: Path) -> _Line:
    name = row.strip()
    if name.endswith(".tpr"):
        raise InputError(f"Line {number} lists {name}. Pass the lists of pullx and pullf files.")
    return _Line(name, _found(name, number, folder))


def _found(name: str, number: int, folder: Path) -> Path:
    # A list that was written on Windows has backslashes.
    paths = [folder / os.path.expanduser(one) for one in (name, name.replace("\\", "/"))]
    path = next((path for path in paths if os.path.exists(path)), None)
    if path is None:
        raise InputError(
            f"Line {number} lists {name}, but there is no file {paths[0]}. "
            "Names count from the metadata file's folder."
        )
    return path


def _pulls(listing: Path, count: int, unit: str) -> list[_Line]:
    pulls = _lines(listing, _name)
    if len(pulls) != count:
        raise InputError(
            f"{listing.name} lists {counted(len(pulls), 'file')} of forces for "
            f"{counted(count, 'window')}. List one for each, in the same order."
        )
    if unit != "kJ/mol":
        raise InputError(
            "GROMACS writes its forces in kJ/mol. Leave out energy_unit= (--energy-unit)."
        )
    return pulls


def _on_two_coordinates(lines: list[_Line], has_numbers: bool) -> list[_Line]:
    """wham-2d's lines, which were taken for those of one coordinate."""
    if not has_numbers or any(len(line.rest) < 2 or min(line.rest[:2]) < 0 for line in lines):
        raise InputError(
            "With joint= (--joint), each line of the metadata must be `file centre centre spring "
            "spring`, with springs that are not negative."
        )
    return [
        line._replace(
            center=np.array([line.center, line.spring]),
            spring=np.array(line.rest[:2]),
            rest=line.rest[2:],
        )
        for line in lines
    ]


def _refuse_two_coordinates(lines: list[_Line], options: Options) -> None:
    """wham-2d's lines are `file centre centre spring spring`, which may pass for ours. But then
    the files have a third column, which follows what would be the spring."""

    def has_second_centre(low: _Line, high: _Line) -> bool:
        if len(low.rest) != 2 or len(high.rest) != 2:
            return min(len(low.rest), len(high.rest)) > 2
        if low.spring < 0:
            return True
        if low.spring == high.spring:
            # A correlation time would hardly equal the temperature, as two springs do each other.
            return low.rest[0] == low.rest[1]
        try:
            thirds = [load(one.path, ["column 3"], False, options)[0] for one in (low, high)]
        except InputError:
            return False
        first, last = (np.nanmedian(np.concatenate(third.values)) for third in thirds)
        miss = max(abs(first - low.spring), abs(last - high.spring))
        return bool(miss < (high.spring - low.spring) / 2)

    if has_second_centre(*(end(lines, key=lambda line: line.spring) for end in (min, max))):
        raise InputError(
            "These are windows on two coordinates, as for wham-2d: each line has two centres and "
            "two springs. Name both columns, as in joint=[2, 3] (--joint 2,3)."
        )
    if odd := next((line for line in lines if line.spring < 0 or len(line.rest) > 2), None):
        raise InputError(
            f"The line of {odd.name} is not `file centre spring [correlation time] [temperature]`, "
            "with a spring that is not negative."
        )


def _temperature(lines: list[_Line], given: Any, unit: str) -> float | None:
    """The one temperature of all windows."""
    if given is not None:
        kT(given, unit)
    stated = [(line.temperature, f"{line.name}") for line in lines if line.temperature is not None]
    stated += [] if given is None else [(given, "temperature= (--temperature)")]
    if not stated:
        return None
    (low, lowest), (high, highest) = min(stated), max(stated)
    if high - low > SAME_TEMPERATURE:
        raise InputError(
            f"The temperature is {low:g} for {lowest}, but {high:g} for {highest}. All windows "
            "must share one, which is the fifth column of the metadata."
        )
    return stated[-1][0]


def _spring_scale(files: list[Loaded], spring_per: str | None) -> tuple[float, list[str]]:
    """The factor that makes a spring one per unit of the values squared, and a note on it."""
    if spring_per is None:
        return 1.0, []
    column = files[0].column
    turn = turn_in(column.unit)
    if turn is None and column.unit not in ("", MIXED_UNITS):
        raise InputError(
            f"The values are in {column.unit}, which is no angle. "
            "Leave out spring_per= (--spring-per)."
        )
    largest = max(np.nanmax(np.abs(block), initial=0) for file in files for block in file.values)
    basis = "" if turn else ", to judge by their size"
    turn = turn or (360.0 if largest > LARGEST_RADIAN else TURN)
    values = "radians" if math.isclose(turn, TURN) else "degrees"
    note = f"The springs are per {spring_per}², and the values and centres in {values}{basis}."
    return ((turn_in(spring_per) or turn) / turn) ** 2, [note]
