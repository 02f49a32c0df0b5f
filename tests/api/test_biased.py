"""Biased runs: the likelihood against closed forms, and whole fits against the truth."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import jaxdrift as jd
from jaxdrift._data.observe import observe
from jaxdrift._engine import driver
from jaxdrift._likelihood import layout
from jaxdrift._likelihood.resolution import Resolution, pair_resolution
from jaxdrift._likelihood.transition import Process
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import pose
from scripts.systems.umbrella_systems import LINE, SPRING, STEP, System, passage_time, simulate

BARRIER = System(lambda x: 3 * (x**2 - 1) ** 2, lambda x: 0.1 + 0 * x, -1.3, 1.3, None)
COUNT = 8
BIASES = [jd.Harmonic(center, SPRING) for center in BARRIER.centers(COUNT)]
QUICK = {"dt": STEP, "period": None, "sigma": "constant", "lag": 1, "progress": False}
GRID = np.linspace(-1.2, 1.2, 25)


def harmonic_density(x, step, rate, centre, sigma):
    """Of each step of an Ornstein-Uhlenbeck path."""
    spread = sigma * np.sqrt(-np.expm1(-2 * rate * step) / (2 * rate))
    return norm.logpdf(x[1:], centre + (x[:-1] - centre) * np.exp(-rate * step), spread).sum()


def held(centre, rate, rows=300):
    x, rng = [centre], np.random.default_rng(0)
    for kick in rng.normal(0, 0.5 * np.sqrt(-np.expm1(-0.2 * rate) / (2 * rate)), rows):
        x.append(centre + (x[-1] - centre) * np.exp(-0.1 * rate) + kick)
    return np.array(x)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("period", [None, 2 * np.pi])
def test_a_restrained_density_is_the_closed_form_and_the_wrong_sign_is_not(period):
    x = held(3.1, 5)
    wanted, seen = harmonic_density(x, 0.1, 5, 3.1, 0.5), x if period is None else x % period

    def found(bias):
        return jd.log_likelihood(lambda x: 0.0, seen, dt=0.1, sigma=0.5, period=period, bias=bias)

    assert found(jd.Harmonic(3.1, 40)) == pytest.approx(wanted, abs=0.02)
    assert found(lambda x: 20 * (x - 3.1) ** 2) == pytest.approx(wanted, abs=0.02)
    assert -np.inf < found(lambda x: -2 * (x - 3.1) ** 2) < wanted - 20


@pytest.mark.usefixtures("x64")
def test_the_likelihood_is_differentiable_in_the_bias():
    x = np.cumsum(np.random.default_rng(0).normal(0.01, 0.1, 200))

    def total(force):
        options = {"dt": 0.04, "sigma": 0.5, "period": 1, "wrapped": False, "bias": jd.Pull(force)}
        return jd.log_likelihood(lambda x: 0.0, x, **options)

    wanted = (np.diff(x) - 0.125 * 1.5 * 0.04).sum() / 2
    assert jax.jit(jax.grad(total))(1.5) == pytest.approx(wanted, abs=1e-4)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("period", [None, 2 * np.pi])
def test_the_fits_windows_match_the_closed_form(period):
    """The layout drops a constant, so this compares two forces."""
    paths, biases = [held(1.0, 5), held(1.5, 10)], [jd.Harmonic(1.0, 40), jd.Harmonic(1.5, 80)]
    problem = pose(observe(paths, None, 0.1, period, bias=biases), Options(sigma=0.5))
    windows = layout.pair_layout(problem, Resolution(23))

    def found(force):
        table = jnp.full(512, force * problem.units.length / 2)
        return windows.log_likelihood(Process(table, None, problem.sigma2), 0.0)

    def wanted(force):
        return sum(
            harmonic_density(x, 0.1, bias.spring / 8, bias.center + force / bias.spring, 0.5)
            for x, bias in zip(paths, biases, strict=True)
        )

    assert found(2.0) - found(0.0) == pytest.approx(wanted(2.0) - wanted(0.0), abs=0.05)
    assert abs(found(-2.0) - found(0.0) - wanted(2.0) + wanted(0.0)) > 1


def test_a_wide_window_raises_the_modes_of_all():
    def modes(rates):
        paths = [held(k / 100, rate, 2000) for k, rate in enumerate(rates)]
        biases = [jd.Harmonic(k / 100, 8 * rate) for k, rate in enumerate(rates)]
        problem = pose(observe(paths, None, 0.1, None, bias=biases), Options("varying"))
        resolution = pair_resolution(problem)
        stacks = layout.pair_layout(problem, resolution).stacks
        assert all(stack.pairs.short is None for stack in stacks)
        return resolution.modes

    assert modes([1.5, 1.5, 0.3]) > modes([1.5, 1.5])


@pytest.mark.usefixtures("x64")
def test_a_zero_bias_gives_the_unbiased_likelihood():
    def gains(bias):
        problem = pose(observe(held(0.0, 2, 2000), None, 0.1, None, bias=bias), Options(sigma=0.5))
        pairs, y = layout.pair_layout(problem, Resolution(23)), np.arange(2048) / 2048 - 0.5
        score = jax.jit(lambda force: pairs.log_likelihood(Process(force, None, problem.sigma2), 0))
        return np.diff([score(-size * np.sin(2 * np.pi * y)) for size in (1, 3, 8)])

    assert abs(gains(None)).min() > 5
    np.testing.assert_allclose(gains(jd.Pull(0)), gains(None), atol=0.1)


@pytest.fixture(scope="module")
def paths():
    return simulate(BARRIER, COUNT, 0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("checkpoint")


@pytest.fixture(scope="module")
def post(paths, folder):
    return jd.fit(paths, bias=BIASES, checkpoint=folder, **QUICK)


def energy_error(post):
    return np.std(post.free_energy(GRID).mean((0, 1)) - BARRIER.energy(GRID))


def test_windows_give_the_unbiased_energy_diffusion_and_rates(post):
    assert not post.warnings
    assert energy_error(post) < 0.4
    assert np.mean(post.samples["sigma"] ** 2 / 2) == pytest.approx(0.1, rel=0.05)
    time = post.passage_times(0.99)[0]["time"]
    assert time["lower"] < passage_time(BARRIER._replace(low=-2, high=2), -1, 1) < time["upper"]


def test_a_bias_with_the_wrong_sign_fails(paths):
    wrong = [lambda x, bias=bias: -SPRING * (x - bias.center) ** 2 / 2 for bias in BIASES]
    assert energy_error(jd.fit(paths, bias=wrong, method="laplace", **QUICK)) > 1


def test_a_biased_fit_saves_loads_resumes_and_reports(paths, post, folder, tmp_path, monkeypatch):
    post.save(tmp_path / "fit.nc")
    loaded = jd.load(tmp_path / "fit.nc")
    assert loaded.summary() == post.summary()
    loaded.report(tmp_path / "report.html")
    assert 'id="windows"' in (tmp_path / "report.html").read_text("utf-8")
    assert len(loaded.summary()["windows"]["each"]) == COUNT
    seen, run_call = set(), driver.run_call
    monkeypatch.setattr(driver, "run_call", lambda c: seen.add(c.function.__name__) or run_call(c))
    again = jd.fit(paths, bias=BIASES, checkpoint=folder, **QUICK)
    np.testing.assert_array_equal(again.drift(GRID), post.drift(GRID))
    assert "scan_chunk" not in seen
    with pytest.raises(ValueError, match="other data"):
        jd.fit(paths, bias=[jd.Harmonic(-1.2, SPRING), *BIASES[1:]], checkpoint=folder, **QUICK)


@pytest.mark.examples
def test_an_uncovered_stretch_gives_a_wide_band_and_a_warning(paths, post):
    kept = [0, 1, 2, 5, 6, 7]
    holed = jd.fit([paths[k] for k in kept], bias=[BIASES[k] for k in kept], **QUICK)
    assert "window_gap" in [notice.code for notice in holed.warnings]
    assert abs(holed.summary()["windows"]["next"]) < 0.4
    steps = [np.diff(one.free_energy([-1, 1])).std() for one in (holed, post)]
    assert steps[0] > 1.25 * steps[1]
    assert holed.summary()["trust"]["free_energy"]["grade"] != "good"


def test_a_window_that_drifts_or_disagrees_is_named():
    paths, centers = simulate(LINE, 32, 0)[4:12], LINE.centers(32)[4:12]
    paths[1] = paths[1] + 0.4 * np.exp(-np.arange(1000) / 100)
    paths[5] = paths[5] + 0.15
    biases = [jd.Harmonic(center, SPRING) for center in centers]
    each = jd.fit(paths, bias=biases, method="laplace", **QUICK).summary()["windows"]["each"]
    assert [window["name"] for window in each if window["drifting"]] == ["path 2"]
    assert max(each, key=lambda window: window["disagrees"] * abs(window["shift"]))["name"] == (
        "path 6"
    )
