"""The moves' uniform draws, against SplitMix64 in whole numbers and against their law."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxdrift._kernels import uniform

pytestmark = pytest.mark.usefixtures("x64")


def plain_splitmix(state, count):
    for _ in range(count):
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        yield z ^ z >> 31


def draws(keys, dtype=float):
    like = jnp.zeros((), dtype)
    return np.asarray(jax.vmap(lambda key: uniform.uniforms(key, (200,), like))(keys))


def least_p(u):
    """Of uniformity on the square, for neighbours within a key's draws and between keys."""
    pairs = [(u[:, ::2], u[:, 1::2]), (u[::2], u[1::2])]
    counts = (np.histogram2d(a.ravel(), b.ravel(), 32, [(0, 1)] * 2)[0] for a, b in pairs)
    return min(stats.chisquare(table.ravel()).pvalue for table in counts)


@pytest.mark.parametrize("seed", [0, 1234567, 2**64 - 1])
def test_the_bits_are_splitmix64s(seed):
    found = uniform.splitmix(jnp.asarray(np.uint64(seed)), 50)
    assert found.tolist() == list(plain_splitmix(seed, 50))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_draws_are_uniform_and_independent_even_for_consecutive_seeds(dtype):
    u = draws(jax.vmap(jax.random.key)(jnp.arange(2000)), dtype)
    assert u.dtype == dtype
    assert least_p(u) > 1e-3


@pytest.mark.parametrize("impl", ["threefry2x32", "rbg", "unsafe_rbg"])
def test_any_kind_of_key_serves_and_grouping_changes_no_draw(impl):
    keys = jax.random.split(jax.random.key(0, impl=impl), 2000)
    u = draws(keys)
    assert least_p(u) > 1e-3
    np.testing.assert_array_equal(u[7:9], draws(keys[7:9]))


def test_draws_without_the_mixing_fail(monkeypatch):
    monkeypatch.setattr(uniform, "MULTIPLIERS", (np.uint64(1), np.uint64(1)))
    assert least_p(draws(jax.random.split(jax.random.key(0), 2000))) < 1e-9


def test_the_extreme_bits_stay_inside_the_interval(monkeypatch):
    ends = jnp.asarray(np.array([0, 2**64 - 1], np.uint64))
    monkeypatch.setattr(uniform, "splitmix", lambda seed, count: ends)
    low, high = uniform.uniforms(jax.random.key(0), (2,), jnp.zeros(()))
    assert 0 < low == 1 - high
