"""The Markov model on cells, and the slow evidence in two coordinates, against closed forms."""

import numpy as np
import pytest
from cases import hopping, relaxing
from scipy import linalg, signal

from jaxdrift._data.coordinates import observe_coordinates
from jaxdrift._data.observe import observe
from jaxdrift._evidence.evidence import Evidence

MAP = np.array([[1.0, 0], [0.95, 0.1]])


def plane(xy, period=None):
    return Evidence(observe_coordinates(xy, dt=1, period=period))


def spiral(rate, period, rows, seed=0):
    kicks = np.random.default_rng(seed).standard_normal((rows, 2)) @ [1, 1j]
    z = signal.lfilter([1], [1, -np.exp(-rate + 2j * np.pi / period)], kicks)
    return np.column_stack([z.real, z.imag])


def test_its_times_are_those_of_the_counts_on_its_own_cells():
    found = plane(spiral(0.02, 80, 20_000)).markov
    for one in found.scan[:4]:
        counts = np.zeros((found.cell.max() + 1,) * 2)
        np.add.at(counts, (found.cell[: -one.ticks], found.cell[one.ticks :]), 1)
        sizes = np.sort(abs(linalg.eigvals(counts / counts.sum(axis=1, keepdims=True))))[::-1]
        assert 1 / one.rates.real == pytest.approx(-one.ticks / np.log(sizes[1:4]))


def test_its_interval_covers_in_one_coordinate():
    series = (observe(relaxing(20, 8000, seed), None, 1, None) for seed in range(30))
    found = [Evidence(one).implied_time.estimate(0.9) for one in series]
    assert sum(one["lower"] < 20 < one["upper"] for one in found) >= 24
    assert np.median([one["upper"] / one["lower"] for one in found]) < 1.8


def test_a_linear_change_of_coordinates_changes_nothing():
    xy = np.column_stack([hopping((200, 300), 20_000), np.zeros(20_000)]) + 0.3 * spiral(
        1, 1e9, 20_000
    )
    plain, mapped = plane(xy), plane(xy @ MAP.T)
    assert mapped.markov.scan[3].rates == pytest.approx(plain.markov.scan[3].rates, rel=1e-6)
    assert mapped.states.lifetimes == pytest.approx(plain.states.lifetimes, rel=1e-6)
    assert plain.states.relaxation().time == pytest.approx(120, rel=0.25)


def test_a_hidden_slow_motion_keeps_its_time_growing():
    x = relaxing(10, 200_000) + 0.7 * relaxing(1000, 200_000, 1)
    found = Evidence(observe(x, None, 1, None)).markov
    assert found.scan[6].relaxation().time > 3 * found.scan[0].relaxation().time
    assert found.level is None or found.level > 6


def test_an_oscillation_has_its_period_and_a_plain_well_has_none():
    found = [plane(spiral(0.03, 60, 5000, seed)).cycle.described(0.9) for seed in range(20)]
    assert sum(one["lower"] < 60 < one["upper"] for one in found) >= 16
    assert np.median([one["upper"] / one["lower"] for one in found]) < 1.3
    assert not any(plane(spiral(0.03, 1e9, 5000, seed)).cycle for seed in range(20))


def test_a_fast_turn_is_not_taken_for_a_slow_one_at_a_lag_near_its_period():
    assert plane(spiral(0.03, 17.7, 20_000)).oscillation.period == pytest.approx(17.7, rel=0.03)


def test_the_period_of_one_coordinate_has_an_interval_that_covers():
    series = (observe(spiral(0.01, 50, 5000, seed)[:, 0], None, 1, None) for seed in range(20))
    found = [Evidence(one).cycle.described(0.9) for one in series]
    assert sum(one["lower"] < 50 < one["upper"] for one in found) >= 16


def test_a_slow_motion_along_no_coordinate_is_found_on_a_torus():
    apart = np.pi * hopping((150, 150), 40_000) + 0.3 * relaxing(2, 40_000)
    along = np.cumsum(0.8 * np.random.default_rng(0).standard_normal(40_000))
    found = plane(np.column_stack([along, along + apart]) % (2 * np.pi), 2 * np.pi)
    assert found.relaxation.time == pytest.approx(75, rel=0.35)
    assert found.implied_time.time == pytest.approx(75, rel=0.25)


@pytest.mark.parametrize("rows", [60, 20_000])
def test_a_random_walk_has_no_time(rows):
    found = plane(np.random.default_rng(0).standard_normal((rows, 2)).cumsum(axis=0))
    assert (found.implied_time, found.relaxation, found.states) == (None, None, None)
