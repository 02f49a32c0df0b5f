import numpy as np
import pytest
from cases import known, path, wavy
from scipy import integrate, special

from jaxdrift._api.posterior import Posterior
from jaxdrift._fit.assess import assess
from scripts.systems.drifts import b1, torsion

EVERYWHERE = np.arange(1000) / 1000


def tilted(x):
    return 7 * np.sin(4 * np.pi * x) - 2 * np.sin(2 * np.pi * x) + 2


def double_well(x):
    return 4 * (x - x**3) + 0.3


def passage_times(x, dt, a, b, period=None):
    """From each first arrival at a after b, to the next arrival at b."""

    def crossings(point):
        side = np.floor((x - point) / period) if period else x > point
        return np.flatnonzero(np.diff(side))

    at_a, at_b = crossings(a), crossings(b)
    following = np.searchsorted(at_b, at_a[at_a < at_b[-1]])
    arrival, first = np.unique(following, return_index=True)
    return (at_b[arrival] - at_a[first]) * dt


@pytest.fixture(scope="module")
def rotating():
    x = path(tilted, np.arange(6_000_000) * 1e-4, sigma=wavy)
    return x, Posterior(known(tilted, x[::10], 1e-3, sigma=wavy, blur=0.01))


def test_density_with_rotation_and_varying_sigma_matches_a_histogram(rotating):
    x, post = rotating
    counted, _ = np.histogram(x % 1, 20, (0, 1), density=True)
    density = post.density(EVERYWHERE + 0.0005).mean(axis=(0, 1))
    np.testing.assert_allclose(density.reshape(20, -1).mean(axis=1), counted, rtol=0.12)
    assert density.mean() == pytest.approx(1, abs=1e-4)


def test_density_and_rotation_solve_the_fokker_planck_equation():
    post = Posterior(known(tilted, EVERYWHERE, 1e-3, sigma=wavy))
    p = post.density(EVERYWHERE)[0, 0]
    spread = wavy(EVERYWHERE) ** 2 * p / 2
    flux = tilted(EVERYWHERE) * p - (np.roll(spread, -1) - np.roll(spread, 1)) * 500
    np.testing.assert_allclose(flux, post.rotation()["turns"]["mean"], rtol=0.02)


def test_rotation_and_passage_times_match_direct_simulation(rotating):
    x, post = rotating
    assert post.rotation()["velocity"]["mean"] == pytest.approx(x[-1] / 600, rel=0.15)
    wells = [well["position"]["mean"] for well in post.wells()]
    assert len(wells) == 2
    for passage in post.passage_times():
        times = passage_times(x, 1e-4, wells[passage["from"]], wells[passage["to"]], period=1)
        assert abs(passage["time"]["mean"] - times.mean()) < 3 * times.std() / len(times) ** 0.5
        assert len(times) > 400
        assert len(times) <= passage["observed"] <= 1.5 * len(times)


def test_passage_times_on_the_line_match_direct_simulation():
    def sigma(x):
        return 1.1 + 0.2 * np.tanh(x)

    x = path(double_well, np.arange(4_000_000) * 2e-3, sigma=sigma, fine=1e-3, over=(-5, 5))
    post = Posterior(known(double_well, x[::10], 0.02, period=None, sigma=sigma, blur=0.01))
    wells = [well["position"]["mean"] for well in post.wells()]
    assert len(wells) == 2
    assert post.wells()[0]["left"] is post.wells()[1]["right"] is post.rotation() is None
    for passage in post.passage_times():
        times = passage_times(x, 2e-3, wells[passage["from"]], wells[passage["to"]])
        assert passage["time"]["mean"] == pytest.approx(times.mean(), rel=0.12)


def test_wells_of_a_cosine_have_their_closed_forms_in_the_users_units():
    def drift(x):
        return 8 * 50**2 / 360 * np.sin(np.radians(2 * x))

    post = Posterior(known(drift, EVERYWHERE * 360 - 180, 0.01, period=360, sigma=50, blur=1e-3))
    left, right = post.wells()
    amplitude = 16 / (4 * np.pi)
    assert [well["position"]["median"] for well in (left, right)] == pytest.approx([-90, 90], 1e-3)
    assert left["right"]["position"]["median"] == pytest.approx(0, abs=0.1)
    assert left["left"]["to"] == left["right"]["to"] == 1
    assert right["left"]["height"]["median"] == pytest.approx(2 * amplitude, rel=1e-3)
    assert left["population"]["median"] == pytest.approx(0.5, abs=1e-3)
    # Lifson and Jackson's effective diffusion, between wells 180 degrees apart.
    expected = 180**2 / 50**2 * special.i0(amplitude) ** 2
    assert post.passage_times()[0]["time"]["median"] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("height", [300, 3000])
@pytest.mark.parametrize("tilt", [0, 5])
def test_barriers_of_hundreds_of_kt_do_not_overflow(height, tilt):
    def drift(x):
        return height * np.pi * np.sin(4 * np.pi * x) + tilt

    post = Posterior(known(drift, EVERYWHERE, 1e-6, blur=1e-6))
    with np.errstate(over="raise", invalid="raise"):
        energy, (well, _) = post.free_energy(EVERYWHERE), post.wells()
        time = post.passage_times()[0]["time"]["median"]
    assert np.isfinite(energy).all()
    assert well["right"]["height"]["median"] == pytest.approx(height, rel=0.01)
    assert np.log(time) == pytest.approx(min(height, 690), rel=0.05)


def test_free_energy_of_a_fast_rotor_follows_its_speed():
    def drift(x):
        return -3000 - 1000 * np.sin(2 * np.pi * x)

    post = Posterior(known(drift, EVERYWHERE, 1e-6))
    period = integrate.quad(lambda x: -1 / drift(x), 0, 1)[0]
    expected = np.log(-drift(EVERYWHERE) * period)
    np.testing.assert_allclose(post.free_energy(EVERYWHERE)[0, 0], expected, atol=2e-3)
    assert post.rotation()["turns"]["mean"] == pytest.approx(-1 / period, rel=1e-3)


def test_equilibrium_has_no_rotation():
    post = Posterior(known(tilted, EVERYWHERE, 1e-3, blur=0.3, equilibrium=True))
    assert set(post.rotation()["turns"].values()) == {0}


def test_wiggles_that_the_posterior_does_not_support_are_one_well():
    def count(drift, blur):
        return len(Posterior(known(drift, EVERYWHERE, 1e-3, blur=blur, shape=(2, 50))).wells())

    assert count(torsion, 0.1) == 3
    assert count(lambda x: b1(x) / 5, 0.1) == 2
    assert count(lambda x: b1(x) / 5, 5) == 1
    assert count(lambda x: b1(x) / 20, 0.001) == 1
    assert count(lambda x: 0 * x, 0) == 1


def test_a_well_on_the_seam_is_one_well():
    post = Posterior(known(lambda x: -9 * np.sin(2 * np.pi * x), EVERYWHERE, 1e-3, blur=0.3))
    (well,) = post.wells()
    assert (well["position"]["median"] + 0.5) % 1 == pytest.approx(0.5, abs=0.01)
    assert well["position"]["upper"] - well["position"]["lower"] < 0.03
    assert well["left"]["to"] == 0
    assert post.passage_times() == []


def test_a_deep_well_where_no_data_lie_is_flagged_and_holds_no_mass():
    def drift(x):
        return 100 * np.sin(4 * np.pi * x) - 40 * np.cos(2 * np.pi * x)

    x = path(drift, np.arange(2000) * 1e-4, x0=0.25, fine=1e-5)
    post = Posterior(known(drift, x, 1e-4, blur=0.1))
    assert np.median(post.free_energy(0.25) - post.free_energy(0.75)) > 10
    (well,) = post.wells()
    assert well["position"]["median"] == pytest.approx(0.25, abs=0.01)
    assert well["population"]["median"] == pytest.approx(1)
    assert not well["left"]["visited"]
    assert not post.rotation()["visited"]
    visited = np.linspace(x.min(), x.max(), 200)
    assert np.trapezoid(post.density(visited)[0, 0], visited) == pytest.approx(1, abs=0.02)
    assert "unvisited" in [notice.code for notice in assess(post._draws).draws.warnings]


def test_no_passage_is_counted_between_two_paths():
    paths = [np.linspace(0.24, 0.76, 50), np.linspace(0.25, 0.26, 9), np.linspace(0.7, 0.75, 9)]
    counts = [p["observed"] for p in Posterior(known(b1, paths, 1e-3, blur=0.01)).passage_times()]
    assert counts == [1, 0]


def test_hand_built_draws_have_the_drift_and_sigma_asked_for():
    def drift(x):
        return 30 * np.cos(np.radians(x)) + 5

    def sigma(x):
        return 40 * wavy(x / 360)

    post = Posterior(known(drift, np.arange(360.0), 0.2, period=360, sigma=sigma))
    grid = np.linspace(-400, 400, 41)
    np.testing.assert_allclose(post.drift(grid)[1, 3], drift(grid), atol=1e-3)
    np.testing.assert_allclose(post.mean(grid), drift(grid), atol=1e-3)
    np.testing.assert_allclose(post.diffusion(grid)[0, 0], sigma(grid), rtol=1e-6)


def test_a_well_stays_put_where_the_free_energy_falls_again_to_the_datas_end():
    post = Posterior(known(lambda x: x * (x - 1), np.linspace(-1, 3.5, 500), 0.01, period=None))
    (well,) = post.wells()
    assert well["position"]["median"] == pytest.approx(0, abs=0.05)
