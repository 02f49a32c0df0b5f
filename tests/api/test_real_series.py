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


def test_valines_windows_keep_a_short_lag_with_the_band_of_a_long_one():
    metadata, grid = DATA / "valine-windows" / "metadata.dat", np.arange(0, 360, 10)
    windows = jd.read_windows(metadata, temperature=300, energy_unit="kcal/mol")
    quick = {"period": 360, "method": "laplace", "sigma": "constant", "progress": False}
    scanned, short = (jd.fit(windows, lag=lag, **quick) for lag in ("auto", 1))
    energy, narrow = scanned.free_energy(grid), short.free_energy(grid)
    assert np.std(energy.mean((0, 1)) - narrow.mean((0, 1))) < 0.05
    assert 1.4 < energy.std((0, 1)).mean() / narrow.std((0, 1)).mean() < 2.2
    trust = scanned.summary()["trust"]
    assert (trust["free_energy"]["grade"], trust["rates"]["grade"]) == ("rough", "unusable")


def test_a_loose_sigma_that_trades_off_against_a_barrier_mixes():
    """Held apart from the drift, as suits independent values, its ESS here is about 50."""
    psi = np.load(DATA / "alanine-long.npy")[90_000:100_000, 1]
    options = {"equilibrium": True, "sigma": "constant", "draws": 600, "progress": False}
    summary = jd.fit(psi, dt=1, period=2 * np.pi, lag=32, **options).summary()
    assert summary["convergence"]["sigma"]["ess"] > 200
