"""Named arrays as a `Table`: what the binary formats share."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxdrift._data.series import check_size
from jaxdrift._notices import InputError
from jaxdrift._readers.source import check_bytes
from jaxdrift._readers.table import HEAD, Block, Column, Table, head_of, labelled
from jaxdrift._readers.text.cells import Dialect

MAX_COLUMNS = 20_000
_FEW_COLUMNS = 8
"""Up to so many are read one by one, though each may take a pass over the whole array."""
_FEWEST_ROWS = 10
"""An array that is wider than it is long, with fewer rows than this, was saved on its side."""


class Stored(NamedTuple):
    """An array in a file, which need not have been read yet.

    Attributes:
        read: From a slice for each axis to those values.
        parts: The names of its columns, each as its levels from the top, if it has names for them.
        dimension, step: As for a `Column`.
        sliced: Whether one column can be read without the others.
    """

    name: str
    shape: tuple[int, ...]
    read: Callable[[tuple[slice, ...]], np.ndarray]
    unit: str = ""
    parts: list[tuple[str, ...]] | None = None
    dimension: str = ""
    step: float | None = None
    sliced: bool = False

    def rows(self, count: int | None = None) -> np.ndarray:
        """The first rows, or all, with two axes. A row vector counts as a column."""
        lying = len(self.shape) == 2 and self.shape[0] == 1 and self.parts is None
        slices = (slice(None), slice(count)) if lying else (slice(count), slice(None))
        values = np.asarray(self.read(slices[: len(self.shape)]))
        return values.reshape(-1, 1) if lying or values.ndim == 1 else values

    def columns(self, places: list[int]) -> list[np.ndarray]:
        """Whole columns. Only what is read counts towards the limits."""
        check_size(max(self.shape), "An array in the file")
        if (
            self.sliced
            and len(self.shape) == 2
            and self.shape[0] > 1
            and len(places) <= _FEW_COLUMNS
        ):
            return [np.ravel(self.read((slice(None), slice(k, k + 1)))) for k in places]
        check_bytes(math.prod(self.shape) * np.dtype(float).itemsize)
        values = self.rows()
        return [values[:, place] for place in places]


def in_memory(name: str, array: np.ndarray) -> list[Stored]:
    """An array that has been read, or each of its fields."""
    if array.dtype.names:
        return [one for field in array.dtype.names for one in in_memory(field, array[field])]
    return [Stored(name, array.shape, array.__getitem__)]


def check_array(shape: Iterable[int], item_bytes: int) -> None:
    """Refuse an array from its stated size, before any of it is read."""
    shape = tuple(shape)
    check_size(max(shape, default=0), "An array in the file")
    check_bytes(math.prod(shape) * item_bytes)


def array_table(format: str, arrays: list[Stored]) -> Table:
    """The columns of all arrays. Single numbers named dt and period state those."""
    series = [one for one in arrays if len(one.shape) in (1, 2) and math.prod(one.shape) > 1]
    upright = [one for one in series if not _is_on_its_side(one)]
    if not upright:
        raise _no_columns(arrays, series)
    period = _stated(arrays, "period")
    places, columns = [], []
    for number, array in enumerate(upright):
        head = array.rows(HEAD)
        rows = math.prod(array.shape) // head.shape[1]
        for index, levels in enumerate(_names(array, head.shape[1])):
            places.append((number, index))
            column = _column(levels, array.unit, head[:, index], period)
            columns.append(replace(column, rows=rows, dimension=array.dimension, step=array.step))

    def load(wanted: list[int], timed: bool) -> list[Block]:
        if len({columns[index].rows for index in wanted}) > 1:
            lengths = ", ".join(f"{columns[i].label!r} has {columns[i].rows:,}" for i in wanted)
            raise InputError(
                f"The arrays differ in length: {lengths}. Choose with column= (--column)."
            )
        check_bytes(sum(8 * columns[index].rows for index in wanted))
        block, by_array = {}, defaultdict(list)
        for index in wanted:
            by_array[places[index][0]].append(index)
        for number, own in by_array.items():
            values = upright[number].columns([places[index][1] for index in own])
            block |= {i: _plain(one, columns[i]) for i, one in zip(own, values, strict=True)}
        return [block]

    return Table(format, columns, load, step=_stated(arrays, "dt"))


def _is_on_its_side(array: Stored) -> bool:
    if len(array.shape) == 1 or (1 in array.shape and array.parts is None):
        return False
    rows, width = array.shape
    return width > MAX_COLUMNS or (rows < min(width, _FEWEST_ROWS) and array.parts is None)


def _no_columns(arrays: list[Stored], series: list[Stored]) -> InputError:
    if series:
        return InputError(
            f"An array has shape {series[0].shape}, but each row must be one time, with at most "
            f"{MAX_COLUMNS:,} columns. Save its transpose."
        )
    shapes = ", ".join(f"{array.name} {array.shape}".strip() for array in arrays) or "none"
    return InputError(
        f"No array of numbers has one or two dimensions (found: {shapes[:200]}). Save one that has."
    )


def _names(array: Stored, width: int) -> list[tuple[str, ...]]:
    if array.parts is not None:
        return array.parts
    if width == 1:
        return [(array.name,)]
    return [(array.name and f"{array.name}.{index + 1}",) for index in range(width)]


def _column(levels: tuple[str, ...], unit: str, head: np.ndarray, period: float | None) -> Column:
    """A name of several levels answers to each of its endings."""
    endings = tuple(".".join(levels[start:]) for start in range(len(levels)))
    inner = levels[-1].rpartition("/")[2] if levels[-1].startswith("/") else ""
    column = labelled(inner or endings[0], unit)
    column = replace(column, label=endings[0].lstrip("/"), aliases=(*endings, inner))
    if head.dtype.kind in "Mm":
        return replace(column, kind="date")
    if head.dtype.kind in "fiu":
        return replace(column, head=head_of(head), period=period or column.period)
    kinds = Counter(Dialect().kind(cell) for cell in _texts(head) if cell)
    kind = max(kinds, key=kinds.__getitem__, default="text")
    return replace(column, kind=kind if kind in ("date", "clock") else "text")


def _texts(values: np.ndarray) -> np.ndarray:
    cells = (x.decode(errors="replace") if isinstance(x, bytes) else x for x in values.tolist())
    return np.fromiter((x if isinstance(x, str) and x else None for x in cells), object)


def _plain(vector: np.ndarray, column: Column) -> np.ndarray:
    """Ids, whose kind is text, stay as they are: large whole numbers would merge as floats."""
    if vector.dtype.kind in "OSUT":
        return _texts(vector)
    native = vector.dtype.newbyteorder("=")
    return vector.astype(np.float64 if column.kind == "number" else native, copy=False)


def _stated(arrays: list[Stored], name: str) -> float | None:
    for array in arrays:
        if array.name.lstrip("/") == name and math.prod(array.shape) == 1:
            value = np.ravel(array.read((slice(None),) * len(array.shape)))[0]
            if np.asarray(value).dtype.kind not in "fiu":
                return None
            if not 0 < value < math.inf:
                raise InputError(
                    f"The file's {name} is {value}, but must be positive. Save it again."
                )
            return float(value)
    return None
