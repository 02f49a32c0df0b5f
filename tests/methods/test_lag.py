"""Pairs at a lag, the choice of the lag, and the grades that follow."""

import dataclasses

import numpy as np
import pytest
from cases import wavy

import jaxdrift as jd
from jaxdrift._data.observe import observe
from jaxdrift._engine import driver
from jaxdrift._fit.analysis import Analysis
from jaxdrift._geometry.one_d.geometry import OneCoordinate
from jaxdrift._methods.lag import scan
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import pose
from scripts.systems import drifts, memory_systems
from scripts.systems.reference_paths import simulate

ANGLE = {"dt": memory_systems.STEP, "period": 2 * np.pi, "equilibrium": True, "progress": False}
TRUE_SLOWEST = 41
"""Of the system with inertia, from `memory_systems.slowest_time`."""


@pytest.fixture(scope="module")
def angles():
    return memory_systems.simulate("inertia", 20)


@pytest.fixture(scope="module")
def post(angles):
    return jd.fit(angles, **ANGLE)


def grades(post):
    return {name: found["grade"] for name, found in post.summary()["trust"].items()}


def codes(post):
    return {notice.code for notice in post.warnings}


@pytest.mark.parametrize("seed", range(5))
def test_pairs_come_from_every_offset_and_never_join_two_paths(seed):
    rng = np.random.default_rng(seed)
    lag, lengths = int(rng.integers(2, 9)), rng.integers(3, 200, 4)
    times = [np.cumsum(rng.uniform(0.5, 2, n)) for n in lengths]
    paths = [np.cumsum(rng.normal(0, 0.02, n)) for n in lengths]
    paths[0][1] = np.nan
    problem = pose(observe(paths, times, None, 1, False), Options(), lag)
    kept = [(x[np.isfinite(x)], t[np.isfinite(x)]) for x, t in zip(paths, times, strict=True)]
    moves, steps = (np.concatenate([p[k][lag:] - p[k][:-lag] for p in kept]) for k in (0, 1))
    np.testing.assert_allclose(problem.pairs.increment, moves, atol=1e-12)
    np.testing.assert_allclose(problem.pairs.step * problem.units.step, steps)
    assert problem.weight == pytest.approx(1 / lag)


def test_a_series_with_memory_gets_its_true_slowest_time(post):
    summary, slowest = post.summary(), post.timescales()[0]
    assert summary["lag"]["rows"] >= 16
    assert slowest["lower"] < TRUE_SLOWEST < slowest["upper"] < 2 * slowest["lower"]
    assert not codes(post)
    assert grades(post)["free_energy"] == "good"
    # This run's autocorrelation is too long by chance. Nothing else may deny a good grade.
    analysis = Analysis(dataclasses.replace(post._draws, trust=None))
    analysis.evidence.relaxation = None
    assert analysis.graded.trust["rates"]["grade"] == "good"
    assert grades(post)["rates"] != "unusable"
    for passage in post.passage_times():
        assert passage["expected"]["median"] == pytest.approx(passage["observed"], rel=0.3)


def test_the_same_series_at_lag_one_is_wrong_and_says_so(angles):
    post = jd.fit(angles, stride=1, draws=100, **ANGLE)
    assert post.timescales()[0]["lower"] > 3 * TRUE_SLOWEST
    assert "misfit" in codes(post)
    assert grades(post)["rates"] == "unusable"


def test_the_scan_is_drawn_saved_and_reported(post, tmp_path):
    lag = post.summary()["lag"]
    times, _ = post.plot("lags").axes
    medians = [entry["timescale"]["median"] for entry in lag["scan"]]
    assert any(np.array_equal(line.get_ydata(), medians) for line in times.lines)
    assert any(list(line.get_xdata()) == [lag["time"]] for line in times.lines)
    post.save(tmp_path / "fit.nc")
    assert jd.load(tmp_path / "fit.nc").summary() == post.summary()
    post.report(tmp_path / "report.html")
    assert lag["reason"] in (tmp_path / "report.html").read_text("utf-8")


def test_a_rate_from_two_crossings_is_not_good(angles):
    in_well = np.flatnonzero(abs(np.sin(angles)) > 0.95)
    changes = in_well[1:][np.diff(np.sign(np.sin(angles[in_well]))) != 0]
    post = jd.fit(angles[: changes[2] - 100], **ANGLE)
    assert grades(post)["rates"] != "good"


@pytest.mark.parametrize(("sigma", "model"), [(1.0, "constant"), (wavy, "varying")])
@pytest.mark.examples
def test_a_true_diffusion_stays_at_lag_one_with_the_sigma_that_it_needs(sigma, model):
    x = simulate(drifts.main, 100, 0.01, 11, sigma) % 1
    summary = jd.fit(x, dt=0.01, period=1, progress=False).summary()
    assert (summary["lag"]["rows"], summary["settings"]["sigma"]) == (1, model)
    assert not summary["warnings"]


def test_overlapping_pairs_are_not_counted_as_independent():
    x = simulate(drifts.main, 100, 0.01, 11) % 1
    options = {"dt": 0.01, "period": 1, "sigma": "constant", "progress": False}
    lagged, thinned = (jd.fit(x, **options, **how) for how in ({"lag": 5}, {"stride": 5}))
    assert lagged.samples["sigma"].std() == pytest.approx(thinned.samples["sigma"].std(), rel=0.3)
    assert lagged.samples["sigma"].mean() == pytest.approx(1, abs=0.06)


def test_a_scan_that_the_budget_cuts_short_says_so_and_claims_no_good_time(angles, monkeypatch):
    monkeypatch.setattr(scan, "ONE_STAGE", 2e10)
    post = jd.fit(angles, **ANGLE)
    last = post.summary()["lag"]["scan"][-1]["rows"]
    (message,) = (notice.message for notice in post.warnings if notice.code == "budget")
    assert last <= 8
    assert f"--lag {2 * last})" in message
    assert post.timescales()[0]["grade"] != "good"


def test_the_work_that_is_counted_does_not_depend_on_the_cores(angles, monkeypatch):
    def spent(lanes):
        monkeypatch.setattr(driver, "lanes", lambda: lanes)
        geometry = OneCoordinate(observe(angles, dt=1, period=2 * np.pi), Options("auto"))
        driver.run_job(geometry.budget.charged(geometry.rough_fit(128)), driver.one_by_one)
        return geometry.budget.spent

    assert spent(1) == spent(5) > 0
