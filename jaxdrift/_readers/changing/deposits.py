"""PLUMED's HILLS and KERNELS, as the Gaussians that they list, part by part.

A part is what one start of the program wrote. PLUMED writes its header again at each.
"""

import itertools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxdrift._data.stamps import last_decimal
from jaxdrift._model.changing import MOST_HILLS
from jaxdrift._notices import InputError
from jaxdrift._readers.formats.detect import open_table
from jaxdrift._readers.options import Options
from jaxdrift._readers.programs.colvars import HILLS_NOT_READ
from jaxdrift._readers.programs.plumed import REWEIGHT, settings_in
from jaxdrift._readers.source import decode, opened
from jaxdrift._readers.table import HEAD, Table
from jaxdrift._readers.text.cells import is_blank, is_comment

CUTOFF = math.sqrt(12.5)
"""In widths: where PLUMED ends a hill."""

STRETCH = 1 / (1 - math.exp(-(CUTOFF**2) / 2))
"""Since version 2.8, it restores the height that lowering a hill to end there takes away."""

OPES_SETTINGS = ("biasfactor", "epsilon", "kernel_cutoff", "compression_threshold")

MOST_RETURNS = 0.05
"""Of the rows. If time goes back more often, they were sorted by something else."""

MOST_PARTS = 5000
"""In one file: a restart every hour for half a year."""

FEW_DIGITS = (
    f"The file was written with too few digits (FMT), so its small kernels are lost. {REWEIGHT}"
)


class Deposits(NamedTuple):
    """In the file's order and units. `centers` and `widths` have a column for each coordinate.

    Attributes:
        settings: What the header states.
        heights: As written. A tempered hill's is larger than what acted.
        factors: The bias factor of each: 1 if it is not tempered, and NaN if the file does not say.
        logweights: Of kernels: the bias under each, in kT.
        clock: The time of day at which a walker laid each, or NaN.
        files, rows: Where each stands.
    """

    coordinates: list[str]
    periods: list[float | None]
    settings: dict[str, str]
    times: np.ndarray
    centers: np.ndarray
    widths: np.ndarray
    heights: np.ndarray
    factors: np.ndarray
    logweights: np.ndarray
    clock: np.ndarray
    files: np.ndarray
    rows: np.ndarray

    @property
    def file(self) -> Path:
        return self.files[0]

    @property
    def is_opes(self) -> bool:
        return "epsilon" in self.settings

    @property
    def is_stretched(self) -> bool:
        return self.settings.get("kerneltype") == "stretched-gaussian"

    @property
    def applied(self) -> np.ndarray:
        """The heights that acted."""
        shares = np.where(self.factors > 1, 1 - 1 / self.factors, 1)
        return self.heights * shares * (STRETCH if self.is_stretched else 1)

    @property
    def digit(self) -> float:
        """The place value of the heights' last digit."""
        return last_decimal(self.heights[:HEAD])

    @property
    def pace(self) -> float:
        """The usual time between two hills, or NaN if they have only one time."""
        gaps = np.diff(np.unique(self.times))
        return float(np.median(gaps)) if len(gaps) else math.nan

    def where(self, number: int = 0) -> str:
        """The file and the line of one, for a message."""
        return f"{self.files[number]}, {_line(self.files[number], int(self.rows[number]))}"


ARRAYS = Deposits._fields[3:]


def one_after_another(parts: list[Deposits]) -> Deposits:
    """Under the last one's settings."""
    arrays = {name: np.concatenate([getattr(one, name) for one in parts]) for name in ARRAYS}
    return parts[-1]._replace(**arrays)


def some(deposits: Deposits, rows: slice | np.ndarray) -> Deposits:
    return deposits._replace(**{name: getattr(deposits, name)[rows] for name in ARRAYS})


def by_time(deposits: Deposits) -> Deposits:
    return some(deposits, np.argsort(deposits.times, kind="stable"))


def read_parts(path: Path) -> list[Deposits]:
    """There are none if the file holds no hill."""
    try:
        parts = _parts(path)
    except InputError:
        if _line_number(path, 0) is None and path.is_file():
            return []
        raise
    _check_numbers(parts)
    return parts


def _check_count(hills: int) -> None:
    if hills > MOST_HILLS:
        raise InputError(
            f"There are more than {MOST_HILLS:,} hills, which is the limit. {REWEIGHT}"
        )


def _parts(path: Path) -> list[Deposits]:
    with open_table(path, Options()) as table:
        names = [column.name for column in table.columns]
        if path.name.endswith(".hills.traj"):
            raise InputError(HILLS_NOT_READ)
        coordinates, widths = _coordinates(table, names)
        place = {name.lower(): index for index, name in enumerate(names)}
        scalars = [one for one in ("time", "height", "biasf", "logweight", "clock") if one in place]
        _check_count(table.least_rows)
        blocks = table.load([*coordinates, *widths, *(place[name] for name in scalars)], True)
        count = sum(len(block[0]) for block in blocks)
        _check_count(count)

    def column(index: int | None) -> np.ndarray:
        return np.concatenate([b[index] for b in blocks]) if index is not None else unknown

    unknown = np.full(count, np.nan)
    whole = Deposits(
        [names[index] for index in coordinates],
        [table.columns[index].period for index in coordinates],
        table.settings,
        column(0),
        np.column_stack([column(index) for index in coordinates]),
        np.column_stack([column(index) for index in widths]),
        column(place["height"]),
        np.maximum(column(place.get("biasf")), 1),
        column(place.get("logweight")),
        column(place.get("clock")),
        np.full(count, path, object),
        np.arange(count),
    )
    headers = np.cumsum([0, *(len(block[0]) for block in blocks)])
    # People strip the comments from a file. A restart then shows only if time goes back.
    returns = np.flatnonzero(np.diff(whole.times) < 0) + 1
    shuffled = len(returns) > max(MOST_RETURNS * count, len(headers))
    edges = (headers if shuffled else np.union1d(headers, returns)).tolist()
    if len(edges) > MOST_PARTS:
        raise InputError(f"{path} has more than {MOST_PARTS:,} restarts, which is the limit.")
    parts, settings = [], table.settings
    for first, end in itertools.pairwise(edges):
        settings = settings | settings_in([line for row, line in table.directives if row == first])
        part = some(whole, slice(first, end))._replace(settings=settings)
        parts.append(by_time(part) if shuffled else part)
    return parts


def _coordinates(table: Table, names: list[str]) -> tuple[list[int], list[int]]:
    """The columns of the centres and of the widths. Refuse whatever variant is not replayed."""
    settings, names = table.settings, [name.lower() for name in names]
    first = next((i for i, name in enumerate(names) if name.startswith("sigma_")), 0)
    if names[0] != "time" or "height" not in names or first < 2:
        raise InputError(
            "This is no HILLS or KERNELS file of PLUMED, whose header has `#! FIELDS time`, the "
            "coordinates, their sigma_ and the height. Pass that file as hills= (--hills). A bias "
            f"on a grid has no history. {REWEIGHT}"
        )
    adaptive = settings.get("multivariate") == "true"
    refused = {
        "is the state of OPES at one moment. Pass the KERNELS file, which has its history": (
            settings.get("action", "").endswith("_state")
        ),
        "lacks the settings of OPES in its header. Pass it as PLUMED wrote it": (
            "logweight" in names and not set(OPES_SETTINGS) <= set(settings)
        ),
        "has hills that act within an INTERVAL only, which are not read": (
            "lower_int" in settings or "upper_int" in settings
        ),
        "has ADAPTIVE hills on several coordinates, which are not read": adaptive and first > 2,
        f"has hills of the kind {settings.get('kerneltype')!r}, which are not read": (
            settings.get("kerneltype", "gaussian") not in ("gaussian", "stretched-gaussian")
        ),
    }
    refused[f"has hills on {first - 1} coordinates, where two is the most"] = first > 3
    for reason in filter(refused.get, refused):
        raise InputError(f"The file {reason}. {REWEIGHT}")
    # In one coordinate, the Cholesky factor of an adaptive hill is its width.
    own = f"sigma_{names[1]}_{names[1]}"
    widths = [own] if own in names else [f"sigma_{one}" for one in names[1:first]]
    for absent in (name for name in widths if name not in names):
        raise InputError(
            f"The header has no column {absent!r} for the hills' width, but {names[first]!r}. "
            "Correct its line `#! FIELDS`."
        )
    return list(range(1, first)), [names.index(name) for name in widths]


def _check_numbers(parts: list[Deposits]) -> None:
    for part in parts:
        needed = [part.times, part.heights, *part.centers.T, *part.widths.T]
        needed += [one for one in (part.factors, part.logweights) if np.isfinite(one).any()]
        faults = {
            "lacks a number": ~np.isfinite(needed).all(axis=0),
            "has no width": (part.widths <= 0).any(axis=1),
        }
        for fault, rows in faults.items():
            if rows.any():
                raise InputError(
                    f"{part.where(int(np.argmax(rows)))}: The hill {fault}. Restore that line, or "
                    "delete it with all the lines below."
                )
        if not part.is_opes:
            continue
        try:
            gamma, epsilon, cutoff, _ = (float(part.settings[name]) for name in OPES_SETTINGS)
        except ValueError:
            gamma = epsilon = cutoff = math.nan
        if not (gamma > 1 and cutoff > 0 and epsilon >= 0):
            raise InputError(
                f"{part.where()}: The header above has no valid {', '.join(OPES_SETTINGS)}. Pass "
                "the file as PLUMED wrote it."
            )
        if epsilon == 0 or (part.heights <= 0).any():
            raise InputError(f"{part.where(int(np.argmin(part.heights)))}: {FEW_DIGITS}")


def _line(path: Path, row: int) -> str:
    number = _line_number(path, row) if path.is_file() else None
    return f"row {row + 1:,}" if number is None else f"line {number:,}"


def _line_number(path: Path, row: int) -> int | None:
    """Of a row of numbers, counted from 0. Only a refusal needs it, so the file is read again."""
    with opened(path) as source:
        lines = (line for chunk in source.chunks(None) for line in decode(chunk).splitlines())
        numbers = (
            number
            for number, line in enumerate(lines, 1)
            if not (is_blank(line) or is_comment(line) or line.lstrip(' "\t')[:1].isalpha())
        )
        return next(itertools.islice(numbers, row, None), None)
