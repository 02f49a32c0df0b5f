"""The datasets of an HDF5 file, which is also what MATLAB 7.3, netCDF 4 and pandas write."""

import math
import re
from collections.abc import Callable

import h5py
import numpy as np

from jaxdrift._readers.formats.arrays import Stored
from jaxdrift._readers.formats.conventions import conventions_of, decoded
from jaxdrift._readers.source import Source, check_bytes

MAX_CHUNK_BYTES = 1_000_000_000
"""A chunk is unpacked whole, even to show a dataset's first rows."""

_RATE = re.compile(r"sampl(e|ing)[ _]?(rate|frequency)[ _]?[(\[]?hz[)\]]?", re.IGNORECASE)
"""The attribute of a channel's rate. Without its unit, it could be in kHz."""

_BLUELAKE = ("Timestamp", "Value")
"""The fields of a slow channel of Lumicks' tweezers. Its stamps are nanoseconds since 1970."""


def open_file(source: Source) -> tuple[h5py.File, list[h5py.Dataset]]:
    """The file and its datasets. Other files that it names stay shut."""
    file = source.closing(h5py.File(source.seekable(), "r"))
    items: list[object] = []
    file.visititems(lambda _, item: items.append(item))
    datasets = [
        item
        for item in items
        if isinstance(item, h5py.Dataset)
        and not (item.shape is None or item.external or item.is_virtual)
    ]
    # Images and other stacks beside a series are never read, so their size does not matter.
    for dataset in (one for one in datasets if one.ndim <= 2):
        check_bytes(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize, MAX_CHUNK_BYTES)
    return file, datasets


def text_of(item: h5py.HLObject, attribute: str) -> str:
    """An attribute that holds text, or ""."""
    value = item.attrs.get(attribute)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""


def stored(dataset: h5py.Dataset) -> list[Stored]:
    """A dataset, or each of its fields."""
    name, unit = str(dataset.name), text_of(dataset, "units") or text_of(dataset, "unit")
    if not (keys := dataset.dtype.names):
        stated = conventions_of(dataset.attrs)

        def read(slices: tuple[slice, ...]) -> np.ndarray:
            return decoded(np.asarray(dataset[slices]), stated, netcdf=False)

        return [Stored(name, dataset.shape, read, unit, step=_step(dataset), sliced=True)]
    readers = {key: field_reader(dataset, key) for key in keys}
    if keys == _BLUELAKE and dataset.dtype[0] == np.int64:
        stamps = readers[keys[0]]
        readers[keys[0]] = lambda slices: stamps(slices).astype("datetime64[ns]")
    return [
        Stored(f"{name}/{key}", dataset.shape + dataset.dtype[key].shape, one, dimension=name)
        for key, one in readers.items()
    ]


def _step(dataset: h5py.Dataset) -> float | None:
    for name in filter(_RATE.fullmatch, dataset.attrs):
        rate = np.asarray(dataset.attrs[name]).ravel()
        if rate.size == 1 and rate.dtype.kind in "fiu" and 0 < rate[0] < math.inf:
            return 1 / float(rate[0])
    return None


def field_reader(dataset: h5py.Dataset, key: str) -> Callable[[tuple[slice, ...]], np.ndarray]:
    """Reads one field of a table. The field's own axis, if it has one, is read whole."""
    return lambda slices: dataset.fields(key)[slices[: dataset.ndim]]
