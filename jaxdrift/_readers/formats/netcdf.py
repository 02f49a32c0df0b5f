"""netCDF files: the classic ones through SciPy, and netCDF 4 through h5netcdf."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdrift._readers.formats.arrays import Stored, array_table
from jaxdrift._readers.formats.conventions import conventions_of, decoded
from jaxdrift._readers.options import Options
from jaxdrift._readers.source import Source
from jaxdrift._readers.table import Table


def table(source: Source, options: Options) -> Table:
    """The variables of every group. Beyond its first rows, none is read until it is asked for."""
    if source.magic.startswith(b"CDF"):
        from scipy.io import netcdf_file

        stream = source.seekable()
        classic = source.closing(netcdf_file(stream, mmap=not isinstance(stream, io.BytesIO)))
        arrays = [
            _stored(
                f"/{k}",
                _Mapped(classic, k, v.data.shape, v.data.dtype),
                v.dimensions,
                conventions_of(vars(v)),
            )
            for k, v in classic.variables.items()
        ]
    else:
        import h5netcdf

        file = source.closing(h5netcdf.File(source.seekable(), "r", phony_dims="sort"))
        arrays = list(_variables(file))
    # Coordinates come after the data, as xarray lists them.
    arrays.sort(
        key=lambda one: (one.name.rpartition("/")[0], one.name.endswith(f"/{one.dimension}"))
    )
    return array_table("netCDF", arrays)


@dataclass
class _Mapped:
    """A classic file's variable. It holds no view of the file, which could then not be closed."""

    file: Any
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        return np.array(self.file.variables[self.name].data[index])


def _variables(group: Any) -> Iterator[Stored]:
    for name, variable in group.variables.items():
        path = f"{group.name.rstrip('/')}/{name}"
        yield _stored(path, variable, variable.dimensions, variable.attrs)
    for inner in group.groups.values():
        yield from _variables(inner)


def _stored(
    name: str, data: Any, dimensions: tuple[str, ...], attributes: Mapping[str, Any]
) -> Stored:
    """Time runs down the rows, and axes of length 1, such as a station's, are dropped."""
    stated, letters = conventions_of(attributes), data.dtype == "S1" and bool(dimensions)
    sizes = data.shape[:-1] if letters else data.shape
    axes = [axis for axis, size in enumerate(sizes) if size != 1]
    lying = len(axes) == 2 and "time" in dimensions[axes[1]].lower()
    axes = axes[::-1] if lying else axes

    def read(slices: tuple[slice, ...]) -> np.ndarray:
        chosen = dict(zip(axes, slices, strict=True))
        raw = np.asarray(data[tuple(chosen.get(axis, 0) for axis in range(len(sizes)))])
        if letters:
            raw = np.ascontiguousarray(raw).view(f"S{raw.shape[-1]}")[..., 0]
        return decoded(raw.T if lying else raw, stated, netcdf=True)

    along = dimensions[axes[0]] if axes else ""
    return Stored(
        name,
        tuple(sizes[axis] for axis in axes),
        read,
        str(stated.get("units", "")).partition(" since ")[0],
        dimension="" if along.startswith("phony_dim") else along,
        sliced=True,
    )
