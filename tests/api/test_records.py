"""True diffusions, recorded as people record them, with default settings."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from cases import path, relaxing

import jaxdrift as jd
from scripts.systems import record_systems, umbrella_systems
from scripts.systems.record_systems import STEP

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
V_SLOWEST = 7.4

real = pytest.mark.skipif(not DATA.is_dir(), reason="the real data files are not here")


def fit(x, **options):
    return jd.fit(x, **{"period": None, "progress": False} | options)


def kind(name, rows=30_000):
    record = record_systems.simulate(name, 0, rows=rows)
    return fit(record.paths, **record.clock)


def grades(post):
    return {name: found["grade"] for name, found in post.summary()["trust"].items()}


def said(post):
    return {notice.code: notice.message for notice in post.warnings}


def coefficient(post):
    return post.summary()["mean_diffusion"]["median"]


def two_wells(barrier, tilt, times, x0, seed):
    def drift(x):
        return -4 * barrier * x * (x * x - 1) - tilt

    return path(drift, times, sigma=2**0.5, x0=x0, fine=5e-4, seed=seed, over=(-3, 3))


def test_time_is_counted_where_rows_are_denser_in_one_well():
    post = kind("Uneven", 60_000)
    rise = np.diff(np.median(post.free_energy(np.array([-1.0, 1.0])), axis=(0, 1)))
    assert rise == pytest.approx(1.2, abs=0.4)
    assert coefficient(post) == pytest.approx(1, rel=0.05)
    assert grades(post)["free_energy"] == grades(post)["diffusion"] == "good"
    assert not post.warnings
    assert "count time, not rows" in post.summary()["data"]["notes"][-1]


@pytest.mark.slow
def test_frames_that_are_lost_in_one_well_leave_its_population_alone():
    rng = np.random.default_rng(1)
    x = record_systems.path(rng, 40_000)
    kept = rng.random(len(x)) > 0.7 * (x > 0)
    post = fit(x[kept], t=STEP * np.flatnonzero(kept))
    assert post.wells()[1]["population"]["median"] == pytest.approx(np.mean(x > 0), abs=0.04)
    assert not post.warnings


@pytest.mark.slow
def test_random_steps_get_the_exact_sampler_at_a_longer_lag():
    post = fit(**record_systems.sound("An angle with three wells", "random steps", 1, 100))
    assert not post.warnings
    assert "would take minutes there" in post.summary()["lag"]["reason"]
    assert coefficient(post) == pytest.approx(1, rel=0.06)


def test_joins_are_named_and_count_as_no_passage():
    """The true lifetimes are 2,300 and 490, and the runs take 6 each."""
    runs = [two_wells(8, 0.8, 0.01 * np.arange(600), (-1.0) ** k, k) for k in range(40)]
    post = fit(np.concatenate(runs), dt=0.01)
    assert f"{sum(a[-1] * b[0] < 0 for a, b in pairwise(runs))} steps" in said(post)["breaks"]
    assert "at the time 6, 12, 18" in said(post)["breaks"]
    times = [*post.states(), *post.passage_times(), post.timescales()[0]]
    assert {one["grade"] for one in times} == {"unusable"}
    assert post.summary()["relaxation"] is None
    assert coefficient(post) == pytest.approx(1, rel=0.05)


def test_a_search_range_is_named_and_the_advised_one_serves():
    x = relaxing(200, 15_000) * 10

    def tracked(reach):
        return fit(np.split(x, 1 + np.flatnonzero(abs(np.diff(x)) > reach)), dt=1)

    post = tracked(2)
    assert grades(post)["diffusion"] != "good"
    again = tracked(float(said(post)["search_range"].partition("search range of ")[2].split()[0]))
    assert not again.warnings
    assert coefficient(again) == pytest.approx(0.5, rel=0.05)


def test_two_kinds_of_track_are_named_and_not_taken_for_a_varying_d():
    tracks = [relaxing(50 / (0.4, 1)[k % 2], 700, k)[200:] for k in range(40)]
    post = fit(tracks, dt=0.02)
    assert "in D, by 4" in said(post)["paths_differ"]
    assert "good" not in grades(post).values()
    assert post.summary()["probability_sigma_constant"] is None
    slow = fit(tracks[::2], dt=0.02)
    assert not slow.warnings
    assert coefficient(slow) == pytest.approx(0.4, rel=0.05)


def test_states_of_short_runs_hold_what_a_long_run_would_give_them():
    starts = np.where(np.arange(400) % 4, 1.0, -1.0)
    post = fit([two_wells(4, 0.8, 0.2 * np.arange(40), x, k) for k, x in enumerate(starts)], dt=0.2)
    for found in (post.states(), post.wells()):
        assert found[0]["population"]["median"] == pytest.approx(0.82, abs=0.07)


def test_copies_are_named_and_counted_once():
    x = record_systems.path(np.random.default_rng(1), 3000)
    post, alone = fit([x] * 8, dt=STEP), fit(x, dt=STEP)
    assert "path 2 repeats path 1" in said(post)["copies"]
    assert len(post.wells()) == 2
    assert post.passage_times() == alone.passage_times()


def test_a_hard_edge_has_one_well_against_it_and_turns_paths_back(tmp_path):
    times = 0.02 * np.arange(20_000)
    x = abs(path(lambda x: -1.5 * np.sign(x), times, sigma=2**0.5, over=(-20, 20), seed=3)).round(3)
    fit(x, dt=0.02).save(tmp_path / "fit.nc")
    post, grid = jd.load(tmp_path / "fit.nc"), np.linspace(0, 2, 9)
    assert not post.warnings
    assert np.ptp(np.median(post.free_energy(grid), axis=(0, 1)) - 1.5 * grid) < 0.3
    (well,) = post.wells()
    assert 0 <= well["position"]["median"] < 0.05
    assert post.simulate(times[:500], x0=0.1).min() >= 0
    # In the long run, the law is exponential.
    assert post.forecast(0.0, [10.0])["median"] == pytest.approx(np.log(2) / 1.5, rel=0.15)
    assert post.probability_of_reaching(-1, 0.5, 1.0)["upper"] == 0
    assert post.probability_of_reaching(0, 0.5, 10.0)["lower"] > 0.99


@pytest.mark.examples
@pytest.mark.parametrize(("name", "codes"), [("Short runs", []), ("Clipped", ["clipped"])])
def test_the_slowest_time_survives(name, codes):
    post = kind(name, 100_000)
    assert list(said(post)) == codes
    assert post.timescales()[0]["grade"] != "unusable"
    assert post.timescales()[0]["median"] == pytest.approx(V_SLOWEST, rel=0.3)


@pytest.mark.examples
def test_a_changing_force_gets_no_good_free_energy_but_a_part_of_it_is_steady():
    (x,) = record_systems.simulate("Changing force", 0, rows=100_000).paths
    post = fit(x, dt=STEP)
    count = int(said(post)["not_steady"].partition("Cut it into ")[2].split()[0])
    assert grades(post)["free_energy"] != "good"
    assert "not_steady" not in said(fit(x[: len(x) // count], dt=STEP))


@pytest.mark.examples
def test_windows_whose_rows_are_half_a_relaxation_apart_are_a_diffusion():
    system = umbrella_systems.System(
        lambda x: 9 * ((x / 1.5) ** 2 - 1) ** 2, lambda x: 0.125 * 3 ** (np.sin(x) / 2), -2, 2, None
    )
    paths = umbrella_systems.simulate(system, 19, 0, 1500)
    bias = [jd.Harmonic(center, umbrella_systems.SPRING) for center in system.centers(19)]
    post, grid = fit(paths, dt=umbrella_systems.STEP, bias=bias), np.linspace(-1.7, 1.7, 30)
    assert post.summary()["method"] == "marginal"
    found = np.median(post.diffusion(grid), axis=(0, 1)) ** 2 / 2
    assert np.sqrt(np.mean(np.log(found / system.diffusion(grid)) ** 2)) < 0.06


@real
@pytest.mark.examples
def test_a_colloid_near_a_wall_has_its_authors_d():
    series = jd.read(DATA / "wall-colloid.mat", column="z")
    post, heights = fit(series), series.paths[0].min() + np.array([0.227, 0.424, 1.015, 2.0])
    assert grades(post)["diffusion"] != "unusable"
    found = np.median(post.diffusion(heights), axis=(0, 1)) ** 2 / 2
    assert found == pytest.approx([0.0172, 0.0299, 0.0522, 0.0673], rel=0.15)
    assert coefficient(post) == pytest.approx(0.034, rel=0.15)
    low, high = post.summary()["diffusion_range"]
    assert low < 0.0172 < 0.0673 < high


@real
@pytest.mark.examples
def test_a_side_chain_that_seldom_turns_shows_its_three_rotamers():
    series = jd.read(DATA / "hairpin.xtc", column="chi1:TRP10", top=DATA / "hairpin.pdb")
    places = [well["position"]["median"] for well in jd.fit(series, progress=False).wells()]
    assert sorted(np.degrees(places) % 360) == pytest.approx([60, 180, 300], abs=25)
