"""`post.model()` against the posterior's own curves, and inside the other JAX functions."""

from pathlib import Path

import jax
import numpy as np
import pytest
from cases import known, relaxing, wavy

import jaxdrift as jd
from scripts.systems.drifts import b1

SAVED = Path(__file__).parents[1] / "saved"
ANGLES = np.random.default_rng(0).random(300)


def on_the_line():
    return jd.Posterior(
        known(lambda x: 50 - x, 50 + relaxing(10, 500), 0.1, period=None, sigma=1.4)
    )


def on_a_circle():
    return jd.Posterior(known(b1, ANGLES, 0.01, sigma=wavy, blur=0.3))


@pytest.mark.parametrize("make", [on_the_line, on_a_circle])
def test_the_mean_and_the_draws_are_the_posteriors_curves(make):
    post = make()
    grid = post.grid(37)
    curves = post.drift(grid), post.diffusion(grid), post.free_energy(grid)
    read = jax.jit(lambda m: (m.drift(grid), m.sigma(grid), m.free_energy(grid)))
    means, stacks = read(post.model()), jax.vmap(read)(post.model(draws=40))
    for mean, stack, draws in zip(means, stacks, curves, strict=True):
        np.testing.assert_allclose(mean, draws.mean(axis=(0, 1)), atol=2e-3)
        np.testing.assert_allclose(stack, np.concatenate(draws), atol=2e-3)
    with pytest.raises(ValueError, match="from 1 to 40"):
        post.model(draws=41)


@pytest.mark.examples
def test_it_goes_into_the_other_functions():
    post = on_the_line()
    model = post.model()
    times = jd.timescales(model.drift, sigma=model.sigma, domain=model.domain, count=3)
    np.testing.assert_allclose(times, [one["median"] for one in post.timescales()], rtol=0.01)
    path = jd.simulate(model.drift, np.arange(3000) * 0.5, model.sigma, x0=70.0)[100:]
    assert (path.mean(), path.var()) == pytest.approx((50, 0.98), abs=0.15)
    wanted = jd.log_likelihood(lambda x: 50 - x, path, dt=0.5, sigma=1.4)
    assert jd.log_likelihood(model.drift, path, dt=0.5, sigma=model.sigma) == pytest.approx(
        wanted, abs=2
    )
    np.testing.assert_allclose(
        jax.vmap(jax.grad(model.free_energy))(x := np.array([40.0, 49.0, 60.0])),
        -2 * model.drift(x) / model.sigma(x) ** 2,
        rtol=0.01,
    )
    with pytest.raises(ValueError, match="vmap"):
        jd.simulate(post.model(draws=3).drift, [0, 1])


@pytest.mark.parametrize("name", ["joint", "line"])
def test_a_loaded_surface(name):
    post = jd.load(SAVED / f"format-3-{name}.nc")
    points, model, stack = post.grid(7), post.model(), post.model(draws=2)
    for curve in ("drift", "free_energy"):
        draws = getattr(post, curve)(points)
        tolerance = 0.01 * abs(draws).max()
        found = jax.jit(getattr(model, curve))(points)
        np.testing.assert_allclose(found, draws.mean(axis=(0, 1)), atol=tolerance)
        np.testing.assert_allclose(
            getattr(stack, curve)(points)[0], draws[0, 0], atol=3 * tolerance
        )
    sigma = model.sigma(points[3, 3])
    tensor = post.diffusion_tensor(points[3, 3]).mean(axis=(0, 1))
    np.testing.assert_allclose(sigma @ sigma.T / 2, tensor, atol=0.01 * tensor.max())
    with pytest.raises(ValueError, match="last axis of 2"):
        model.drift(0.5)
