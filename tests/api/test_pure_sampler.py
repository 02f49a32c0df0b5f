"""`sample_posterior` against the joint law of the model, quadrature, a loop and `fit`."""

import exact
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import relaxing

import jaxdrift as jd
from jaxdrift._kernels import bridge, level
from scripts.studies import calibrate_pure as study
from scripts.systems import drifts
from scripts.systems.reference_paths import simulate

KEY, GRID = jax.random.key(1), np.arange(8) / 8 + 0.03
DENSE = simulate(drifts.main, 20, 0.004, seed=2)
SMALL = {"sigma": 1.0, "period": 1.0, "basis": jd.Fourier(max_level=8)}
THRESHOLD = 4.0


def joint_z(substeps, step, warmup, **options):
    """The truth with its data, and a draw with the same data, must have one law."""
    truth = study.replicates(1500, 21, step, substeps)
    draws = study.sampled(truth.x, step, warmup=warmup, draws=1, **options)
    design, moves = study.BASIS.design(truth.x[:, :-1]), (np.diff(truth.x) + 0.5) % 1 - 0.5

    def summary(theta, level, s2):
        drift = np.einsum("crm,cm->cr", design, theta)
        fit = (drift * moves).mean(axis=1), (drift**2).mean(axis=1)
        return np.arcsinh([level, np.log(s2), *theta.T, *theta.T**2, *fit])

    change = summary(draws.theta[:, 0], draws.level[:, 0], draws.s2[:, 0]) - summary(*truth[1:])
    return abs(change.mean(axis=1) / change.std(axis=1)).max() * change.shape[1] ** 0.5


@pytest.mark.examples
@pytest.mark.parametrize("jumps", ["gibbs", "walk"])
def test_an_observed_path_keeps_the_joint_law(jumps):
    assert joint_z(1, 0.003, 200, jumps=jumps) < THRESHOLD


@pytest.mark.examples
def test_an_imputed_path_keeps_the_joint_law():
    assert joint_z(4, 0.04, 60, method="bridge", impute=3) < THRESHOLD


@pytest.mark.examples
def test_a_wrong_ratio_for_the_jump_fails(monkeypatch):
    right = level.acceptance
    monkeypatch.setattr(level, "acceptance", lambda log_ratio: right(-log_ratio))
    assert joint_z(1, 0.012, 100, jumps="walk") > 2 * THRESHOLD


@pytest.mark.examples
def test_a_wrong_ratio_for_the_bridges_fails(monkeypatch):
    monkeypatch.setattr(bridge, "log_girsanov", lambda force, segments, *_: 0 * segments.step)
    assert joint_z(4, 0.04, 30, method="bridge", impute=3) > 2 * THRESHOLD


@pytest.mark.parametrize("double", [False, True])
def test_it_agrees_with_quadrature_in_any_units(double):
    truth = exact.posterior(exact.fourier, 8, DENSE, 0.004, GRID)
    options = SMALL | {"dt": 4, "sigma": 360 / 1000**0.5, "period": 360, "draws": 4000}
    with jax.enable_x64(double):
        draws = jd.sample_posterior(KEY, DENSE * 360 % 360, **options)
        drift = np.asarray(draws.drift(360 * GRID))
    assert drift.dtype == (np.float64 if double else np.float32)
    assert abs(exact.z_score(drift[None] / 0.36, truth.mean)).max() < THRESHOLD


@pytest.mark.examples
@pytest.mark.parametrize("method", ["continuous", "bridge"])
@pytest.mark.filterwarnings("ignore::jaxdrift.JaxdriftWarning")
def test_in_float32_it_agrees_with_fit_on_the_line_with_sigma_unknown(method):
    x = 500 + relaxing(20, 600)
    options = {"dt": 0.5, "sigma": "constant", "basis": SMALL["basis"], "method": method}
    options |= {"prior": jd.Prior(b=50), "draws": 3000, "impute": 3 if method == "bridge" else None}
    post, grid = jd.fit(x, period=None, chains=1, progress=False, **options), [499, 500, 501.5]
    draws = jax.jit(lambda x, ends: jd.sample_posterior(KEY, x, domain=ends, **options))(
        x, (x.min(), x.max())
    )

    def summary(drift, level, sigma):
        return np.dstack([drift, (drift - post.mean(grid)) ** 2, level, sigma])

    ours = summary(np.asarray(draws.drift(grid))[None], draws.level[None], draws.sigma[None])
    theirs = summary(post.drift(grid), post.samples["level"], post.samples["sigma"])
    assert abs(exact.z_score(ours - theirs, 0)).max() < THRESHOLD
    assert (draws.worst_acceptance < 1) == (method == "bridge")
    assert np.isnan(draws.drift(0.0)).all()


@pytest.mark.usefixtures("x64")
def test_vmap_equals_a_loop_and_a_bad_series_spoils_only_itself():
    rows, keys = np.tile(DENSE[:600], (5, 1)), jax.random.split(KEY, 5)
    times = np.tile(np.arange(600) * 0.004, (5, 1))
    rows[1, 400:] = times[1, 400:] = np.nan
    rows[2], rows[3, 5], times[4, 7] = np.nan, np.inf, 0

    def one(key, x, t):
        return jd.sample_posterior(key, x, t, **SMALL)

    batch = jax.jit(jax.vmap(one))(keys, rows, times)
    drift = batch.drift(GRID)
    for k, count in enumerate([600, 400]):
        alone = one(keys[k], rows[k, :count], times[k, :count])
        np.testing.assert_allclose(drift[k], alone.drift(GRID), atol=1e-8)
    assert batch.pairs[:3].tolist() == [599, 399, 0]
    prior_level = np.average(np.arange(1, 9), weights=0.95 ** np.arange(1, 16, 2))
    assert abs(exact.z_score(np.asarray(batch.level[2])[None], prior_level)) < THRESHOLD
    assert np.isfinite(drift[2]).all()
    assert np.isnan(drift[3:]).all()


@pytest.mark.examples
def test_padded_and_batched_bridges_have_the_law_of_a_short_series():
    x = DENSE[::10][:200] % 1
    options = SMALL | {"dt": 0.04, "method": "bridge", "impute": 3, "draws": 2000}
    rows = np.stack([np.append(x, np.full(100, np.nan)), np.full(300, np.nan)])
    batch = jax.vmap(lambda x: jd.sample_posterior(KEY, x, **options))(rows)
    alone = jd.sample_posterior(jax.random.key(2), x, **options)
    apart = np.asarray(batch.drift(GRID)[0] - alone.drift(GRID))
    assert abs(exact.z_score(apart[None], 0)).max() < THRESHOLD
    assert batch.acceptance[0].mean() == pytest.approx(float(alone.acceptance.mean()), abs=0.01)
    assert np.isfinite(batch.theta).all()


@pytest.mark.examples
@pytest.mark.usefixtures("x64")
def test_at_a_fixed_level_the_draws_are_differentiable():
    @jax.jit
    def mean(sigma):
        options = SMALL | {"sigma": sigma, "prior": jd.Prior(level=4), "warmup": 5, "draws": 5}
        return jd.sample_posterior(KEY, DENSE, dt=0.004, **options).drift(0.3).mean()

    assert jax.grad(mean)(1.0) == pytest.approx(float(mean(1 + 1e-6) - mean(1 - 1e-6)) / 2e-6, 1e-5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"period": None}, "domain="),
        ({"domain": (0, 1)}, "not both"),
        ({"period": None, "domain": (1, 0)}, "low and then high"),
        ({"x": np.zeros((3, 50))}, "vmap"),
        ({"key": 0}, "one JAX key"),
        ({"dt": None, "t": np.arange(3.0)}, "shape"),
        ({"method": "marginal"}, "method must be"),
        ({"impute": 3}, "Only bridges"),
        ({"sigma": "varying"}, "sigma must be"),
    ],
)
def test_bad_arguments_fail_at_trace_time(options, cause):
    options = SMALL | {"key": KEY, "x": DENSE, "dt": 0.004} | options
    x = jnp.asarray(options.pop("x"))
    with pytest.raises(ValueError, match=cause):
        jax.eval_shape(lambda x: jd.sample_posterior(x=x, **options), x)
