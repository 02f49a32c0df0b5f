"""The verdicts on real series, with no option that a new user would not give."""

from pathlib import Path

import numpy as np
import pytest

import jaxdrift as jd

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the real data files are not here")


def test_butane_gets_the_passage_time_that_is_counted():
    series = jd.read(DATA / "butane.csv")
    post = jd.fit(series, dt=0.2, period=2 * np.pi, equilibrium=True, progress=False)
    assert not post.warnings
    trans = np.argmax([well["population"]["median"] for well in post.wells()])
    times = [p["time"]["median"] for p in post.passage_times() if p["from"] == trans]
    assert len(times) == 2
    assert 130 < min(times) <= max(times) < 170


def test_nearly_independent_values_give_a_free_energy_and_no_rates():
    summary = jd.fit(jd.read(DATA / "pullx.xvg"), period=None, progress=False).summary()
    assert summary["trust"]["free_energy"]["grade"] == "good"
    assert summary["trust"]["rates"]["grade"] != "good"
    assert "not_converged" not in [warning["code"] for warning in summary["warnings"]]


def test_real_windows_agree_with_their_authors_wham():
    folder = DATA / "dihedral-windows"
    windows = jd.read_windows(folder / "metadata.dat", temperature=300, energy_unit="kJ/mol")
    post, theirs = (
        jd.fit(windows, period=2 * np.pi, progress=False),
        np.loadtxt(folder / "wham.out"),
    )
    # WHAM gives its full weight to the one window that disagrees with all the others.
    assert np.std(post.free_energy(theirs[:, 0]).mean((0, 1)) - theirs[:, 1] / 2.4943) < 0.5
    assert post.warnings[0].message.startswith("COLVAR-0.25.xvg disagrees")
    assert post.summary()["widening"]["windows"] > 1.5
    assert "not_converged" not in [notice.code for notice in post.warnings]


def test_a_real_slip_in_the_centres_leaves_nothing_usable():
    metadata = DATA / "nacl-windows" / "metadata.dat"
    windows = jd.read_windows(metadata, temperature=300, energy_unit="kJ/mol")
    post = jd.fit(windows, progress=False)
    assert "window_centres" in [notice.code for notice in post.warnings]
    assert {found["grade"] for found in post.summary()["trust"].values()} == {"unusable"}


def test_a_loose_sigma_that_trades_off_against_a_barrier_mixes():
    """Held apart from the drift, as suits independent values, its ESS here is about 50."""
    psi = np.load(DATA / "alanine-long.npy")[90_000:100_000, 1]
    options = {"equilibrium": True, "sigma": "constant", "draws": 600, "progress": False}
    summary = jd.fit(psi, dt=1, period=2 * np.pi, lag=32, **options).summary()
    assert summary["convergence"]["sigma"]["ess"] > 200


def test_narrow_wells_on_a_learned_coordinate_leave_no_third_beside_them():
    path = DATA / "deeplda.kernels.gz"
    series = jd.read(path, "deep.node-0", bias_column="logweight", temperature=300)
    deep, shallow = jd.fit(series, period=None, draws=500, progress=False).wells()
    apart = np.log(deep["population"]["median"] / shallow["population"]["median"])
    assert apart == pytest.approx(3.3, abs=0.25)
