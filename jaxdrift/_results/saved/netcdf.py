"""Groups of named arrays, as a netCDF file or as xarray's DataTree.

The file is written without xarray, which imports pandas, and Dask if that is installed. That takes
a tenth of a command's time.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from xarray import DataTree


class Variable(NamedTuple):
    """One that bears the name of its dimension is that dimension's coordinate."""

    dimensions: tuple[str, ...]
    values: np.ndarray
    attributes: Mapping[str, str] = {}


EACH_DRAW = ("chain", "draw")

Groups = dict[str, dict[str, Variable]]


def datatree(attributes: dict[str, Any], groups: Groups) -> "DataTree":
    import xarray as xr

    nodes = {
        path: xr.Dataset({name: tuple(variable) for name, variable in group.items()})
        for path, group in groups.items()
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **nodes}).copy(deep=True)


def write(
    path: Path, attributes: dict[str, Any], groups: Groups, compressed: Collection[str]
) -> None:
    """With checksums, which turn a damaged file into an error."""
    import h5netcdf

    with h5netcdf.File(path, "w") as file:
        file.attrs.update(attributes)
        for group, variables in groups.items():
            node = file.create_group(group)
            node.dimensions = {
                dimension: size
                for variable in variables.values()
                for dimension, size in zip(variable.dimensions, variable.values.shape, strict=True)
            }
            for name, (dimensions, values, notes) in variables.items():
                if values.dtype == bool:
                    # netCDF has no bools. This is xarray's convention for them.
                    values, notes = values.astype(np.int8), {**notes, "dtype": "bool"}
                node.create_variable(
                    name,
                    dimensions,
                    data=values,
                    fillvalue=np.nan if values.dtype.kind == "f" else None,
                    fletcher32=True,
                    compression="gzip" if name in compressed else None,
                ).attrs.update(notes)


def arrays(tree: "DataTree") -> dict[str, dict[str, Any]]:
    """By group and name. A group that is absent is empty."""
    found: dict[str, dict[str, Any]] = defaultdict(dict)
    for group, node in tree.children.items():
        for name, variable in node.data_vars.items():
            found[group][str(name)] = np.asarray(variable, variable.attrs.get("dtype"))
    return found
