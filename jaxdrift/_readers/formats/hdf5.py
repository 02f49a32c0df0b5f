"""HDF5 files, through h5py: each dataset under its path."""

from jaxdrift._readers.formats import netcdf, pandas_hdf5
from jaxdrift._readers.formats.arrays import array_table
from jaxdrift._readers.formats.datasets import open_file, stored
from jaxdrift._readers.options import Options
from jaxdrift._readers.source import Source
from jaxdrift._readers.table import Table


def table(source: Source, options: Options) -> Table:
    """The columns of all datasets, by the conventions of netCDF or pandas if it follows them."""
    file, datasets = open_file(source)
    marked = "_NCProperties" in file.attrs or any("_Netcdf4Dimid" in one.attrs for one in datasets)
    # Before 4.4.1, the library left no mark but its dimensions.
    scaled = any("DIMENSION_LIST" in one.attrs for one in datasets)
    if marked or (scaled and not any(one.dtype.names for one in datasets)):
        return netcdf.table(source, options)
    if frames := pandas_hdf5.frames(datasets):
        return array_table("pandas HDF5", frames)
    return array_table("HDF5", [array for dataset in datasets for array in stored(dataset)])
