"""Fits on the line: their prior, the test of linearity, the drift's grade, and forecasts."""

import dataclasses
import os
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal, stats

import jaxdrift as jd
from jaxdrift._api.posterior import posterior_of
from jaxdrift._data.observe import observe
from jaxdrift._problem.increments import gap_weight
from jaxdrift._results.curves.continued import continued
from scripts.systems.line_systems import CIR, OU, System

QUIET = {"period": None, "progress": False}
WELLS = System(lambda x: x - x**3, lambda x: 0.7 + 0 * x, 0.02, 1)


@pytest.fixture(scope="module")
def ou():
    x = OU._replace(step=0.01).paths(5000, 1)[0]
    return jd.fit(x, dt=0.01, method="continuous", **QUIET)


@pytest.fixture(scope="module")
def known(ou):
    """The same posterior, with every draw at the truth."""
    draws, units = ou._draws, ou._draws.units
    y = np.array([0.3, 0.7])
    line = np.linalg.solve(draws.basis.design(y)[:, :2], OU.drift(units.place(y)) * units.length)
    theta = np.zeros_like(draws.theta)
    theta[..., :2] = line
    samples = draws.samples | {"sigma": np.ones_like(draws.samples["sigma"])}
    return posterior_of(
        dataclasses.replace(draws, theta=theta, samples=samples, weighted_mean=None)
    )


def test_a_line_is_found_linear_and_a_double_well_is_not(ou):
    assert ou.summary()["probability_linear"] > 0.5
    x = WELLS.paths(5000, 1)[0]
    post = jd.fit(x, dt=WELLS.step, method="continuous", **QUIET)
    assert post.summary()["probability_linear"] < 0.05
    named = jd.fit(x, dt=WELLS.step, method="continuous", prior=jd.Prior(), **QUIET)
    assert named.summary()["probability_linear"] is None
    assert named.summary()["settings"]["basis"] == repr(jd.Fourier())


def test_the_simultaneous_band_holds_whole_draws_and_the_pointwise_one_does_not(ou):
    grid = ou.grid(40)
    drift = ou.drift(grid)

    def held(lower, upper):
        return ((lower <= drift) & (drift <= upper)).all(axis=-1).mean()

    assert held(*ou.band(grid, simultaneous=True)) == pytest.approx(0.9, abs=0.01)
    assert held(*ou.band(grid)) < 0.75
    # A turn of the ring further on, these would fall among the data.
    far, middle = grid + ou._draws.units.length, grid[18:22]
    wider = ou.band(np.append(middle, far), simultaneous=True)
    np.testing.assert_allclose(np.array(wider)[:, :4], ou.band(middle, simultaneous=True))


@pytest.mark.examples
def test_a_drift_that_the_mean_steps_contradict_is_not_good():
    x = OU._replace(step=0.01).paths(2000, 25)
    free, flat = (
        jd.fit(list(x), dt=0.01, method="continuous", **QUIET, **model)
        for model in ({}, {"prior": jd.Prior(s2=1e-4)})
    )
    assert free.summary()["trust"]["drift"]["grade"] == "good"
    assert free._analysis.answers.mean_steps.misfit == 0
    assert flat.summary()["trust"]["drift"]["grade"] != "good"
    steps = flat._analysis.answers.mean_steps
    assert steps.misfit == pytest.approx(x.std() / 2, rel=0.25)
    assert np.mean(((steps.velocity - OU.drift(steps.x)) / steps.error) ** 2) < 2


@pytest.mark.parametrize("x0", [0.7, 9.0])
def test_the_forecast_matches_the_closed_form_and_says_when_it_extrapolates(known, x0):
    times = np.array([0, 0.1, 0.5])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = known.forecast(x0, times)
    assert any("extrapolates" in str(one.message) for one in caught) == (x0 > 5)
    # Past the range, the slope is that which holds a path to the data's variance.
    edge, slope = (
        known.grid()[-1] + 0.05 * np.ptp(known.grid()),
        0.5 / known._draws.observations.values.var(),
    )
    rate, centre = (slope, edge - edge / 2 / slope) if x0 > 5 else (0.5, 0)
    mean = centre + (x0 - centre) * np.exp(-rate * times)
    spread = np.sqrt(-np.expm1(-2 * rate * times) / (2 * rate))
    for name, z in {"mean": 0, "median": 0, "lower": -1.645, "upper": 1.645}.items():
        np.testing.assert_allclose(found[name], mean + z * spread, atol=0.025)


def test_the_chance_of_reaching_the_mean_matches_the_closed_form(known, ou):
    true = 2 * stats.norm.sf(1 / np.sqrt(np.expm1(1.5)))
    for x0 in (1, -1):
        assert known.probability_of_reaching(0, x0, 1.5)["mean"] == pytest.approx(true, abs=1e-3)
    found = ou.probability_of_reaching(0, x0=1, within=1.5)
    assert found["lower"] < true < found["upper"] < found["lower"] + 0.5


def test_a_start_far_outside_the_range_is_pulled_back_past_a_level(known):
    half_way = known.forecast(100.0, [0.5])["median"][0]
    assert known.probability_of_reaching(half_way, 100.0, 0.5)["mean"] == pytest.approx(
        0.5, abs=0.1
    )


def test_forecasts_extrapolate_as_the_fitted_model_does(ou):
    x, units = np.array([-20.0, -5.0, 0.3, 5.0, 20.0]), ou._draws.units
    tables = continued(ou._draws.thinned(1))
    drift = tables.drift(0, (x - units.origin) / units.length) * units.length / units.step
    np.testing.assert_allclose(drift, ou.model(draws=1).drift(x)[0], rtol=0.01)


def test_each_path_has_a_draw_of_its_own(ou, known):
    t = np.linspace(0, 2, 21)
    paths = ou.simulate(t, x0=1.5, paths=10_000)
    assert paths.shape == (10_000, 21)
    assert (paths[:, 0] == 1.5).all()
    sigma = known.samples["sigma"] * [[0.1], [1]]
    draws = dataclasses.replace(known._draws, samples=known.samples | {"sigma": sigma})
    sizes = np.diff(posterior_of(draws).simulate(t, x0=0.0, paths=1000)).std(axis=1)
    assert np.mean(sizes < 0.1) == pytest.approx(0.5, abs=0.05)
    assert ou.simulate(t, x0=50.0)[-1] < 40


def test_every_row_is_scored_also_past_the_range(known):
    x = OU._replace(step=0.01).paths(300, 1, seed=5, start=4.5)[0]
    x[7] = np.nan
    scores, rows = known.log_predictive(x, pointwise=True), np.r_[1:7, 9:300]
    assert np.flatnonzero(np.isnan(scores)).tolist() == [0, 7]
    true = stats.norm.logpdf(x[1:], x[:-1] * np.exp(-0.005), np.sqrt(-np.expm1(-0.01)))
    np.testing.assert_allclose(scores[rows], true[rows - 1], atol=0.25)
    assert np.mean(scores[rows] - true[rows - 1]) == pytest.approx(0, abs=0.01)
    assert known.log_predictive(x) == np.nanmean(scores)


def test_forecasts_are_in_x_itself_after_a_logarithm(known):
    data = dataclasses.replace(known._draws.observations, log=True)
    post = posterior_of(dataclasses.replace(known._draws, observations=data))
    found = post.forecast(np.e, [1.0])
    assert found["median"] == pytest.approx(np.exp(np.exp(-0.5)), rel=0.02)
    assert found["mean"] == pytest.approx(np.exp(np.exp(-0.5) - np.expm1(-1) / 2), rel=0.02)
    chance = post.probability_of_reaching(1, np.e, 1.5)
    assert chance == pytest.approx(known.probability_of_reaching(0, 1, 1.5))
    with pytest.raises(ValueError, match="must be positive"):
        post.forecast(-1, [1.0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda post: post.forecast(np.nan, [1]), "x0 must be one finite number"),
        (lambda post: post.forecast("a", [1]), "x0 must be one finite number"),
        (lambda post: post.forecast(0, [2, 1]), "increasing"),
        (lambda post: post.forecast(0, [-1, 1]), "count from the start"),
        (lambda post: post.forecast(0, [1e12]), "unit of time"),
        (lambda post: post.probability_of_reaching(np.inf, 0, 1), "target must be one finite"),
        (lambda post: post.probability_of_reaching(1, 0, -1), "within must be a positive"),
        (lambda post: post.simulate([0, 1], paths=0), "paths must be a whole number"),
    ],
)
def test_bad_requests_are_named(ou, call, message):
    with pytest.raises(ValueError, match=message):
        call(ou)


def test_a_varying_sigma_leaves_a_linear_drift_linear(tmp_path):
    x = CIR._replace(step=0.01).paths(10_000, 1)[0]
    post = jd.fit(x, dt=0.01, sigma="varying", method="continuous", **QUIET)
    summary, grid = post.summary(), np.linspace(3, 10, 8)
    assert summary["settings"]["prior_on"] == "drift"
    assert summary["probability_linear"] > 0.5
    lines = post.drift(grid)[post.samples["level"] == 1]
    assert len(lines)
    assert abs(np.diff(lines, 2)).max() < 1e-3
    lower, upper = post.band(grid, simultaneous=True)
    assert ((lower < CIR.drift(grid)) & (CIR.drift(grid) < upper)).all()
    np.testing.assert_allclose(post.diffusion(grid).mean(axis=(0, 1)), CIR.sigma(grid), rtol=0.08)
    post.save(tmp_path / "cir.nc")
    np.testing.assert_array_equal(jd.load(tmp_path / "cir.nc").drift(grid), post.drift(grid))


@pytest.mark.examples
def test_a_series_with_jumps_gets_the_drift_of_one_step(tmp_path):
    rng, x = np.random.default_rng(0), [6.0]
    for kick in 0.04 * rng.standard_t(3, 20_000):
        x.append(abs(x[-1] + 0.03 * (6 - x[-1]) + x[-1] * kick))
    post = jd.fit(np.array(x), dt=1, method="stationary", **QUIET)
    summary, grid = post.summary(), np.array([4.0, 6.0, 9.0])
    assert "heavy tails" in summary["one_step"]["misfit"]
    assert summary["trust"]["drift"]["grade"] == "rough"
    assert "one step" in summary["trust"]["drift"]["reason"]
    np.testing.assert_allclose(post.mean(grid), 0.03 * (6 - grid), atol=0.02)
    np.testing.assert_allclose(post.diffusion(grid).mean(axis=(0, 1)), 0.069 * grid, rtol=0.15)
    with pytest.warns(jd.JaxdriftWarning, match="describe one step"):
        post.forecast(6.0, [1.0])
    post.save(tmp_path / "jumps.nc")
    assert jd.load(tmp_path / "jumps.nc").summary() == summary


def test_the_drift_of_one_step_counts_the_weekends_that_undo_the_weekdays():
    days = np.flatnonzero(np.arange(7000) % 7 < 5)
    kicks = 0.1 * np.random.default_rng(0).standard_t(3, len(days))
    x = signal.lfilter([1], [1, -0.98], kicks + np.where(days % 7, -0.02, 0.08))
    post = jd.fit(x, t=days, method="stationary", **QUIET)
    assert post.mean(x).mean() == pytest.approx(0, abs=0.003)
    assert "of the calendar's time counts" in post.summary()["one_step"]["misfit"]
    # Rows that are only missing take their whole time.
    walk = np.cumsum(np.random.default_rng(1).standard_t(5, 7000))[days]
    assert gap_weight(observe(walk, t=days, period=None)) > 0.85


def test_a_basis_of_ones_own_spans_the_range(ou):
    x, basis = ou._draws.observations.values, jd.Basis(lambda y: jnp.array([1, y]), [1e3, 1e3], [2])
    given, grid = {"dt": 0.01, "sigma": 1.0, "basis": basis}, np.array([-1.0, 0.0, 1.0])
    line = np.polyval(np.polyfit(x[:-1], np.diff(x) / 0.01, 1), grid)
    post = jd.fit(x, method="continuous", **given, **QUIET)
    np.testing.assert_allclose(post.mean(grid), line, atol=0.01)
    np.testing.assert_allclose(jd.posterior_mean(x, grid, domain=(-4, 4), **given), line, atol=0.01)


@pytest.mark.examples
def test_the_volatility_index_reverts_to_its_mean():
    path = Path(
        os.environ.get("JAXDRIFT_DATA", Path(__file__).parents[3] / "shared/data"), "vix.csv"
    )
    if not path.exists():
        pytest.skip("There is no folder of real data with vix.csv.")
    post = jd.fit(jd.read(path, "CLOSE"), **QUIET)
    low, high = post.mean([11, 45])
    assert low > 0
    assert -1.4 < high < -0.3
    assert np.diff(post.free_energy([15, 60])).mean() > 4
    said = " ".join(warning.message for warning in post.warnings)
    assert "heavy tails" in said
    assert "--log" in said
