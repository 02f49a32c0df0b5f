"""What every file format is reduced to: named columns, and blocks of rows."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np

from jaxdrift._data.periods import turn_in
from jaxdrift._notices import InputError, Notice

Kind = Literal["number", "date", "clock", "text", "empty"]
HEAD = 100
"""The first rows, by which a column is judged before the file is read."""
MOST_COLUMNS = 100_000
"""In a file: about as many as the longest line holds."""
_COUNTING_ROWS = 20
"""No measured quantity rises by exactly 1 so many times."""

TIME_UNITS = re.compile(
    r"[fpnuµm]?s|secs?|seconds?|min|minutes?|h|hrs?|hours?|d|days?|[km]?yrs?|years?|ka",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"([^()\[\]]*)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+)[_/ ]([^_/ ]+)")
_ANGLE = re.compile(
    r"angle|dihedral|torsion|direction|heading|bearing|azimuth|phase"
    r"|(?<![a-z])(phi|psi|chi|omega|theta|w?dir|yaw)(?![a-z])",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Column:
    """One column. `label` is its heading as written, and `head` its first numbers.

    `aliases` also select it. `rows` is its length, in a format whose columns may differ in that.
    There, a `dimension` ties it to the times that share it, and `step` is its own, in seconds.
    """

    label: str
    name: str
    unit: str = ""
    period: float | None = None
    kind: Kind = "number"
    head: np.ndarray = field(default_factory=lambda: np.empty(0))
    missing: tuple[float, ...] = ()
    aliases: tuple[str, ...] = ()
    rows: int = 0
    dimension: str = ""
    step: float | None = None


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"There are more than {MOST_COLUMNS:,} columns, which is the limit. Write one row for "
            "each time, and part the columns among several files."
        )


def acting_on(column: str) -> str:
    """What stands for a bias's name where a file says only which variable it acts on."""
    return f"on {column}"


def head_of(values: np.ndarray) -> np.ndarray:
    """A column's first numbers."""
    head = values[:HEAD].astype(np.float64)
    return head[np.isfinite(head)]


def counts_rows(column: Column) -> bool:
    """Whether a column begins by rising in steps of 1."""
    return len(column.head) >= _COUNTING_ROWS and bool(np.all(np.diff(column.head) == 1))


def numbered_apart(names: list[str]) -> list[str]:
    """The names, with ":1", ":2" and so on after those that occur more than once."""
    counts, seen = Counter(names), Counter[str]()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(f"{name}:{seen[name]}" if counts[name] > 1 else name)
    return distinct


def labelled(label: str, unit: str = "") -> Column:
    """The column with a heading such as "phi", "Time (ps)" or "heading_deg"."""
    name = label
    if (match := _BRACKETED.fullmatch(label)) and _is_unit(match[1], match[2], label):
        name, unit = match[1].strip() or label, match[2].strip()
    elif (match := _SUFFIXED.fullmatch(label)) and not unit:
        timed = re.match(r"(t|time|age|elapsed)([_/ ]|$)", match[1], re.IGNORECASE)
        if turn_in(match[2]) or (timed and TIME_UNITS.fullmatch(match[2])):
            name, unit = match[1].strip(" /"), match[2]
    return Column(label, name, unit, stated_period(name, unit))


def _is_unit(name: str, inside: str, label: str) -> bool:
    """Whether brackets hold a unit, and not an argument as in "cos(phi)" or an index."""
    known = turn_in(inside) or TIME_UNITS.fullmatch(inside)
    return bool(known or not name or name.endswith(" ")) or (label[-1] == "]" and inside.isalpha())


def stated_period(name: str, unit: str) -> float | None:
    """A full turn, for an angle with a unit. Degrees alone may be a temperature or a latitude."""
    return turn_in(unit) if _ANGLE.search(name) or unit.lower() == "degt" else None


# Consecutive rows of the columns asked for, by index. A restart begins a new block.
Block = dict[int, np.ndarray]


@dataclass(eq=False)
class Table:
    """A file whose head has been read. `load` reads the rest, once, and may add notes.

    Attributes:
        load: From column indices to blocks. Its second argument says whether the columns include
            times that show where a run restarts; if not, a repeated header must show it.
        time: The index of the time column, where the format fixes it.
        step: The step between rows, where the file states it apart from any column.
        compact_dates: Whether a time such as 20240131 may be a date.
        energy_unit: The default of the program that wrote the file, if it has one.
        biases: Columns, also of later restarts, that record a bias, with the bias's name.
        bias_sign: What else in the file shows a bias.
        least_rows: How many rows the file surely has, if that shows before it is loaded.
        settings: What the header states, by name.
        directives: The "@" and "#!" lines among the rows, each after the count of rows known to
            precede it.
    """

    format: str
    columns: list[Column]
    load: Callable[[list[int], bool], list[Block]]
    time: int | None = None
    step: float | None = None
    compact_dates: bool = False
    energy_unit: str = ""
    biases: dict[str, str] = field(default_factory=dict)
    bias_sign: str = ""
    least_rows: int = 0
    settings: dict[str, str] = field(default_factory=dict)
    directives: list[tuple[int, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_width(len(self.columns))

    def named(self, name: str) -> list[int]:
        """Headings come before other names for a column, and the exact spelling before others."""
        return next((known[fold(name)] for fold, known in self._names if fold(name) in known), [])

    def rename(self, columns: list[Column]) -> None:
        self.columns[:] = columns
        vars(self).pop("_names", None)

    @cached_property
    def _names(self) -> list[tuple[Callable[[str], str], dict[str, list[int]]]]:
        found = []
        for aliases, fold in product((False, True), (str.strip, _folded)):
            known = defaultdict(list)
            for index, one in enumerate(self.columns):
                for name in {*map(fold, one.aliases if aliases else (one.label, one.name))}:
                    known[name].append(index)
            found.append((fold, known))
        return found


def _folded(name: str) -> str:
    return name.strip().lstrip("#").casefold()
