"""The series on the line, and its exact posterior under normal tails."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from jaxdrift._data.observe import observe
from jaxdrift._geometry.one_d.regression import with_likelier_prior
from jaxdrift._kernels.cholesky import Gaussian
from jaxdrift._model.bases import Line
from jaxdrift._model.priors import LINE_PRIOR, hierarchy
from jaxdrift._problem.conjugate import Conjugate, over_scales
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import pose
from scripts.systems.line_systems import CIR, System


@pytest.mark.usefixtures("x64")
def test_the_lowest_level_is_straight_wherever_answers_are_given():
    basis, y = Line(max_level=4), np.arange(1000) / 1000
    theta = np.random.default_rng(0).normal(size=8)
    np.testing.assert_allclose(
        basis.tabulate(jnp.array(theta), 1000), basis.design(y) @ theta, atol=1e-12
    )
    np.testing.assert_allclose(basis.design(y[170:831])[:, 1], 4 * (y[170:831] - 0.5), atol=1e-4)
    assert abs(np.fft.rfft(basis.design(y)[:, 1]) / 1000)[16:].max() < 1e-4


def test_the_conjugate_posterior_matches_dense_normal_densities():
    rng, basis = np.random.default_rng(1), Line(max_level=3)
    design, prior = basis.design(rng.uniform(0.2, 0.8, 12)), hierarchy(basis, LINE_PRIOR)
    data = design[:, :4] @ [1, 8, 3, 0] + rng.normal(size=12)
    cases = list(over_scales(Gaussian(data @ design, design.T @ design), prior))
    logs, means = [], []
    for _, variance, log_weight in cases:
        for size, log_level in zip(prior.sizes, prior.log_level, strict=True):
            scaled = design * variance * (np.arange(6) < size)
            covariance = scaled @ design.T + np.eye(12)
            law = multivariate_normal(cov=covariance, allow_singular=True)
            logs.append(law.logpdf(data) + log_weight + log_level if variance[0] < 1e7 else -np.inf)
            means.append(scaled.T @ np.linalg.solve(covariance, data))
    true = np.exp(logs) / np.exp(logs).sum()
    found = Conjugate(cases, prior.sizes, prior.log_level)
    np.testing.assert_allclose(found.chances.ravel(), true, atol=1e-6)
    theta = found.draws(20_000, rng)[0]
    assert (abs(theta.mean(axis=0) - true @ means) < 4 * theta.std(axis=0) / 20_000**0.5).all()


def test_the_evidence_puts_the_prior_on_whichever_is_simple():
    def diffusion(x):
        return 1 + 0.8 * np.sin(3 * x)

    harmonic = System(
        lambda x: -x * diffusion(x) + 2.4 * np.cos(3 * x),
        lambda x: (2 * diffusion(x)) ** 0.5,
        0.01,
        0,
    )
    for system, wanted in ((CIR, "drift"), (harmonic, "density")):
        data = observe(system.paths(4000, 1)[0], None, system.step, None)
        problem, settings = with_likelier_prior(pose(data, Options("varying")))
        assert settings["prior_on"] == wanted
        assert settings["prior_probability"] > 0.8
        assert bool(problem.drift_unit) == (wanted == "drift")
