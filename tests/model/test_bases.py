import exact
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxdrift as jd
from jaxdrift._kernels.scale import _gamma
from jaxdrift._kernels.statistics import cell_statistics, dense_statistics, spread
from jaxdrift._model.priors import hierarchy
from jaxdrift._problem.increments import Increments

pytestmark = pytest.mark.usefixtures("x64")
FAMILIES = [(jd.Fourier(max_level=32), exact.fourier), (jd.Schauder(max_level=6), exact.schauder)]
dense = jax.jit(dense_statistics, static_argnums=2)


@pytest.fixture(scope="module")
def pairs():
    x = np.cumsum(np.random.default_rng(0).normal(0, 0.03, 20_001))
    return Increments(x[:-1] % 1, np.diff(x), np.full(20_000, 9e-4))


@pytest.mark.parametrize(("basis", "family"), FAMILIES)
def test_values_sizes_and_variances_are_the_papers(basis, family):
    y = np.arange(512) / 512
    design, sizes, xi2 = family(y, basis.max_level)
    theta = np.random.default_rng(1).normal(size=len(xi2))
    assert basis.sizes == tuple(sizes)
    np.testing.assert_allclose(basis.design(y - 3), design, atol=1e-10)
    np.testing.assert_allclose(basis.tabulate(jnp.array(theta), 512), design @ theta, atol=1e-10)
    np.testing.assert_allclose(hierarchy(basis, jd.Prior()).xi2(1.5), xi2)


@pytest.mark.parametrize("equilibrium", [False, True])
@pytest.mark.parametrize(("basis", "family"), FAMILIES)
def test_binned_statistics_match_the_design_matrix(basis, family, equilibrium, pairs):
    design = family(pairs.start, basis.max_level)[0]
    design -= equilibrium * family(np.arange(4096) / 4096, basis.max_level)[0].mean(axis=0)
    mu, gram = design.T @ pairs.increment, (design.T * pairs.step) @ design
    width = np.sqrt(np.diag(gram)) + 1e-6
    # Nearest-node binning is good to a few hundredths of a posterior standard deviation.
    for path, tolerance in ((pairs.occupation(4096), 0.05), (spread(*pairs, 4096), 1e-4)):
        found = dense(basis, path, equilibrium)
        assert np.abs((found.mu - mu) / width).max() < tolerance
        assert np.abs((found.gram - gram) / np.outer(width, width)).max() < tolerance / 10


@pytest.mark.parametrize("levels", [1, 8])
def test_sparse_schauder_factorisation_agrees_with_the_dense_one(levels, pairs):
    basis = jd.Schauder(beta=0.7, max_level=levels)
    prior, size = hierarchy(basis, jd.Prior()), basis.sizes[-1]
    path, variance = pairs.occupation(4096), 30 * prior.xi2(0.7)
    full, cells = dense(basis, path, False), cell_statistics(path, size)
    factor, tree = full.factor(variance), jax.jit(type(cells).factor)(cells, variance)
    np.testing.assert_allclose(
        tree.log_evidence(basis.sizes), factor.log_evidence(basis.sizes), atol=1e-8
    )
    solve = jax.jit(lambda factor, *inputs: jax.vmap(factor.solve, (None, 0))(*inputs))
    noise = np.vstack([np.zeros(size), np.eye(size)])
    for level in {levels // 2, levels - 1}:
        active = prior.active(level)
        found = np.asarray(solve(tree, active, noise))
        wanted = np.asarray(solve(factor, active, noise))
        np.testing.assert_allclose(found[0], wanted[0], atol=1e-9)
        roots = found[1:] - found[0], wanted[1:] - wanted[0]
        np.testing.assert_allclose(*(root.T @ root for root in roots), atol=1e-9)
    np.testing.assert_allclose(jax.jit(cells.energy)(found[0]), full.energy(found[0]))


@pytest.mark.parametrize("shape", [0.55, 3.0, 500.0])
def test_gamma_draws(shape):
    keys = jax.random.split(jax.random.key(0), 40_000)
    draws = jax.jit(jax.vmap(_gamma, (0, None)))(keys, jnp.array(shape))
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-3


def test_gaussian_prior_has_the_stated_precision():
    prior = hierarchy(jd.Fourier(max_level=3), jd.GaussianPrior(eta=0.02, kappa=3, p=2))
    frequency = np.array([0, 1, 1, 2, 2])
    np.testing.assert_allclose(
        1 / (prior.s2 * prior.xi2(prior.beta)), 0.02 * ((2 * np.pi * frequency) ** 4 + 3), 1e-6
    )
    assert list(np.isfinite(prior.log_level)) == [False, False, True]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jd.Fourier(beta=-1), "beta"),
        (lambda: jd.Fourier(beta="auto"), '"fit"'),
        (lambda: jd.Schauder(max_level=32), "max_level"),
        (lambda: jd.Prior(a=0), "a must"),
        (lambda: jd.Prior(s2=float("nan")), "s2"),
        (lambda: jd.Prior(level=0), "level"),
        (lambda: jd.Prior(tails="heavy"), "horseshoe"),
        (lambda: jd.Basis(lambda y: jnp.array([y, y]), [1.0]), "one scale for each"),
        (lambda: jd.Basis(lambda y: jnp.array([1 / y]), [1.0]), "finite"),
        (lambda: jd.Basis(lambda y: jnp.array([y, y]), [1, 1], sizes=[2, 1]), "sizes"),
        (lambda: hierarchy(jd.Schauder(), jd.GaussianPrior()), "Fourier"),
        (lambda: hierarchy(jd.Fourier(), jd.Prior(level=40)), "max_level"),
    ],
)
def test_bad_models_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
