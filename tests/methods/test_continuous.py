"""The sampler for dense data, against the exact posterior."""

import exact
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdrift as jd
from scripts.systems import drifts
from scripts.systems.reference_paths import simulate

GRID = np.arange(8) / 8 + 0.03
DT = 0.002
DENSE = {"dt": DT, "period": 1, "wrapped": False, "method": "continuous", "progress": False}
FOURIER = jd.Fourier(max_level=10), exact.fourier
SCHAUDER = jd.Schauder(max_level=5), exact.schauder


@pytest.fixture(scope="module")
def x():
    return simulate(drifts.main, 60, DT, seed=1)


def worst_z(post, truth):
    level = post.samples["level"][..., None] == np.arange(1, len(truth.levels) + 1)
    likely = truth.levels > 0.01
    return max(
        np.abs(exact.z_score(post.drift(GRID), truth.mean)).max(),
        np.abs(exact.z_score(level[..., likely], truth.levels[likely])).max(),
        abs(exact.z_score(np.log(post.samples["s2"]), truth.log_s2)),
    )


@pytest.mark.parametrize("jumps", ["gibbs", "walk"])
@pytest.mark.parametrize(("basis", "family"), [FOURIER, SCHAUDER])
def test_draws_match_the_exact_posterior(x, basis, family, jumps):
    truth = exact.posterior(family, basis.max_level, x, DT, GRID)
    post = jd.fit(x, sigma=1, basis=basis, jumps=jumps, draws=20_000, **DENSE)
    assert worst_z(post, truth) < 4.2
    np.testing.assert_allclose(post.mean(GRID), truth.mean, atol=0.02)


def test_the_comparison_notices_a_wrong_prior(x):
    truth = exact.posterior(exact.fourier, 10, x, DT, GRID)
    post = jd.fit(x, sigma=1, basis=FOURIER[0], prior=jd.Prior(c=0.07), draws=20_000, **DENSE)
    assert worst_z(post, truth) > 4.2


def test_a_users_basis_gives_the_posterior_of_the_built_in_one(x):
    def waves(y):
        angles = 2 * jnp.pi * y * jnp.arange(1, 10)
        return jnp.append(1, 2**0.5 * jnp.stack([jnp.sin(angles), jnp.cos(angles)], 1))

    basis = jd.Basis(waves, np.arange(1.0, 20) ** -2, sizes=range(1, 20, 2))
    post = jd.fit(x, sigma=1, basis=basis, draws=5000, **DENSE)
    assert worst_z(post, exact.posterior(exact.fourier, 10, x, DT, GRID)) < 4.2


def test_unknown_sigma_matches_quadrature_and_fixed_parts_stay_fixed(x):
    x = x[:40]
    post = jd.fit(x, prior=jd.Prior(level=1, s2=9.0), draws=10_000, **DENSE)
    log_tau = np.linspace(-9, -4, 2000)
    tau, steps = np.exp(log_tau), np.diff(x)
    precision = 1 / 9 + len(steps) * tau
    score = -len(steps) / 2 * log_tau - steps @ steps / (2 * tau) - (log_tau + 4.605) ** 2 / 32
    score += steps.sum() ** 2 / (2 * precision) - np.log(precision) / 2
    weights = np.exp(score - score.max())
    for power in (1, 2):
        wanted = np.average((log_tau + 6) ** power, weights=weights)
        found = (np.log(post.samples["sigma"] ** 2 * DT) + 6) ** power
        assert abs(exact.z_score(found, wanted)) < 4
    assert set(post.samples["level"].ravel()) == {1}
    assert set(post.samples["s2"].ravel()) == {9.0}
    assert "not_converged" not in {warning["code"] for warning in post.summary()["warnings"]}
