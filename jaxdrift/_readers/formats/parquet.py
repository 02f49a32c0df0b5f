"""Parquet files, through PyArrow, one column at a time."""

import functools
import itertools
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxdrift._data.series import check_size
from jaxdrift._readers.formats.arrays import Stored, array_table
from jaxdrift._readers.options import Options
from jaxdrift._readers.source import Source, check_bytes
from jaxdrift._readers.table import HEAD, Table

_TEXT = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def table(source: Source, options: Options) -> Table:
    """The columns that hold one number, date or text a row."""
    plain = pq.ParquetFile(source.seekable())
    schema, rows = plain.schema_arrow, plain.metadata.num_rows
    check_size(rows, "The file")
    groups = (plain.metadata.row_group(number) for number in range(plain.num_row_groups))
    sizes, deltas = Counter[str](), set()
    for chunk in (group.column(k) for group in groups for k in range(group.num_columns)):
        sizes[chunk.path_in_schema] += chunk.total_uncompressed_size
        deltas |= {chunk.path_in_schema for code in chunk.encodings if code.startswith("DELTA")}
    # Text is read as a dictionary, so that a long word in every row is held only once. PyArrow
    # cannot do that for delta encodings.
    texts = [field.name for field in schema if field.type in _TEXT and field.name not in deltas]
    file = pq.ParquetFile(source.seekable(), read_dictionary=texts)
    names = [field.name for field in schema if not pa.types.is_nested(field.type)]
    heads = list(itertools.islice(file.iter_batches(HEAD, columns=names), 1))

    def read(name: str, slices: tuple[slice, ...]) -> np.ndarray:
        whole = slices[0].stop is None
        check_bytes(sizes[name] * whole)
        return _array((file.read([name]) if whole else heads[0]).column(name))

    # pandas saves an index without a name under this one.
    labels = ["index" if name == "__index_level_0__" else name for name in names]
    arrays = [
        Stored(label, (rows,), functools.partial(read, name))
        for label, name in zip(labels, names, strict=True)
    ]
    return array_table("Parquet", arrays)


def _array(column: Any) -> np.ndarray:
    if pa.types.is_dictionary(column.type):
        return np.asarray(column.to_pandas())
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.float64())
    elif pa.types.is_time(column.type):
        column = column.cast(pa.string())
    return column.to_numpy(zero_copy_only=False)
