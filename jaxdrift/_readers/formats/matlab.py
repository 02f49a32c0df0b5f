"""MATLAB files: versions 5 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from jaxdrift._notices import InputError
from jaxdrift._readers.formats.arrays import Stored, array_table
from jaxdrift._readers.options import Options
from jaxdrift._readers.source import MAX_WHOLE_BYTES, Source, check_bytes
from jaxdrift._readers.table import Table

_HEADER_BYTES, _TAG_BYTES, _COMPRESSED = 128, 8, 15
_CONTAINERS = (1, 2, 3)
"""The classes of cells, structs and objects."""
_PACKED_TAG_BYTES = 4096
"""More than any compressed variable needs to show its header."""
_NUMERIC = ("double", "single", "int", "uint")


def table(source: Source, options: Options) -> Table:
    """The numeric arrays, and those in structs under names such as `run/x`."""
    hdf5 = source.magic.startswith(b"MATLAB 7.3")
    arrays = list(_version_7_3(source) if hdf5 else _version_5(source.seekable()))
    if not arrays:
        raise InputError(
            "The file holds no numeric array. MATLAB's tables and other objects are not read: "
            "save their columns as arrays, or use writetable."
        )
    return array_table("MATLAB", arrays)


def _version_5(stream: BinaryIO) -> Iterator[Stored]:
    import scipy.io

    check_bytes(sum(_unpacked_sizes(stream)), MAX_WHOLE_BYTES)
    stream.seek(0)
    for name, value in scipy.io.loadmat(stream, simplify_cells=True).items():
        if not name.startswith("__"):
            yield from _flattened(name, value)


def _unpacked_sizes(stream: BinaryIO) -> Iterator[int]:
    """Each variable's size, from its header. An element of a cell or struct takes a pointer."""
    order = "<" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">"
    while tag := stream.read(_TAG_BYTES):
        kind, size = struct.unpack(f"{order}II", tag)
        end, head = stream.tell() + size, stream.read(min(size, _PACKED_TAG_BYTES))
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(head, _PACKED_TAG_BYTES)
            size, head = struct.unpack_from(f"{order}II", inner)[1], inner[_TAG_BYTES:]
        flags, _, _, length = struct.unpack_from(f"{order}8x4I", head)
        if flags % 256 in _CONTAINERS:
            shape = struct.unpack_from(f"{order}24x{length // 4}i", head)
            size = max(size, math.prod(shape) * np.dtype(object).itemsize)
        yield size
        stream.seek(end)


def _flattened(name: str, value: Any) -> Iterator[Stored]:
    if isinstance(value, dict):
        for key, field in value.items():
            yield from _flattened(f"{name}/{key}" if name[0] == "/" else f"/{name}/{key}", field)
    elif isinstance(value, np.ndarray | float | int):
        array = np.asarray(value)
        words = array.dtype == object and all(isinstance(cell, str) for cell in array.flat)
        if array.dtype.kind in "fiuU" or words:
            yield Stored(name, array.shape, array.__getitem__)


def _version_7_3(source: Source) -> Iterator[Stored]:
    from jaxdrift._readers.formats.datasets import open_file, text_of

    for dataset in open_file(source)[1]:
        numeric = text_of(dataset, "MATLAB_class").startswith(_NUMERIC)
        hidden = str(dataset.name).startswith("/#") or "MATLAB_empty" in dataset.attrs
        if numeric and not hidden and math.prod(dataset.shape):
            # MATLAB's arrays are in column order, so HDF5 sees their transposes.
            yield Stored(
                str(dataset.name),
                dataset.shape[::-1],
                lambda s, one=dataset: one[s[::-1]].T,
                sliced=True,
            )
