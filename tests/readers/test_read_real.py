"""Real files from simulation programs and instruments, against NumPy's and pandas' own readers."""

from pathlib import Path

import mdtraj
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from jaxdrift._data.observe import observe
from jaxdrift._notices import InputError
from jaxdrift._readers.read import read, read_each
from jaxdrift._readers.windows import read_windows

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the real data files are not here")


@pytest.mark.parametrize(
    ("name", "column", "index", "period", "step", "unit", "paths", "warnings"),
    [
        ("alanine.colvar", "PHI", 1, 2 * np.pi, 0.2, "ps", 1, []),
        ("alanine.colvar", 6, 5, None, 0.2, "ps", 1, []),
        ("metadynamics.colvar", "psi", 2, 2 * np.pi, 1, "ps", 1, ["biased"]),
        ("restart-continues.colvar", None, 1, None, 1, "ps", 1, ["biased"]),
        ("restart-resets.colvar", "mu1", 1, None, 0.05, "ps", 2, ["biased", "restart"]),
        ("torsion.xvg", None, 1, 360, 10, "ps", 1, []),
    ],
)
def test_timed_simulations(name, column, index, period, step, unit, paths, warnings):
    series = read(DATA / name, column)
    found = observe(series, period=period)
    expected = np.loadtxt(DATA / name, comments=("#", "@"), usecols=index)
    assert found.values == pytest.approx(expected, rel=1e-14)
    assert (series.period, len(series.paths), found.time_unit) == (period, paths, unit)
    assert set(found.steps) == {0, step}
    assert [notice.code for notice in found.warnings] == warnings


@pytest.mark.parametrize(
    ("name", "column", "index", "period"),
    [
        ("butane.csv", None, 0, 2 * np.pi),
        ("cpptraj.dat", "phi:2", 3, 360),
        ("namd.colvars.traj", "phi", 2, 360),
    ],
)
def test_step_and_period_are_asked_for(name, column, index, period):
    series = read(DATA / name, column)
    with pytest.raises(InputError, match="--dt"):
        observe(series, period=period)
    with pytest.raises(InputError, match="--period"):
        observe(series, dt=0.2)
    found = observe(series, dt=0.2, period=period)
    assert found.values == pytest.approx(np.loadtxt(DATA / name, usecols=index), rel=1e-14)
    assert (set(found.steps[1:]), found.wrapped, found.warnings) == ({0.2}, True, ())


@pytest.mark.parametrize(
    ("name", "listed"),
    [("alanine.colvar", "'psi'"), ("wind.txt", "6 'WDIR'"), ("ngrip.csv", "'Na', 3 'Ca'")],
)
def test_candidates_are_listed(name, listed):
    with pytest.raises(InputError, match=f"{listed}.*--column"):
        read(DATA / name)


def test_colvars_restart_is_one_path():
    series = read([DATA / "namd.colvars.traj", DATA / "namd.restart.colvars.traj"], "phi")
    assert [len(path) for path in series.paths] == [41]
    assert "duplicates" in series.notes[-1]


def test_wind_keeps_its_gaps_and_its_99s():
    found = observe(read(DATA / "wind.txt", "wdir"))
    assert np.array_equal(found.values, np.loadtxt(DATA / "wind.txt", usecols=5))
    assert (found.period, found.time_unit, np.sum(found.steps > 10)) == (360, "min", 52)
    gusts = np.loadtxt(DATA / "wind.txt", usecols=7)
    assert np.array_equal(observe(read(DATA / "wind.txt", "GDR")).values, gusts[gusts != 999])


def test_ice_core_runs_forwards_in_time():
    table = pd.read_csv(DATA / "ngrip.csv", comment="#").dropna(subset="Ca")[::-1]
    found = observe(read(DATA / "ngrip.csv", "Ca"), period=None, log=True)
    assert found.values == pytest.approx(np.log(table["Ca"].to_numpy()))
    assert np.array_equal(found.times, -table["Age_BP"])


def test_interest_rates_skip_weekends_and_holidays():
    table = pd.read_csv(DATA / "tbill.csv", na_values=".", parse_dates=["DATE"]).dropna()
    found = observe(read(DATA / "tbill.csv"), period=None)
    assert np.array_equal(found.values, table["DTB3"])
    assert np.array_equal(found.steps[1:], table["DATE"].diff().dt.days[1:])
    assert found.time_unit == "day"


def test_each_column_of_a_file():
    each = [series for _, series in read_each(DATA / "cpptraj.dat")]
    assert np.array_equal(np.transpose(each), np.loadtxt(DATA / "cpptraj.dat")[:, 1:])
    assert [one.name for _, one in read_each(DATA / "metadynamics.colvar")] == ["phi", "psi"]


def test_trackmate():
    table = pd.read_csv(DATA / "trackmate.csv", skiprows=[1, 2, 3])
    table = table.drop_duplicates(["TRACK_ID", "FRAME"], keep=False).sort_values(
        ["TRACK_ID", "FRAME"]
    )
    series = read(DATA / "trackmate.csv", "POSITION_X")
    assert np.array_equal(series, table.POSITION_X)
    assert (len(series.paths), "Repeated frames: 61 rows" in repr(series)) == (461, True)


def test_deeplabcut():
    table = pd.read_csv(DATA / "deeplabcut.csv", header=[0, 1, 2]).droplevel(0, axis=1)
    assert np.array_equal(read(DATA / "deeplabcut.csv", "bodycentre.x"), table["bodycentre", "x"])


def test_movebank():
    birds = pd.read_csv(DATA / "movebank.csv.gz").groupby("individual-local-identifier")
    series = read(DATA / "movebank.csv.gz", "heading")
    for name, path, (id, bird) in zip(series.path_names, series.paths, birds, strict=True):
        assert name == str(id)
        assert np.array_equal(path, bird.sort_values("timestamp").heading, equal_nan=True)


@pytest.mark.parametrize(
    ("name", "columns", "step"), [("ring-colloid.txt", "1-39", 150), ("trap-water.txt", None, 145)]
)
def test_optical_traps_with_their_time_last(name, columns, step):
    series = read(DATA / name, path_columns=columns)
    assert np.array(series.paths) == pytest.approx(np.loadtxt(DATA / name).T[:-1], rel=1e-14)
    assert np.unique(observe(series, period=None).steps) == pytest.approx([0, 1 / step], rel=1e-4)


def test_ramachandran_plot():
    lines = (DATA / "rama.xvg").read_text().splitlines()[:-1]
    expected = np.loadtxt(lines, comments=("#", "@"), usecols=1)
    assert np.asarray(read(DATA / "rama.xvg", "psi:ALA2")) == pytest.approx(expected, rel=1e-14)


def test_tweezers():
    table, series = (
        pd.read_excel(DATA / "tweezers.xlsx", engine="calamine"),
        read(DATA / "tweezers.xlsx"),
    )
    assert np.array_equal([series, series.times[0]], table.iloc[:, 1:].T)
    assert np.array_equal(read(DATA / "tweezers.mat"), loadmat(DATA / "tweezers.mat")["a"][:, 0])


def test_peptide():
    whole = mdtraj.load(DATA / "peptide.xtc", top=DATA / "peptide.pdb")
    (_, phi), (_, psi) = read_each(DATA / "peptide.xtc", top=DATA / "peptide.pdb")
    assert np.array_equal(phi, mdtraj.compute_phi(whole)[1][:, 0])
    assert np.array_equal(psi, mdtraj.compute_psi(whole)[1][:, 0])
    assert (phi.name, set(observe(psi).steps)) == ("phi:ALA2", {0, 1})


def test_valine_windows_and_metadynamics():
    series = read_windows(
        DATA / "valine-windows/metadata.dat", temperature=300, energy_unit="kcal/mol"
    )
    data = observe(series)
    assert (len(data.biases), data.period, data.wrapped, data.warnings) == (26, 360, True, ())
    printed = read(DATA / "metadynamics.colvar", "phi", bias_column="metad.bias", temperature=300)
    assert (printed.biases, observe(printed).weighted) == (None, True)
