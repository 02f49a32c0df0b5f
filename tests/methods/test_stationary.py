"""The likelihood of the positions: against NumPy and quadrature, and in whole fits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import logsumexp

import jaxdrift as jd
from jaxdrift._data.observe import observe
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._likelihood.stationary import occupied
from jaxdrift._likelihood.transition import Process
from jaxdrift._model.bases import NODES
from scripts.systems.umbrella_systems import INERTIAL, SPRING, STEP, simulate

X = np.arange(2000) / 2000
WAVES = np.array([np.sin(2 * np.pi * X), np.cos(2 * np.pi * X)])
BIASES = [jd.Harmonic(center, 150) for center in (0.02, 0.3, 0.7)]
ENERGIES = np.array([b.spring / 2 * ((X - b.center + 0.5) % 1 - 0.5) ** 2 for b in BIASES])


def drawn_windows(rows):
    weights, rng = np.exp(-ENERGIES - WAVES[0]), np.random.default_rng(0)
    cells = np.array([rng.choice(len(X), rows, p=w / w.sum()) for w in weights])
    return cells, Evidence(observe(list(X[cells]), dt=1, period=1, bias=BIASES))


def plain_likelihood(energy, cells, sizes, sign=1):
    totals = logsumexp(-energy[..., None, :] - sign * ENERGIES, axis=-1)
    return -(energy[..., cells].mean(axis=-1) + totals) @ sizes


@pytest.mark.usefixtures("x64")
def test_the_likelihood_is_the_plain_sum_and_lowers_for_cuda():
    cells, evidence = drawn_windows(1000)
    sizes, x = np.array([40.0, 10, 25]), evidence.units.origin + np.arange(NODES) / NODES
    seen = occupied(evidence.histograms, sizes)

    def score(height):
        return seen.log_likelihood(Process(-np.pi * height * jnp.cos(2 * np.pi * x), None, 1.0), 0)

    right, wrong = (
        np.diff(plain_likelihood(np.outer([0, 1.5], WAVES[0]), cells, sizes, sign))[0]
        for sign in (1, -1)
    )
    assert score(1.5) - score(0.0) == pytest.approx(right, abs=0.02)
    assert abs(wrong - right) > 5
    module = jax.export.export(jax.jit(jax.grad(score)), platforms=["cuda"])(1.0).mlir_module()
    assert "callback" not in module


def test_the_draws_follow_the_posterior_by_quadrature():
    """With one harmonic and a prior as good as flat, there are two coefficients."""
    cells, evidence = drawn_windows(40)
    model = {"basis": jd.Fourier(max_level=2), "prior": jd.Prior(level=2, s2=1e6)}
    options = {"dt": 1, "period": 1, "method": "stationary", "draws": 1500, "progress": False}
    post = jd.fit(list(X[cells]), bias=BIASES, **model, **options)
    drawn = (post.free_energy(X) @ WAVES.T).reshape(-1, 2) * 2 / len(X)
    grid = np.stack(np.meshgrid(*[np.linspace(-3, 4, 50)] * 2), axis=-1).reshape(-1, 2)

    def moments(sizes):
        logs = plain_likelihood(grid @ WAVES, cells, sizes)
        weights = np.exp(logs - logsumexp(logs))
        return weights @ grid, np.sqrt(weights @ grid**2 - (weights @ grid) ** 2)

    mean, spread = moments(evidence.as_given.sizes)
    assert np.all(abs(drawn.mean(axis=0) - mean) < 0.15 * spread)
    np.testing.assert_allclose(drawn.std(axis=0), spread, rtol=0.1)
    assert np.all(drawn.std(axis=0) > 1.25 * moments(2 * evidence.as_given.sizes)[1])


@pytest.mark.examples
def test_windows_with_inertia_give_f_and_the_long_time_d_and_save(tmp_path):
    biases = [jd.Harmonic(center, SPRING) for center in INERTIAL.centers(24)]
    paths, grid = simulate(INERTIAL, 24, 100, 4000), INERTIAL.centers(40)
    post = jd.fit(paths, dt=STEP, period=2 * np.pi, bias=biases, progress=False)
    summary = post.summary()
    assert (summary["method"], summary["warnings"]) == ("stationary", [])
    assert "memory" in summary["settings"]["reason"]
    assert np.std(post.free_energy(grid).mean((0, 1)) - INERTIAL.energy(grid)) < 0.3
    found = np.mean(post.diffusion(grid) ** 2 / 2, axis=(0, 1))
    np.testing.assert_allclose(found, INERTIAL.diffusion(grid), rtol=0.2)
    assert summary["trust"]["rates"]["grade"] == "rough"
    post.save(tmp_path / "fit.nc")
    assert jd.load(tmp_path / "fit.nc").summary() == summary
    post.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert (
        page.index("The free energy.") < page.index("Two routes to D") < page.index("The drift b")
    )


def test_two_free_particles_are_flat_once_the_shell_is_removed():
    centers, rng = np.linspace(0.4, 1.2, 12), np.random.default_rng(0)
    r = np.linspace(0.05, 2, 4000)
    weights = r**2 * np.exp(-200 * (r - centers[:, None]) ** 2)
    paths = [rng.choice(r, 4000, p=w / w.sum()) for w in weights]
    biases = [jd.Harmonic(center, 400) for center in centers]
    post = jd.fit(paths, dt=2, period=None, bias=biases, radial=True, progress=False)
    assert np.ptp(post.free_energy(centers, radial=True).mean((0, 1))) < 0.25
    assert np.ptp(post.free_energy(centers).mean((0, 1))) > 1.9
    (warning,) = post.warnings
    assert "save the coordinate every 0.2" in warning.message
    grades = [found["grade"] for found in post.summary()["trust"].values()]
    assert grades == ["good", *["unusable"] * 3]


def test_a_pull_has_no_stationary_density():
    x = lfilter([1], [1, -1], np.random.default_rng(0).normal(size=200))
    with pytest.raises(ValueError, match="steady state"):
        jd.fit(x, dt=1, period=None, bias=jd.Pull(1.0), method="stationary", progress=False)
