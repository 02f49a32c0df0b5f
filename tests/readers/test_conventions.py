"""Missing values, clocks and ids by each format's own conventions."""

import tracemalloc
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from reading import codes, paths

from jaxdrift._data.observe import observe
from jaxdrift._notices import InputError
from jaxdrift._readers.formats import detect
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
