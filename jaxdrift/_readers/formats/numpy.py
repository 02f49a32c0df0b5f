"""NumPy's .npy and .npz files. Pickled objects are never loaded."""

import math
import zipfile
from typing import Any

import numpy as np

from jaxdrift._notices import InputError
from jaxdrift._readers.formats.arrays import array_table, check_array, in_memory
from jaxdrift._readers.formats.whole import Whole, needed
from jaxdrift._readers.options import Options
from jaxdrift._readers.source import Source, unreadable
from jaxdrift._readers.table import Table


def table(source: Source, options: Options) -> Table:
    """The columns of all arrays in the file."""
    arrays = (
        _archive(source, options) if source.magic.startswith(b"PK") else {"": _array(source.stream)}
    )
    stored = [one for name, array in arrays.items() for one in in_memory(name, array)]
    return array_table("NumPy arrays", stored)


def _archive(source: Source, options: Options) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(source.seekable()) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise unreadable("a zip archive that is neither an .xlsx workbook nor NumPy arrays")
        sizes = [(member.filename[:-4], member.file_size) for member in members]
        names = needed([Whole(name, {name}, size // 8, size) for name, size in sizes], options)
        return {name: _array(archive.open(f"{name}.npy")) for name in names}


def _array(stream: Any) -> np.ndarray:
    """One array, whose size is checked before its data are read."""
    npy = np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            "The file holds Python objects, which are not loaded because they can run code. "
            "Save arrays of numbers, with one file for each path."
        )
    check_array(shape, dtype.itemsize)
    data = stream.read(math.prod(shape) * dtype.itemsize)
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")
