import dataclasses
import json
import pickle

import numpy as np
import pytest
from cases import known, path, wavy

from jaxdrift._api.posterior import Posterior
from jaxdrift._notices import InputError, JaxdriftWarning
from scripts.systems.drifts import b1, torsion


def spring(x):
    return -2 * (x - 5)


@pytest.fixture(scope="module")
def post():
    x = path(torsion, np.arange(2000) * 0.01, sigma=wavy) % 1
    return Posterior(known(torsion, x, 0.01, sigma=wavy, blur=0.3, shape=(2, 30)))


@pytest.fixture(scope="module")
def line():
    return Posterior(known(spring, np.linspace(4, 6, 300), 0.01, period=None, sigma=1.5))


@pytest.mark.parametrize("grid", [0.3, [0.3], [], np.full((2, 3), 0.3), np.float32(0.3), 7])
def test_any_shape_of_grid(post, grid):
    shape = np.shape(grid)
    for curve in (post.drift, post.diffusion, post.free_energy, post.density):
        assert curve(grid).shape == (2, 30, *shape)
    assert [np.shape(end) for end in (post.mean(grid), *post.band(grid))] == [shape] * 3


def test_blocks_of_draws_and_positions_keep_their_order():
    many = Posterior(
        known(b1, np.arange(100) / 100, 0.01, blur=1, shape=(3, 400), equilibrium=True)
    )
    grid = many.grid(1001)
    drift = many.drift(grid)
    np.testing.assert_allclose(
        np.gradient(many.free_energy(grid), grid, axis=-1)[..., 1:-1] / -2,
        drift[..., 1:-1],
        atol=0.02,
    )
    np.testing.assert_allclose(many.mean(grid), drift.mean(axis=(0, 1)), atol=1e-10)
    np.testing.assert_allclose(many.band(grid, 0.5), np.quantile(drift, [0.25, 0.75], (0, 1)))


def test_the_mean_uses_the_rao_blackwellised_coefficients():
    draws = known(b1, np.arange(100.0), 0.2, period=360, sigma=30)
    weights = np.eye(63)[0] * 0.001
    post = Posterior(dataclasses.replace(draws, weighted_mean=weights))
    assert post.mean(17) == pytest.approx(0.001 * 360 / 0.2)


def test_on_the_line_the_density_is_normalised_on_the_range(line):
    grid = line.grid()
    expected = np.exp(-2 * (grid - 5) ** 2 / 1.5**2)
    np.testing.assert_allclose(
        line.density(grid)[0, 0], expected / np.trapezoid(expected, grid), 1e-3
    )


def test_on_the_line_there_is_no_answer_far_from_the_data(line):
    grid = np.array([3.0, 3.95, 5.0, 6.05, 6.2, 5 + 2 / 0.6])
    for curve in (line.drift, line.diffusion, line.free_energy, line.mean, line.band):
        with pytest.warns(JaxdriftWarning, match="from 4 to 6") as caught:
            missing = np.isnan(curve(grid))
        assert (missing == [True, False, False, False, True, True]).all()
        assert caught[0].filename == __file__


def test_the_grid_covers_the_period_that_the_data_are_in():
    for x, ends in [([-3, 3, 0], (-np.pi, np.pi)), ([1, 6, 2], (0, 2 * np.pi))]:
        post = Posterior(known(np.sin, np.array(x, float), 1.0, period=2 * np.pi))
        np.testing.assert_allclose(post.grid(2), ends)


def test_the_summary_is_strict_json_with_the_promised_keys(post):
    summary = post.summary()
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    assert {"method", "ess", "rhat", "warnings", "settings", "versions"} <= set(summary)
    assert summary["observations"] == 2000
    assert summary["sigma"]["lower"] == summary["sigma"]["mean"] == pytest.approx(1)
    assert summary["diffusion_coefficient"]["mean"] == pytest.approx(0.5)
    assert summary["probability_sigma_constant"] == 0
    assert summary["wells"] == post.wells()
    assert summary["checks"]["passed"] is True


@pytest.mark.parametrize("period", [1.0, None])
def test_the_smallest_fit_has_a_summary(period):
    post = Posterior(known(b1, np.array([1.1, 1.2, 1.15]), 0.01, period=period, shape=(1, 1)))
    assert json.loads(json.dumps(post.summary(), allow_nan=False))["observations"] == 3


def test_answers_after_a_logarithm_are_labelled():
    draws = known(spring, np.exp(np.linspace(4, 6, 300)), 0.01, period=None, log=True)
    assert Posterior(draws).summary()["data"]["name"] == "log x"
    assert Posterior(draws).mean(5.5) == pytest.approx(-1, abs=1e-2)


def test_a_posterior_pickles_without_what_it_has_worked_out(post):
    before = len(pickle.dumps(Posterior(post._draws)))
    summary = post.summary()
    assert len(pickle.dumps(post)) == before
    assert pickle.loads(pickle.dumps(post)).summary() == summary


def test_changing_a_result_does_not_change_the_posterior(post):
    post.samples["sigma"][:] = 9
    post.checks()["tests"].clear()
    assert post.samples["sigma"].max() < 9
    assert post.checks()["tests"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda post: post.band(0.1, 90), "level"),
        (lambda post: post.wells("0.9"), "level"),
        (lambda post: post.drift([0, np.inf]), "grid"),
        (lambda post: post.mean("x"), "grid"),
        (lambda post: post.simulate(100), "1-D array"),
        (lambda post: post.simulate([0, 2, 1]), "increasing"),
        (lambda post: post.simulate([0, 1e12]), "unit of time"),
        (lambda post: post.simulate([0, 1], x0=np.inf), "finite"),
    ],
)
def test_bad_input_is_named(line, call, cause):
    with pytest.raises(InputError, match=cause):
        call(line)


def test_simulated_angles_pass_the_checks_of_their_own_model():
    def drift(x):
        return 50**2 / 360 * (torsion(x / 360) + 1)

    def sigma(x):
        return 50 * wavy(x / 360)

    model = {"period": 360, "sigma": sigma}
    post = Posterior(known(drift, np.linspace(-170, 170, 99), 0.5, **model))
    t = np.delete(np.arange(20_000) * 0.5, np.s_[100:400])
    x = post.simulate(t, seed=3)
    assert x[0] == pytest.approx(-170)
    assert -180 <= x.min() < x.max() < 180
    tests = Posterior(known(drift, x, t=t, **model)).checks()["tests"]
    assert min(test["p_value"] for test in tests) > 1e-3
    np.testing.assert_array_equal(x, post.simulate(t, seed=3))


def test_a_simulated_path_on_the_line_is_reflected_into_the_stationary_density(line):
    x = line.simulate(np.arange(30_000) * 0.1, x0=5)
    counted, edges = np.histogram(x, 8, (4, 6), density=True)
    assert 4 <= x.min() < x.max() <= 6
    np.testing.assert_allclose(counted, line.density(edges[1:] - 0.125)[0, 0], rtol=0.06)
