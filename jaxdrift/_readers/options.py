"""The arguments of `read` that say how to understand a file."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdrift._notices import InputError
from jaxdrift._readers.text.cells import MISSING_WORDS, Dialect


@dataclass(frozen=True)
class Options:
    """As for `read`. `window` says that the file is a window, whose bias its metadata give.

    `columns` are those asked for, which can tell a workbook's sheet. `hill_coordinates` are
    the names of those that the hills are on.
    """

    time_column: Any = None
    missing: Any = None
    age: bool | None = None
    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    id_column: Any = None
    path_columns: Any = None
    sheet: Any = None
    top: Any = None
    bias_column: Any = None
    temperature: float | None = None
    energy_unit: str | None = None
    hills: Any = None
    force_column: Any = None
    window: bool = False
    hill_coordinates: tuple[str, ...] = ()
    columns: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal= (--decimal) must be '.' or ',', not {self.decimal!r}.")
        for name in ("age", "day_first"):
            if getattr(self, name) not in (None, True, False):
                raise InputError(f"{name}= must be True, False or None.")
        if self.hills is not None and self.force_column is not None:
            raise InputError(
                "The applied force includes that of the hills. Pass hills= (--hills) or "
                "force_column= (--force-column), not both."
            )
        if self.path_columns is not None and self.names_bias:
            raise InputError(
                "One bias column cannot serve several columns of paths. Leave out "
                "path_columns= (--path-columns), or pass the biases to fit as bias=."
            )

    @property
    def names_bias(self) -> bool:
        return any(one is not None for one in (self.bias_column, self.hills, self.force_column))

    def missing_codes(self) -> tuple[list[float], frozenset[str]]:
        """The numbers and the words that mark a missing value."""
        codes = [] if self.missing is None else np.ravel(np.array(self.missing, object))
        read = [(str(code).strip(), Dialect().number(str(code).strip())) for code in codes]
        read = [(w, Dialect(decimal=",").number(w) if n is None else n) for w, n in read]
        numbers = [number for _, number in read if number is not None and not math.isnan(number)]
        return numbers, MISSING_WORDS | {word for word, number in read if number is None}

    def dialect(self) -> Dialect:
        """What is known of a text's spelling before it is read."""
        return Dialect(missing=self.missing_codes()[1])


def is_none(wanted: Any) -> bool:
    """Whether a column option says that there is no such column."""
    return isinstance(wanted, str) and wanted.lower() == "none"
