"""The likelihood under a bias that changes, against closed forms and dense matrices."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats

import jaxdrift as jd
from jaxdrift._likelihood import lattice

pytestmark = pytest.mark.usefixtures("x64")
RNG = np.random.default_rng(0)


def test_the_ring_is_solved_as_a_matrix_exponential_would_and_so_is_its_gradient():
    up, down, slopes = np.exp(RNG.normal(1, 2, (3, 12, 2)))

    def dense(up, down):
        rates = jnp.roll(jnp.diag(up), 1, axis=1) + jnp.roll(jnp.diag(down), 1, axis=0)
        return jax.scipy.linalg.expm(rates - jnp.diag(rates.sum(axis=1)), max_squarings=40)[0]

    theirs = jax.vmap(dense, 1, 1)
    assert np.allclose(lattice.propagated(up, down, np), theirs(up, down), atol=1e-8)
    ours, wanted = (
        jax.vjp(f, up, down)[1](slopes) for f in (lattice.propagated_with_adjoint, theirs)
    )
    assert np.allclose(ours, wanted, atol=1e-6)
    assert not np.allclose(lattice.propagated(down, up, np), theirs(up, down), atol=0.01)


@pytest.mark.parametrize("stop", [-0.04, 0.013, 0.07])
def test_absorption_follows_the_reflection_principle(stop):
    one, flat = np.ones(1), np.zeros((64, 1))
    rings = lattice.Rings(
        one / 2, 0 * one, one, one / 200, 31 * one, one < 0, flat, stop * one, one > 0
    )
    field = lattice.Field(flat, flat + np.log(0.03**2))
    absorbed = lattice.chances(rings, field, partial(lattice.propagated, xp=np), np)[1]
    assert absorbed == pytest.approx(2 * stats.norm.cdf(-abs(stop) / 0.03), abs=0.004)


def steered(rows=150, spring=8.0, dt=0.3):
    """Ornstein and Uhlenbeck's process, with D = 1/2 and F = x², under a restraint that jumps."""
    centers, x = np.sin(np.arange(rows) / 3), np.zeros(rows)
    kept, means = np.exp(-(spring + 2) * dt / 2), spring * centers / (spring + 2)
    spread = np.sqrt((1 - kept**2) / (spring + 2))
    for row in range(1, rows):
        x[row] = RNG.normal(means[row - 1] + kept * (x[row - 1] - means[row - 1]), spread)
    return x, centers, stats.norm.logpdf(x[1:], means[:-1] + kept * (x - means)[:-1], spread).sum()


def test_a_moving_restraint_gives_the_closed_form_and_a_wrong_timing_does_not():
    x, centers, exact = steered()

    @jax.jit
    def total(centers):
        bias = jd.Harmonic(centers, 8.0)
        return jd.log_likelihood(lambda x: -x, x, dt=0.3, sigma=1.0, period=None, bias=bias)

    assert total(centers) == pytest.approx(exact, abs=0.02)
    assert total(np.roll(centers, -1)) < exact - 5


X = RNG.normal(0, 0.5, 13).cumsum()
HILLS = np.array([2, 4, 4, 7]) * 0.1 * 3, X[[2, 4, 5, 7]], 0.5, np.array([1, 0.5, 2, 1.5])


def by_matrices(times, centers, width, heights, cells=400):
    """On a fine ring, one exponential for each pair. Hills act from their own rows on."""
    nodes, total = np.arange(cells) * 2 * np.pi / cells, 0
    for row in range(len(X) - 1):
        at = X[row] + nodes
        apart = (at[:, None] - centers + np.pi) % (2 * np.pi) - np.pi
        energy = -2 * np.cos(at) + np.exp(-((apart / width) ** 2) / 2) @ (
            heights * (times < 0.3 * row + 0.01)
        )
        rise, rate = np.roll(energy, -1) - energy, 0.5 / nodes[1] ** 2
        rates = np.roll(np.diag(rate * np.exp(-rise / 2)), 1, axis=1) + np.roll(
            np.diag(rate * np.exp(rise / 2)), 1, axis=0
        )
        law = linalg.expm(0.3 * (rates - np.diag(rates.sum(axis=1))))[0] / nodes[1]
        total += np.log(np.interp(X[row + 1] - X[row], nodes, law, period=2 * np.pi))
    return total


def under(bias):
    options = {"dt": 0.3, "sigma": 1.0, "period": 2 * np.pi, "wrapped": True, "bias": bias}
    return jd.log_likelihood(lambda x: -jnp.sin(x), X, **options)


def test_hills_act_after_their_times_with_their_sign_and_differentiably():
    times, centers, width, heights = HILLS
    total = jax.jit(jax.value_and_grad(lambda h, t: under(jd.Hills(t, centers, width, h))))
    (value, slopes), exact = total(heights, times), by_matrices(*HILLS)
    assert value == pytest.approx(exact, abs=0.005)
    assert abs(total(-heights, times)[0] - exact) > 0.1
    assert all(abs(total(heights, times + shift)[0] - exact) > 0.05 for shift in (-0.3, 0.3))
    change = total(heights + 1e-4, times)[0] - total(heights - 1e-4, times)[0]
    assert slopes.sum() == pytest.approx(float(change) / 2e-4, rel=1e-4)
    assert total(0 * heights, times)[0] == pytest.approx(float(under(None)), abs=0.002)


def test_biases_add():
    def wall(x):
        return jnp.cos(2 * x)

    def both(x):
        return wall(x) + 2 * jnp.exp(-(((x - 0.3 + np.pi) % (2 * np.pi) - np.pi) ** 2) / 0.5)

    assert jax.jit(lambda: under(wall + jd.Hills([-1], [0.3], 0.5, 2)))() == pytest.approx(
        float(under(both)), abs=0.005
    )
