"""Many columns, each on its own clock; many windows; and the limits."""

import h5py
import numpy as np
import pytest
import xarray as xr

import jaxdrift as jd
from jaxdrift._data.observe import observe
from jaxdrift._readers import alike, table, windows
from jaxdrift._readers import read as reading
from jaxdrift._readers.changing import deposits
from jaxdrift._readers.columns import tracks
from jaxdrift._readers.read import read_each

X = np.random.default_rng(0).normal(size=(3, 200)).cumsum(axis=1)
ROWS = np.arange(200.0)


def in_groups(path, rows=200):
    with h5py.File(path, "w") as file:
        file["a/time"], file["a/x"] = 0.1 * ROWS, X[0]
        file["b/time"], file["b/y"] = 3 * ROWS[:rows], X[1, :rows]


def by_rates(path):
    with h5py.File(path, "w") as file:
        for name, values, step in [("x", X[0], 0.1), ("y", X[1], 3)]:
            file.create_dataset(name, data=values).attrs["Sample rate (Hz)"] = 1 / step


def on_dimensions(path):
    variables = {"x": ("time", X[0]), "y": ("time_slow", X[1])}
    xr.Dataset(variables, {"time": 0.1 * ROWS, "time_slow": 3 * ROWS}).to_netcdf(path)


@pytest.mark.parametrize("write", [in_groups, lambda p: in_groups(p, 50), by_rates, on_dimensions])
def test_each_column_keeps_its_own_clock(tmp_path, write):
    write(path := tmp_path / "clocks.nc")
    for columns, steps in [(None, [0.1, 3]), (["y", "x"], [3, 0.1]), (["*"], [0.1, 3])]:
        found = [observe(series, period=None) for _, series in read_each(path, columns)]
        assert [data.steps[1] for data in found] == pytest.approx(steps)
    paths = observe(jd.read(path, path_columns="x,y"), period=None)
    assert paths.steps[[1, -1]] == pytest.approx([0.1, 3])
    with pytest.raises(ValueError, match="not recorded at the same times"):
        jd.read(path, joint="x,y")


def test_a_pattern_stands_for_columns_of_data_unless_it_is_a_name(tmp_path):
    header = "time,chi1:A,Chi1:B,t[1]"
    np.savetxt(path := tmp_path / "a.csv", np.c_[ROWS, X.T], "%g", ",", header=header, comments="")
    for asked, wanted in [(["chi1*", "chi1:A"], 2), (["*"], 3), (["t[1]"], 1), (["t*"], 1)]:
        assert len(read_each(path, asked)) == wanted
    with pytest.raises(ValueError, match=r"no column 'psi\*'"):
        read_each(path, ["psi*"])


@pytest.mark.parametrize("head", ["", "# made at {k}\n#! FIELDS time d\n", "time d\n"])
def test_windows_that_are_alike_are_read_as_each_would_be_alone(tmp_path, monkeypatch, head):
    for k in range(6):
        rows = "".join(f"{0.5 * t + k} {k + x:.6f}\n" for t, x in enumerate(X[k % 3, : 50 + k]))
        ends = {3: "99.5 1", 4: "# a remark\n", 5: "1.0 0.5\n1.5 0.25\n2.0 0.75\n"}
        (tmp_path / f"{k}.dat").write_text(head.format(k=k) + rows + ends.get(k, ""))
    (tmp_path / "meta").write_text("".join(f"{k}.dat {k} 2\n" for k in range(6)))
    examined, load_values = [], windows.load_values
    monkeypatch.setattr(windows, "load_values", lambda *a: examined.append(a) or load_values(*a))
    quick = jd.read_windows(tmp_path / "meta", energy_unit="kT")
    assert [path.name for path, *_ in examined] == ["0.dat", "3.dat", "4.dat"]
    monkeypatch.setattr(alike, "SMALL_BYTES", 0)
    slow = jd.read_windows(tmp_path / "meta", energy_unit="kT")
    assert (str(quick), quick.path_names) == (str(slow), slow.path_names)
    np.testing.assert_allclose(*(np.concatenate(s.paths + s.times) for s in (quick, slow)), 1e-14)


def test_a_long_line_is_refused_wherever_it_stands(tmp_path):
    (tmp_path / "a.txt").write_text("1.5\n2.5\n#" + "x" * 1_100_000 + "\n0.5\n")
    with pytest.raises(ValueError, match="line is longer"):
        jd.read(tmp_path / "a.txt")


@pytest.mark.parametrize(
    ("module", "limit"),
    [(table, "MOST_COLUMNS"), (tracks, "MOST_TRACKS"), (reading, "MOST_SERIES")],
)
def test_columns_tracks_and_series_have_limits(tmp_path, monkeypatch, module, limit):
    rows = np.c_[ROWS // 20, ROWS % 20, X[0]]
    np.savetxt(tmp_path / "a.csv", rows, "%g", ",", header="track_id,time,x", comments="")
    assert len(read_each(tmp_path / "a.csv")) == 10
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(ValueError, match=f"more than 2 {limit[5:].lower()}"):
        read_each(tmp_path / "a.csv")


def test_too_many_hills_are_refused_from_the_start_of_their_file(tmp_path, monkeypatch):
    rows = "1.0 0.1 0.2 1.2 10\n" * 500_000 + "1.0 unread\n" * 3
    (tmp_path / "HILLS").write_text("#! FIELDS time x sigma_x height biasf\n" + rows)
    monkeypatch.setattr(deposits, "MOST_HILLS", 100_000)
    with pytest.raises(ValueError, match="more than 100,000 hills"):
        deposits.read_parts(tmp_path / "HILLS")
