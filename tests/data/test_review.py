"""What is found in a record before any fit, and what must not be."""

import itertools

import numpy as np
import pytest
from cases import hopping, relaxing

from jaxdrift._data.coordinates import observe_coordinates
from jaxdrift._data.observe import observe
from jaxdrift._evidence.evidence import Evidence
from jaxdrift._problem.options import Options
from jaxdrift._problem.record.review import reviewed
from scripts.systems import record_systems

CODES = {
    "Uneven": [],
    "Lost frames": [],
    "Joined": ["breaks"],
    "Search range": ["search_range"],
    "Two kinds": ["paths_differ"],
    "Short runs": [],
    "Copies": ["copies"],
    "Hard edge": ["hard_edge"],
    "Clipped": ["clipped"],
    "Changing force": ["not_steady"],
}


def review(x, t=None, dt=None, period=None, joint=False):
    read = observe_coordinates if joint else observe
    return reviewed(read(x, t=t, dt=dt, period=period), Options("auto"))


def codes(data):
    return list(dict.fromkeys(notice.code for notice in data.warnings))


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("kind", CODES)
def test_each_kind_is_taken_for_what_it_is(kind, joint):
    record = record_systems.simulate(kind, 0, 1 + joint)
    data = review(record.paths, **record.clock, joint=joint)
    reflected = kind == "Hard edge" and not joint
    assert codes(data) == ([] if reflected else CODES[kind])
    assert data.edges == (reflected, False)
    assert {axis.uneven for axis in data.axes} == {kind in ("Uneven", "Lost frames")}


@pytest.mark.parametrize("system", record_systems.SOUND)
def test_sound_records_are_left_alone(system):
    for clock, paths in itertools.product(record_systems.CLOCKS, (30, 200)):
        data = review(**record_systems.sound(system, clock, paths))
        assert (codes(data), data.uneven, data.edges) == ([], False, (False, False))


def test_a_d_that_varies_is_no_change_in_a_short_record():
    series = (np.exp(0.5 * relaxing(30, 350, seed)) for seed in range(100))
    assert sum(bool(codes(review(x, dt=1))) for x in series) <= 2


def test_heavy_tails_and_hops_between_rows_are_no_breaks():
    rng = np.random.default_rng(0)
    tails = np.cumsum(rng.standard_t(4, 20_000))
    hops = hopping([300, 300], 20_000) + 0.05 * rng.standard_normal(20_000)
    assert review(tails, dt=1).breaks == review(hops, dt=1).breaks == 0


def test_a_swap_of_two_tracks_splits_both():
    a, b = relaxing(200, 2000, 1), 5 + relaxing(200, 2000, 2)
    data = review([np.append(a[:700], b[700:]), np.append(b[:700], a[700:])], dt=1)
    assert np.flatnonzero(data.steps == 0).tolist() == [0, 700, 2000, 2700]
    assert "700 in path 1 and 700 in path 2" in data.warnings[0].message.replace(",", " and")


def test_a_copy_counts_once_though_it_is_shifted_rounded_and_partial():
    x = relaxing(20, 4000)
    data = review([x, (x[1000:] + 3).round(3), relaxing(20, 1000, 1)], dt=1)
    assert len(data.values) == pytest.approx(5000, abs=5)
    assert "path 2 repeats path 1" in data.warnings[0].message


def test_clipped_values_get_the_tail_that_they_lost():
    x = relaxing(10, 40_000)
    data = review(x.clip(max=1), dt=1)
    assert np.array_equal(data.values[x < 1], x[x < 1])
    assert np.array_equal(data.as_given, x.clip(max=1))
    assert data.values[x >= 1].mean() == pytest.approx(x[x >= 1].mean(), abs=0.08)


@pytest.mark.parametrize("kind", ["Uneven", "Lost frames", "Short runs"])
def test_the_histogram_is_of_a_long_run_where_the_rows_own_is_not(kind):
    record = record_systems.simulate(kind, 0, rows=100_000)
    data, truth = review(record.paths, **record.clock), np.mean(record.points > 0)
    assert np.mean(Evidence(data).steady_points(10**6) > 0) == pytest.approx(truth, abs=0.06)
    if kind == "Lost frames":
        assert np.mean(data.values > 0) < truth / 2
    else:
        assert np.mean(data.values > 0) > truth * 2


def test_tracks_as_short_as_a_move_are_known_to_miss_moves():
    x = record_systems.path(np.random.default_rng(0), 120_000)
    long, short = (Evidence(review(np.split(x, n), dt=0.02)).states for n in (20, 8000))
    assert short.lifetimes[0] > 2 * long.lifetimes[0]
    assert long.move_per_path < 0.01 < 0.33 < short.move_per_path
