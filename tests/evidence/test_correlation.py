"""What a window's own values say, against closed forms."""

import numpy as np
import pytest
from scipy.signal import lfilter

import jaxdrift as jd
from jaxdrift._checks.windows.review import own_diffusion
from jaxdrift._checks.windows.slips import slips
from jaxdrift._data.observe import observe
from jaxdrift._evidence.correlation import autocorrelation, initial_sequence, integrated
from jaxdrift._evidence.evidence import Evidence

SPRING, CENTERS = 100.0, np.linspace(0, 1.1, 12)


def autoregression(terms, shape, seed=0):
    """Of variance 1."""
    x = lfilter([1], [1, *-np.array(terms)], np.random.default_rng(seed).normal(size=shape))
    return x / x.std()


def flat_windows(kept=0.8, rows=2000, seed=0):
    """With no free energy, each is an Ornstein-Uhlenbeck path with D = -log(kept) / SPRING."""
    return CENTERS[:, None] + autoregression([kept], (len(CENTERS), rows), seed) / SPRING**0.5


def evidence(paths, centers=CENTERS, spring=SPRING):
    biases = [jd.Harmonic(center, spring) for center in centers]
    return Evidence(observe(list(paths), dt=1, period=None, bias=biases))


def found_slips(*arguments, **options):
    tested = slips(evidence(*arguments, **options))
    return {notice.code: notice.message for test, notice in tested if not test.passed}


@pytest.mark.parametrize(("a", "b"), [(0.9, 0), (1.7, -0.8)], ids=["overdamped", "ringing"])
def test_the_inefficiency_is_the_closed_form_and_a_cut_sum_misses_ringing(a, b):
    x = autoregression([a, b], 200_000)
    wanted = (1 + b) * ((1 - b) ** 2 - a**2) / (1 - b) / (1 - a - b) ** 2
    cut = float(initial_sequence(autocorrelation(x)))
    assert integrated(x, autocorrelation(x))[0] == pytest.approx(wanted, rel=0.07)
    assert (cut == pytest.approx(wanted, rel=0.15)) == (b == 0)


def test_a_windows_own_interval_for_d_covers_the_truth():
    covered = []
    for seed in range(10):
        seen = evidence(flat_windows(seed=seed))
        each = [own_diffusion(seen, one) for one in seen.motions]
        covered += [one["lower"] < -np.log(0.8) / SPRING < one["upper"] for one in each]
    assert 0.83 < np.mean(covered) < 0.99


def test_independent_rows_give_no_d():
    seen = evidence(flat_windows(kept=0))
    assert not seen.shows_motion
    assert own_diffusion(seen, seen.motions[0]) is None


def test_memory_is_told_from_a_diffusion():
    smooth = CENTERS[:, None] + autoregression([1.5, -0.6], (12, 2000)) / SPRING**0.5
    assert (evidence(smooth).has_memory, evidence(flat_windows()).has_memory) == (True, False)


def test_windows_that_disagree_count_for_less():
    offsets = np.random.default_rng(1).normal(0, 0.025, (12, 1))
    assert evidence(flat_windows()).excess_error < 1.2
    assert evidence(flat_windows() + offsets).excess_error > 1.5


def test_sound_windows_show_no_slip():
    assert [found_slips(flat_windows(rows=500, seed=seed)) for seed in range(5)] == [{}] * 5


@pytest.mark.parametrize(
    ("factor", "cause"), [(2, "AMBER"), (0.5, "doubled already"), (25, "width of 0.2")]
)
def test_a_common_factor_in_the_springs_is_named(factor, cause):
    found = found_slips(flat_windows(), spring=SPRING / factor)
    assert list(found) == ["window_springs"]
    assert cause in found["window_springs"]


def test_centres_beside_the_wrong_files_are_named():
    found = found_slips(flat_windows(), CENTERS[[0, 1, 2, 6, 4, 5, 3, 7, 8, 9, 10, 11]])
    assert list(found) == ["window_centres"]
    assert "path 4" in found["window_centres"] or "path 7" in found["window_centres"]


@pytest.mark.parametrize("window", [0, 5])
def test_one_window_alone_is_no_slip_and_counts_for_less(window):
    paths = flat_windows()
    paths[window] += 2 / SPRING**0.5
    seen = evidence(paths)
    assert (found_slips(paths), list(np.flatnonzero(seen.lone_shift))) == ({}, [window])
    sizes = seen.as_given.sizes
    assert sizes[window] < np.delete(sizes, window).min() / 20


def test_replica_exchange_is_noticed_and_the_interval_for_d_allows_for_it():
    rng, x, rows = np.random.default_rng(0), CENTERS.copy(), []
    for row in range(4000):
        x = CENTERS + 0.9 * (x - CENTERS) + rng.normal(0, (0.19 / SPRING) ** 0.5, len(x))
        low = np.arange(row // 10 % 2, len(x) - 1, 2)
        cost = SPRING * (x[low + 1] - x[low]) * (CENTERS[1] - CENTERS[0])
        low = low[(rng.random(len(low)) < np.exp(-cost)) & (row % 10 == 0)]
        x[low], x[low + 1] = x[low + 1], x[low]
        rows.append(x)
    assert list(found_slips(np.transpose(rows))) == ["window_exchange"]
    assert evidence(np.transpose(rows)).common_error > 0.05
