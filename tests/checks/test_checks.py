import dataclasses

import numpy as np
import pytest
from cases import known, path, wavy

import jaxdrift as jd
from jaxdrift._checks.steps.checks import check
from jaxdrift._fit.assess import assess
from scripts.studies import misfit_rates
from scripts.systems.drifts import b1, b2, main, torsion


def notices(draws):
    return dict(assess(draws).draws.warnings)


def failed(draws):
    return {test["name"] for test in check(draws)["tests"] if not test["passed"]}


def rotor(x):
    return 400 + 100 * np.sin(2 * np.pi * x)


@pytest.fixture(scope="module")
def x():
    """The main drift at a step of 0.002."""
    return path(main, np.arange(50_000) * 0.002)


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize(
    ("drift", "dt", "sigma"),
    [
        (b2, 1e-5, wavy),
        (b1, 5e-4, wavy),
        (b1, 2e-3, 1.0),
        (torsion, 0.02, wavy),
        (rotor, 3e-4, 1.0),
    ],
)
def test_the_true_model_leaves_standard_normal_residuals(drift, dt, sigma, wrapped):
    x = path(drift, np.arange(20_000) * dt, sigma=sigma, fine=min(dt / 50, 1e-4))
    found = check(known(drift, x % 1 if wrapped else x, dt, sigma=sigma, wrapped=wrapped))
    assert min(test["p_value"] for test in found["tests"]) > 1e-3
    assert found["passed"]
    assert found["advice"] == ""
    assert abs(found["histogram"]["density"] - 1).max() < 2 * found["histogram"]["band"]
    assert found["lags"]["lag"].tolist()[:2] == [4, 16]


def test_a_fault_too_small_to_matter_passes_however_significant():
    x = path(main, np.arange(300_000) * 1e-3)
    found = check(known(main, x, 1e-3, sigma=1.03))
    assert min(test["p_value"] for test in found["tests"]) < 1e-20
    assert found["passed"]
    assert len(found["residuals"]["z"]) <= 200_000


def test_a_large_effect_in_few_steps_passes_with_a_caution(x):
    found = check(known(main, x[:12], 0.002, sigma=1.5))
    assert found["passed"]
    assert "too few" in found["verdict"]


def test_gaps_and_separate_paths_are_no_fault(x):
    paths = [part % 1 for part in np.array_split(x, 7)[::-1]]
    for part in paths:
        part[100:103] = part[2000:5000] = part[::37] = np.nan
    assert not failed(known(main, paths, 0.002))


def test_rounding_is_no_fault_until_it_exceeds_the_step(x):
    assert not failed(known(main, np.round(x % 1 * 36) / 36, 0.002, sigma=1.03))
    assert "rounded" in notices(known(main, np.round(x % 1 * 10) / 10, 0.002))["misfit"]


def test_noise_is_named_and_then_cured(x):
    seen = x + 0.04 * np.random.default_rng(0).normal(size=len(x))
    sigma = np.diff(seen).std() / 0.002**0.5
    message = notices(known(main, seen, 0.002, sigma=sigma))["misfit"]
    assert 'noise="fit"' in message
    assert "-0.3" in message
    assert not failed(known(main, seen, 0.002, noise=0.04))


def test_a_varying_sigma_is_named():
    x = path(main, np.arange(10_000) * 0.002, sigma=wavy)
    assert 'sigma="varying"' in notices(known(main, x, 0.002))["misfit"]


def test_a_wrong_known_sigma_is_named(x):
    draws = dataclasses.replace(known(main, x, 0.002, sigma=1.5), settings={"sigma": 1.5})
    assert 'sigma="constant"' in notices(draws)["misfit"]


def test_rotation_in_a_fit_without_any_is_named():
    def drift(x):
        return b1(x) + 1.5

    x = path(drift, np.arange(20_000) * 0.005)
    assert "equilibrium" in notices(known(drift, x, 0.005, equilibrium=True))["misfit"]


def test_a_sigma_that_changes_with_time_is_named(x):
    both = np.append(x, path(main, np.arange(50_000) * 0.002, sigma=1.4, x0=x[-1]))
    assert "split the series" in notices(known(main, both, 0.002, sigma=1.2))["misfit"]


def test_a_wrong_drift_fails(x):
    assert "drift" in failed(known(b1, x, 0.002))


def test_a_slow_hidden_pull_fails_only_at_longer_lags():
    t, rng = np.arange(200_000) * 1e-4, np.random.default_rng(0)
    pull = np.repeat(rng.choice([-12, 12], 1000), 200) * 1e-4
    x = path(lambda x: 0 * x, t) + np.cumsum(pull)
    assert failed(known(lambda x: 0 * x, x, 1e-4)) == {"longer_lags"}


@pytest.mark.parametrize(
    ("dt", "wrapped", "setting", "warned"),
    [
        (2.0, True, "constant", True),
        (2.0, True, 1.0, False),
        (2.0, False, "constant", False),
        (0.05, True, "constant", False),
    ],
)
def test_independent_angles_leave_sigma_undetermined(dt, wrapped, setting, warned):
    x = path(b1, np.arange(500) * dt, fine=1e-3)
    draws = known(b1, x % 1 if wrapped else x, dt)
    assert (
        "undetermined" in notices(dataclasses.replace(draws, settings={"sigma": setting}))
    ) == warned


@pytest.mark.filterwarnings("ignore::jaxdrift.JaxdriftWarning")
@pytest.mark.parametrize(
    ("kind", "seed", "advice"),
    [
        ("diffusion", 0, None),
        ("diffusion", 4, None),
        ("inertia", 0, "Inertia"),
        ("jumps", 0, "jumps or outliers"),
        ("flip", 0, "split the series"),
    ],
)
def test_misfit_is_raised_by_fits_of_broken_paths_alone(kind, seed, advice):
    """A small version of scripts/studies/misfit_rates.py."""
    x, options = getattr(misfit_rates, kind)(seed)
    post = jd.fit(x, **options, basis=jd.Fourier(), method="continuous", **misfit_rates.QUICK)
    message = dict(post.warnings).get("misfit")
    assert message is None if advice is None else advice in message
