"""MATLAB files: versions 5 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from jaxdrift._notices import InputError
from jaxdrift._readers.formats.arrays import Stored, array_table
from jaxdrift._readers.formats.matlab_sizes import variables
from jaxdrift._readers.formats.whole import needed
from jaxdrift._readers.options import Options
from jaxdrift._readers.source import MAX_WHOLE_BYTES, Source
from jaxdrift._readers.table import Table

_NUMERIC = ("double", "single", "int", "uint")


def table(source: Source, options: Options) -> Table:
    """The numeric arrays, and those in structs under names such as `run/x`."""
    hdf5 = source.magic.startswith(b"MATLAB 7.3")
    arrays = list(_version_7_3(source) if hdf5 else _version_5(source.seekable(), options))
    if not arrays:
        raise InputError(
            "The file holds no numeric array. MATLAB's tables and other objects are not read: "
            "save their columns as arrays, or use writetable."
        )
    return array_table("MATLAB", arrays)


def _version_5(stream: BinaryIO, options: Options) -> Iterator[Stored]:
    import scipy.io

    names = needed(list(variables(stream)), options, MAX_WHOLE_BYTES)
    stream.seek(0)
    for name, value in scipy.io.loadmat(stream, simplify_cells=True, variable_names=names).items():
        if not name.startswith("__"):
            yield from _flattened(name, value)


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
