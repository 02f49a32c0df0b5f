"""Missing values, clocks and ids by each format's own conventions."""

import struct
import tracemalloc
import zipfile
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from reading import codes, paths

from jaxdrift._data.observe import observe
from jaxdrift._notices import InputError
from jaxdrift._readers.formats import detect, whole
from jaxdrift._readers.formats.conventions import decoded
from jaxdrift._readers.read import read

X = np.random.default_rng(0).normal(size=60).cumsum().round(3)
NAN = np.nan


def steps(series):
    return set(observe(series, period=None).steps.round(9)) - {0}


@pytest.mark.parametrize(
    ("kind", "raw", "stated", "expected"),
    [
        ("f4", [1, 9.96921e36], {}, [1, NAN]),
        ("i2", [1, -32767], {"scale_factor": 0.5}, [0.5, NAN]),
        ("i2", [-1, -32767], {"_FillValue": np.int16(-1)}, [NAN, -32767]),
        ("i1", [1, -127], {}, [1, -127]),
        ("f4", [1, -99.9, -8], {"missing_value": [-99.9, -8]}, [1, NAN, NAN]),
        ("f8", [-1, 0, 5, 6], {"valid_min": 0.0, "valid_max": 5.0}, [NAN, 0, 5, NAN]),
        ("i2", [4, 40], {"valid_range": np.int16([0, 9]), "scale_factor": 0.1}, [0.4, NAN]),
        ("i2", [40, 99], {"valid_range": [0.0, 9.0], "scale_factor": 0.1}, [4, NAN]),
        ("i1", [-56, -1], {"_Unsigned": "true", "valid_range": np.int8([0, -6])}, [200, NAN]),
    ],
)
def test_netcdfs_missing_values(kind, raw, stated, expected):
    np.testing.assert_allclose(decoded(np.array(raw, kind), stated, netcdf=True), expected)


def test_a_large_neighbour_is_not_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(whole, "_SMALL_BYTES", 100)
    arrays = {"x": X, "t": np.arange(60) / 2, "movie": np.zeros((2000, 1000))}
    np.savez(tmp_path / "a.npz", **arrays)
    scipy.io.savemat(tmp_path / "a.mat", arrays | {"run": {"a": [1, "b"]}}, do_compression=True)
    scipy.io.savemat(
        tmp_path / "b.mat", {"movie": arrays["movie"], "run": {"x": X, "t": arrays["t"]}}
    )
    with scipy.io.netcdf_file(tmp_path / "a.nc", "w") as file:
        for name, size in ("t", 60), ("row", 2000), ("pixel", 1000):
            file.createDimension(name, size)
        for name, array in arrays.items():
            file.createVariable(name, "d", ("t",) if array.ndim == 1 else ("row", "pixel"))[:] = (
                array
            )
    for name in ("a.npz", "a.mat", "b.mat", "a.nc"):
        tracemalloc.start()
        series = read(tmp_path / name, "x")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < arrays["movie"].nbytes / 2, name
        assert np.array_equal(series, X)
        assert steps(series) == {0.5}


@pytest.mark.parametrize("inner", [np.empty((1, 7), object), "abcdefg"])
def test_a_size_that_is_stated_deep_in_a_struct_is_refused(tmp_path, inner):
    if isinstance(inner, np.ndarray):
        inner[:] = 1.0
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"x": X, "notes": {"deep": inner}}})
    assert np.array_equal(read(tmp_path / "a.mat", "x"), X)
    data = (tmp_path / "a.mat").read_bytes()
    shapes = (struct.pack("<4i", 5, 8, *shape) for shape in ((1, 7), (60_000, 60_000)))
    (tmp_path / "a.mat").write_bytes(data.replace(*shapes))
    with pytest.raises(InputError, match="limit"):
        read(tmp_path / "a.mat", "x")


def test_cells_without_addresses_are_read_and_counted(tmp_path):
    def book(rows):
        openpyxl.Workbook().save(tmp_path / "empty.xlsx")
        sheet = "".join("<row>" + "".join(f"<c><v>{x}</v></c>" for x in r) + "</row>" for r in rows)
        with (
            zipfile.ZipFile(tmp_path / "empty.xlsx") as old,
            zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new,
        ):
            for name in old.namelist():
                own = f"<worksheet><sheetData>{sheet}</sheetData></worksheet>"
                new.writestr(name, own if "worksheets/" in name else old.read(name))
        return tmp_path / "a.xlsx"

    assert np.array_equal(read(book(X[:, None])), X)
    with pytest.raises(InputError, match="limit"):
        read(book([range(10_000), *[[1]] * 3000]))


@pytest.mark.parametrize(
    ("names", "row", "column", "code", "period"),
    [
        ("hh mm WVHT SwH SwD MWD", "{:02} 30 1.0 {} WNW 290", "SwH", 99, None),
        ("hh mm WVHT SwH SwD MWD", "{:02} 30 1.0 0.5 WNW {}", "MWD", -99, 360),
        ("hh mm .0200 .0325", "{:02} 30 0.1 {}", ".0325", 999, None),
        (
            "hh mm Sep_Freq < spec_1 (freq_1) ... >",
            "{:02} 30 .1 0 (.03) {} (.04)",
            "spec_2",
            999,
            None,
        ),
        ("hh mm Sep_Freq < spec_1 (freq_1) ... >", "{:02} 30 {} 0 (.03)", "Sep_Freq", 9.999, None),
        ("hh mm alpha1_1 (freq_1) ... >", "{:02} 30 9 (.03) {} (.04)", "alpha1_2", 999, 360),
        ("hh mm DEP01 DIR01 SPD01 DEP02 DIR02 SPD02", "{:02} 30 2 {} 99", "DIR01", 999, 360),
        ("hh mm ss T HEIGHT", "{:02} 30 00 1 {}", "HEIGHT", 9999, None),
        ("hh mm TG01 TG02", "{:02} 30 {} 1.0", "TG01", 99, None),
        ("hhmm LAT WDIR", "{:02}30 10.0 {}", "WDIR", "MM", 360),
    ],
)
def test_each_kind_of_buoy_file(file, names, row, column, code, period):
    rows = [row.format(hour, code if hour == 4 else hour + 20) for hour in range(12)]
    series = read(file(f"#YY MM DD {names}\n" + "".join(f"2024 01 02 {x}\n" for x in rows)), column)
    expected = np.where(np.arange(12) == 4, NAN, np.arange(12) + 20)
    assert np.array_equal(series, expected, equal_nan=True)
    assert (series.period, series.time_unit, series.times[0][-1]) == (period, "h", 11)


def test_each_variable_has_its_own_clock(tmp_path):
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions = {"time": 60, "time_slow": 60}
        for name, dimension, step in (("x", "time", 0.5), ("y", "time_slow", 4.0)):
            file.create_variable(dimension, (dimension,), data=step * np.arange(60))
            file.create_variable(name, (dimension,), data=X)
    assert [steps(read(tmp_path / "a.nc", name)) for name in "xy"] == [{0.5}, {4}]
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.create_dataset("fast", data=X).attrs["Sample rate (Hz)"] = 8.0
        for group, step in (("one", 0.5), ("two", 3.0)):
            file[f"{group}/time"], file[f"{group}/x"] = step * np.arange(60), X
    found = [steps(read(tmp_path / "b.h5", name)) for name in ("fast", "one/x", "two/x")]
    assert found == [{0.125}, {0.5}, {3}]


def test_only_the_column_asked_for_is_loaded(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("wide", (100_000, 300), float, chunks=(10_000, 1))[:60, 7] = X
        file.create_dataset("long", (10**10,), float, chunks=(1000,))
    tracemalloc.start()
    series = read(tmp_path / "a.h5", "wide.8")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert paths(series)[0][:60] == X.tolist()
    assert peak < 100_000 * 300 * 8 / 10


@pytest.mark.parametrize(
    ("error", "said"), [(MemoryError(), "Memory ran out"), (NotImplementedError("LZO"), "feature")]
)
def test_what_is_no_damage_is_not_called_so(error, said):
    with pytest.raises(InputError, match=said), detect._reading("a file"):
        raise error


def test_a_workbooks_sheet_and_its_clock_past_midnight(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me: x is the position."])
    sheet = book.create_sheet()
    sheet.append(["time", "x"])
    for row, value in enumerate(X, 2):
        sheet.append([(20 + row / 4) / 24, value])
        sheet.cell(row, 1).number_format = "hh:mm"
    book.save(tmp_path / "a.xlsx")
    series = read(tmp_path / "a.xlsx", "x")
    assert paths(series) == [X.tolist()]
    assert len(steps(series)) == 1


def test_tracks_that_are_numbered_afresh_in_each_recording(tmp_path):
    frame = pd.DataFrame({"frame": np.tile(np.arange(15), 4), "x": X})
    frame["particle"] = np.tile(np.repeat([1, 2], 15), 2)
    expected = X.reshape(4, 15).tolist()
    frame.assign(movie=np.repeat(["a b", "c"], 30)).to_csv(tmp_path / "a.csv", index=False)
    assert paths(read(tmp_path / "a.csv", "x")) == expected
    names = ["a\u00a0b"] + ["a b"] * 29 + ["c"] * 30
    frame.assign(dish=names).to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(InputError, match="name both columns"):
        read(tmp_path / "b.csv", "x", id_column="particle")
    for both in ("dish,particle", ["dish", 3]):
        assert paths(read(tmp_path / "b.csv", "x", id_column=both)) == expected


INPUTS = Path(__file__).parents[3] / "shared" / "inputs" / "tables"


@pytest.mark.skipif(not INPUTS.is_dir(), reason="the shared inputs are not here")
def test_files_as_other_programs_write_them():
    def values(name, column="x"):
        return np.concatenate(read(INPUTS / name, column).paths)

    for name in ("default_fill.nc", "valid_range.nc"):
        assert np.flatnonzero(np.isnan(values(name))).tolist() == [100, 101, 102]
    assert values("netcdf4_before_4.4.1.nc")[0] == pytest.approx(10.019)
    assert [len(values(name)) for name in ("clock_past_midnight.xlsx", "long_neighbour.h5")] == [
        300,
        200,
    ]
    tracks = [read(INPUTS / name, "x") for name in ("two_movies.csv", "stray_space_in_id.csv")]
    assert [len(series.paths) for series in tracks] == [20, 3]
    assert np.isnan(values("ndbc_srad.txt", "SRAD1")).sum() == 1
    assert codes(read(INPUTS / "abmd.colvars.traj")) == ["biased"]
    assert codes(read(INPUTS / "pullx_average.xvg")) == ["averaged"]
    assert read(INPUTS / "array_and_string.mat").times is not None
    parquet = "delta_byte_array.parquet"
    assert sorted(values(parquet)) == sorted(pd.read_parquet(INPUTS / parquet)["x"])
    assert steps(read(INPUTS / "tweezers.h5", "Force HF/Force 1x")) == {1 / 78125}
    assert len(steps(read(INPUTS / "tweezers.h5", "Distance/Distance 1/Value"))) == 1
    assert len(values("read_me_first.xlsx")) > 10
    assert len(values("many_coordinates.nc")) > 10
    assert len(values("wide_7GB.h5", "x.1")) == 1_000_000
