"""The public functions under the caller's jit, grad and vmap."""

import exact
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxdrift as jd
from scripts.systems import drifts
from scripts.systems.reference_paths import simulate

GRID = np.arange(8) / 8 + 0.03
DENSE = simulate(drifts.main, 40, 0.004, seed=2)
SPARSE = simulate(drifts.b1, 10, 0.05, seed=2)
DIRECTION = np.sin(np.arange(len(DENSE)))


def evidence_options(p):
    basis, prior = jd.Fourier(p[0], max_level=8), jd.Prior(a=2.5 * p[1], b=2.5 * p[1], c=p[1] / 20)
    return {"dt": 0.004, "sigma": p[2], "period": 1, "basis": basis, "prior": prior}


def evidence(p):
    return jd.log_evidence(DENSE + 1e-3 * p[3] * DIRECTION, **evidence_options(p))


def mean_at_a_point(p):
    return jd.posterior_mean(DENSE + 1e-3 * p[3] * DIRECTION, 0.3, **evidence_options(p))


def likelihood(p):
    x = SPARSE + 0.01 * p[3] * DIRECTION[: len(SPARSE)]
    return jd.log_likelihood(lambda x: p[0] * drifts.b1(x) + p[1], x, dt=0.05, sigma=p[2], period=1)


def endpoint(p):
    t = np.arange(20) * 0.05
    return jd.simulate(lambda x: p[0] * jnp.sin(x) + p[1], t, sigma=p[2], x0=p[3])[-1]


@pytest.mark.parametrize("function", [evidence, mean_at_a_point, likelihood, endpoint])
def test_gradients_match_differences_in_both_precisions(function):
    point, nudges = np.array([1.2, 0.9, 1.1, 0.5]), 1e-5 * np.eye(4)
    with jax.enable_x64(True):
        value, gradient = jax.jit(jax.value_and_grad(function))(point)
        values = jax.jit(jax.vmap(function))(np.vstack([point + nudges, point - nudges]))
        np.testing.assert_allclose(gradient, (values[:4] - values[4:]) / 2e-5, rtol=1e-3, atol=1e-6)
        assert float(function(point)) == pytest.approx(float(value), abs=1e-6)
    with jax.enable_x64(False):
        compiled = jax.jit(jax.value_and_grad(function))
        rough_value, rough_gradient = compiled(point)
        exported = jax.export.export(compiled, platforms=["cuda"])(point.astype(np.float32))
    assert rough_value.dtype == np.float32
    assert float(rough_value) == pytest.approx(float(value), rel=2e-3, abs=2e-3)
    np.testing.assert_allclose(rough_gradient, np.asarray(gradient), rtol=0.03, atol=2e-3)
    assert "callback" not in exported.mlir_module()


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("basis", "family"),
    [(jd.Fourier(max_level=8), exact.fourier), (jd.Schauder(max_level=5), exact.schauder)],
)
def test_evidence_and_mean_are_exact_in_any_units(basis, family):
    truth = exact.posterior(family, basis.max_level, DENSE, 0.004, GRID)
    options = {"dt": 4, "sigma": 360 / 1000**0.5, "period": 360, "basis": basis}
    angles = DENSE * 360 % 360
    assert jd.log_evidence(angles, **options) == pytest.approx(truth.log_evidence, abs=1e-5)
    mean = jd.posterior_mean(angles, 360 * GRID, **options)
    np.testing.assert_allclose(mean / 0.36, truth.mean, atol=1e-4)


@pytest.mark.usefixtures("x64")
def test_masked_levels_give_no_nan_gradient():
    def fixed(beta, s2):
        basis, prior = jd.Fourier(beta, max_level=8), jd.Prior(level=3, s2=s2)
        return jd.log_evidence(DENSE, dt=0.004, sigma=1, period=1, basis=basis, prior=prior)

    slope, _ = gradient = jax.grad(fixed, (0, 1))(1.5, 2.0)
    assert np.isfinite(gradient).all()
    assert slope == pytest.approx(float(fixed(1.5001, 2.0) - fixed(1.4999, 2.0)) / 2e-4, rel=1e-5)


def test_optax_finds_the_beta_of_a_grid_search():
    @jax.jit
    @jax.value_and_grad
    def loss(beta):
        return -jd.log_evidence(DENSE, dt=0.004, sigma=1, period=1, basis=jd.Fourier(beta, 8))

    optimiser, beta = optax.adam(optax.linear_schedule(0.2, 0.005, 150)), jnp.array(3.0)
    state = optimiser.init(beta)
    for _ in range(150):
        update, state = optimiser.update(loss(beta)[1], state)
        beta += update
    best = min(jnp.linspace(0.1, 4, 196), key=lambda beta: loss(beta)[0])
    assert 0.2 < best < 3.9
    assert beta == pytest.approx(float(best), abs=0.03)


def test_simulated_paths_have_the_right_law_at_coarse_steps():
    x = jd.simulate(lambda x: -4 * x, np.arange(40_001) * 0.25, sigma=2)
    assert x.dtype == np.float64
    assert x.var() == pytest.approx(0.5, rel=0.03)
    assert np.corrcoef(x[1:], x[:-1])[0, 1] == pytest.approx(np.exp(-1), abs=0.015)


def test_simulation_follows_itos_convention():
    x = jd.simulate(lambda x: 0.0, np.arange(20_001) * 0.1, lambda x: 2 ** (jnp.sin(x) / 2))
    grid = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    wanted = np.average(np.sin(grid), weights=2 ** -np.sin(grid))
    assert np.sin(x).mean() == pytest.approx(wanted, abs=0.06)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jd.simulate(jnp.sin, [0, 2, 1]), "increase"),
        (lambda: jd.simulate(jnp.sin, [0, 1], sigma=-1), "sigma"),
        (lambda: jd.simulate(lambda x: 1 + x**2, [0, 5]), "finite"),
        (lambda: jd.log_evidence(DENSE, sigma=1, period=1), "dt"),
        (lambda: jd.log_evidence(DENSE, dt=1, sigma=1, period=1, basis=jd.Fourier("fit")), "beta"),
        (lambda: jd.log_likelihood(jnp.sin, [0, np.inf], dt=1, sigma=1, period=1), "infinite"),
        (lambda: jd.log_likelihood(jnp.sin, [0, 1], dt=1, sigma=1, period=-1), "period"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
