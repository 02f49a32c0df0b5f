"""Time scales, expected passages and the permeability, against closed forms and counts."""

import numpy as np
import pytest
from cases import known, path
from scipy.integrate import quad

from jaxdrift._api.posterior import Posterior
from scripts.systems import drifts

ROUND = np.arange(400) / 400


def medians(post):
    return [time["median"] for time in post.timescales()]


@pytest.mark.parametrize(("velocity", "error"), [(0, 0.01), (5, 0.05), (100, 0.01)])
def test_a_free_angle_relaxes_as_its_harmonics_do_however_it_is_driven(velocity, error):
    post = Posterior(known(lambda x: velocity + 0 * x, ROUND, 0.01, sigma=0.5))
    assert medians(post)[0] == pytest.approx(1 / (2 * np.pi**2 * 0.25), rel=error)


def test_a_harmonic_well_relaxes_at_multiples_of_its_rate():
    post = Posterior(known(lambda x: -2 * x, np.linspace(-3, 3, 400), 0.1, period=None))
    np.testing.assert_allclose(medians(post), [1 / 2, 1 / 4, 1 / 6], rtol=0.02)


@pytest.mark.parametrize("step", [0.002, 0.05])
def test_expected_passages_match_those_counted_and_a_wrong_sigma_is_graded_down(step):
    x = path(drifts.b1, np.arange(0, 600, step)) % 1
    right = Posterior(known(drifts.b1, x, step, blur=0.01))
    for passage in right.passage_times():
        assert passage["expected"]["median"] == pytest.approx(passage["observed"], rel=0.1)
    slow = Posterior(known(lambda x: drifts.b1(x) / 4, x, step, sigma=0.5, blur=0.01))
    assert all(p["expected"]["upper"] < p["observed"] / 2 for p in slow.passage_times())
    grades = [post.summary()["trust"]["rates"]["grade"] for post in (right, slow)]
    assert grades == ["good", "unusable"]


def test_the_permeability_is_the_inverse_of_the_resistance():
    def energy(x):
        return 3 * np.exp(-(x**2))

    x = np.linspace(-3, 3, 400)
    post = Posterior(known(lambda x: 0.25 * x * energy(x), x, 0.1, period=None, sigma=0.5))
    wanted = 1 / quad(lambda x: np.exp(energy(x) - energy(-2.5)) / 0.125, -2.5, 2.5)[0]
    assert post.permeability(-2.5, 2.5)["median"] == pytest.approx(wanted, rel=0.01)
    with pytest.raises(ValueError, match="range"):
        post.permeability(-2.5, 30)


def test_a_single_well_holds_everything():
    post = Posterior(known(lambda x: -2 * x, np.linspace(-2, 2, 400), 0.1, period=None, blur=0.1))
    assert [well["population"]["lower"] for well in post.wells()] == [1]


@pytest.mark.parametrize(("rows", "grade"), [(10, "unusable"), (100, "rough"), (2000, "good")])
def test_the_diffusion_is_graded_by_how_many_steps_could_test_it(rows, grade):
    x = path(drifts.b1, 0.002 * np.arange(rows)) % 1
    trust = Posterior(known(drifts.b1, x, 0.002, blur=0.01)).summary()["trust"]
    assert trust["diffusion"]["grade"] == grade
