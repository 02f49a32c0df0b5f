"""The likelihood, time scales and paths of models with closed forms, in float32."""

import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxdrift as jd

ROWS = 3000


def cir_law(x, dt, k, m, s):
    c = 2 * k / (s**2 * -np.expm1(-k * dt))
    return stats.ncx2(4 * k * m / s**2, 2 * c * x * np.exp(-k * dt), scale=1 / (2 * c))


def ou_law(x, dt, k, m, s):
    return stats.norm(m + (x - m) * np.exp(-k * dt), s * np.sqrt(-np.expm1(-2 * k * dt) / (2 * k)))


def gbm_law(x, dt, k, m, s):
    return stats.lognorm(s * np.sqrt(dt), scale=x * np.exp((k - s**2 / 2) * dt))


def cir(k, m, s):
    return lambda x: k * (m - x), lambda x: s * jnp.sqrt(x)


def ou(k, m, s):
    return lambda x: k * (m - x), s


def gbm(k, m, s):
    return lambda x: k * x, lambda x: s * x


LAWS = {cir: cir_law, ou: ou_law, gbm: gbm_law}


def exact_path(model, steps, k, m, s):
    rng, x = np.random.default_rng(0), [m]
    for dt in np.broadcast_to(steps, ROWS - 1):
        kept = np.exp(-k * dt)
        if model is cir:
            c = 2 * k / (s**2 * (1 - kept))
            x.append(rng.noncentral_chisquare(4 * k * m / s**2, 2 * c * x[-1] * kept) / (2 * c))
        elif model is ou:
            x.append(rng.normal(m + (x[-1] - m) * kept, s * np.sqrt((1 - kept**2) / (2 * k))))
        else:
            x.append(x[-1] * np.exp(rng.normal((k - s**2 / 2) * dt, s * dt**0.5)))
    return np.array(x)


def closed_form(model, x, steps, p):
    return LAWS[model](x[:-1], steps, *p).logpdf(x[1:]).sum()


def likelihood(p, x, model, **times):
    drift, sigma = model(*p)
    return jd.log_likelihood(drift, x, sigma=sigma, period=None, **times)


jitted = jax.jit(likelihood, static_argnums=2)


@pytest.mark.parametrize(
    ("model", "dt", "p"),
    [
        (cir, 0.1, (1.0, 1.0, 1.3)),
        (cir, 2.0, (1.0, 1.0, 1.7)),
        (cir, 1 / 12, (0.2, 0.05, 0.08)),
        (ou, 1e-4, (1.0, 0.0, 1.0)),
        (ou, 50.0, (1.0, 1000.0, 1.0)),
        (gbm, 0.1, (0.13, 1.0, 0.5)),
    ],
)
def test_likelihoods_match_closed_forms_eagerly_and_under_jit(model, dt, p):
    x = exact_path(model, dt, *p)
    wanted = closed_form(model, x, dt, p)
    assert likelihood(p, x, model, dt=dt) == pytest.approx(wanted, abs=0.5)
    assert jitted(p, x, model, dt=dt) == pytest.approx(wanted, abs=0.5)


@pytest.mark.examples
def test_irregular_traced_times_and_the_gradient():
    steps, p = np.random.default_rng(1).exponential(0.3, ROWS - 1) + 1e-3, np.array([1, 1, 1.3])
    x, t = exact_path(cir, steps, *p), np.append(0, steps.cumsum())
    p *= 1.1
    value, gradient = jax.jit(jax.value_and_grad(likelihood), static_argnums=2)(p, x, cir, t=t)
    ends = [[closed_form(cir, x, steps, p + s * e) for s in (1e-5, -1e-5)] for e in np.eye(3)]
    assert value == pytest.approx(closed_form(cir, x, steps, p), abs=0.5)
    np.testing.assert_allclose(gradient, -np.diff(ends)[:, 0] / 2e-5, rtol=0.02, atol=1)


def test_the_volatility_index():
    files = sorted(Path(os.environ.get("JAXDRIFT_DATA", "absent")).glob("**/vix.csv"))
    if not files:
        pytest.skip("JAXDRIFT_DATA names no folder with vix.csv")
    x = np.loadtxt(files[0], delimiter=",", skiprows=1, usecols=-1)[:6298]
    for model, values, p in [(cir, x, (4.5, 20.0, 4.7)), (ou, np.log(x), (4.0, 2.93, 0.98))]:
        wanted = closed_form(model, values, 1 / 252, p)
        assert jitted(p, values, model, dt=1 / 252) == pytest.approx(wanted, abs=0.5)


def test_a_model_that_does_not_exist_at_the_data_is_named_or_nan():
    x, p = exact_path(cir, 0.1, 1.0, 1.0, 1.3) - 0.5, (1.0, 1.0, 1.3)
    with pytest.raises(ValueError, match="sigma is not positive"):
        likelihood(p, x, cir, dt=0.1)
    assert np.isnan(jitted(p, x, cir, dt=0.1))


def test_values_piled_at_a_zero_of_sigma_give_nan_and_no_wrong_number():
    p = (1.0, 1.0, 2.8)
    assert np.isnan(jitted(p, exact_path(cir, 0.1, *p), cir, dt=0.1))


def fourier_times(drift, count):
    """Of a periodic drift with sigma = 1, from the generator in a basis of waves."""
    k, x = np.arange(-60, 61), np.arange(1024) / 1024 * 2 * np.pi
    generator = (np.fft.fft(drift(x)) / 1024)[k[:, None] - k] * 1j * k - np.diag(k**2 / 2)
    return 1 / np.sort(-np.linalg.eigvals(generator).real)[1 : count + 1]


@pytest.mark.parametrize(
    ("drift", "sigma", "domain", "wanted"),
    [
        (lambda x: 2 * (1000 - x), 1.0, (995, 1005), [1 / 2, 1 / 4, 1 / 6]),
        (lambda x: 0.0, 1.0, (0, 1), 2 / np.pi**2 / np.array([1, 4, 9])),
        (*cir(1, 1, 1.3), (0, 30), [1, 1 / 2, 1 / 3]),
        (lambda x: 0.3 - x, lambda x: jnp.sqrt(x * (1 - x)), (0, 1), [1, 1 / 3, 1 / 6]),
        # Kramers' time with its first correction, over 50 kT. The others are lost in rounding.
        (
            lambda x: 200 * x * (1 - x**2),
            2**0.5,
            (-2, 2),
            [np.pi * np.exp(50) / 80_000**0.5 * (1 + 3 / 400), np.nan, np.nan],
        ),
    ],
    ids=["Ornstein-Uhlenbeck", "box", "Cox-Ingersoll-Ross", "Jacobi", "double well"],
)
def test_time_scales_on_the_line(drift, sigma, domain, wanted):
    found = jd.timescales(drift, sigma=sigma, domain=domain, count=3)
    np.testing.assert_allclose(found, wanted, rtol=2e-3)


@pytest.mark.examples
@pytest.mark.parametrize(("push", "depth"), [(0.0, 0.0), (10.0, 0.0), (1.0, 3.0), (0.0, 6.0)])
def test_time_scales_on_a_circle_and_their_gradient(push, depth):
    wanted, above, below = (
        fourier_times(lambda x, d=d: push - d * np.sin(3 * x), 3)
        for d in depth + np.array([0, 1e-4, -1e-4])
    )
    found, slope = times_and_slope(push, depth)
    np.testing.assert_allclose(found, wanted, rtol=2e-3)
    np.testing.assert_allclose(slope, (above - below) / 2e-4, rtol=0.01, atol=2e-3)


@jax.jit
def times_and_slope(push, depth):
    def times(depth):
        return jd.timescales(
            lambda x: push - depth * jnp.sin(3 * x), sigma=1, period=2 * np.pi, count=3
        )

    return jax.jvp(times, (depth,), (jnp.ones_like(depth),))


def test_a_well_too_narrow_for_the_grid_is_named():
    with pytest.raises(ValueError, match="too narrow"):
        jd.timescales(lambda x: -x, sigma=1.0, domain=(-1000, 1000), count=3, nodes=512)


def test_a_square_root_process_is_simulated_with_its_variance_and_its_gradient():
    def variance(s, **options):
        drift, sigma = cir(1, 1, s)
        return jd.simulate(drift, np.arange(40_001) * 0.5, sigma, 1.0, **options).var()

    assert variance(1.3) == pytest.approx(0.845, rel=0.05)
    assert jax.grad(variance)(1.3, substeps=16) == pytest.approx(1.3, rel=0.1)


def test_a_narrow_well_far_from_zero_keeps_its_width_in_float32():
    t = np.arange(20_001) * 0.1
    path = jax.jit(lambda s: jd.simulate(lambda x: 1e4 - x, t, s, 1e4, substeps=64))(0.01 * 2**0.5)
    assert path.dtype == np.float32
    assert np.asarray(path, float).std() == pytest.approx(0.01, rel=0.05)
