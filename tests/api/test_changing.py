"""Whole fits under a bias that changes in time. The slower ones run beside the examples."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxdrift as jd
from jaxdrift._checks import changing
from jaxdrift._data.observe import observe
from jaxdrift._geometry.one_d.changing import Scoring
from jaxdrift._model.bias import parts_of
from jaxdrift._problem.options import Options
from jaxdrift._problem.problem import pose
from scripts.systems import metadynamics_systems as systems
from scripts.systems.umbrella_systems import CIRCLE, LINE, passage_time

RUN, GRID = systems.simulate(CIRCLE, 0, 3000), np.linspace(-3.1, 3.1, 60)
OPTIONS = {"dt": systems.STEP, "period": 2 * np.pi, "progress": False, "sigma": "varying", "lag": 1}


def hills(run=RUN, factor=1.0):
    return jd.Hills(run.times, run.centers, systems.WIDTH, factor * run.heights)


def error(post):
    return np.std(post.free_energy(GRID).mean(axis=(0, 1)) - CIRCLE.energy(GRID))


def codes(post):
    return {notice.code for notice in post.warnings}


@pytest.fixture(scope="module")
def post():
    return jd.fit(RUN.x, bias=hills() + jd.Harmonic(0 * RUN.x, 0.0), **OPTIONS | {"lag": "auto"})


def test_the_system_is_recovered_reported_and_saved(post, tmp_path):
    summary = post.summary()
    assert error(post) < 0.4
    ratios = np.median(post.diffusion(GRID), (0, 1)) ** 2 / 2 / CIRCLE.diffusion(GRID)
    assert np.sqrt(np.mean(np.log(ratios) ** 2)) < 0.15
    assert (
        summary["timescales"][0]["lower"]
        < systems.slowest_time(CIRCLE)
        < summary["timescales"][0]["upper"]
    )
    assert (summary["lag"]["rows"], summary["windows"], codes(post)) == (1, None, {"approximate"})
    assert summary["settings"]["calibrated"]
    first, *_, last = (entry["difference"] for entry in summary["bias"]["history"])
    assert last["upper"] - last["lower"] < (first["upper"] - first["lower"]) / 2

    post.save(tmp_path / "a.nc")
    loaded = jd.load(tmp_path / "a.nc")
    assert loaded.summary() == summary
    assert np.array_equal(parts_of(loaded._draws.observations.biases[0])[0].heights, RUN.heights)
    loaded.report(tmp_path / "a.html")
    assert "The difference between basins" in (tmp_path / "a.html").read_text()


def test_a_wrong_sign_fails():
    wrong = jd.fit(RUN.x, bias=hills(factor=-1), **OPTIONS)
    assert error(wrong) > 2
    assert "misfit" in codes(wrong)
    assert wrong.summary()["trust"]["free_energy"]["grade"] != "good"


@pytest.mark.examples
def test_hills_of_no_height_give_the_unbiased_posterior():
    x = jd.simulate(lambda x: -0.2 * jax.numpy.sin(x), np.arange(3000) * 0.2, sigma=0.6, seed=0)
    options = OPTIONS | {"sigma": "constant", "equilibrium": True}
    x = np.asarray(x).ravel() % (2 * np.pi)
    ours = jd.fit(x, bias=hills(factor=0), **options).free_energy(GRID)
    plain = jd.fit(x, method="marginal", **options).free_energy(GRID)
    spread = plain.std(axis=(0, 1))
    assert np.all(abs(ours.mean(axis=(0, 1)) - plain.mean(axis=(0, 1))) < 0.35 * spread)
    assert np.mean(ours.std(axis=(0, 1)) / spread) == pytest.approx(1, abs=0.15)


@pytest.mark.examples
def test_it_resumes_and_runs_in_a_batch(tmp_path):
    options = OPTIONS | {"bias": hills(), "draws": 100}
    first, again = (jd.fit(RUN.x, checkpoint=tmp_path, **options) for _ in range(2))
    (batched,) = jd.fit_many([RUN.x], **options)
    assert np.array_equal(first.drift(GRID), again.drift(GRID))
    assert np.allclose(first.drift(GRID), batched.drift(GRID))
    with pytest.raises(ValueError, match="other data"):
        jd.fit(RUN.x, checkpoint=tmp_path, **options | {"bias": hills(factor=0.5)})


@pytest.mark.examples
def test_runs_that_stop_on_arrival_give_the_time_to_arrive():
    runs = [systems.simulate(LINE, seed, stop=0.8) for seed in range(25)]
    paths, biases = [run.x for run in runs], [hills(run) for run in runs]
    post = jd.fit(paths, bias=biases, **OPTIONS | {"period": None})
    arrival = post.summary()["arrival"]
    assert ("stopped" in codes(post), arrival["observed"], arrival["grade"]) == (True, 25, "rough")
    assert (
        arrival["time"]["lower"]
        < passage_time(LINE, arrival["from"], 0.8)
        < arrival["time"]["upper"]
    )
    options = {"dt": 0.2, "period": None, "bias": biases}
    assert observe(paths, stopped_at=False, **options).stop is None
    assert observe([x[:-60] for x in paths], **options).stop is None
    with pytest.raises(ValueError, match="go on after"):
        observe(paths, stopped_at=0.0, **options)


def test_halves_that_disagree_are_named(post):
    parts = post._draws.stretches
    draws = dataclasses.replace(
        post._draws, stretches=parts._replace(late=parts.late + parts.late.mean(axis=0))
    )
    review = type(post._analysis)(draws).answers.bias
    assert [notice.code for notice in changing.bias_warnings(review, 1)] == ["halves"]


def test_a_fast_bias_and_a_single_crossing_are_named(post):
    data = observe(RUN.x, dt=0.2, period=2 * np.pi, bias=hills(factor=4))
    assert changing.change_within(data, 1) == 0
    assert changing.change_within(data, 50) > changing.CHANGE_LIMITS[1]
    review = post.summary()["bias"] | {"round_trips": 0, "change_within_lag": 2.0}
    assert [n.code for n in changing.bias_warnings(review, 1)] == [
        "fast_bias",
        "round_trips",
    ]
    analysis = type(post._analysis)(dataclasses.replace(post._draws, trust=None))
    analysis.answers.bias = post.summary()["bias"] | {"round_trips": 0}
    assert analysis.graded.trust["free_energy"]["grade"] == "unusable"


@pytest.mark.usefixtures("x64")
def test_the_scores_are_the_samplers_likelihood_and_lower_for_cuda():
    data = observe(RUN.x[:300], dt=0.2, period=2 * np.pi, bias=hills())
    scoring = Scoring.at(pose(data, Options("varying")))
    vector = np.random.default_rng(0).normal(0, 0.05, scoring.target.size)
    vector[scoring.target.blocks.gamma] *= np.arange(23) < 5
    job = scoring.scored(vector)
    calls = next(job)
    with pytest.raises(StopIteration) as done:
        job.send([jax.jit(call.function)(*call.arguments) for call in calls])
    assert done.value.value.value == pytest.approx(
        float(jax.jit(scoring.target.log_density)(vector)), abs=0.02
    )
    for traced in (
        jax.jit(calls[0].function).trace(*calls[0].arguments),
        jax.jit(jax.grad(scoring.target.log_density)).trace(vector),
    ):
        module = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert "callback" not in module
        assert "lapack" not in module


@pytest.mark.parametrize(
    ("bias", "options", "cause"),
    [
        (lambda: jd.Hills([1, 2], [0, 0, 0], 1, 1), {}, "Each hill needs"),
        (lambda: jd.Hills([1], [0], 0, 1), {}, "width"),
        (lambda: jd.Hills([1], [np.nan], 1, 1), {}, "finite"),
        (lambda: jd.Hills([1], [[0, 0]], 1, 1), {}, "2 coordinates together"),
        (lambda: jd.Hills([1e6], [0], 1, 1), {}, "do not overlap"),
        (lambda: jd.Harmonic([0, 1], 1), {}, "one for each row"),
        (hills, {"method": "stationary"}, "a bias that changes"),
        (hills, {"stopped_at": 1.0}, "on the line"),
    ],
)
def test_bad_input_is_refused_with_its_cause(bias, options, cause):
    with pytest.raises(ValueError, match=cause):
        jd.fit(RUN.x, bias=bias(), **OPTIONS | options)
