"""Open a file as a `Table`, in the format that its first bytes show."""

import importlib
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from jaxdrift._notices import InputError
from jaxdrift._readers.formats import text
from jaxdrift._readers.options import Options
from jaxdrift._readers.source import Source, opened
from jaxdrift._readers.table import Block, Table


class Format(NamedTuple):
    """A module here with a function `table(source, options)`. It is imported only when needed."""

    module: str
    what: str
    starts: tuple[bytes, ...]
    extra: str = ""


EXCEL = Format("excel", "an Excel workbook", (b"\xd0\xcf\x11\xe0",), "files")
# XTC, XTC of a very large system, TRR and DCD.
_TRAJECTORY_STARTS = (b"\0\0\x07\xcb", b"\0\0\x07\xe7", b"\0\0\x07\xc9", b"T\0\0\0CORD")
TRAJECTORY = Format("trajectory", "a molecular trajectory", _TRAJECTORY_STARTS, "md")
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
FORMATS = (
    Format("numpy", "a NumPy file", (b"\x93NUMPY", *_ZIP)),
    Format("matlab", "a MATLAB file", (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file")),
    Format("hdf5", "an HDF5 file", (b"\x89HDF",)),
    Format("netcdf", "a netCDF file", (b"CDF\x01", b"CDF\x02")),
    Format("parquet", "a Parquet file", (b"PAR1\x15",), "files"),
    EXCEL,
    TRAJECTORY,
)
_LACKING = re.compile(r"not (yet )?implemented|required filter|plugin|password", re.IGNORECASE)
"""How the libraries speak of an encoding, a compression filter or an encryption that they lack."""


@contextmanager
def open_table(path: Path, options: Options) -> Iterator[Table]:
    """The file's table, which can be loaded while it is open. Every error names the file."""
    with opened(path) as source:
        format = _format(source, options)
        if options.sheet is not None and format is not EXCEL:
            raise InputError("The file is not a workbook. Leave out sheet= (--sheet).")
        yield text.table(source, options) if format is None else _binary(format, source, options)


def _format(source: Source, options: Options) -> Format | None:
    if options.top is not None:
        return TRAJECTORY
    if source.magic.startswith(_ZIP):
        with _reading("a zip archive"), zipfile.ZipFile(source.seekable()) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return EXCEL
    return next((format for format in FORMATS if source.magic.startswith(format.starts)), None)


def _binary(format: Format, source: Source, options: Options) -> Table:
    try:
        module = importlib.import_module(f"{__package__}.{format.module}")
    except ImportError as error:
        if not format.extra:
            raise
        raise InputError(
            f"Reading {format.what} needs the package {error.name}. Install it with: "
            f'pip install "jaxdrift[{format.extra}]"'
        ) from None
    with _reading(format.what):
        table = module.table(source, options)
    unguarded = table.load

    def load(wanted: list[int], timed: bool) -> list[Block]:
        with _reading(format.what):
            return unguarded(wanted, timed)

    table.load = load
    return table


@contextmanager
def _reading(what: str) -> Iterator[None]:
    """Libraries meet a damaged file with errors of any type, and one in Rust with a panic."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except MemoryError:
        raise InputError(
            f"Memory ran out while reading {what}. Free some, or save fewer columns."
        ) from None
    except BaseException as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        if isinstance(error, NotImplementedError) or _LACKING.search(cause):
            raise InputError(
                f"The file is {what} with a feature that is not read ({cause}). Save it with the "
                "usual settings, or load it in Python and pass the array."
            ) from None
        raise InputError(
            f"The file begins as {what} does, but is damaged ({cause}). Save or copy it again."
        ) from None
