"""The transition laws and filters, against closed forms."""

import numpy as np
import pytest
from cases import known, path, wavy
from scipy import stats

from jaxdrift._api.posterior import Posterior
from jaxdrift._notices import JaxdriftWarning
from scripts.systems.drifts import torsion

RATE, SIGMA, CENTRE = 2.0, 0.7, 5.0


def spring(x):
    return -RATE * (x - CENTRE)


def spring_step(dt):
    """The Ornstein-Uhlenbeck process's decay and added variance."""
    return np.exp(-RATE * dt), SIGMA**2 * -np.expm1(-2 * RATE * dt) / (2 * RATE)


def spring_path(t, start=0.0):
    x, rng = [start], np.random.default_rng(0)
    for decay, variance in zip(*spring_step(np.diff(t)), strict=True):
        x.append(decay * x[-1] + variance**0.5 * rng.normal())
    return CENTRE + np.array(x)


def spring_fit(dt, **options):
    wide = CENTRE + np.linspace(-1.8, 1.8, 50)
    wide = np.append(wide, np.random.default_rng(0).normal(CENTRE, 0.35, 2000))
    return known(spring, wide, dt, period=None, sigma=SIGMA, shape=(1, 1), **options)


def kalman(y, t, noise):
    """Predictive log densities, and the smoothed means and standard deviations."""
    y, (decay, added) = y - CENTRE, spring_step(np.diff(t))
    mean, variance, ahead, logs = [y[0]], [noise**2], [], []
    for value, a, q in zip(y[1:], decay, added, strict=True):
        m, v = a * mean[-1], a**2 * variance[-1] + q
        logs.append(-0.5 * ((value - m) ** 2 / (v + noise**2) + np.log(2 * np.pi * (v + noise**2))))
        ahead.append((m, v))
        mean.append(m + v / (v + noise**2) * (value - m))
        variance.append(v * noise**2 / (v + noise**2))
    for k in range(len(y) - 2, -1, -1):
        gain = variance[k] * decay[k] / ahead[k][1]
        mean[k] += gain * (mean[k + 1] - ahead[k][0])
        variance[k] += gain**2 * (variance[k + 1] - ahead[k][1])
    return np.array(logs), CENTRE + np.array(mean), np.sqrt(variance)


@pytest.mark.parametrize("dt", [1e-5, 0.01, 0.1, 3.0])
def test_predictive_density_of_a_spring(dt):
    x = spring_path(np.arange(2000) * dt)
    decay, variance = spring_step(dt)
    expected = stats.norm.logpdf(x[1:], CENTRE + decay * (x[:-1] - CENTRE), variance**0.5).mean()
    assert Posterior(spring_fit(dt)).log_predictive(x) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("dt", [1e-4, 0.2])
def test_residuals_of_a_spring_are_its_shocks(dt):
    t = np.cumsum(np.random.default_rng(1).exponential(dt, 3000))
    x = spring_path(t)
    decay, variance = spring_step(np.diff(t))
    shocks = (x[1:] - CENTRE - decay * (x[:-1] - CENTRE)) / variance**0.5
    found = Posterior(known(spring, x, t=t, period=None, sigma=SIGMA)).checks()["residuals"]
    assert np.sqrt(np.mean((found["z"] - shocks) ** 2)) < 0.02
    np.testing.assert_array_equal(found["x"], x[:-1])


@pytest.mark.parametrize("wrapped", [False, True])
def test_windings_count_only_for_an_unwrapped_path(wrapped):
    def drift(x):
        return 4 + 1.5 * np.sin(2 * np.pi * x)

    x = path(drift, np.arange(3000) * 0.2)
    post = Posterior(known(drift, x % 1 if wrapped else x, 0.2, shape=(1, 1)))
    moves = np.diff(x)
    # So long a step forgets the angle, and leaves a nearly normal move.
    expected = np.log(post.density(x)).mean() - (not wrapped) * stats.norm(0, moves.std()).entropy()
    assert post.log_predictive(x % 1 if wrapped else x) == pytest.approx(expected, abs=0.02)


def test_predictive_density_is_per_unit_of_x_after_a_logarithm():
    x = spring_path(np.arange(500) * 0.05)
    plain = Posterior(known(spring, x, 0.05, period=None, sigma=SIGMA))
    logged = Posterior(known(spring, np.exp(x), 0.05, period=None, sigma=SIGMA, log=True))
    assert logged.log_predictive(np.exp(x)) == pytest.approx(plain.log_predictive(x) - x[1:].mean())


def test_the_true_model_predicts_best_and_one_wild_value_costs_little():
    x = path(torsion, np.arange(4000) * 5e-4, sigma=wavy, fine=2e-5) % 1
    scores = [Posterior(known(torsion, x, 5e-4, sigma=s)).log_predictive(x) for s in (wavy, 1.0)]
    assert scores[0] > scores[1] + 0.02
    post, wild = Posterior(known(torsion, x, 5e-4, sigma=wavy)), x.copy()
    wild[100] = (wild[100] + 0.5) % 1
    assert scores[0] - 0.02 < post.log_predictive(wild) < scores[0]


def test_held_out_values_outside_the_range_are_scored_with_a_warning():
    post, x = Posterior(spring_fit(0.1)), spring_path(np.arange(200) * 0.1)
    with pytest.warns(JaxdriftWarning, match="1 of 201 held-out"):
        scores = post.log_predictive(np.append(x, 50), pointwise=True)
    assert scores[1:-1].mean() == pytest.approx(post.log_predictive(x))
    assert -25 < scores[-1] < -20
    with pytest.warns(JaxdriftWarning, match="same units"):
        assert post.log_predictive(x + 100) < -20


def test_the_denoised_band_covers_hidden_angles_on_several_paths():
    t, rng = np.arange(3000) * 2e-3, np.random.default_rng(0)
    hidden = [path(torsion, t, sigma=wavy, x0=x0, seed=seed) for seed, x0 in enumerate([0, 0.4])]
    seen = [(x + 0.06 * rng.normal(size=len(x))) % 1 for x in hidden]
    post = Posterior(known(torsion, seen, 2e-3, sigma=wavy, noise=0.06, blur=0.01))
    found = post.denoised()
    error = (found["mean"] - np.concatenate(hidden) + 0.5) % 1 - 0.5
    assert error.std() < 0.04
    assert np.mean(abs(error) < found["upper"] - found["mean"]) == pytest.approx(0.9, abs=0.02)
    assert post.checks()["passed"]


def test_without_noise_the_denoised_path_is_the_data():
    draws = spring_fit(0.1)
    found = Posterior(draws).denoised()
    for name in ("mean", "lower", "upper"):
        np.testing.assert_array_equal(found[name], draws.observations.values)
