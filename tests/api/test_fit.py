"""`fit` from end to end: agreement between methods, units, choices, warnings and refusals."""

import exact
import jax
import numpy as np
import pytest
from scipy.special import ndtri

import jaxdrift as jd
from jaxdrift._geometry.one_d.auto import TOLERATED_BIAS
from jaxdrift._geometry.one_d.exact import Exact
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._kernels.imputed import Imputed
from jaxdrift._methods.surrogate.evaluator import Surrogate
from scripts.studies import calibrate
from scripts.systems import drifts
from scripts.systems.reference_paths import simulate

GRID = np.arange(8) / 8 + 0.03
BASIS = jd.Fourier(max_level=6)
QUIET = {"period": 1, "basis": BASIS, "progress": False, "lag": 1}
SHORT = {"warmup": 50, "draws": 100}


@pytest.fixture(scope="module")
def sparse():
    return simulate(drifts.main, 50, 0.05, seed=3)


@pytest.fixture(scope="module")
def dense():
    return simulate(drifts.weak, 40, 0.001, seed=4)


def codes(post):
    return {warning["code"] for warning in post.summary()["warnings"]}


def largest_z(first, second):
    """Between two runs of equal length: the drift's mean and spread, the level and sigma."""

    def summary(post):
        drift = post.drift(GRID)
        square = (drift - first.mean(GRID)) ** 2
        return np.dstack([drift, square, post.samples["level"], post.samples["sigma"]])

    return np.abs(exact.z_score(summary(first) - summary(second), 0)).max()


@pytest.mark.examples
def test_marginal_agrees_with_fine_bridges_on_sparse_angles(sparse, monkeypatch):
    monkeypatch.setattr(Imputed, "light", True)  # The tests' own level runs it slowly.
    options = {"dt": 0.05, "draws": 1200, **QUIET}
    marginal = jd.fit(sparse % 1, **options)
    assert marginal.summary()["method"] == "marginal"
    assert largest_z(marginal, jd.fit(sparse % 1, method="bridge", impute=31, **options)) < 4.2
    euler = jd.fit(sparse % 1, method="continuous", **options)
    assert largest_z(marginal, euler) > 10
    assert "discretisation" in codes(euler)


def test_marginal_agrees_with_continuous_on_dense_data(dense):
    options = {"dt": 0.001, "draws": 1000, **QUIET}
    continuous = jd.fit(dense, **options)
    assert continuous.summary()["method"] == "continuous"
    # Euler's bias is real, and enough draws would show it. It must stay within what auto allows.
    euler, true = (
        np.dstack([post.drift(GRID), post.samples["level"], post.samples["sigma"]])
        for post in (continuous, jd.fit(dense, method="marginal", **options))
    )
    spread = true.std(axis=(0, 1))
    assert (abs(euler.mean(axis=(0, 1)) - true.mean(axis=(0, 1))) < TOLERATED_BIAS * spread).all()
    np.testing.assert_allclose(euler.std(axis=(0, 1))[:-2], spread[:-2], rtol=0.15)
    assert not codes(continuous)


@pytest.mark.examples
def test_calibration_by_simulation_and_not_with_bands_half_or_twice_as_wide():
    def spread(errors):
        """Of the truth among the draws of the drift, as normal scores: 1 +- 0.08 if right."""
        return ndtri(calibrate.ranks(errors)[:, :3].clip(1e-3, 1 - 1e-3)).std()

    errors = calibrate.errors(30, "marginal")
    assert calibrate.p_values(errors).min() > 0.002
    assert 0.75 < spread(errors) < 1.25
    centre = errors.mean(axis=1, keepdims=True)
    assert spread(centre + (errors - centre) / 2) > 1.25
    assert spread(centre + (errors - centre) * 2) < 0.75
    assert calibrate.p_values(calibrate.errors(30, "continuous")).min() < 1e-6


@pytest.mark.parametrize("method", ["continuous", "bridge", "marginal"])
def test_units_and_shifts_do_not_matter_and_seeds_repeat(sparse, method):
    options = {"basis": BASIS, "method": method, "progress": False, **SHORT}
    options |= {"impute": 7} if method == "bridge" else {}
    angles = sparse % 1
    before = dict(jax.config.values)
    unit = jd.fit(angles, dt=0.05, period=1, **options)
    assert dict(jax.config.values) == before
    for period, dt, shift in ((360, 50, 0), (2 * np.pi, 5e-5, 1e6)):
        post = jd.fit((angles + shift) * period, dt=dt, period=period, **options)
        rescaled = post.drift(GRID * period) / period * dt / 0.05
        np.testing.assert_allclose(rescaled, unit.drift(GRID), atol=0.02)
    again, other = (jd.fit(angles, dt=0.05, period=1, seed=seed, **options) for seed in (0, 1))
    np.testing.assert_array_equal(again.drift(GRID), unit.drift(GRID))
    assert not np.allclose(other.drift(GRID), unit.drift(GRID))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "continuous", "basis": jd.Schauder(max_level=4), "jumps": "walk"},
        {"method": "bridge", "impute": 7, "basis": BASIS},
        {"method": "marginal"},
        {"sigma": "varying", "noise": "fit", "basis": BASIS},
    ],
    ids=["continuous", "bridge", "marginal", "varying and noisy"],
)
@pytest.mark.examples
def test_the_public_sweep_runs_in_float32_and_lowers_for_cuda(options):
    x = simulate(drifts.b1, 20, 0.02, seed=9)
    sampler = jd.sampler(x, dt=0.02, period=1, warmup=0, **options)

    @jax.jit
    def run(key):
        keys = jax.random.split(key, 150)
        infos = jax.lax.scan(lambda state, key: sampler.step(key, state), sampler.init(), keys)[1]
        return jax.vmap(sampler.drift, (0, None))(infos, GRID)

    drift = run(jax.random.key(0))
    assert drift.dtype == np.float32
    assert len(np.unique(drift[:, 0])) > 30
    assert np.corrcoef(drift[50:].mean(axis=0), drifts.b1(GRID))[0, 1] > 0.7
    for x64 in (False, True):
        with jax.enable_x64(x64):
            module = jax.export.export(run, platforms=["cuda"])(jax.random.key(0)).mlir_module()
        assert "callback" not in module
        assert "lapack" not in module


def test_a_wild_value_does_not_decide_the_fit(sparse, dense):
    for x, dt, wild in ((dense, 0.001, 0.5), (sparse, 0.05, 1e4)):
        spoilt = x.copy()
        spoilt[500] += wild
        clean, post = (jd.fit(values, dt=dt, **QUIET) for values in (x, spoilt))
        assert "outliers" in codes(post) - codes(clean)
        assert np.all(abs(post.mean(GRID) - clean.mean(GRID)) < 0.3 * clean.drift(GRID).std((0, 1)))
        assert post.samples["sigma"].mean() == pytest.approx(clean.samples["sigma"].mean(), 0.005)


def test_independent_samples_leave_sigma_undetermined():
    x = np.random.default_rng(5).vonmises(1, 1, 1000) / (2 * np.pi) % 1
    post = jd.fit(x, dt=2, equilibrium=True, **QUIET)
    assert "undetermined" in codes(post)
    assert np.ptp(np.log(post.samples["sigma"])) > 2
    assert np.abs(post.drift(np.arange(64) / 64).mean(axis=-1)).max() < 1e-6


def test_chains_that_stick_after_warm_up_get_a_new_surrogate(sparse, monkeypatch):
    def too_wide(evaluator, guesses, fit=Exact.fit):
        surrogate = yield from fit(evaluator, guesses)
        mu, gram = surrogate.mode.stats
        return Surrogate(evaluator, surrogate.mode._replace(stats=Gaussian(mu / 10, gram / 10)))

    options = {"dt": 0.05, "warmup": 0, **QUIET}
    wanted = jd.fit(sparse % 1, **options)
    assert wanted.summary()["settings"]["warmup"] == 0
    monkeypatch.setattr(Exact, "fit", too_wide)
    post = jd.fit(sparse % 1, **options)
    assert post.summary()["settings"]["warmup"] > 0
    assert "not_converged" not in codes(post)
    np.testing.assert_allclose(*(p.drift(GRID).std((0, 1)) for p in (post, wanted)), rtol=0.2)


def test_the_cap_warns_only_when_the_data_push_and_the_default_grows():
    x = simulate(lambda x: 30 * np.sin(80 * np.pi * x), 4, 2e-5, seed=6)
    options = {"dt": 2e-5, "period": 1, "wrapped": False, "method": "continuous"}
    assert "level_cap" in codes(jd.fit(x, basis=BASIS, progress=False, **options, **SHORT))
    post = jd.fit(x, progress=False, **options)
    assert "level_cap" not in codes(post)
    assert post.mean(1 / 160) == pytest.approx(30, rel=0.2)


def test_varying_sigma_is_found_and_constant_sigma_is_not_invented():
    def sigma(x):
        return 2 ** (0.5 * np.sin(2 * np.pi * x))

    options = {"dt": 0.01, "sigma": "varying", "wrapped": True, "draws": 400, **QUIET}
    post = jd.fit(simulate(drifts.main, 100, 0.01, 7, sigma), **options)
    np.testing.assert_allclose(post.diffusion(GRID).mean((0, 1)), sigma(GRID), rtol=0.06)
    assert np.all(abs(post.mean(GRID) - drifts.main(GRID)) < 3.5 * post.drift(GRID).std((0, 1)))
    assert (post.samples["sigma_level"] == 1).mean() < 0.01
    constant = jd.fit(simulate(drifts.main, 100, 0.01, 7), **options)
    assert (constant.samples["sigma_level"] == 1).mean() > 0.5


def test_heavy_tails_bend_neither_the_drift_nor_a_varying_sigma():
    def sigma(x):
        return 1 + 0.5 * np.tanh(x)

    x, dt = [0.0], 0.01
    for kick in np.random.default_rng(0).laplace(0, (dt / 2) ** 0.5, 20_000):
        x.append(x[-1] - x[-1] * dt + sigma(x[-1]) * kick)
    post = jd.fit(x, dt=dt, period=None, sigma="varying", basis=BASIS, lag=1, progress=False)
    summary, grid = post.summary(), np.linspace(-0.8, 0.8, 9)
    assert (summary["method"], summary["settings"]["likelihood"]) == ("continuous", "euler")
    assert summary["settings"]["numerical_error"] is None
    assert codes(post) == {"misfit"}
    np.testing.assert_allclose(post.diffusion(grid).mean((0, 1)), sigma(grid), rtol=0.06)
    assert np.all(abs(post.mean(grid) + grid) < 3.5 * post.drift(grid).std((0, 1)))
    overall = np.exp(np.log(sigma(np.linspace(min(x), max(x)))).mean())
    assert summary["sigma"]["median"] == pytest.approx(overall, rel=0.08)


def test_noise_is_told_from_diffusion():
    x = simulate(drifts.main, 30, 0.01, seed=8)
    noisy = x + np.random.default_rng(0).normal(0, 0.1, len(x))
    post = jd.fit(noisy, dt=0.01, noise="fit", **SHORT, **QUIET)
    assert post.samples["noise"].mean() == pytest.approx(0.1, rel=0.1)
    assert post.samples["sigma"].mean() == pytest.approx(1, rel=0.12)


@pytest.mark.parametrize(
    "drift", [lambda x: 3 - x, lambda x: 4 * x - 4 * x**3], ids=["OU", "wells"]
)
def test_drifts_on_the_line(drift):
    x = jd.simulate(drift, np.arange(5000) * 0.2, x0=1.0)
    post = jd.fit(x, dt=0.2, period=None, progress=False, draws=500)
    grid = np.linspace(*np.quantile(x, [0.02, 0.98]), 30)
    assert np.std(post.mean(grid) - drift(grid)) < 0.2 * np.std(drift(grid))
    assert np.all(abs(post.mean(grid) - drift(grid)) < 4 * post.drift(grid).std((0, 1)))
    assert post.samples["sigma"].mean() == pytest.approx(1, abs=0.05)
    assert len(post.wells()) == (1 if drift(0) else 2)


def test_laplace_is_close_and_labelled(sparse):
    with pytest.warns(jd.JaxdriftWarning, match="approximate"):
        quick = jd.fit(sparse % 1, dt=0.05, method="laplace", **QUIET)
    post = jd.fit(sparse % 1, dt=0.05, **QUIET)
    assert np.all(abs(quick.mean(GRID) - post.mean(GRID)) < 0.4 * post.drift(GRID).std((0, 1)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sigma": 0}, "sigma must"),
        ({"sigma": "unknown"}, '"varying"'),
        ({"sigma": 1e9}, "units"),
        ({"noise": -1}, "noise must"),
        ({"method": "exact"}, "method must"),
        ({"jumps": "far"}, "jumps must"),
        ({"chains": 0}, "chains"),
        ({"draws": 2.5}, "draws"),
        ({"draws": 10**9}, "fewer draws"),
        ({"seed": -1}, "seed"),
        ({"impute": 10**7}, "memory"),
        ({"impute": 3, "method": "marginal"}, "impute"),
        ({"sigma": "varying", "method": "bridge"}, "cannot serve"),
        ({"noise": 0.1, "method": "continuous"}, "cannot serve"),
        ({"basis": "fourier"}, "basis must"),
        ({"prior": 2.5}, "prior must"),
        ({"equilibrium": "yes"}, "equilibrium"),
        ({"lag": 0}, "lag must"),
        ({"lag": "long"}, '"auto"'),
        ({"lag": 5000}, "shorter lag"),
        ({"lag": 4, "method": "bridge"}, "stride"),
        ({"lag": "auto", "noise": "fit"}, "stride"),
        ({"bias": jd.Pull(1), "method": "continuous"}, "cannot serve a bias"),
        ({"bias": jd.Pull(1), "noise": "fit"}, "together with a bias"),
        ({"bias": [jd.Pull(1)] * 2}, "path"),
        ({"bias": lambda x: np.sin(np.asarray(x))}, "jax.numpy"),
    ],
)
def test_bad_options_are_named(sparse, options, cause):
    with pytest.raises(ValueError, match=cause):
        jd.fit(sparse, dt=0.05, period=1, **options)
