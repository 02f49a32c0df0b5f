"""Workbooks, MATLAB, HDF5, netCDF and Parquet files: the same series as text, or a refusal."""

import gzip
import pickle
import struct
import sys
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from reading import paths

import jaxdrift as jd
from jaxdrift._notices import InputError
from jaxdrift._readers.read import read, read_each

X = np.random.default_rng(0).normal(size=200).cumsum().round(4)
FRAME = pd.DataFrame({"time": np.tile(np.arange(100) / 4, 2), "x": X, "id": np.repeat([7, 9], 100)})
MATLAB_7_3 = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"


def hdf5(frame, path):
    with h5py.File(path, "w") as file:
        for name in frame:
            file.create_dataset(f"run/{name}", data=frame[name], compression="gzip")


def matlab_7_3(frame, path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name in frame:
            file[name] = frame[name].to_numpy(float)[None]
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(MATLAB_7_3)


def arrays(frame):
    return {name: frame[name].to_numpy() for name in frame}


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "mat": lambda frame, path: scipy.io.savemat(path, arrays(frame), do_compression=True),
    "struct.mat": lambda frame, path: scipy.io.savemat(path, {"run": arrays(frame)}),
    "v73.mat": matlab_7_3,
    "h5": hdf5,
    "nc": lambda frame, path: frame.to_xarray().to_netcdf(path, engine="h5netcdf"),
    "classic.nc": lambda frame, path: frame.to_xarray().to_netcdf(path, engine="scipy"),
}
BINARY = [kind for kind in WRITERS if kind != "csv"]


def saved(tmp_path, kind, frame=FRAME):
    WRITERS[kind](frame, tmp_path / f"table.{kind}")
    return tmp_path / f"table.{kind}"


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_series(tmp_path, file, kind):
    path = saved(tmp_path, kind)
    for series in (read(path), read(file(gzip.compress(path.read_bytes())), "x")):
        assert (paths(series), series.path_names) == (X.reshape(2, -1).tolist(), ("7", "9"))
        assert np.array_equal(np.concatenate(series.times), FRAME.time)


def test_every_format_gives_the_same_posterior(tmp_path):
    quick = {"method": "continuous", "basis": jd.Fourier(1.5, 3), "chains": 1, "warmup": 50}
    first, *others = (
        jd.fit(read(saved(tmp_path, kind)), period=None, draws=50, progress=False, **quick).drift(
            X[:5]
        )
        for kind in ("csv", "xlsx", "parquet", "mat", "nc")
    )
    assert np.std(first) > 0
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "nc", "classic.nc"])
def test_dates_missing_values_and_ids_that_are_names(tmp_path, kind):
    dates = pd.Timestamp("2024-01-31") + pd.to_timedelta(4 * FRAME.time, "h")
    frame = FRAME.assign(
        time=dates, x=FRAME.x.mask(FRAME.index == 3), id=np.repeat(["a", "b"], 100)
    )
    series = read(saved(tmp_path, kind, frame.astype({"id": object})), "x")
    assert np.array_equal(series, frame.x, equal_nan=True)
    assert (series.times[1].tolist(), series.time_unit) == (list(range(100)), "h")


@pytest.mark.parametrize("kind", BINARY)
@pytest.mark.parametrize("share", [0.1, 0.6])
def test_a_file_cut_short_is_refused(tmp_path, file, kind, share):
    whole = saved(tmp_path, kind).read_bytes()
    with pytest.raises(InputError, match="damaged"):
        read(file(whole[: max(130, int(share * len(whole)))]), "x")


def test_sheets_titles_and_totals(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", 1])
    sheet = book.create_sheet("Run 2")
    for row in [
        [],
        ["Bead 4"],
        [],
        ["time (s)", "x"],
        [0, 1.5],
        [1, "NA"],
        [],
        [2, "2.5"],
        [3, 4],
        ["Total", 8],
    ]:
        sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(InputError, match=r"'Sheet', 'Run 2'.*--sheet"):
        read(path)
    for name in ("run 2", 2, "2"):
        series = read(path, sheet=name)
        assert np.array_equal(series, [1.5, np.nan, 2.5, 4], equal_nan=True)
    assert (series.time_unit, "Row 10, 'Total'" in repr(series)) == ("s", True)


def test_small_files_that_unpack_past_the_limits_are_refused(tmp_path, file):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "corners.xlsx")
    with h5py.File(tmp_path / "empty.h5", "w") as empty:
        empty.create_dataset("x", (10**10,), float, chunks=(1000,))
    matrix = struct.pack("<10I", 14, 4 * 10**9, 6, 8, 6, 0, 5, 8, 10**4, 5 * 10**4)
    packed = zlib.compress(matrix + bytes(1000))
    header = saved(tmp_path, "mat").read_bytes()[:128]
    file(header + struct.pack("<II", 15, len(packed)) + packed, "huge.mat")
    with zipfile.ZipFile(tmp_path / "shared.xlsx", "w", zipfile.ZIP_DEFLATED) as shared:
        shared.writestr("xl/workbook.xml", "")
        shared.writestr("xl/sharedStrings.xml", f"<sst><si><t>{'a' * 30_000}</t></si></sst>")
        shared.writestr("xl/worksheets/sheet1.xml", '<c r="A1" t="s"><v>0</v></c>' * 50_000)
    for name in ("corners.xlsx", "shared.xlsx", "empty.h5", "huge.mat"):
        with pytest.raises(InputError, match="limit"):
            read(tmp_path / name)


@pytest.mark.parametrize(
    ("start", "module", "library", "extra"),
    [
        (b"PAR1\x15", "parquet", "pyarrow", "files"),
        (b"\xd0\xcf\x11\xe0", "excel", "python_calamine", "files"),
        (b"\0\0\x07\xcb", "trajectory", "mdtraj", "md"),
    ],
)
def test_a_missing_extra_gets_its_install_line(file, monkeypatch, start, module, library, extra):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"jaxdrift._readers.formats.{module}", raising=False)
    with pytest.raises(InputError, match=rf'pip install "jaxdrift\[{extra}\]"'):
        read(file(start + bytes(100)))


def pandas_table(path, names):
    """The layout of pandas' format="table", in which DeepLabCut saves."""
    data = np.zeros(100, [("index", "<i8"), ("values_block_0", "<f8", (2,))])
    data["index"], data["values_block_0"] = range(100), X.reshape(2, -1).T
    with h5py.File(path, "w") as file:
        file["df/table"] = data
        file["df"].attrs["pandas_type"] = np.bytes_("frame_table")
        file["df/table"].attrs["values_block_0_kind"] = np.bytes_(pickle.dumps(names, 0))
    return path


def test_deeplabcuts_pickled_names_are_read_but_no_code_is_run(tmp_path):
    path = pandas_table(tmp_path / "dlc.h5", [("net", "nose", "x"), ("net", "nose", "y")])
    assert [series.name for _, series in read_each(path)] == ["nose.x", "nose.y"]
    assert np.array_equal(read(path, "nose.y"), X[100:])

    class Touches:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    with pytest.raises(InputError, match="can run code"):
        read(pandas_table(path, [Touches(), "y"]))
    assert not (tmp_path / "ran").exists()
