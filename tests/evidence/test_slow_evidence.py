"""The relaxation, cycles and states, on series whose answers are known in closed form."""

import numpy as np
import pytest
from cases import hopping, relaxing

from jaxdrift._data.observe import observe
from jaxdrift._evidence.dwells import dwells, spread
from jaxdrift._evidence.evidence import Evidence

ROWS = 100_000


def evidence(x, period=None, dt=0.5):
    return Evidence(observe(x, None, dt, period))


def noise(seed=9, rows=ROWS):
    return np.random.default_rng(seed).standard_normal(rows)


@pytest.mark.parametrize(
    "seen",
    [lambda x: x, lambda x: x + 1.5 * noise(), np.exp, lambda x: np.where(noise() > 1, np.nan, x)],
    ids=["plain", "under noise", "on a curved scale", "with gaps"],
)
def test_the_relaxation_time_is_the_processes_own(seen):
    assert evidence(seen(relaxing(30, ROWS))).relaxation.time == pytest.approx(15, rel=0.15)


def test_the_relaxations_interval_covers():
    found = [evidence(relaxing(20, 4000, seed)).relaxation.estimate(0.9) for seed in range(40)]
    assert sum(one["lower"] < 10 < one["upper"] for one in found) >= 33
    assert np.median([one["upper"] / one["lower"] for one in found]) < 3


@pytest.mark.parametrize("x", [noise(), np.cumsum(noise())], ids=["independent", "random walk"])
def test_what_does_not_relax_has_no_time_and_no_states(x):
    found = evidence(x)
    assert (found.relaxation, found.states, found.cycle) == (None, None, None)


def test_a_cycle_is_named_with_its_period_and_share():
    found = evidence(relaxing(30, ROWS) + np.sin(2 * np.pi * np.arange(ROWS) / 144))
    assert found.cycle.period == pytest.approx(72, rel=0.01)
    assert found.cycle.share == pytest.approx(1 / 3, abs=0.05)
    assert not found.cycle.rotation
    assert found.relaxation is None


def test_a_rotor_is_no_driven_cycle():
    assert evidence(np.cumsum(0.01 + 0.02 * noise()) % 1, period=1).cycle.rotation


@pytest.mark.parametrize("period", [None, 12])
def test_states_that_noise_merges_get_their_lifetimes(period):
    state = hopping((300, 900), ROWS)
    x, entries = state - 0.5 + 0.8 * noise(), np.count_nonzero(np.diff(state)) / 2
    true = 0.5 * np.bincount(state) / entries
    found = evidence(x % period if period else x, period).states
    assert np.sort(found.lifetimes) == pytest.approx(true, rel=0.1)
    assert found.relaxation().time == pytest.approx(1 / sum(1 / true), rel=0.1)
    # Counted without averaging, the noise would pass for moves.
    raw = dwells(np.select([x < -0.25, x > 0.25], [0, 1], -1), np.zeros(ROWS))
    assert raw.length.mean() * 0.5 < true[0] / 20


def test_the_number_of_states_is_found():
    assert len(evidence(hopping((500, 500, 500), ROWS) + 0.5 * noise()).states.peaks) == 3


def test_one_well_has_no_states():
    wells = [relaxing(rows, 20_000, seed) for seed, rows in enumerate(np.geomspace(3, 500, 10))]
    boxes = [abs(np.cumsum(0.05 * noise(seed, 20_000)) % 2 - 1) for seed in range(5)]
    assert not any(evidence(x).states for x in wells + boxes)


def test_stays_of_two_kinds_have_a_wider_spread():
    rng = np.random.default_rng(0)
    for means, expected in (([50], 1), ([10, 90], (2 * 4100 / 2500 - 1) ** 0.5)):
        core = np.repeat(np.arange(4000) % 2, rng.geometric(1 / rng.choice(means, 4000)))
        assert spread(dwells(core, 0 * core))[0] == pytest.approx(expected, rel=0.07)
