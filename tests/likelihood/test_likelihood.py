"""The transition density and the noise filter, against closed forms and another solver."""

import dataclasses

import exact
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm

import jaxdrift as jd
from jaxdrift._data.observe import observe
from jaxdrift._likelihood import layout, short, transition
from jaxdrift._likelihood.euler import euler_sums
from jaxdrift._likelihood.exponential import exponential, squared, squared_with_adjoint
from jaxdrift._likelihood.resolution import Resolution
from jaxdrift._likelihood.transition import Process
from jaxdrift._problem.increments import Increments
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import pose
from scripts.systems import drifts
from scripts.systems.reference_paths import simulate

pytestmark = pytest.mark.usefixtures("x64")


def sigma_of(x):
    return 2 ** (0.5 * (jnp if isinstance(x, jax.Array) else np).sin(2 * np.pi * x))


def ou_path(rng, times, rate, sigma):
    x, density = [0.0], 0.0
    for step in np.diff(times):
        mean = x[-1] * np.exp(-rate * step)
        spread = sigma * np.sqrt(-np.expm1(-2 * rate * step) / (2 * rate))
        x.append(rng.normal(mean, spread))
        density += norm.logpdf(x[-1], mean, spread)
    return np.array(x), density


@pytest.mark.parametrize("dt", [1e-6, 0.01, 2.0])
@pytest.mark.parametrize("wrapped", [True, False])
def test_constant_drift(dt, wrapped):
    steps = np.random.default_rng(0).normal(1.5 * dt, 3 * dt**0.5, 100)
    x = np.append(0, np.cumsum(steps))
    turns = 6.0 * np.arange(-20, 21) if wrapped else np.zeros(1)
    wanted = np.log(norm.pdf(steps[:, None] + turns, 1.5 * dt, 3 * dt**0.5).sum(axis=1)).sum()
    x = x % 6 if wrapped else x
    found = jd.log_likelihood(lambda x: 1.5, x, dt=dt, sigma=3, period=6, wrapped=wrapped)
    assert found == pytest.approx(wanted, abs=1e-5)


def test_a_deep_well_is_nearly_harmonic():
    x, wanted = ou_path(np.random.default_rng(1), np.arange(101) * 1e-3, 2000, 1)

    def well(x):
        angle = 2 * jnp.pi * x
        return -2000 * (8 * jnp.sin(angle) - jnp.sin(2 * angle)) / (12 * jnp.pi)

    found = jd.log_likelihood(well, x % 1, dt=1e-3, sigma=1, period=1)
    assert found == pytest.approx(wanted, abs=1e-3)


def test_a_drift_on_the_line_at_irregular_times():
    rng = np.random.default_rng(2)
    t = np.cumsum(rng.uniform(0.05, 2, 101))
    x, wanted = ou_path(rng, t, 0.8, 3)
    found = jd.log_likelihood(lambda x: -0.8 * (x - 50), x + 50, t, sigma=3, period=None)
    assert found == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize(("laps", "sigma"), [(1, np.ones_like), (1, sigma_of), (3, sigma_of)])
def test_against_a_fine_grid_solver(laps, sigma):
    cells = 100
    index = np.cumsum(np.random.default_rng(3).integers(-25, 26, 101))
    wanted = []
    for scale in (1, 2):
        table = exact.grid_transitions(drifts.torsion, sigma, 0.03, cells * scale, laps)
        nodes = index * scale % len(table)
        wanted.append(np.log(table[nodes[:-1], nodes[1:]]).sum())
    options = {"dt": 0.03, "period": 1, "wrapped": laps == 1}
    given = 1 if sigma is np.ones_like else sigma
    found = jd.log_likelihood(drifts.torsion, index / cells, sigma=given, **options)
    extrapolated = (4 * wanted[1] - wanted[0]) / 3
    assert abs(found - extrapolated) < 0.02 < abs(wanted[0] - extrapolated)


@pytest.mark.parametrize(("wrapped", "laps"), [(True, 1), (False, 5)])
def test_the_density_integrates_to_one(wrapped, laps):
    ends = 0.2 + (np.arange(64 * laps) + 0.5) / 64 - laps / 2

    def density(end):
        options = {"dt": 0.1, "sigma": 1, "period": 1, "wrapped": wrapped}
        return jnp.exp(jd.log_likelihood(drifts.torsion, jnp.array([0.2, end]), **options))

    assert jax.vmap(density)(ends).sum() / 64 == pytest.approx(1, abs=1e-6)


def test_the_short_step_expansion_matches_the_modes():
    x = simulate(drifts.b1, 0.2, 1e-3, seed=4, sigma=sigma_of)
    options = {"dt": 1e-3, "sigma": sigma_of, "period": 1, "wrapped": True}

    def each(modes):
        one = jax.vmap(lambda pair: jd.log_likelihood(drifts.b1, pair, modes=modes, **options))
        return jax.jit(one)(np.stack([x[:-1], x[1:]], axis=1))

    expanded, spectral = each(15), each(80)
    euler = norm.logpdf(np.diff(x), 1e-3 * drifts.b1(x[:-1]), 1e-3**0.5 * sigma_of(x[:-1]))
    assert 0 < abs(expanded - spectral).mean() < 0.03 * abs(euler - spectral).mean()


@pytest.mark.parametrize(("wild", "wrapped"), [(0.5, True), (1e6, False)])
def test_a_wild_value_is_finite_and_has_no_pull(wild, wrapped):
    x = simulate(drifts.b1, 0.4, 0.002, seed=5)
    spoilt, missing = x.copy(), x.copy()
    spoilt[100] += wild
    missing[100] = np.nan

    def total(size, x):
        options = {"dt": 0.002, "sigma": 1, "period": 1, "wrapped": wrapped}
        return jd.log_likelihood(lambda x: size * drifts.b1(x), x, **options)

    (value, slope), (clean, wanted) = (jax.value_and_grad(total)(1.0, x) for x in (spoilt, missing))
    assert value == pytest.approx(float(clean) + 2 * np.log(1e-9), abs=1e-3)
    assert slope == pytest.approx(float(wanted), abs=1e-3)


def test_eulers_likelihood_is_that_of_gaussian_steps():
    x = simulate(drifts.b1, 1, 1e-3, seed=6)
    problem = pose(observe(x, None, 1e-3, 1, False), Options())
    pairs = euler_sums(problem, 2048)
    grid = np.arange(2048) / 2048
    start = np.rint(problem.pairs.start * 2048) / 2048
    found, wanted = [], []
    for size, sigma2 in ((1, 1e-3), (0.3, 2e-3)):
        g = size * np.log(sigma_of(grid))
        found.append(pairs.log_likelihood(Process(size * drifts.b1(grid), g, sigma2), 0.0))
        variance = sigma2 * sigma_of(start) ** (2 * size)
        push = size * (drifts.b1(start) + np.pi * np.log(2) * np.cos(2 * np.pi * start))
        wanted.append(norm.logpdf(np.diff(x), variance * push, np.sqrt(variance)).sum())
    assert found[0] - found[1] == pytest.approx(wanted[0] - wanted[1], abs=1e-3)


def test_the_expansion_cannot_be_exploited_where_it_fails():
    x = simulate(drifts.weak, 0.01, 1e-5, seed=6)
    pairs, grid = (
        short.bin_short(x[:-1] % 1, np.diff(x), np.ones(1000), 1.0),
        np.arange(2048) / 2048,
    )
    honest = pairs.log_likelihood(Process(0 * grid, None, 1e-5))
    steep = 1e3 * np.sin(2 * np.pi * grid) ** 3 + 30 * np.sin(400 * np.pi * grid)
    for g in (0 * grid, steep / 100, np.sin(400 * np.pi * grid)):
        assert pairs.log_likelihood(Process(steep, g, 1e-5)) < honest + 500


def test_too_sharp_a_drift_says_so():
    def total(size, modes=None):
        options = {"dt": 0.1, "sigma": 1, "period": 1, "modes": modes}
        return jd.log_likelihood(lambda x: size * drifts.b1(x), np.array([0.25, 0.26]), **options)

    assert np.isnan(jax.jit(total)(1000.0))
    with pytest.raises(ValueError, match="modes"):
        total(1000.0, modes=47)


def test_a_drift_too_sharp_for_the_modes_gains_nothing_by_ringing(monkeypatch):
    x = 0.25 + np.random.default_rng(0).normal(0, 0.01, 200)
    problem = pose(observe(x, None, 1.0, 1, True), Options(sigma=0.1))
    problem = dataclasses.replace(problem, survey=problem.survey._replace(sigma2=0.01))
    pairs = layout.pair_layout(problem, Resolution(15))
    forces = np.geomspace(10, 3000, 200)[:, None] * np.cos(2 * np.pi * np.arange(512) / 512)

    def best_density():
        scores = jax.lax.map(lambda f: pairs.log_likelihood(Process(f, None, 0.01), 0.0), forces)
        return np.exp(np.nanmax(scores) / 199)

    no_true_density_beats = norm.pdf(0, 0, 0.01) * np.exp(-0.5)
    assert best_density() < 1.05 * no_true_density_beats
    monkeypatch.setattr(transition, "RINGING", np.inf)
    assert best_density() > 1.5 * no_true_density_beats


@pytest.mark.parametrize("times", ["regular", "gaps", "irregular"])
@pytest.mark.parametrize("wrapped", [True, False])
def test_the_fits_fast_layout_matches_the_direct_density(times, wrapped):
    rng, x = np.random.default_rng(6), simulate(drifts.b1, 40, 1e-3, seed=6)
    gaps = {"regular": [50], "gaps": [50] * 8 + [100, 350], "irregular": np.arange(10, 90)}[times]
    index = np.cumsum(rng.choice(gaps, 300))
    x, t = x[index], index * 1e-3
    problem = pose(observe(x, t, None, 1, wrapped), Options(sigma=1))
    pairs = layout.pair_layout(problem, Resolution(23, per_octave=4))
    process = Process(drifts.b1(jnp.arange(2048) / 2048), None, problem.sigma2)
    pairs = dataclasses.replace(pairs, floor=1e-9)
    found = jax.jit(type(pairs).log_likelihood)(pairs, process, 0.0)
    wanted = jd.log_likelihood(drifts.b1, x, t, sigma=1, period=1, wrapped=wrapped)
    assert found == pytest.approx(float(wanted), abs=0.01)


@pytest.mark.parametrize("gaps", [[1.0], [1.0] * 20 + [2, 40], np.linspace(0.5, 2, 77)])
@pytest.mark.parametrize("noise", [0.002, 0.02])
def test_the_filter_matches_a_kalman_filter(gaps, noise):
    rng = np.random.default_rng(7)
    t = np.cumsum(rng.choice(gaps, 2000)) * 1e-3
    y = 0.5 + ou_path(rng, t, 200, 1)[0] + rng.normal(0, noise, len(t))
    problem = pose(observe([y[:900], y[900:]], [t[:900], t[900:]], None, 1), Options(1, noise))
    filtered = layout.filter_layout(problem, Resolution(63, overlap=16))
    assert filtered.weight.shape[1] > 1
    grid = jnp.arange(2048) / 2048 - 0.5
    force = -200 * grid * jax.scipy.special.ndtr((0.42 - abs(grid)) / 0.02)
    evaluate = jax.jit(type(filtered).log_likelihood)
    found = evaluate(filtered, Process(force, None, problem.sigma2), noise**2)
    parts = slice(900), slice(900, None)
    wanted = sum(exact.kalman(y[part], t[part], 200, 0.5, 1, noise) for part in parts)
    # Rounding 2,000 observations to the filter's table has a standard error of 0.01.
    assert found == pytest.approx(wanted, abs=0.04)


@pytest.mark.parametrize("harmonic", [3, 12, 24])
def test_bridge_sums_give_the_exact_score_of_a_harmonic_that_simpsons_rule_aliases(harmonic):
    """At zero drift the score is U(end) - U(start) - tau E[U''] / 2, along a Brownian bridge."""
    rng, wave = np.random.default_rng(7), 2 * np.pi * harmonic
    start, tau = rng.random(400), rng.uniform(1e-5, 1.4e-3, 400)
    move, share = rng.normal(0, tau**0.5), (np.arange(500)[:, None] + 0.5) / 500
    blur = np.exp(-(wave**2) * tau * share * (1 - share) / 2)
    bend = (wave * np.cos(wave * (start + share * move)) * blur).mean(axis=0)
    scores = (np.cos(wave * start) - np.cos(wave * (start + move))) / wave - tau * bend / 2
    force = np.sin(wave * np.arange(2048) / 2048)

    def error(sums):
        score = jax.grad(lambda size: sums.log_likelihood(Process(size * force, None, 1.0)))(0.0)
        return abs(score - scores.sum()) / np.linalg.norm(scores)

    assert error(short.bin_bridges(Increments(start, move, tau), 1.0, 1.0, 2048)) < 0.1
    assert (error(short.bin_short(start, move, tau, 1.0)) > 0.5) == (harmonic == 24)


def test_brisk_squaring_has_the_value_and_gradient_of_the_plain_kind():
    rng = np.random.default_rng(8)
    blocks = [rng.normal(size=(n, 5, 5)) - 300 * np.diag(np.arange(5.0)) for n in (1, 2)]

    def total(blocks, squaring):
        return sum(jnp.sin(part).sum() for part in exponential(blocks, 0.7, squaring))

    plain, adjoint = (
        jax.value_and_grad(total)(blocks, kind) for kind in (squared, squared_with_adjoint)
    )
    assert plain[0] == pytest.approx(sum(np.sin(expm(0.7 * b) - np.eye(5)).sum() for b in blocks))
    for wanted, found in zip(*map(jax.tree.leaves, (plain, adjoint)), strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-10)
